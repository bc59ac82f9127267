//! Named columns of equal length.

use std::sync::Arc;

use indexmap::IndexMap;

use super::Groups;
use super::write::number_text;
use crate::error::{Error, Result};

/// Named columns of numbers or text. Cloning shares the columns.
#[derive(Clone, Debug, Default)]
pub struct Table {
    rows: usize,
    columns: IndexMap<String, Arc<Column>>,
    origin: Option<Arc<Origin>>,
}

#[derive(Debug)]
pub(super) enum Column {
    /// A missing value is NaN.
    Numbers(Vec<f64>),
    /// A missing value has an empty label.
    Text(Groups),
}

/// The file that a table was read from, so that errors can name a line.
#[derive(Debug)]
struct Origin {
    file: String,
    lines: Vec<u64>,
}

impl Table {
    /// A table of `rows` rows with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub(super) fn from_file(file: String, lines: Vec<u64>) -> Self {
        Self { rows: lines.len(), columns: IndexMap::new(), origin: Some(Arc::new(Origin { file, lines })) }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The column names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.keys().map(String::as_str)
    }

    /// Whether there is a column of this name.
    pub fn has(&self, name: &str) -> bool {
        self.columns.contains_key(name)
    }

    /// Adds a column of numbers, or replaces the column of that name.
    ///
    /// # Errors
    /// If there is not one value a row.
    pub fn insert(&mut self, name: impl Into<String>, values: Vec<f64>) -> Result<()> {
        let name = name.into();
        if values.len() != self.rows {
            let cause = format!("column `{name}` has {} values, but the table has {} rows", values.len(), self.rows);
            return Err(Error::other(cause));
        }
        self.insert_column(name, Column::Numbers(values));
        Ok(())
    }

    pub(super) fn insert_column(&mut self, name: String, column: Column) {
        self.columns.insert(name, Arc::new(column));
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.columns.shift_remove(name);
    }

    /// The given rows, in the given order.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let select = |column: &Column| match column {
            Column::Numbers(values) => Column::Numbers(rows.iter().map(|&row| values[row]).collect()),
            Column::Text(text) => Column::Text(text.select(rows)),
        };
        let lines = |origin: &Origin| rows.iter().map(|&row| origin.lines[row]).collect();
        Self {
            rows: rows.len(),
            columns: self.columns.iter().map(|(name, column)| (name.clone(), Arc::new(select(column)))).collect(),
            origin: self
                .origin
                .as_deref()
                .map(|origin| Arc::new(Origin { file: origin.file.clone(), lines: lines(origin) })),
        }
    }

    /// The values of a column of numbers.
    ///
    /// # Errors
    /// If the column is absent, holds text or has a missing value. The error names the row.
    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        match self.column(name)? {
            Column::Numbers(values) => match values.iter().position(|value| value.is_nan()) {
                Some(row) => Err(self.missing(name, row)),
                None => Ok(values),
            },
            Column::Text(text) => {
                let is_word =
                    |row: &usize| text.label_of(*row).parse::<f64>().is_err() && !text.label_of(*row).is_empty();
                let (row, cause) = match (0..self.rows).find(is_word) {
                    Some(row) => (row, format!("`{}` is not a number", text.label_of(row))),
                    None => (0, "it holds codes with leading zeros or over 15 digits, not numbers".to_string()),
                };
                Err(self.error(row, name, cause))
            }
        }
    }

    /// The rows grouped by their value in a column of either kind.
    pub(crate) fn groups(&self, name: &str) -> Result<Groups> {
        match self.column(name)? {
            Column::Numbers(_) => Ok(Groups::of_numbers(self.numbers(name)?)),
            Column::Text(text) => match (0..self.rows).find(|&row| text.label_of(row).is_empty()) {
                Some(row) => Err(self.missing(name, row)),
                None => Ok(text.clone()),
            },
        }
    }

    /// Every cell of a row as text, with a missing value left empty.
    pub(crate) fn row_text(&self, row: usize) -> impl Iterator<Item = String> {
        self.columns.values().map(move |column| match &**column {
            Column::Numbers(values) => number_text(values[row]),
            Column::Text(text) => text.label_of(row).to_string(),
        })
    }

    /// An error about one cell.
    pub(crate) fn error(&self, row: usize, column: &str, cause: impl Into<String>) -> Error {
        Error::input(cause).at(format!("{}, column `{column}`", self.place(row)))
    }

    /// The row's line in its file, or else its number.
    pub(crate) fn place(&self, row: usize) -> String {
        match &self.origin {
            Some(origin) => format!("{}, line {}", origin.file, origin.lines[row]),
            None => format!("row {}", row + 1),
        }
    }

    fn missing(&self, name: &str, row: usize) -> Error {
        self.error(row, name, "the value is missing").hint("fill it in or remove the row")
    }

    fn column(&self, name: &str) -> Result<&Column> {
        self.columns.get(name).map(|column| &**column).ok_or_else(|| {
            let error = Error::unknown("column", name, self.names());
            match &self.origin {
                Some(origin) => error.at(&origin.file),
                None => error,
            }
        })
    }
}
