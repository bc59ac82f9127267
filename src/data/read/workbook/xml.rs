//! The XML of a workbook's parts. Prefixes are ignored, since writers choose their own.

use std::borrow::Cow;

use encoding_rs::{Encoding, WINDOWS_1252};
use quick_xml::Reader;
use quick_xml::escape::unescape;
use quick_xml::events::{BytesStart, Event};

use crate::data::read::damaged;
use crate::error::Result;

/// A part's text, by its byte-order mark or its declaration.
pub(super) fn decoded(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = std::str::from_utf8(bytes) {
        return text.trim_start_matches('\u{feff}').into();
    }
    let opening = String::from_utf8_lossy(&bytes[..bytes.len().min(100)]);
    let declared = opening.split_once("encoding=").and_then(|(_, rest)| rest.split(['"', '\'']).nth(1));
    declared.and_then(|name| Encoding::for_label(name.as_bytes())).unwrap_or(WINDOWS_1252).decode(bytes).0
}

/// An opening tag.
pub(super) struct Tag<'a>(BytesStart<'a>);

impl Tag<'_> {
    pub fn name(&self) -> &str {
        self.0.local_name().into_inner()
    }

    /// An empty attribute counts as absent.
    pub fn get(&self, name: &str) -> Option<Cow<'_, str>> {
        let mut attributes = self.0.attributes();
        let found = attributes.with_checks(false).flatten().find(|found| found.key.local_name().as_ref() == name)?;
        let value =
            if found.value.contains('&') { unescape(&found.value).ok()?.into_owned().into() } else { found.value };
        Some(value).filter(|value| !value.is_empty())
    }

    pub fn is_set(&self, name: &str) -> bool {
        self.get(name).is_some_and(|value| value == "1" || value == "true")
    }
}

/// Walks down a document. Each element that [`Xml::child`] opens must then be read to its end.
pub(super) struct Xml<'a>(Reader<&'a [u8]>);

impl<'a> Xml<'a> {
    /// Stands just inside the root element.
    pub fn new(text: &'a str) -> Result<Self> {
        let mut reader = Reader::from_str(text);
        reader.config_mut().expand_empty_elements = true;
        let mut xml = Self(reader);
        xml.child()?;
        Ok(xml)
    }

    fn event(&mut self) -> Result<Event<'a>> {
        match self.0.read_event().map_err(damaged)? {
            Event::Eof => Err(damaged("a part ends too soon")),
            event => Ok(event),
        }
    }

    /// Opens the next child of the open element, or else closes that element.
    pub fn child(&mut self) -> Result<Option<Tag<'a>>> {
        loop {
            match self.event()? {
                Event::Start(start) => return Ok(Some(Tag(start))),
                Event::End(_) => return Ok(None),
                _ => {}
            }
        }
    }

    /// Closes the open element, and shows each element in it, at any depth, to `visit`.
    pub fn descendants(&mut self, mut visit: impl FnMut(Tag<'a>)) -> Result<()> {
        let mut depth = 1;
        while depth > 0 {
            match self.child()? {
                Some(tag) => {
                    visit(tag);
                    depth += 1;
                }
                None => depth -= 1,
            }
        }
        Ok(())
    }

    pub fn skip(&mut self) -> Result<()> {
        self.descendants(drop)
    }

    /// Closes the open element, and gives its text.
    pub fn text(&mut self) -> Result<Cow<'a, str>> {
        let mut text = Cow::Borrowed("");
        loop {
            text += match self.event()? {
                Event::Text(piece) => piece.xml10_content(),
                Event::CData(piece) => piece.xml10_content(),
                Event::GeneralRef(name) => unescape(&format!("&{};", &*name)).map_err(damaged)?.into_owned().into(),
                Event::Start(_) => return Err(damaged("a value holds an element")),
                Event::End(_) => return Ok(text),
                _ => continue,
            };
        }
    }

    /// The same for a string, which may be in runs of different fonts. Its guide to pronunciation is left out.
    pub fn rich_text(&mut self) -> Result<String> {
        let mut text = String::new();
        let mut depth = 1;
        while depth > 0 {
            match self.child()?.as_ref().map(Tag::name) {
                Some("t") => text.push_str(&self.text()?),
                Some("r") => depth += 1,
                Some(_) => self.skip()?,
                None => depth -= 1,
            }
        }
        Ok(with_control_characters(text))
    }
}

/// Excel writes a carriage return as `_x000D_`, and so on.
pub(super) fn with_control_characters(text: String) -> String {
    if !text.contains("_x00") {
        return text;
    }
    let mut plain = String::new();
    let mut rest = text.as_str();
    while let Some((before, after)) = rest.split_once("_x00") {
        plain.push_str(before);
        let digits = after.get(..3).and_then(|code| code.strip_suffix('_'));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(code) => {
                plain.push(code.into());
                rest = &after[3..];
            }
            None => {
                plain.push_str("_x00");
                rest = after;
            }
        }
    }
    plain + rest
}
