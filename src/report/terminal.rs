//! A report as text for a terminal.

use std::ops::Range;

use super::Report;
use super::table::{Row, Table, header_rows, width, widths};
use super::text::{shortened, shown};

const GAP: &str = "  ";
/// Labels are cut to make room for one column, but not below this.
const SHORTEST_LABEL: usize = 8;

impl Report {
    /// No line is wider than `room`, unless one word or one column of figures is.
    pub fn terminal(&self, room: usize) -> String {
        let paragraphs = |texts: &[String]| texts.iter().map(|text| wrapped(text, room)).collect::<Vec<_>>().join("\n");
        let mut blocks = vec![wrapped(&self.title, room), paragraphs(&self.lead)];
        for table in &self.tables {
            let grids: Vec<String> = blocks_of(table, room).iter().map(grid).collect();
            let parts = [
                paragraphs(table.title.as_slice()),
                grids.join("\n"),
                wrapped(&table.legend, room),
                paragraphs(&table.notes),
            ];
            blocks.push(parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join("\n"));
        }
        blocks.push(paragraphs(&self.notes));
        blocks.retain(|block| !block.is_empty());
        blocks.join("\n\n") + "\n"
    }
}

/// Breaks text between words.
fn wrapped(text: &str, room: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in shown(text).trim_end().split(' ') {
        match lines.last_mut() {
            Some(line) if width(line) + 1 + width(word) <= room => *line += &format!(" {word}"),
            _ => lines.push(word.to_string()),
        }
    }
    lines.join("\n")
}

/// The table in parts that fit, each with the labels of the rows and as many columns as there is room for.
fn blocks_of(table: &Table, room: usize) -> Vec<Table> {
    let fits = |part: &Table| grid(part).lines().next().is_some_and(|rule| width(rule) <= room);
    let count = table.columns.len();
    let whole = part(table, 0..count, usize::MAX);
    if count == 0 || fits(&whole) {
        return vec![whole];
    }
    let mut blocks = Vec::new();
    let mut start = 0;
    while start < count {
        let end = (start + 1..=count).take_while(|&end| fits(&part(table, start..end, usize::MAX))).last();
        blocks.push(match end {
            Some(end) => part(table, start..end, usize::MAX),
            None => {
                let mut cut = (SHORTEST_LABEL..room.min(200)).rev().map(|most| part(table, start..start + 1, most));
                cut.find(fits).unwrap_or_else(|| part(table, start..start + 1, SHORTEST_LABEL))
            }
        });
        start = end.unwrap_or(start + 1);
    }
    blocks
}

/// Some columns, with at most `most` characters in each label and heading.
fn part(table: &Table, columns: Range<usize>, most: usize) -> Table {
    let cut = |texts: &[String]| texts.iter().map(|text| shortened(&shown(text), most)).collect::<Vec<_>>();
    let within = |texts: &[String]| texts.get(columns.clone()).unwrap_or_default().to_vec();
    let row = |row: &Row| Row {
        labels: cut(&row.labels),
        cells: within(&row.cells),
        asides: within(&row.asides),
        marks: within(&row.marks),
        kind: row.kind,
    };
    Table {
        stub: cut(&table.stub),
        columns: table.columns[columns.clone()].iter().map(|heading| cut(heading)).collect(),
        rows: table.rows.iter().map(row).collect(),
        ..Table::default()
    }
}

fn grid(table: &Table) -> String {
    let mut spanning = header_rows(&table.columns);
    let last = spanning.pop().unwrap_or_default();
    let mut lines = vec![table.stub.iter().cloned().chain(last.iter().map(|(text, _)| text.to_string())).collect()];
    lines.extend(table.monospaced());
    let mut widths = widths(&lines);
    let across = |widths: &[usize]| (widths.iter().sum::<usize>() + GAP.len() * widths.len()).saturating_sub(GAP.len());

    // From the inside out, a heading that is wider than its columns widens the first of them.
    for row in spanning.iter().rev() {
        let mut start = table.stub.len();
        for &(text, span) in row {
            widths[start] += width(text).saturating_sub(across(&widths[start..start + span]));
            start += span;
        }
    }
    let rule = "─".repeat(across(&widths));
    let mut text = vec![rule.clone()];
    for row in &spanning {
        let mut start = table.stub.len();
        let mut parts = vec![" ".repeat(across(&widths[..start]))];
        for &(heading, span) in row {
            let fill = if heading.is_empty() { " " } else { "─" };
            let full = across(&widths[start..start + span]);
            let is_spaced = !heading.is_empty() && width(heading) + 2 <= full;
            let heading = if is_spaced { format!(" {heading} ") } else { heading.to_string() };
            let spare = full - width(&heading);
            parts.push(format!("{}{heading}{}", fill.repeat(spare / 2), fill.repeat(spare - spare / 2)));
            start += span;
        }
        text.push(parts.join(GAP));
    }
    let mut lines = lines.iter().map(|line| table.padded(line, &widths).join(GAP));
    text.extend(lines.next().into_iter().chain([rule.clone()]).chain(lines).chain([rule]));
    text.iter().map(|line| shown(line.trim_end())).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headings_span_their_columns_and_figures_line_up() {
        let texts = |texts: &[&str]| texts.iter().map(ToString::to_string).collect::<Vec<_>>();
        let row = |label, cells, asides| Row {
            labels: texts(&[label]),
            cells: texts(cells),
            asides: texts(asides),
            ..Row::default()
        };
        let table = Table {
            stub: texts(&["n"]),
            columns: vec![texts(&["OLS", "bias"]), texts(&["OLS", "sd"])],
            rows: vec![row("10\u{1b}", &["-0.10", "1.00"], &["(0.01)", ""]), row("5", &["0.20", "2.00"], &[])],
            ..Table::default()
        };
        let expected = [
            "───────────────────────",
            "     ────── OLS ───────",
            "n            bias    sd",
            "───────────────────────",
            "10   -0.10 (0.01)  1.00",
            "5     0.20         2.00",
            "───────────────────────",
        ];
        assert_eq!(grid(&table), expected.join("\n"));
    }
}
