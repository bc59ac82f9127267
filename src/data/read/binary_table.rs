//! The binary table of `docs/machine-output.md`, in which programs exchange data with nothing rounded or guessed.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::grid::{check_size, check_width, no_rows};
use super::options::{Decimal, ReadOptions};
use crate::data::table::Source;
use crate::data::{Column, Groups, Table};
use crate::error::{Error, Result};

const FIRST_LINE: &[u8] = b"simetrics table 1\n";

#[derive(Deserialize, Serialize)]
struct Header {
    /// What messages call the table, in place of its file.
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    rows: usize,
    columns: Vec<Heading>,
}

#[derive(Deserialize, Serialize)]
struct Heading {
    name: String,
    /// Whether the body has a double for each row.
    numbers: bool,
    /// If present, the body has a position in this list for each row, after any doubles.
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<Vec<String>>,
    /// The writer's own type of the column, which is only handed on.
    #[serde(rename = "type", skip_serializing_if = "Option::is_none")]
    own_type: Option<Value>,
}

pub(super) fn is_binary_table(bytes: &[u8]) -> bool {
    bytes.starts_with(FIRST_LINE)
}

/// Of the `options`, only the codes for missing values apply. The others are about a file's layout.
pub(super) fn read(bytes: &[u8], file: &str, options: &ReadOptions) -> Result<Table> {
    let damaged = |cause: &str| super::damaged(cause).at(file);
    let rest = &bytes[FIRST_LINE.len()..];
    let end = rest.iter().position(|&byte| byte == b'\n').ok_or_else(|| damaged("the header has no end"))?;
    let header: Header = serde_json::from_slice(&rest[..end]).map_err(|error| damaged(&error.to_string()))?;
    let source = Source { file: header.name.unwrap_or_else(|| file.to_string()), unit: "position" };
    let rows = header.rows;
    check_width(header.columns.len()).map_err(|error| error.at(&source.file))?;
    check_size(rows as u64, header.columns.len()).map_err(|error| error.at(&source.file))?;
    if rows == 0 || header.columns.is_empty() {
        return Err(no_rows(&source));
    }

    let types = header.columns.iter().filter_map(|heading| Some((heading.name.clone(), heading.own_type.clone()?)));
    let mut table = Table::from_file(source.clone(), (0..rows as u64).collect()).with_types(types.collect());
    let mut body = &rest[end + 1..];
    let mut take = |width: usize| body.split_off(..rows * width).ok_or_else(|| damaged("a column is incomplete"));
    for Heading { name, numbers, labels, .. } in header.columns {
        let place = format!("{}, column `{name}`", source.file);
        if table.has(&name) {
            return Err(Error::input("two columns have this name").at(place).hint("rename one"));
        }
        let values = if numbers { Some(read_numbers(take(8)?, options)) } else { None };
        let groups = match labels {
            None => None,
            Some(labels) => {
                let groups = read_labels(take(4)?, &labels, options);
                Some(groups.ok_or_else(|| damaged("a row points past its column's labels"))?)
            }
        };
        let column = match (values, groups) {
            (Some(values), None) => Column::of_numbers(values),
            (Some(values), Some(groups)) => Column::Labelled(values, groups),
            (None, Some(groups)) => {
                let reason = Error::input("the column holds text, where numbers are needed").at(place);
                Column::Text(groups, reason.hint("give it a numeric type, or use it only as an id"))
            }
            (None, None) => return Err(damaged("a column has neither numbers nor labels")),
        };
        table.insert_column(name, column);
    }
    if !body.is_empty() {
        return Err(damaged("there is more than the header describes"));
    }
    if options.footer.is_some_and(|rows| rows > 0) {
        table.note("`footer` is ignored, since this table is no sheet or text file; every row is read as data");
    }
    Ok(table)
}

fn read_numbers(bytes: &[u8], options: &ReadOptions) -> Vec<f64> {
    let mut values: Vec<f64> = bytes.as_chunks().0.iter().map(|&chunk| f64::from_le_bytes(chunk)).collect();
    for code in options.missing_numbers(Decimal::Point) {
        // A column that was once in single precision keeps the code's rounding.
        let rounded = f64::from(code as f32);
        let is_code = |value: f64| value == code || (rounded.fract() != 0.0 && value == rounded);
        values.iter_mut().filter(|value| is_code(**value)).for_each(|value| *value = f64::NAN);
    }
    values
}

/// `None` if a row has no label.
fn read_labels(bytes: &[u8], labels: &[String], options: &ReadOptions) -> Option<Groups> {
    let labels: Vec<&str> =
        labels.iter().map(|label| if options.missing.contains(label) { "" } else { label.as_str() }).collect();
    let positions = || bytes.as_chunks().0.iter().map(|&chunk| u32::from_le_bytes(chunk) as usize);
    let is_sound = positions().all(|position| position < labels.len());
    is_sound.then(|| Groups::of_text(positions().map(|position| labels[position])))
}

impl Table {
    /// Writes the table in the form that [`read`] takes.
    pub(crate) fn write_binary(&self, file: &mut impl Write) -> io::Result<()> {
        let heading = |(name, column): (&str, &Column)| Heading {
            name: name.to_string(),
            numbers: parts(column).0.is_some(),
            labels: parts(column).1.map(|groups| groups.labels.clone()),
            own_type: self.type_of(name).cloned(),
        };
        let header = Header { name: None, rows: self.rows(), columns: self.columns().map(heading).collect() };
        file.write_all(FIRST_LINE)?;
        serde_json::to_writer(&mut *file, &header)?;
        file.write_all(b"\n")?;
        for (_, column) in self.columns() {
            let (values, groups) = parts(column);
            values.into_iter().flatten().try_for_each(|value| file.write_all(&value.to_le_bytes()))?;
            groups
                .into_iter()
                .flat_map(|groups| &groups.codes)
                .try_for_each(|code| file.write_all(&code.to_le_bytes()))?;
        }
        file.flush()
    }
}

fn parts(column: &Column) -> (Option<&[f64]>, Option<&Groups>) {
    match column {
        Column::Numbers(values, _) => (Some(values), None),
        Column::Labelled(values, groups) => (Some(values), Some(groups)),
        Column::Text(groups, _) | Column::Unusable(groups, _) => (None, Some(groups)),
    }
}
