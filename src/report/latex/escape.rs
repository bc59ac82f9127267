//! Any text as LaTeX that pdflatex sets with its default fonts and no package.

use crate::report::math::{self, Piece};
use crate::report::table::MISSING_DIGIT;
use crate::report::text::{plain, symbol_name};

/// Accented letters that need a font encoding other than the default.
const UNSET_LETTERS: &str = "ÐðÞþĄąĘęĮįŲųĐđĦħĸĿŀŉŊŋŦŧſ";

fn character(c: char) -> String {
    if let Some(name) = symbol_name(c) {
        return format!("$\\{name}$");
    }
    match c {
        '#' | '%' | '&' | '_' => format!("\\{c}"),
        '<' | '>' => format!("${c}$"),
        // After a line break the first two would be read as its options. The others form ligatures.
        '[' | '*' | '!' | '?' => format!("{{{c}}}"),
        '-' => "-{}".into(),
        '^' => "\\^{}".into(),
        '"' => "''".into(),
        '`' | '‘' => "{`}".into(),
        '’' => "'".into(),
        '“' => "``".into(),
        '”' => "''".into(),
        '–' => "--".into(),
        '—' => "---".into(),
        '−' => "$-$".into(),
        '…' => "\\ldots{}".into(),
        '¹' | '²' | '³' => format!("$^{}$", if c == '¹' { 1 } else { c as u32 - 0xb0 }),
        '₀'..='₉' => format!("$_{}$", c as u32 - '₀' as u32),
        MISSING_DIGIT => "\\phantom{0}".into(),
        '\u{a0}' => "~".into(),
        ' '..='~' => c.into(),
        'À'..='ž' if !UNSET_LETTERS.contains(c) => c.into(),
        _ => format!("{{[}}U+{:04X}]", c as u32),
    }
}

/// A number gets a true minus sign. A character that cannot be set is shown by its code.
pub(super) fn escape(text: &str) -> String {
    let text = plain(text);
    if let Some(rest) = text.strip_prefix('-').filter(|rest| rest.starts_with(|c: char| c.is_ascii_digit())) {
        return format!("$-${}", escape(rest));
    }
    let mut pieces: Vec<String> = Vec::new();
    for piece in math::split(&text).0 {
        match piece {
            Piece::Math(math) => {
                pieces.push(format!("${}{}$", math.latex, if math.latex.is_empty() { " " } else { "" }))
            }
            Piece::Text(text) => {
                for (run, is_subscript) in math::subscripts(text) {
                    match pieces.last_mut().filter(|symbol| is_subscript && symbol.ends_with('$')) {
                        Some(symbol) => symbol.insert_str(symbol.len() - 1, &format!("_{{{run}}}")),
                        None if is_subscript => pieces.push(format!("$_{{{run}}}$")),
                        None => push_characters(run, &mut pieces),
                    }
                }
            }
        }
    }
    // Two formulas that touch would read as `$$`.
    pieces.iter().fold(String::new(), |text, piece| {
        let joint = if text.ends_with('$') && piece.starts_with('$') { "{}" } else { "" };
        text + joint + piece
    })
}

fn push_characters(text: &str, pieces: &mut Vec<String>) {
    for c in text.chars() {
        // A bar or a hat combines with the letter before it, as in r̄.
        let accent =
            [('\u{302}', "\\^"), ('\u{303}', "\\~"), ('\u{304}', "\\=")].into_iter().find(|&(mark, _)| mark == c);
        match (accent, pieces.last_mut()) {
            (Some((_, accent)), Some(letter)) if letter.chars().all(char::is_alphabetic) => {
                *letter = format!("{accent}{{{letter}}}");
            }
            (Some(_), Some(symbol)) if symbol.starts_with("$\\") && symbol.len() < 20 => {
                let accent = ["hat", "tilde", "bar"][c as usize - 0x302];
                *symbol = format!("$\\{accent}{{{}}}$", &symbol[1..symbol.len() - 1]);
            }
            _ => pieces.push(character(c)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn commands_become_text_and_symbols_become_mathematics() {
        assert_eq!(escape(r"\input{a} 5% #&_"), r"$\backslash$input$\{$a$\}$ 5\% \#\&\_");
        assert_eq!(escape("-0.5"), "$-$0.5");
        assert_eq!(escape("r̄ β̂₁ é 中"), r"\={r} $\hat{\beta}${}$_1$ é {[}U+4E2D]");
    }
}
