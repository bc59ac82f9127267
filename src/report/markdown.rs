//! A report as Markdown, with its columns aligned so that the source reads well too.

use super::Report;
use super::table::{Table, widths};
use super::text::shown;

impl Report {
    pub fn markdown(&self) -> String {
        let mut blocks = vec![format!("# {}", heading(&self.title))];
        blocks.extend(self.lead.iter().map(|sentence| paragraph(sentence)));
        for table in &self.tables {
            blocks.extend(table.title.iter().map(|title| format!("## {}", heading(title))));
            blocks.push(grid(table));
            blocks.extend(Some(paragraph(&table.legend)).filter(|legend| !legend.is_empty()));
            blocks.extend(table.notes.iter().map(|note| paragraph(note)));
        }
        if !self.notes.is_empty() {
            blocks.push(self.notes.iter().map(|note| format!("- {}", paragraph(note))).collect::<Vec<_>>().join("\n"));
        }
        blocks.join("\n\n") + "\n"
    }
}

/// Keeps users' text from ending a cell or a line, or from becoming HTML, a link, emphasis or mathematics.
fn escape(text: &str) -> String {
    let text: Vec<char> = shown(text).chars().collect();
    let in_word =
        |i: usize| i > 0 && text[i - 1].is_alphanumeric() && text.get(i + 1).is_some_and(|c| c.is_alphanumeric());
    let escaped = |(i, &c): (usize, &char)| match c {
        // Not every renderer takes a backslash before a tag.
        '<' => "&lt;".to_string(),
        '_' if in_word(i) => c.to_string(),
        '|' | '[' | ']' | '*' | '\\' | '&' | '_' | '~' | '$' | '`' => format!("\\{c}"),
        _ => c.to_string(),
    };
    text.iter().enumerate().map(escaped).collect()
}

fn heading(text: &str) -> String {
    escape(text).replace('#', "\\#")
}

/// A name between backquotes stays code, as in messages, if it is nothing but a name.
fn paragraph(text: &str) -> String {
    let is_name = |part: &str| !part.is_empty() && part.chars().all(|c| c.is_alphanumeric() || "_.-= ".contains(c));
    let mut written = String::new();
    let mut rest = text.trim();
    while let Some((before, after)) = rest.split_once('`') {
        written += &escape(before);
        match after.split_once('`').filter(|(name, after)| is_name(name) && !after.starts_with('`')) {
            Some((name, after)) => {
                written += &format!("`{name}`");
                rest = after;
            }
            None => {
                written += "\\`";
                rest = after;
            }
        }
    }
    let mut written = (written + &escape(rest)).trim_start().to_string();
    // At the start of a line these would begin a heading, a quotation, a list or a rule.
    let digits = written.bytes().take_while(u8::is_ascii_digit).count();
    if written[digits..].starts_with(if digits > 0 { &['.', ')'][..] } else { &['#', '>', '-', '+', '='] }) {
        written.insert(digits, '\\');
    }
    written
}

fn grid(table: &Table) -> String {
    let header = table.stub.iter().cloned().chain(table.columns.iter().map(|heading| heading.join(" ")));
    let mut lines: Vec<Vec<String>> = std::iter::once(header.collect())
        .chain(table.monospaced())
        .map(|line: Vec<String>| line.iter().map(|text| escape(text)).collect())
        .collect();
    let widths: Vec<usize> = widths(&lines).into_iter().map(|width| width.max(3)).collect();
    let rule =
        |(column, width): (usize, &usize)| "-".repeat(width - 1) + if column < table.stub.len() { "-" } else { ":" };
    lines.insert(1, widths.iter().enumerate().map(rule).collect());
    lines.iter().map(|line| format!("| {} |", table.padded(line, &widths).join(" | "))).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_does_not_become_markup() {
        assert_eq!(escape("a|b\n<i>_x_ zero_share"), r"a\|b &lt;i>\_x\_ zero_share");
        assert_eq!(paragraph("# [a](b) `not_converged` `<b>`"), r"\# \[a\](b) `not_converged` \`&lt;b>\`");
        assert_eq!(paragraph("1. first"), r"1\. first");
    }
}
