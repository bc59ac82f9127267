//! Rows of cells, from text or from a sheet, to a table.

use std::collections::VecDeque;

use super::cells::{self, CALCULATE, Cell, Cells};
use super::options::{ReadOptions, option};
use super::{header, summaries};
use crate::data::Table;
use crate::data::table::Source;
use crate::error::{Error, Result};
use crate::limits;

/// How many rows the delimiter and the header are detected from.
pub(super) const SAMPLE: usize = 200;

pub(super) struct Row<'a> {
    pub line: u64,
    pub cells: Vec<Cell<'a>>,
    /// Whether its first cell stood in quotes.
    pub quoted: bool,
}

impl<'a> Row<'a> {
    /// The cell in a column, which the row is widened to reach.
    pub fn cell_mut(&mut self, column: usize) -> &mut Cell<'a> {
        if self.cells.len() <= column {
            self.cells.resize(column + 1, Cell::EMPTY);
        }
        &mut self.cells[column]
    }

    pub fn is_blank(&self) -> bool {
        self.cells.iter().all(Cell::is_empty)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Shape {
    /// A cell's column follows from the delimiters before it, so all rows must be of one length.
    Delimited(u8),
    /// Each cell knows its column.
    Sheet,
}

pub(super) fn check_width(columns: usize) -> Result<()> {
    if columns > limits::COLUMNS {
        return Err(Error::input(format!("the columns pass the limit of {}", limits::COLUMNS))
            .hint("save a copy with only the columns that you need"));
    }
    Ok(())
}

pub(super) fn check_size(rows: u64, columns: usize) -> Result<()> {
    if rows > limits::ROWS as u64 || rows.saturating_mul(columns as u64) > limits::CELLS as u64 {
        let cause = format!("the table passes the limit of {} rows or {} cells", limits::ROWS, limits::CELLS);
        return Err(Error::input(cause).hint("save a copy with only the columns that you need, or split the table"));
    }
    Ok(())
}

pub(super) fn no_rows(source: &Source) -> Error {
    Error::input("the file has no rows of data").at(&source.file)
}

pub(super) fn read<'a>(
    rows: impl Iterator<Item = Result<Row<'a>>>,
    shape: Shape,
    source: &Source,
    options: &ReadOptions,
) -> Result<Table> {
    let is_skipped = |row: &Row| row.is_blank() || row.line < options.header.unwrap_or(0);
    let mut rows = rows.filter(|row| !row.as_ref().is_ok_and(is_skipped));
    let mut sample: Vec<Row> = rows.by_ref().take(SAMPLE).collect::<Result<_>>()?;
    if sample.is_empty() {
        return Err(no_rows(source));
    }
    let mut notes = Vec::new();

    // The header names the columns.
    let above = if options.header.is_some() { 0 } else { header::find(&sample, shape) };
    let mut below = sample.split_off(above + 1);
    let mut header = sample.remove(above);
    if let Some(headings) = sample.last() {
        notes.push(format!("the header is {} {}, and what stands above it is skipped", source.unit, header.line));
        if let Some(line) = header::take_index_names(headings, &mut header, &mut below) {
            notes.push(format!("{} {line} names the first columns, and is no row of data", source.unit));
        }
    }
    if let Some(line) = header::line_of_units(&below, options) {
        notes.push(format!("{} {line} is read as data; if it holds units or more names, take it out", source.unit));
    }
    let in_header = |error: Error| error.at(source.place(header.line));
    let names = header::names(&header, &below, shape, options, &mut notes).map_err(in_header)?;
    let mut columns: Vec<Cells> = names.into_iter().map(Cells::new).collect();
    for (first, later) in header::repeats(&columns) {
        let error =
            in_header(Error::input(format!("two columns are named `{}`", columns[first].name)).hint("rename one"));
        if shape != Shape::Sheet {
            return Err(error);
        }
        // A sheet often has the same names under different headings, in columns that nobody asks for.
        columns[first].fault = Some(error);
        columns[later] = Cells::new(String::new());
    }

    let lines = fill(&mut columns, below.into_iter().map(Ok).chain(rows), shape, source, options, &mut notes)?;

    // Columns with no name are left out. The first is an index, and needs no note.
    let unnamed = columns.iter().enumerate().skip(1).filter(|(_, cells)| cells.name.is_empty() && !cells.is_blank());
    notes.extend(unnamed.map(|(i, _)| format!("column {} has no name of its own, and is left out", i + 1)));
    let index = columns.iter().find(|cells| !cells.is_blank()).filter(|cells| cells.name.is_empty());
    let index = index.filter(|cells| cells.has_words()).map(Cells::as_written);
    columns.retain(|column| !column.name.is_empty());
    if let Some(fault) = columns.iter().find_map(|column| column.fault.as_ref())
        && lines.is_empty()
    {
        return Err(fault.clone());
    }
    let unusable: Vec<&str> =
        columns.iter().filter(|column| column.fault.is_some()).map(|column| &*column.name).collect();
    if !unusable.is_empty() {
        let names = super::listed(&unusable);
        notes.push(format!("columns that cannot be used, for an uncalculated formula or a repeated name: {names}"));
    }

    let mut table = cells::table(columns, lines, source, shape == Shape::Delimited(b','), options)?;
    notes.iter().for_each(|note| table.note(note));
    if options.footer.is_none() {
        summaries::check(&mut table, index.as_ref(), options)?;
    }
    Ok(table)
}

/// Hands the cells of the rows above the footer to their columns, and gives the line of each row.
fn fill<'a>(
    columns: &mut [Cells],
    rows: impl Iterator<Item = Result<Row<'a>>>,
    shape: Shape,
    source: &Source,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<u64>> {
    let named = columns.iter().rposition(|column| !column.name.is_empty()).map_or(0, |last| last + 1);
    let mut lines = Vec::new();
    let mut held = VecDeque::new();
    let mut first_width = None;
    let mut first_overhang = None;
    for row in rows {
        // A row is known not to be the footer only once enough rows have followed it.
        held.push_back(row?);
        let Some(row) = (held.len() > options.footer.unwrap_or(0)).then(|| held.pop_front()).flatten() else {
            continue;
        };
        let here = |error: Error| error.at(source.place(row.line));
        if shape == Shape::Sheet {
            mark_uncalculated(columns, &row, source);
            // Formulas are often copied down past the end of the data.
            if row.cells.iter().all(|cell| cell.is_empty() || matches!(cell, Cell::Uncalculated)) {
                continue;
            }
            if row.cells.len() > columns.len() {
                first_overhang.get_or_insert(row.line);
            }
        } else {
            check_length(&row, named, columns.len(), &mut first_width).map_err(here)?;
        }
        check_size(lines.len() as u64 + 1, columns.len()).map_err(here)?;
        for (i, column) in columns.iter_mut().enumerate() {
            column.push(row.cells.get(i).unwrap_or(&Cell::EMPTY));
        }
        lines.push(row.line);
    }
    if let Some(first) = held.front() {
        notes.push(format!("dropped {} of the rows as a footer, from {} {}", held.len(), source.unit, first.line));
    }
    if let Some(line) = first_overhang {
        notes.push(format!("cells to the right of the last name are left out, the first in {} {line}", source.unit));
    }
    Ok(lines)
}

fn mark_uncalculated(columns: &mut [Cells], row: &Row, source: &Source) {
    for (column, cell) in columns.iter_mut().zip(&row.cells) {
        if matches!(cell, Cell::Uncalculated) && column.fault.is_none() {
            let place = format!("{}, column `{}`", source.place(row.line), column.name);
            column.fault = Some(Error::input("the formula has no calculated value").at(place).hint(CALCULATE));
        }
    }
}

/// Rows may end in empty cells that the header lacks, but only if all do: in one row alone, that
/// is the mark of a stray delimiter, which has moved the values after it.
fn check_length(row: &Row, named: usize, header: usize, width: &mut Option<usize>) -> Result<()> {
    let length = row.cells.len();
    let fits = length >= named && row.cells.iter().skip(header).all(Cell::is_empty);
    let (other, expected) = match *width.get_or_insert(length) {
        first if fits && first == length => return Ok(()),
        first if fits && first != header => ("the first row", first),
        _ => ("the header", header),
    };
    Err(Error::input(format!("the row has {length} values, but {other} has {expected}")).hint(format!(
        "quote a value that holds the delimiter, and give each row and the header a cell for every column; \
         only for a title or notes around the table, give --header or {}",
        option("footer")
    )))
}
