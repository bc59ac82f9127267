//! Rows of cells, from text or from a sheet, to a table.

use std::collections::VecDeque;

use super::cells::{self, Cell, Cells};
use super::header;
use super::options::{ReadOptions, option};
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

impl Row<'_> {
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
            .hint("save only the columns that you need"));
    }
    Ok(())
}

pub(super) fn check_size(rows: u64, columns: usize) -> Result<()> {
    if rows > limits::ROWS as u64 || rows * columns as u64 > limits::CELLS as u64 {
        let cause = format!("the table passes the limit of {} rows or {} cells", limits::ROWS, limits::CELLS);
        return Err(Error::input(cause).hint("save only the rows and columns that you need"));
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
    let above = if options.header.is_some() { 0 } else { header::find(&sample) };
    let (below, header) = (sample.split_off(above + 1), &sample[above]);
    let names = header::names(header, &below, shape, options.header.is_some())
        .map_err(|error| error.at(source.place(header.line)))?;

    let mut columns: Vec<Cells> = names.into_iter().map(Cells::new).collect();
    let (mut lines, mut held, mut width) = (Vec::new(), VecDeque::new(), None);
    let named = columns.iter().rposition(|column| !column.name.is_empty()).map_or(0, |last| last + 1);
    for row in below.into_iter().map(Ok).chain(rows) {
        // A row is known not to be the footer only once enough rows have followed it.
        held.push_back(row?);
        let Some(row) = (held.len() > options.footer.unwrap_or(0)).then(|| held.pop_front()).flatten() else {
            continue;
        };
        let here = |error: Error| error.at(source.place(row.line));
        if shape != Shape::Sheet {
            check_length(&row, named, columns.len(), &mut width).map_err(here)?;
        }
        check_size(lines.len() as u64 + 1, columns.len()).map_err(here)?;
        for (i, column) in columns.iter_mut().enumerate() {
            column.push(row.cells.get(i).unwrap_or(&Cell::EMPTY));
        }
        lines.push(row.line);
    }

    let mut notes = Vec::new();
    if above > 0 {
        notes.push(format!("the header is {} {}, and what stands above it is skipped", source.unit, header.line));
    }
    if let Some(first) = held.front() {
        notes.push(format!("dropped {} of the rows as a footer, from {} {}", held.len(), source.unit, first.line));
    }
    let unnamed = columns.iter().enumerate().skip(1).filter(|(_, cells)| cells.name.is_empty() && !cells.is_blank());
    notes.extend(unnamed.map(|(i, _)| format!("column {} has no name, and is left out", i + 1)));
    columns.retain(|column| !column.name.is_empty());
    let mut table = cells::table(columns, lines, source, shape == Shape::Delimited(b','), options)?;
    notes.iter().for_each(|note| table.note(note));
    if options.footer.is_none() {
        refuse_total(&table)?;
    }
    Ok(table)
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
        "quote a value that holds the delimiter; for text above or below the table, give --header or {}",
        option("footer")
    )))
}

/// A last row that is labelled as a total, and is one, would otherwise pass for an observation.
fn refuse_total(table: &Table) -> Result<()> {
    const WORDS: [&str; 7] = ["total", "totals", "grand total", "sum", "summe", "gesamt", "totale"];
    let last = table.rows() - 1;
    let is_label = |cell: &String| WORDS.contains(&cell.trim_end_matches(':').to_lowercase().as_str());
    let Some(label) = table.row_text(last).find(is_label) else { return Ok(()) };
    let adds_up = |values: &[f64]| {
        let sum: f64 = values[..last].iter().filter(|value| !value.is_nan()).sum();
        (sum - values[last]).abs() < 0.005 * sum.abs()
    };
    if last > 1 && table.names().any(|name| table.numbers_or_nan(name).is_ok_and(adds_up)) {
        return Err(Error::input(format!("the row `{label}` is a total of the rows above it"))
            .at(table.place(last))
            .hint(format!("set {} to 1 to drop it, or to 0 if it is data", option("footer"))));
    }
    Ok(())
}
