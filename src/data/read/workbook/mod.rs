//! Excel's xlsx.
//!
//! The `calamine` crate is not used here, because it refuses workbooks that Excel and pandas open, and
//! does not say whether the formulas were calculated.

mod book;
mod dates;
mod sheet;
mod xml;

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::archive::Archive;
use super::cells::{CALCULATE, Cell};
use super::grid::{self, Row, Shape};
use super::options::{ReadOptions, option};
use crate::data::Table;
use crate::data::table::Source;
use crate::error::{Error, Result};
use crate::limits;
pub(super) use book::main_part;
use book::{Book, SheetEntry};
use sheet::{Position, Sheet};

pub(super) fn read(archive: &Archive, main_part: &str, file: &str, options: &ReadOptions) -> Result<Table> {
    let in_file = |error: Error| error.at(file);
    let book = Book::read(archive, main_part).map_err(in_file)?;
    let (entry, mut sheet) = chosen_sheet(archive, &book, options).map_err(in_file)?;
    let source = Source { file: format!("{file}, sheet `{}`", entry.name), unit: "row" };

    let mut notes = Vec::new();
    if book.sheets.len() > 1 && options.sheet.is_none() {
        notes.push("the other sheets are hidden or hold no table, and are left out".to_string());
    }
    notes.extend(mark_uncalculated(&mut sheet, book.awaits_calculation));
    notes.extend(drop_far_cells(&mut sheet).map_err(in_file)?);
    // The sort is stable, so of two cells in one place the later counts.
    if !sheet.cells.is_sorted_by_key(|&(position, _)| position) {
        sheet.cells.sort_by_key(|&(position, _)| position);
    }

    let mut filled = 0;
    let mut table = grid::read(rows(sheet, &mut filled).map(Ok), Shape::Sheet, &source, options)?;
    if filled > 0 {
        notes.push(format!("a merged cell gives its value to each of its rows, which fills {filled} of the cells"));
    }
    notes.iter().for_each(|note| table.note(note));
    Ok(table)
}

/// The sheet that was asked for, or else the only one with a table in it.
fn chosen_sheet<'a>(archive: &Archive, book: &'a Book, options: &ReadOptions) -> Result<(&'a SheetEntry, Sheet<'a>)> {
    let whole = |bytes: &[u8]| Sheet::read(&xml::decoded(bytes), book, |_| false);
    if let Some(wanted) = &options.sheet {
        let found = book.sheets.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let entry =
            found.ok_or_else(|| Error::unknown("sheet", wanted, book.sheets.iter().map(|sheet| &sheet.name)))?;
        return Ok((entry, whole(&archive.unpack(&entry.part)?)?));
    }

    // Hidden sheets count only if the visible ones are empty.
    for is_visible in [true, false] {
        let mut tables = Vec::new();
        let mut single_columns = Vec::new();
        for entry in book.sheets.iter().filter(|sheet| sheet.is_visible == is_visible) {
            let bytes = archive.unpack(&entry.part)?;
            match columns_up_to_two(&bytes, book)? {
                0 => {}
                1 => single_columns.push((entry, bytes)),
                _ => tables.push((entry, bytes)),
            }
        }
        // Beside a table, a sheet of one column holds notes.
        match if tables.is_empty() { &single_columns[..] } else { &tables[..] } {
            [] => {}
            [(entry, bytes)] => return Ok((entry, whole(bytes)?)),
            several => {
                let names: Vec<&str> = several.iter().map(|(entry, _)| entry.name.as_str()).collect();
                return Err(Error::input(format!("several sheets hold data: {}", names.join(", ")))
                    .hint(format!("choose one with {}", option("sheet"))));
            }
        }
    }
    Err(Error::input("every sheet is empty"))
}

/// Whether a sheet has values in no column, in one, or in more.
fn columns_up_to_two(bytes: &[u8], book: &Book) -> Result<usize> {
    let mut columns = BTreeSet::new();
    let mut seen = 0;
    Sheet::read(&xml::decoded(bytes), book, |sheet| {
        let values = sheet.cells[seen..].iter().filter(|(_, cell)| !matches!(cell, Cell::Uncalculated));
        columns.extend(values.map(|(position, _)| position.column));
        seen = sheet.cells.len();
        columns.len() > 1
    })?;
    Ok(columns.len().max(usize::from(seen > 0)).min(2))
}

/// A program that cannot calculate stores no value for a formula, or else 0. Such zeros are known by
/// two signs: the workbook asks to be calculated, and no formula has another value. One sign alone
/// gives a note.
fn mark_uncalculated(sheet: &mut Sheet, awaits_calculation: bool) -> Option<String> {
    let are_all_zero = !sheet.has_calculated_formula;
    let mut note = None;
    if awaits_calculation && are_all_zero {
        for &index in &sheet.zero_formulas {
            sheet.cells[index].1 = Cell::Uncalculated;
        }
    } else if let Some(&first) = sheet.zero_formulas.first()
        && (awaits_calculation || (are_all_zero && sheet.zero_formulas.len() > 1))
    {
        note = Some(format!(
            "{} of the formulas have the value 0, the first in row {}, and may never have been calculated; {CALCULATE}",
            sheet.zero_formulas.len(),
            sheet.cells[first].0.row
        ));
    }

    // A formula that fills a range stands in its first cell alone, but spoils each column of it.
    let mut spoilt = HashMap::new();
    for (_, range) in sheet.arrays.iter().filter(|(index, _)| matches!(sheet.cells[*index].1, Cell::Uncalculated)) {
        for column in range.first.column..=range.last.column.min(limits::COLUMNS as u32) {
            spoilt.entry(column).or_insert(range.first.row);
        }
    }
    sheet.cells.extend(spoilt.into_iter().map(|(column, row)| (Position { row, column }, Cell::Uncalculated)));
    note
}

/// A stray cell far to the right does not make a table too wide.
fn drop_far_cells(sheet: &mut Sheet) -> Result<Option<String>> {
    let is_near = |position: &Position| (position.column as usize) < limits::COLUMNS;
    if sheet.cells.iter().all(|(position, _)| is_near(position)) {
        return Ok(None);
    }
    grid::check_width(sheet.cells.iter().map(|(position, _)| position.column).collect::<BTreeSet<_>>().len())?;
    sheet.cells.retain(|(position, _)| is_near(position));
    Ok(Some(format!("the cells beyond column {} are left out", limits::COLUMNS)))
}

/// The rows that hold something, from cells in order.
///
/// A merged cell is repeated down its first column, and `filled` counts the copies. It is not repeated
/// across, where it is a title or a remark.
fn rows<'a>(sheet: Sheet<'a>, filled: &mut usize) -> impl Iterator<Item = Row<'a>> {
    let last_rows: BTreeMap<Position, u32> = sheet.merged.iter().map(|range| (range.first, range.last.row)).collect();
    // By column, the value of the merged cell that is being passed, and its last row.
    let mut open: HashMap<usize, (Cell, u32)> = HashMap::new();
    let mut cells = sheet.cells.into_iter().peekable();
    std::iter::from_fn(move || {
        let line = cells.peek()?.0.row;
        let mut row = Row { line: line.into(), cells: Vec::new(), quoted: false };
        while let Some((position, cell)) = cells.next_if(|(position, _)| position.row == line) {
            if let Some(&last_row) = last_rows.get(&position) {
                open.insert(position.column as usize, (cell.clone(), last_row));
            }
            *row.cell_mut(position.column as usize) = cell;
        }
        open.retain(|_, (_, last_row)| *last_row >= line);
        for (&column, (value, _)) in &open {
            if row.cell_mut(column).is_empty() {
                *row.cell_mut(column) = value.clone();
                *filled += 1;
            }
        }
        Some(row)
    })
}
