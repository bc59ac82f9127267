//! Excel's xlsx.

use std::io::Cursor;

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::bytes::{measure, too_large_unpacked};
use super::cells::Cell;
use super::damaged;
use super::grid::{self, Row, Shape};
use super::options::{ReadOptions, option};
use crate::data::Table;
use crate::data::table::Source;
use crate::error::{Error, Result};
use crate::limits;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn read(bytes: &[u8], file: &str, options: &ReadOptions) -> Result<Table> {
    let in_file = |error: Error| error.at(file);
    check_archive(bytes, limits::DECOMPRESSED_BYTES).map_err(in_file)?;
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged).map_err(in_file)?;
    let sheet = choose_sheet(&mut workbook, options).map_err(in_file)?;
    let has_others = workbook.sheets_metadata().len() > 1;
    let source = Source { file: format!("{file}, sheet `{sheet}`"), unit: "row" };
    let mut reader = workbook.worksheet_cells_reader(&sheet).map_err(damaged).map_err(in_file)?;

    // Cells are streamed, since one stray cell far away would make a dense range of the sheet huge.
    let mut current: Option<Row> = None;
    let mut is_finished = false;
    let mut next_row = || -> Result<Option<Row>> {
        if is_finished {
            return Ok(None);
        }
        while let Some(found) = reader.next_cell().map_err(damaged)? {
            let ((line, column), cell) = (found.get_position(), cell(found.get_value()));
            if cell.is_empty() {
                continue;
            }
            let (line, column) = (u64::from(line) + 1, column as usize);
            grid::check_width(column + 1)?;
            let complete = current.take_if(|row| row.line < line);
            let row = current.get_or_insert_with(|| Row { line, cells: Vec::new(), quoted: false });
            if line < row.line || column < row.cells.len() {
                return Err(damaged("its cells are out of order"));
            }
            row.cells.resize_with(column, || Cell::EMPTY);
            row.cells.push(cell);
            if complete.is_some() {
                return Ok(complete);
            }
        }
        is_finished = true;
        Ok(current.take())
    };
    let mut table =
        grid::read(std::iter::from_fn(|| next_row().map_err(in_file).transpose()), Shape::Sheet, &source, options)?;
    if has_others && options.sheet.is_none() {
        table.note("the other sheets are hidden or hold no table, and are left out");
    }
    Ok(table)
}

/// The sizes that an archive declares are checked first, as that costs nothing, and then held to.
pub(super) fn check_archive(bytes: &[u8], limit: u64) -> Result<()> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    if archive.index_for_name("xl/workbook.xml").is_none() {
        return Err(Error::input("this is a zip archive, but not an xlsx workbook")
            .hint("unpack it, or save the spreadsheet as xlsx or CSV"));
    }
    let sizes = (0..archive.len()).map(|i| archive.by_index_raw(i).map(|entry| entry.size()).map_err(damaged));
    let sizes: Vec<u64> = sizes.collect::<Result<_>>()?;
    if sizes.iter().fold(0, |sum: u64, &size| sum.saturating_add(size)) > limit {
        return Err(too_large_unpacked(limit).hint("save the sheet as CSV"));
    }
    for (i, size) in sizes.into_iter().enumerate() {
        let length = measure(archive.by_index(i).map_err(damaged)?, size).map_err(damaged)?;
        length.ok_or_else(|| damaged("a part is larger than it declares"))?;
    }
    Ok(())
}

/// The sheet that was asked for, or else the only visible one with a table in it.
fn choose_sheet(workbook: &mut Workbook, options: &ReadOptions) -> Result<String> {
    let sheets = workbook.sheets_metadata().to_vec();
    if let Some(wanted) = &options.sheet {
        let found = sheets.iter().find(|sheet| sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase());
        let unknown = || Error::unknown("sheet", wanted, sheets.iter().map(|sheet| &sheet.name));
        return found.map(|sheet| sheet.name.clone()).ok_or_else(unknown);
    }
    let (mut filled, mut tables) = (Vec::new(), Vec::new());
    for sheet in
        sheets.iter().filter(|sheet| sheet.typ == SheetType::WorkSheet && sheet.visible == SheetVisible::Visible)
    {
        let mut reader = workbook.worksheet_cells_reader(&sheet.name).map_err(damaged)?;
        let mut first_column = None;
        while let Some(found) = reader.next_cell().map_err(damaged)? {
            let column = found.get_position().1;
            if !cell(found.get_value()).is_empty() && *first_column.get_or_insert(column) != column {
                tables.push(sheet.name.as_str());
                break;
            }
        }
        filled.extend(first_column.map(|_| sheet.name.as_str()));
    }
    // Beside a table, a sheet of one column holds notes.
    if !tables.is_empty() {
        filled = tables;
    }
    match filled[..] {
        [] => Err(Error::input("every sheet is empty")),
        [only] => Ok(only.to_string()),
        _ => Err(Error::input(format!("several sheets hold data: {}", filled.join(", ")))
            .hint(format!("choose one with {}", option("sheet")))),
    }
}

fn cell(value: &DataRef) -> Cell<'static> {
    let text = match value {
        DataRef::Int(value) => return Cell::Number(*value as f64),
        DataRef::Float(value) => return Cell::Number(*value),
        DataRef::Empty => return Cell::EMPTY,
        DataRef::DateTime(time) if time.is_duration() => return Cell::Number(time.as_f64()),
        DataRef::DateTime(time) => match time.to_ymd_hms_milli() {
            (year, month, day, 0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
            (year, month, day, hour, minute, second, _) => {
                format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}")
            }
        },
        DataRef::SharedString(text) => text.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
        DataRef::Bool(value) => value.to_string().to_uppercase(),
        DataRef::Error(error) => error.to_string(),
    };
    Cell::text(text.into())
}
