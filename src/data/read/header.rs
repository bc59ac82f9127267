//! Finds the row that names the columns, below any title.

use std::collections::{HashMap, HashSet};

use super::cells::{CALCULATE, Cell, Cells};
use super::grid::{Row, Shape};
use super::options::{ReadOptions, option};
use crate::error::{Error, Result};

/// The header is the first of the fullest rows above the first row of numbers.
pub(super) fn find(sample: &[Row], shape: Shape) -> usize {
    // R's header is a cell short of the rows below it. One of a single name could be a title.
    if let [first, below @ ..] = sample
        && first.quoted
        && below
            .first()
            .is_some_and(|row| row.quoted && (first.cells.len() > 1 || row.cells.iter().any(Cell::is_number)))
        && row_names(first.cells.len(), below, shape).is_some()
    {
        return 0;
    }
    let width = sample[sample.len() / 2..].iter().map(fullness).max().unwrap_or(0);
    let is_wide = |row: &Row| 2 * fullness(row) > width;
    let data = sample.iter().position(|row| is_wide(row) && !is_comment(row) && row.cells.iter().any(Cell::is_number));
    let above = &sample[..data.unwrap_or(sample.len())];
    // NumPy writes its header as a comment, right above the data.
    let candidates =
        above.iter().enumerate().filter(|&(i, row)| is_wide(row) && (!is_comment(row) || i + 1 == above.len()));
    let fullest = candidates.min_by_key(|(_, row)| (is_comment(row), std::cmp::Reverse(fullness(row))));
    // With no such row, some names are numbers, such as years.
    fullest.map(|(i, _)| i).or(data).unwrap_or(0)
}

/// The number of cells with a value. The first always counts, since an index column has no name.
fn fullness(row: &Row) -> usize {
    1 + row.cells.iter().skip(1).filter(|cell| !cell.is_empty()).count()
}

fn is_comment(row: &Row) -> bool {
    matches!(row.cells.first(), Some(Cell::Text(text)) if text.starts_with("# "))
}

/// Under a header of several rows, pandas gives the names of the index a row of their own. This moves
/// them into the header, and gives their line. `headings` is the row above the header.
pub(super) fn take_index_names<'a>(headings: &Row, header: &mut Row<'a>, below: &mut Vec<Row<'a>>) -> Option<u64> {
    // If the rows of the header have names themselves, these stand above the last column of the index.
    let blanks = header.cells.iter().take_while(|cell| cell.is_empty()).count();
    let is_filled = |column: usize| headings.cells.get(column).is_some_and(|cell| !cell.is_empty());
    let are_rows_named = is_filled(blanks)
        && is_filled(blanks + 1)
        && below.first()?.cells.get(blanks).is_some_and(|cell| !cell.is_empty());
    let unnamed = blanks + usize::from(are_rows_named);
    let is_name = |(i, cell): (usize, &Cell)| if i < unnamed { !cell.is_number() } else { cell.is_empty() };
    if below.len() < 2 || !below[0].cells.iter().enumerate().all(is_name) {
        return None;
    }
    let row = below.remove(0);
    for (place, name) in header.cells.iter_mut().zip(row.cells).take(unnamed) {
        *place = name;
    }
    Some(row.line)
}

/// The name of each column, empty where it has none. `below` holds the first rows of data.
pub(super) fn names(
    header: &Row,
    below: &[Row],
    shape: Shape,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<String>> {
    if header.cells.iter().all(|cell| cell.is_empty() || matches!(cell, Cell::Uncalculated)) {
        return Err(Error::input("the formulas that name the columns have no calculated value").hint(CALCULATE));
    }
    if options.header.is_none() && header.cells.iter().all(|cell| cell.is_empty() || cell.is_number()) {
        return Err(Error::input("the first row holds numbers, where the names of the columns should be").hint(
            format!(
                "add a header row above it, or give --delimiter; only if these numbers are the names, give {}",
                option("header")
            ),
        ));
    }
    let words = |cell: &Cell| cell.label().split_whitespace().collect::<Vec<_>>().join(" ");
    let mut names: Vec<String> = header.cells.iter().map(words).collect();
    if is_comment(header) {
        names[0].drain(..2);
    }
    let data = &below[..below.len().saturating_sub(options.footer.unwrap_or(0))];
    match row_names(names.len(), data, shape) {
        Some(RowNames::Counted) => names.insert(0, String::new()),
        Some(RowNames::Own) => {
            notes.push(format!("the header is one name short, as R writes it, so the first column is `{ROW_NAMES}`"));
            names.insert(0, ROW_NAMES.to_string());
        }
        None => {}
    }
    Ok(names)
}

/// The line of the first row, if it has words where the next has numbers, and no number of its own.
pub(super) fn line_of_units(below: &[Row], options: &ReadOptions) -> Option<u64> {
    let [first, next, ..] = below else { return None };
    let is_unit = |(cell, under): (&Cell, &Cell)| under.is_number() && !options.is_missing(&cell.label());
    let has_units = !first.cells.iter().any(Cell::is_number) && first.cells.iter().zip(&next.cells).any(is_unit);
    has_units.then_some(first.line)
}

/// Each column that repeats a name, after the first column with that name.
pub(super) fn repeats(columns: &[Cells]) -> Vec<(usize, usize)> {
    let mut firsts = HashMap::new();
    let named = columns.iter().enumerate().filter(|(_, column)| !column.name.is_empty());
    named.map(|(i, column)| (*firsts.entry(&column.name).or_insert(i), i)).filter(|(first, i)| first != i).collect()
}

const ROW_NAMES: &str = "row_names";

enum RowNames {
    /// Rising whole numbers, which R gives by default.
    Counted,
    Own,
}

/// R's `write.table` starts each row with its name, and gives that column no place in the header.
fn row_names(names: usize, below: &[Row], shape: Shape) -> Option<RowNames> {
    let Shape::Delimited(delimiter) = shape else { return None };
    // A last cell that is mostly empty comes from a delimiter at the end of each line.
    let is_one_longer = below.iter().all(|row| row.cells.len() == names + 1)
        && 2 * below.iter().filter(|row| !row.cells[names].is_empty()).count() > below.len();
    if !is_one_longer {
        return None;
    }
    let labels: Vec<_> = below.iter().map(|row| row.cells[0].label()).collect();
    let are_quoted = below.iter().all(|row| row.quoted);
    let numbers: Option<Vec<u64>> = labels.iter().map(|label| label.parse().ok()).collect();
    let are_rising = numbers.as_ref().is_some_and(|numbers| numbers.is_sorted_by(|a, b| a < b));
    if delimiter == b',' && !(are_quoted && are_rising) && may_have_split_a_number(below) {
        return None;
    }
    if are_rising {
        return Some(RowNames::Counted);
    }
    let are_distinct = labels.iter().collect::<HashSet<_>>().len() == labels.len();
    let are_names = are_quoted || numbers.is_some() || below.iter().all(|row| !row.cells[0].is_number());
    (are_distinct && are_names).then_some(RowNames::Own)
}

/// Whether a comma inside a number, as in `0,5` or `1,234.5`, would explain the further cell just as well.
fn may_have_split_a_number(rows: &[Row]) -> bool {
    let is_digits = |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    let has_point =
        rows.iter().flat_map(|row| &row.cells[1..]).any(|cell| cell.is_number() && cell.label().contains('.'));
    let is_split = |pair: &[Cell]| {
        let before = pair[0].label();
        let after = pair[1].label();
        let group = after.split('.').next().unwrap_or_default();
        is_digits(before.trim_start_matches(['-', '$'])) && is_digits(group) && (!has_point || group.len() == 3)
    };
    rows.iter().all(|row| row.cells[usize::from(row.quoted)..].windows(2).any(is_split))
}
