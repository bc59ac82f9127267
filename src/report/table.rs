//! The table model behind every format.

use unicode_width::UnicodeWidthStr;

use super::text::shown;

/// Stands in for a digit that a figure lacks, so that decimal points line up.
pub(super) const MISSING_DIGIT: char = '\u{2007}';

/// A finished table: text in rows and columns.
#[derive(Debug, Default)]
pub(super) struct Table {
    pub title: Option<String>,
    /// The name by which a paper refers to its LaTeX float. Without one it is named after its title.
    pub label: Option<String>,
    /// The names of the columns that label the rows.
    pub stub: Vec<String>,
    /// For each other column, its heading from the outermost level in.
    pub columns: Vec<Vec<String>>,
    pub rows: Vec<Row>,
    /// How to read the cells.
    pub legend: String,
    /// What the cells' marks mean, and what else the cells rest on.
    pub notes: Vec<String>,
}

#[derive(Debug, Default)]
pub(super) struct Row {
    /// One for each of the stub's columns, left empty where it repeats the row above.
    pub labels: Vec<String>,
    pub cells: Vec<String>,
    /// What stands to the right of each cell, such as its standard error. The list may be empty.
    pub asides: Vec<String>,
    /// What follows that, to point to the table's notes. The list may be empty.
    pub marks: Vec<String>,
    pub kind: RowKind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum RowKind {
    #[default]
    Main,
    /// The standard errors of the row above.
    Errors,
    /// The paper's figures for the row above.
    Published,
}

impl Row {
    pub fn aside(&self, column: usize) -> &str {
        self.asides.get(column).map_or("", String::as_str)
    }

    pub fn mark(&self, column: usize) -> &str {
        self.marks.get(column).map_or("", String::as_str)
    }

    pub fn is_best(&self, column: usize) -> bool {
        self.mark(column).starts_with(super::best::BEST)
    }

    /// The aside and the mark together, as plain text.
    pub fn annotation(&self, column: usize) -> String {
        format!("{} {}", self.aside(column), self.mark(column)).trim().to_string()
    }

    /// Whether it is the first of a group of rows that share their first label.
    pub fn opens_group(&self) -> bool {
        self.kind == RowKind::Main && self.labels.len() > 1 && !self.labels[0].is_empty()
    }
}

/// The rows of a header from the top, each a list of texts with the number of columns that they span.
pub(super) fn header_rows(columns: &[Vec<String>]) -> Vec<Vec<(&str, usize)>> {
    let depth = columns.iter().map(Vec::len).max().unwrap_or(0).max(1);
    // A heading with fewer levels stands at the bottom.
    let paths: Vec<Vec<&str>> = columns
        .iter()
        .map(|heading| std::iter::repeat_n("", depth - heading.len()).chain(heading.iter().map(String::as_str)))
        .map(Iterator::collect)
        .collect();
    let row = |level: usize| {
        let spans = paths.chunk_by(|a, b| level + 1 < depth && a[..=level] == b[..=level]);
        spans.map(|span| (span[0][level], span.len())).collect()
    };
    (0..depth).map(row).collect()
}

impl Table {
    /// Each row's labels and cells for a fixed-width font. Set flush right, a column's figures line up.
    pub fn monospaced(&self) -> Vec<Vec<String>> {
        let widest = |column| self.rows.iter().map(|row| width(&row.annotation(column))).max().unwrap_or(0);
        let widths: Vec<usize> = (0..self.columns.len()).map(widest).collect();
        let line = |row: &Row| {
            let cell = |(column, (cell, &width)): (usize, (&String, &usize))| {
                let cell = cell.replace(MISSING_DIGIT, " ");
                if width == 0 { cell } else { format!("{cell} {:width$}", row.annotation(column)) }
            };
            row.labels.iter().cloned().chain(row.cells.iter().zip(&widths).enumerate().map(cell)).collect()
        };
        self.rows.iter().map(line).collect()
    }

    /// Pads each text of a line to its column's width: labels flush left, figures flush right.
    pub fn padded(&self, line: &[String], widths: &[usize]) -> Vec<String> {
        let pad = |(column, (text, &full)): (usize, (&String, &usize))| {
            let space = " ".repeat(full.saturating_sub(width(text)));
            if column < self.stub.len() { format!("{text}{space}") } else { format!("{space}{text}") }
        };
        line.iter().zip(widths).enumerate().map(pad).collect()
    }
}

/// The columns of a terminal that the text takes: two for 中, and none for the bar of r̄.
pub(super) fn width(text: &str) -> usize {
    shown(text).width()
}

/// The width of each column's longest text.
pub(super) fn widths(lines: &[Vec<String>]) -> Vec<usize> {
    let columns = lines.first().map_or(0, Vec::len);
    (0..columns).map(|column| lines.iter().map(|line| width(&line[column])).max().unwrap_or(0)).collect()
}

/// A number to `digits` decimals, or in scientific notation where that would be unreadably long.
pub(super) fn fixed(value: f64, digits: usize) -> String {
    if value.abs() >= 1e9 && value.is_finite() { format!("{value:.digits$e}") } else { format!("{value:.digits$}") }
}
