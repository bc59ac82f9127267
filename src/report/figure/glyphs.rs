//! Sets a line of text in Helvetica and Symbol, which every reader of PDF has.

use unicode_normalization::UnicodeNormalization;

use crate::report::math::subscripts;

pub(super) const FONTS: [&str; 2] = ["Helvetica", "Symbol"];

/// Helvetica's widths from the space to the tilde, in thousandths of its size, from Adobe's font metrics.
const WIDTHS: [u16; 95] = [
    278, 278, 355, 556, 556, 889, 667, 191, 333, 333, 389, 584, 278, 333, 278, 278, 556, 556, 556, 556, 556, 556, 556,
    556, 556, 556, 278, 278, 584, 584, 584, 556, 1015, 667, 667, 722, 722, 667, 611, 778, 722, 278, 500, 667, 556, 833,
    722, 778, 667, 778, 722, 667, 611, 722, 667, 944, 667, 667, 611, 278, 278, 278, 469, 556, 333, 556, 556, 500, 556,
    556, 278, 556, 556, 222, 222, 500, 222, 833, 556, 556, 556, 556, 333, 500, 278, 556, 500, 722, 500, 500, 500, 334,
    260, 334, 584,
];
/// Symbol's characters, each with its code and its width.
#[rustfmt::skip]
const SYMBOLS: [(char, u8, u16); 51] = [
    ('α', b'a', 631), ('β', b'b', 549), ('γ', b'g', 411), ('δ', b'd', 494), ('ε', b'e', 439), ('ϵ', b'e', 439),
    ('ζ', b'z', 494), ('η', b'h', 603), ('θ', b'q', 521), ('ι', b'i', 329), ('κ', b'k', 549), ('λ', b'l', 549),
    ('μ', b'm', 576), ('ν', b'n', 521), ('ξ', b'x', 493), ('ο', b'o', 549), ('π', b'p', 549), ('ρ', b'r', 549),
    ('σ', b's', 603), ('ς', b'V', 439), ('τ', b't', 439), ('υ', b'u', 576), ('φ', b'j', 603), ('ϕ', b'f', 521),
    ('χ', b'c', 549), ('ψ', b'y', 686), ('ω', b'w', 686), ('Γ', b'G', 603), ('Δ', b'D', 612), ('Θ', b'Q', 741),
    ('Λ', b'L', 686), ('Ξ', b'X', 645), ('Π', b'P', 768), ('Σ', b'S', 592), ('Φ', b'F', 763), ('Ψ', b'Y', 795),
    ('Ω', b'W', 768), ('−', b'-', 549), ('≤', 0xa3, 549), ('≥', 0xb3, 549), ('≠', 0xb9, 549), ('≈', 0xbb, 549),
    ('∞', 0xa5, 713), ('√', 0xd6, 549), ('→', 0xae, 987), ('∈', 0xce, 713), ('∂', 0xb6, 494), ('′', 0xa2, 247),
    ('±', 0xb1, 549), ('×', 0xb4, 549), ('…', 0xbc, 1000),
];
/// Each combining accent, with Helvetica's code for it on its own.
const ACCENTS: [(char, u8); 6] =
    [('\u{301}', 0xb4), ('\u{302}', 0x88), ('\u{303}', 0x98), ('\u{304}', 0xaf), ('\u{307}', 0xb7), ('\u{308}', 0xa8)];
const ACCENT_WIDTH: f32 = 0.333;
const SMALL: f32 = 0.7;
const LOWERED: f32 = -0.18;
const RAISED: f32 = 0.38;

/// Characters that are set together. Lengths are in units of the text's size.
pub(super) struct Run {
    /// Its place in [`FONTS`].
    pub font: usize,
    pub codes: Vec<u8>,
    pub start: f32,
    pub rise: f32,
    pub scale: f32,
}

#[derive(Default)]
struct Line {
    runs: Vec<Run>,
    width: f32,
    /// The latest letter, and its width.
    latest: Option<(char, f32)>,
    /// Whether the last run may grow.
    is_open: bool,
}

/// The runs of `text`, and its width.
pub(super) fn lay_out(text: &str) -> (Vec<Run>, f32) {
    let mut line = Line::default();
    for (part, is_subscript) in subscripts(text) {
        part.chars().for_each(|c| line.add(c, if is_subscript { LOWERED } else { 0.0 }));
    }
    (line.runs, line.width)
}

impl Line {
    fn add(&mut self, c: char, rise: f32) {
        let digit = |digits: &str| digits.chars().position(|own| own == c).map(|digit| char::from(b'0' + digit as u8));
        if let Some(digit) = digit("₀₁₂₃₄₅₆₇₈₉") {
            return self.add(digit, LOWERED);
        }
        if let Some(digit) = digit("⁰¹²³⁴⁵⁶⁷⁸⁹") {
            return self.add(digit, RAISED);
        }
        if let Some((&(_, code), (letter, width))) = ACCENTS.iter().find(|(accent, _)| *accent == c).zip(self.latest) {
            let is_tall = letter.is_uppercase() || "bdfhkltβδζθλξ".contains(letter);
            // Helvetica's only dot is at half height.
            let rise = if is_tall { 0.22 } else { 0.0 } + if code == 0xb7 { 0.3 } else { 0.0 };
            let start = self.width - (width + ACCENT_WIDTH) / 2.0;
            self.runs.push(Run { font: 0, codes: vec![code], start, rise, scale: 1.0 });
            self.is_open = false;
            return;
        }
        match glyph(c) {
            Some(found) => self.push(c, found, rise),
            None => {
                let parts: Vec<char> = c.nfkd().collect();
                let is_known = |part: &char| glyph(*part).is_some() || ACCENTS.iter().any(|(own, _)| own == part);
                let is_set = parts != [c] && parts.iter().all(is_known);
                let stand_in = if is_set { parts } else { format!("[U+{:04X}]", c as u32).chars().collect() };
                stand_in.into_iter().for_each(|part| self.add(part, rise));
            }
        }
    }

    fn push(&mut self, c: char, (font, code, width): (usize, u8, u16), rise: f32) {
        let scale = if rise == 0.0 { 1.0 } else { SMALL };
        match self.runs.last_mut().filter(|run| self.is_open && run.font == font && run.rise == rise) {
            Some(run) => run.codes.push(code),
            None => self.runs.push(Run { font, codes: vec![code], start: self.width, rise, scale }),
        }
        let width = scale * f32::from(width) / 1000.0;
        self.width += width;
        self.latest = Some((c, width));
        // The width of a character beyond ASCII may be a guess, so the next one is placed anew.
        self.is_open = c.is_ascii();
    }
}

/// The font, the code and the width.
fn glyph(c: char) -> Option<(usize, u8, u16)> {
    if let Some(&(_, code, width)) = SYMBOLS.iter().find(|(own, ..)| *own == c) {
        return Some((1, code, width));
    }
    let mut buffer = [0; 4];
    let (codes, _, is_lacking) = encoding_rs::WINDOWS_1252.encode(c.encode_utf8(&mut buffer));
    // An accented letter is as wide as the bare one.
    let bare = c.nfd().next().and_then(|bare| WIDTHS.get((bare as usize).checked_sub(32)?));
    let guess = if "—ÆæŒœ".contains(c) { 950 } else { 590 };
    (!is_lacking).then(|| (0, codes[0], bare.copied().unwrap_or(guess)))
}
