//! A report as text for a terminal.

use super::Report;
use super::table::{Table, header_rows, width, widths};
use super::text::plain;

const GAP: &str = "  ";

impl Report {
    pub fn terminal(&self) -> String {
        let lines = |texts: &[String]| texts.iter().map(|text| plain(text)).collect::<Vec<_>>().join("\n");
        let mut blocks = vec![plain(&self.title), lines(&self.lead)];
        blocks.extend(self.tables.iter().map(grid));
        blocks.push(lines(&self.notes));
        blocks.retain(|block| !block.is_empty());
        blocks.join("\n\n") + "\n"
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
    let mut text: Vec<String> = table.title.iter().cloned().chain([rule.clone()]).collect();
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
    text.extend(Some(table.legend.clone()).filter(|legend| !legend.is_empty()));
    text.extend(table.notes.iter().cloned());
    text.iter().map(|line| plain(line.trim_end())).collect::<Vec<_>>().join("\n")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::table::Row;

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
