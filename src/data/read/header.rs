//! Finds the row that names the columns, below any title.

use super::cells::Cell;
use super::grid::{Row, Shape};
use super::options::option;
use crate::error::{Error, Result};

/// The header is the first of the fullest rows above the first row of numbers.
pub(super) fn find(sample: &[Row]) -> usize {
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

/// The name of each column, empty where it has none. `below` holds the first rows of data.
pub(super) fn names(header: &Row, below: &[Row], shape: Shape, is_given: bool) -> Result<Vec<String>> {
    if !is_given && header.cells.iter().all(|cell| cell.is_empty() || cell.is_number()) {
        return Err(Error::input("the first row holds numbers, where the names of the columns should be")
            .hint(format!("add a header row, or give {} or --delimiter", option("header"))));
    }
    let words = |cell: &Cell| cell.label().split_whitespace().collect::<Vec<_>>().join(" ");
    let mut names: Vec<String> = header.cells.iter().map(words).collect();
    if is_comment(header) {
        names[0].drain(..2);
    }
    if has_row_names(names.len(), below, shape) {
        names.insert(0, String::new());
    }
    match (0..names.len()).find(|&i| !names[i].is_empty() && names[..i].contains(&names[i])) {
        Some(i) => Err(Error::input(format!("two columns are named `{}`", names[i])).hint("rename one")),
        None => Ok(names),
    }
}

/// R's `write.table` starts each row with its number, and gives that column no place in the header.
fn has_row_names(names: usize, below: &[Row], shape: Shape) -> bool {
    let Shape::Delimited(delimiter) = shape else { return false };
    let number = |row: &Row| {
        // Without quotes, a decimal comma would explain the further cell just as well.
        let fits = row.cells.len() == names + 1 && !row.cells[names].is_empty() && (row.quoted || delimiter != b',');
        row.cells[0].label().parse::<u64>().ok().filter(|_| fits)
    };
    let numbers: Option<Vec<u64>> = below.iter().map(number).collect();
    numbers.is_some_and(|numbers| !numbers.is_empty() && numbers.is_sorted_by(|a, b| a < b))
}
