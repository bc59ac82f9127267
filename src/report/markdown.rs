//! A report as Markdown. The columns are aligned, so it reads as well in a terminal.

use super::Report;
use super::table::Table;

impl Report {
    pub fn markdown(&self) -> String {
        let mut blocks = vec![format!("# {}", escape(&self.title))];
        blocks.extend(self.lead.iter().map(|sentence| escape(sentence)));
        for table in &self.tables {
            blocks.extend(table.title.iter().map(|title| format!("## {}", escape(title))));
            blocks.push(grid(table));
            blocks.extend(Some(escape(&table.legend)).filter(|legend| !legend.is_empty()));
        }
        if !self.notes.is_empty() {
            blocks.push(self.notes.iter().map(|note| format!("- {}", escape(note))).collect::<Vec<_>>().join("\n"));
        }
        blocks.join("\n\n") + "\n"
    }
}

/// Keeps users' text from ending a cell or a line, or from becoming HTML, a link or emphasis.
fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        if matches!(c, '|' | '<' | '[' | '*' | '\\' | '&') {
            escaped.push('\\');
        }
        escaped.push(if c.is_control() { ' ' } else { c });
    }
    escaped
}

fn grid(table: &Table) -> String {
    let header = table.stub.iter().cloned().chain(table.columns.iter().map(|heading| heading.join(" ")));
    let mut lines: Vec<Vec<String>> = vec![header.map(|text| escape(&text)).collect()];
    lines.extend(table.rows.iter().map(|row| row.labels.iter().chain(&row.cells).map(|text| escape(text)).collect()));
    let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max().unwrap_or(0).max(3);
    let widths: Vec<usize> = (0..lines[0].len()).map(width).collect();
    let is_label = |column: usize| column < table.stub.len();
    let rule = widths
        .iter()
        .enumerate()
        .map(|(column, &width)| "-".repeat(width - 1) + if is_label(column) { "-" } else { ":" });
    lines.insert(1, rule.collect());
    let pad = |(column, text): (usize, &String)| {
        let space = " ".repeat(widths[column] - text.chars().count());
        if is_label(column) { format!("{text}{space}") } else { format!("{space}{text}") }
    };
    lines
        .iter()
        .map(|line| format!("| {} |", line.iter().enumerate().map(pad).collect::<Vec<_>>().join(" | ")))
        .collect::<Vec<_>>()
        .join("\n")
}
