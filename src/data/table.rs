//! Named columns of equal length.

use std::sync::Arc;

use indexmap::IndexMap;

use super::Groups;
use super::column::Column;
use super::read::names_data_option;
use crate::error::{Error, Result};

/// Named columns of numbers or text. Cloning shares the columns.
#[derive(Clone, Debug, Default)]
pub struct Table {
    rows: usize,
    columns: IndexMap<String, Arc<Column>>,
    origin: Option<Arc<Origin>>,
    notes: Vec<String>,
    /// The line from which the rows only sum up the others, and the error if they are still there when used.
    summaries: Option<(u64, Error)>,
}

/// The file that a table was read from, so that errors can name a line.
#[derive(Debug)]
struct Origin {
    source: Source,
    lines: Vec<u64>,
    /// The types that the writer of a binary table gave its columns.
    types: IndexMap<String, serde_json::Value>,
}

/// How messages name a file and its rows.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub file: String,
    /// `line`, `row` or `observation`.
    pub unit: &'static str,
}

impl Source {
    pub fn place(&self, line: u64) -> String {
        format!("{}, {} {line}", self.file, self.unit)
    }
}

impl Table {
    /// A table of `rows` rows with no columns yet.
    pub fn new(rows: usize) -> Self {
        Self { rows, ..Self::default() }
    }

    pub(super) fn from_file(source: Source, lines: Vec<u64>) -> Self {
        Self {
            rows: lines.len(),
            origin: Some(Arc::new(Origin { source, lines, types: IndexMap::new() })),
            ..Self::default()
        }
    }

    /// For a table that has just come from [`Table::from_file`].
    pub(super) fn with_types(mut self, types: IndexMap<String, serde_json::Value>) -> Self {
        if let Some(origin) = self.origin.as_mut().and_then(Arc::get_mut) {
            origin.types = types;
        }
        self
    }

    /// The type that a column of this name had when it was read. It may have been replaced since.
    pub(super) fn type_of(&self, name: &str) -> Option<&serde_json::Value> {
        self.origin.as_ref()?.types.get(name)
    }

    /// The name of the file that it was read from, without its folder.
    pub(crate) fn file_name(&self) -> Option<&str> {
        self.origin.as_ref()?.source.file.rsplit(['/', '\\']).next()
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The column names, in order.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.columns.keys().map(String::as_str)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = (&str, &Column)> {
        self.columns.iter().map(|(name, column)| (name.as_str(), &**column))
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
        self.insert_column(name, Column::of_numbers(values));
        Ok(())
    }

    pub(crate) fn insert_column(&mut self, name: String, column: impl Into<Arc<Column>>) {
        self.columns.insert(name, column.into());
    }

    /// Adds a column of text, with one label a row.
    pub(crate) fn insert_labels(&mut self, name: &str, labels: Groups) {
        let reason = Error::input(format!("the column `{name}` holds text"));
        self.insert_column(name.to_string(), Column::Text(labels, reason));
    }

    /// Takes the `column` of another table of as many rows, under `name`.
    pub(crate) fn adopt(&mut self, name: &str, other: &Self, column: &str) -> Result<()> {
        other.column(column).map(|column| self.insert_column(name.to_string(), column.clone()))
    }

    pub(crate) fn remove(&mut self, name: &str) {
        self.columns.shift_remove(name);
    }

    pub(super) fn rename(&mut self, old: &str, new: String) {
        if let Some((index, _, column)) = self.columns.shift_remove_full(old) {
            self.columns.shift_insert(index, new, column);
        }
    }

    /// What the user should know about how the file was read, such as a count of dropped rows.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    pub(crate) fn note(&mut self, note: impl std::fmt::Display) {
        let file = self.origin.as_ref().map(|origin| format!("{}: ", origin.source.file));
        self.notes.push(format!("{}{note}", file.unwrap_or_default()));
    }

    pub(super) fn note_row(&mut self, row: usize, note: impl std::fmt::Display) {
        self.notes.push(format!("{}: {note}", self.place(row)));
    }

    /// Takes the fixes that name options of `[data]` out of the notes, for a file to which these do not apply.
    pub(crate) fn without_option_hints(mut self) -> Self {
        for note in self.notes.iter_mut().filter(|note| names_data_option(note)) {
            note.truncate(note.rfind("; ").unwrap_or(note.len()));
        }
        self
    }

    pub(super) fn mark_summaries(&mut self, first_row: usize, error: Error) {
        self.summaries = self.origin.as_ref().map(|origin| (origin.lines[first_row], error));
    }

    /// Refuses the rows of summaries that the reader found, unless they have been dropped since.
    pub(crate) fn refuse_summaries(&self) -> Result<()> {
        match (&self.summaries, &self.origin) {
            (Some((first, error)), Some(origin)) if origin.lines.iter().any(|line| line >= first) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// The given rows, in the given order.
    pub(crate) fn select(&self, rows: &[usize]) -> Self {
        let origin = |origin: &Origin| Origin {
            source: origin.source.clone(),
            lines: rows.iter().map(|&row| origin.lines[row]).collect(),
            types: origin.types.clone(),
        };
        Self {
            rows: rows.len(),
            columns: self.columns.iter().map(|(name, column)| (name.clone(), Arc::new(column.select(rows)))).collect(),
            origin: self.origin.as_deref().map(origin).map(Arc::new),
            notes: self.notes.clone(),
            summaries: self.summaries.clone(),
        }
    }

    /// The named columns alone.
    pub(crate) fn project(&self, names: &[&str]) -> Self {
        let mut table = self.clone();
        table.columns.retain(|name, _| names.contains(&name.as_str()));
        table
    }

    /// The values of a column of numbers.
    ///
    /// # Errors
    /// If the column is absent, holds text or has a missing value. The error names the row.
    pub fn numbers(&self, name: &str) -> Result<&[f64]> {
        let values = self.numbers_or_nan(name)?;
        self.refuse_missing(name, (0..self.rows).filter(|&row| values[row].is_nan()))?;
        Ok(values)
    }

    /// The values of a column of numbers, with NaN for a missing one.
    ///
    /// # Errors
    /// If the column is absent or holds text.
    pub fn numbers_or_nan(&self, name: &str) -> Result<&[f64]> {
        self.column(name)?.numbers()
    }

    /// The cells of a column of either kind as text, with a missing value left empty.
    ///
    /// # Errors
    /// If the column is absent.
    pub fn texts(&self, name: &str) -> Result<Vec<String>> {
        let column = self.column(name)?;
        Ok((0..self.rows).map(|row| column.text(row)).collect())
    }

    /// The rows grouped by their value in a column of either kind.
    pub(crate) fn groups(&self, name: &str) -> Result<Groups> {
        let column = self.column(name)?;
        self.refuse_missing(name, (0..self.rows).filter(|&row| column.is_missing(row)))?;
        column.groups()
    }

    /// Every cell of a row as text, with a missing value left empty.
    pub(crate) fn row_text(&self, row: usize) -> impl Iterator<Item = String> {
        self.columns.values().map(move |column| column.text(row))
    }

    /// One cell as text, with a missing value left empty.
    pub(crate) fn text(&self, name: &str, row: usize) -> Result<String> {
        Ok(self.column(name)?.text(row))
    }

    /// An error about one cell.
    pub(crate) fn error(&self, row: usize, column: &str, cause: impl Into<String>) -> Error {
        Error::input(cause).at(format!("{}, column `{column}`", self.place(row)))
    }

    /// The row's line in its file, or else its number.
    pub(crate) fn place(&self, row: usize) -> String {
        match &self.origin {
            Some(origin) => origin.source.place(origin.lines[row]),
            None => format!("row {}", row + 1),
        }
    }

    /// The same without the file's name.
    pub(super) fn line(&self, row: usize) -> String {
        match &self.origin {
            Some(origin) => format!("{} {}", origin.source.unit, origin.lines[row]),
            None => self.place(row),
        }
    }

    /// The end of a message about one row, for the `others` that have the same fault.
    pub(crate) fn likewise(&self, others: impl Iterator<Item = usize>) -> String {
        const LISTED: usize = 5;
        let origin = self.origin.as_deref();
        let mut lines: Vec<u64> = others.map(|row| origin.map_or(row as u64 + 1, |origin| origin.lines[row])).collect();
        lines.sort_unstable();
        let unit = origin.map_or("row", |origin| origin.source.unit);
        let listed = lines.iter().take(LISTED).map(u64::to_string).collect::<Vec<_>>().join(", ");
        match lines.len() {
            0 => String::new(),
            1 => format!("; likewise in {unit} {listed}"),
            2..=LISTED => format!("; likewise in {unit}s {listed}"),
            count => format!("; likewise in {unit}s {listed} and {} more", count - LISTED),
        }
    }

    fn refuse_missing(&self, name: &str, rows: impl Iterator<Item = usize>) -> Result<()> {
        let rows: Vec<usize> = rows.collect();
        let Some((&first, others)) = rows.split_first() else { return Ok(()) };
        // Merged cells that were saved as CSV, and pivot tables, give a value in the first row of each block alone.
        let is_in_blocks = first > 0 && rows.len() > 1 && 3 * rows.len() >= self.rows;
        let fix = if is_in_blocks {
            "fill it in: a value that is written once for a block of rows, as in merged cells, must stand in each \
             of them, and a blank for no sales must be 0"
                .to_string()
        } else {
            format!(
                "fill it in if it is known (a blank for no sales is 0); if not, a study can list the column in \
                 `data.drop_missing`, which loses {} of the {} rows",
                rows.len(),
                self.rows
            )
        };
        let cause = format!("the value is missing{}", self.likewise(others.iter().copied()));
        Err(self.error(first, name, cause).hint(fix))
    }

    pub(crate) fn column(&self, name: &str) -> Result<&Arc<Column>> {
        self.columns.get(name).ok_or_else(|| {
            let error = Error::unknown("column", name, self.names());
            match &self.origin {
                Some(origin) => error.at(&origin.source.file),
                None => error,
            }
        })
    }
}
