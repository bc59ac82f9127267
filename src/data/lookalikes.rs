//! Finds ids that are written differently, but were probably meant as one.

use indexmap::IndexMap;
use unicode_normalization::UnicodeNormalization;

use super::{Table, matches};

impl Table {
    /// Notes the ids that differ only in case, spacing or leading zeros. They stay apart, as they may be meant to.
    ///
    /// Only the `used` columns and those named `*_ids` are searched, since free text is full of such pairs.
    pub(crate) fn note_lookalikes(&mut self, used: &[&str]) {
        const SHOWN: usize = 3;
        let mut notes = Vec::new();
        for (name, column) in self.columns() {
            let is_used = name.ends_with("_ids") || used.iter().any(|used| matches(used, name));
            let Some(ids) = column.labels().filter(|_| is_used) else { continue };
            let mut spellings: IndexMap<String, Vec<usize>> = IndexMap::new();
            for (code, label) in ids.labels.iter().enumerate().filter(|(_, label)| !label.is_empty()) {
                spellings.entry(plain(label)).or_default().push(code);
            }
            spellings.retain(|_, codes| codes.len() > 1);
            if spellings.is_empty() {
                continue;
            }

            let shown = |code: usize| {
                let row = ids.codes.iter().position(|&other| other as usize == code).unwrap_or(0);
                format!("`{}` ({})", visible(&ids.labels[code]), self.line(row))
            };
            let pair = |codes: &Vec<usize>| format!("{} and {}", shown(codes[0]), shown(codes[1]));
            let mut pairs: Vec<String> = spellings.values().take(SHOWN).map(pair).collect();
            if spellings.len() > SHOWN {
                pairs.push(format!("{} more", spellings.len() - SHOWN));
            }
            notes.push(format!(
                "in column `{name}`, ids that look alike are taken as different: {}; if they are one, write them alike",
                pairs.join(", ")
            ));
        }
        notes.iter().for_each(|note| self.note(note));
    }
}

fn is_invisible(c: char) -> bool {
    matches!(c, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}' | '\u{feff}')
        || (c.is_control() && !c.is_whitespace())
}

/// An id in lower case, with single plain spaces, plain dashes and apostrophes, no leading zeros and no final stop.
fn plain(id: &str) -> String {
    let mut plain = String::with_capacity(id.len());
    let mut letters = id.nfkc().flat_map(char::to_lowercase).filter(|&c| !is_invisible(c)).peekable();
    while let Some(letter) = letters.next() {
        // The zeros of 1.05 and 105 count.
        let is_in_number = plain.ends_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',');
        match letter {
            '0' if !is_in_number && letters.peek().is_some_and(char::is_ascii_digit) => {}
            '‐'..='―' | '−' => plain.push('-'),
            '‘' | '’' => plain.push('\''),
            _ if letter.is_whitespace() && (plain.is_empty() || plain.ends_with(' ')) => {}
            _ if letter.is_whitespace() => plain.push(' '),
            _ => plain.push(letter),
        }
    }
    plain.trim_end_matches([' ', '.', ',', ';']).to_string()
}

/// An id with the characters that cannot be seen spelt out.
fn visible(id: &str) -> String {
    let spelt = |c: char| match c {
        '\u{a0}' => "<no-break space>".to_string(),
        _ if is_invisible(c) || (c.is_whitespace() && c != ' ') => format!("<U+{:04X}>", u32::from(c)),
        _ => c.to_string(),
    };
    id.chars().map(spelt).collect()
}
