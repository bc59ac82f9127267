//! Bytes to text, for data files and study files alike.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::options::option;
use crate::error::{Error, Result};

/// How much of a file its code page is guessed from.
const GUESSED_FROM: usize = 1 << 18;

/// The text of a file in any encoding, with no byte-order mark and with `\n` as its line end.
pub(crate) fn decode(bytes: &[u8], file: &str) -> Result<String> {
    Ok(normalized(&decode_as(bytes, file, None)?.0).into_owned())
}

/// A note for the user, if [`decode`] has to guess the encoding.
pub(crate) fn guessed(bytes: &[u8]) -> Option<String> {
    decode_as(bytes, "", None).ok()?.1
}

/// The text, with a note if its encoding was guessed. A byte-order mark overrules `given`.
///
/// Every code page has the same digits and delimiters, so a wrong guess changes no number.
pub(super) fn decode_as<'a>(
    bytes: &'a [u8],
    file: &str,
    given: Option<&'static Encoding>,
) -> Result<(Cow<'a, str>, Option<String>)> {
    let (marked, bytes) = Encoding::for_bom(bytes).map_or((None, bytes), |(found, mark)| (Some(found), &bytes[mark..]));
    let known = marked.or(given).or_else(|| unmarked_utf16(bytes));
    let encoding = known.unwrap_or_else(|| guess(bytes));
    let at_end_of =
        |before: &str| format!("{file}, line {}", 1 + with_plain_line_ends(before.into()).matches('\n').count());
    let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
        let mixed = if known.is_none() { ", although other lines are, so the file mixes encodings" } else { "" };
        return Err(Error::input(format!("the text is not {}{mixed}", encoding.name()))
            .at(at_end_of(&valid_start(bytes, encoding)))
            .hint(format!("retype the line and save a copy as UTF-8, or give {}", option("encoding"))));
    };
    if let Some(position) = text.find('\0') {
        return Err(Error::input("there is a NUL character, so this is not plain text")
            .at(at_end_of(&text[..position]))
            .hint("export a copy as UTF-8 text, from the program that made the file"));
    }
    let note = (known.is_none() && encoding != UTF_8)
        .then(|| format!("the text is not UTF-8, and was read as {}", encoding.name()));
    Ok((unwrapped(with_plain_line_ends(text)), note))
}

/// Text with each accent joined to its letter, so that names that look the same are the same.
pub(super) fn normalized(text: &str) -> Cow<'_, str> {
    if text.is_ascii() || is_nfc(text) { text.into() } else { text.nfc().collect::<String>().into() }
}

/// Whether the bytes are no text in any encoding that is detected.
pub(super) fn is_binary(bytes: &[u8]) -> bool {
    bytes.contains(&0) && Encoding::for_bom(bytes).is_none() && unmarked_utf16(bytes).is_none()
}

fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    }
}

/// A file that mixes UTF-8 with a code page counts as UTF-8, and so is refused: either reading
/// would make two ids of one.
fn guess(bytes: &[u8]) -> &'static Encoding {
    if std::str::from_utf8(bytes).is_ok() {
        return UTF_8;
    }
    let mut valid = 0;
    let mut invalid = 0;
    for chunk in bytes.utf8_chunks() {
        valid += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        invalid += chunk.invalid().len();
    }
    let telling = bytes.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.is_ascii());
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&telling.clone().flatten().copied().take(GUESSED_FROM).collect::<Vec<u8>>(), false);
    let mut guessed = detector.guess(None, Utf8Detection::Deny);
    // A few lone bytes, such as one accent or no-break space, are too little to guess from.
    if !guessed.is_single_byte() && !bytes.windows(2).any(|run| run.iter().all(|byte| !byte.is_ascii())) {
        guessed = WINDOWS_1252;
    }
    // In other alphabets some pairs of bytes are valid UTF-8 by chance, but hardly a whole line.
    let has_utf8_line = guessed.is_single_byte() && telling.into_iter().any(|line| std::str::from_utf8(line).is_ok());
    if valid >= invalid || has_utf8_line || (valid > 0 && guessed == WINDOWS_1252) { UTF_8 } else { guessed }
}

/// The text before the first byte that `encoding` does not allow.
fn valid_start(bytes: &[u8], encoding: &'static Encoding) -> String {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let mut text = String::new();
    let mut rest = bytes;
    loop {
        text.reserve(1 << 16);
        match decoder.decode_to_string_without_replacement(rest, &mut text, true) {
            (DecoderResult::OutputFull, read) => rest = &rest[read..],
            _ => return text,
        }
    }
}

fn with_plain_line_ends(text: Cow<'_, str>) -> Cow<'_, str> {
    if !text.contains('\r') {
        return text;
    }
    let mut plain = String::with_capacity(text.len());
    for (i, piece) in text.split('\r').enumerate() {
        if i > 0 && !piece.starts_with('\n') {
            plain.push('\n');
        }
        plain.push_str(piece);
    }
    plain.into()
}

/// Takes off a second byte-order mark, DOS's end mark, and the code fence of text copied from
/// Markdown. Lines keep their numbers.
fn unwrapped(text: Cow<'_, str>) -> Cow<'_, str> {
    let mut inner = text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}');
    if let Some(fenced) = inner.strip_prefix("```").and_then(|rest| rest.trim_end().strip_suffix("```")) {
        inner = &fenced[fenced.find('\n').unwrap_or(0)..];
    }
    if inner.len() == text.len() { text } else { inner.to_string().into() }
}
