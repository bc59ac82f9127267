//! The table model behind every format.

/// A finished table: text in rows and columns.
#[derive(Debug, Default)]
pub(super) struct Table {
    pub title: Option<String>,
    /// The names of the columns that label the rows.
    pub stub: Vec<String>,
    /// For each other column, its heading from the outermost level in.
    pub columns: Vec<Vec<String>>,
    pub rows: Vec<Row>,
    /// How to read the cells.
    pub legend: String,
}

#[derive(Debug, Default)]
pub(super) struct Row {
    /// One for each of the stub's columns, left empty where it repeats the row above.
    pub labels: Vec<String>,
    pub cells: Vec<String>,
}

/// A number to `digits` decimals, or in scientific notation where that would be unreadably long.
pub(super) fn fixed(value: f64, digits: usize) -> String {
    if value.abs() >= 1e9 && value.is_finite() { format!("{value:.digits$e}") } else { format!("{value:.digits$}") }
}
