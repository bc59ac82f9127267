//! Reads a CSV file into a table.

use std::io::Read;
use std::path::Path;

use super::table::Column;
use super::{Groups, Table};
use crate::error::{Error, Result};
use crate::limits;

const MISSING: [&str; 5] = ["", "NA", "NaN", "nan", "."];

/// The whole of a file that may hold `limit` bytes at most.
pub(crate) fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let too_large =
        || Error::input(format!("the file is larger than the limit of {} MiB", limit >> 20)).at(path.display());
    let failed = |error| Error::reading(path, &error);
    let file = std::fs::File::open(path).map_err(failed)?;
    if file.metadata().map_err(failed)?.len() > limit {
        return Err(too_large());
    }
    // A pipe reports no size, so the read is capped as well.
    let mut bytes = Vec::new();
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// The text of a UTF-8 file, with no byte-order mark and with `\n` as its line end.
pub(crate) fn decode(bytes: &[u8], file: &str) -> Result<String> {
    let not_utf8 = |valid: usize| {
        let line = 1 + bytes[..valid].iter().filter(|&&byte| byte == b'\n').count();
        Error::input("the text is not UTF-8").at(format!("{file}, line {line}")).hint("save the file as UTF-8")
    };
    let text = std::str::from_utf8(bytes).map_err(|error| not_utf8(error.valid_up_to()))?;
    if let Some(position) = text.find('\0') {
        return Err(not_utf8(position));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

impl Table {
    /// Reads a data file: UTF-8 CSV with a header row.
    ///
    /// # Errors
    /// If the file cannot be read or is not a table. The error names the line.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        parse(&read_limited(path, limits::DATA_BYTES)?, &path.display().to_string())
    }
}

/// One column's cells, end to end, before its type is known.
#[derive(Default)]
struct Cells {
    text: String,
    ends: Vec<usize>,
}

impl Cells {
    fn push(&mut self, cell: &str) {
        self.text.push_str(cell);
        self.ends.push(self.text.len());
    }

    fn iter(&self) -> impl Iterator<Item = &str> {
        let starts = std::iter::once(&0).chain(&self.ends);
        starts.zip(&self.ends).map(|(&start, &end)| &self.text[start..end])
    }

    fn into_column(self) -> Column {
        match self.iter().map(number).collect() {
            Some(numbers) => Column::Numbers(numbers),
            None => Column::Text(Groups::of_text(self.iter())),
        }
    }
}

fn number(cell: &str) -> Option<f64> {
    if MISSING.contains(&cell) {
        return Some(f64::NAN);
    }
    // As numbers, the ids 007 and 7 would merge, and so would ids too long for a double.
    let digits_only = cell.bytes().all(|byte| byte.is_ascii_digit());
    let is_code = digits_only && (cell.len() > 15 || (cell.len() > 1 && cell.starts_with('0')));
    if is_code { None } else { cell.parse().ok() }
}

/// Parses the bytes of a data file. `file` names it in errors.
pub(crate) fn parse(bytes: &[u8], file: &str) -> Result<Table> {
    parse_with(bytes, file, Cells::into_column)
}

/// Keeps every cell as it was written, trailing zeros included.
pub(crate) fn parse_as_text(bytes: &[u8], file: &str) -> Result<Table> {
    parse_with(bytes, file, |cells| Column::Text(Groups::of_text(cells.iter())))
}

fn parse_with(bytes: &[u8], file: &str, column: fn(Cells) -> Column) -> Result<Table> {
    let text = decode(bytes, file)?;
    let mut reader = csv::ReaderBuilder::new().has_headers(false).flexible(true).from_reader(text.as_bytes());
    let mut record = csv::StringRecord::new();
    let mut names: Vec<String> = Vec::new();
    let mut columns: Vec<Cells> = Vec::new();
    let mut lines = Vec::new();
    while reader.read_record(&mut record).map_err(|error| Error::input(error.to_string()).at(file))? {
        if record.iter().all(|cell| cell.trim().is_empty()) {
            continue;
        }
        // The reader's position is that of any blank lines before the record.
        let line = record.position().map_or(0, |position| {
            position.line()
                + text.bytes().skip(position.byte() as usize).take_while(|&byte| byte == b'\n').count() as u64
        });
        let here = |error: Error| error.at(format!("{file}, line {line}"));
        if names.is_empty() {
            names = header(&record).map_err(here)?;
            columns.resize_with(names.len(), Cells::default);
        } else if record.len() != names.len() {
            let cause = format!("the row has {} values, but the header has {}", record.len(), names.len());
            return Err(here(
                Error::input(cause).hint("the first row must name the columns; quote a value that holds a comma"),
            ));
        } else if lines.len() >= limits::ROWS.min(limits::CELLS / names.len()) {
            let cause = format!("the table passes the limit of {} rows or {} cells", limits::ROWS, limits::CELLS);
            return Err(here(Error::input(cause)));
        } else {
            columns.iter_mut().zip(&record).for_each(|(column, cell)| column.push(cell.trim()));
            lines.push(line);
        }
    }
    if lines.is_empty() {
        return Err(Error::input("the file has no rows of data").at(file));
    }
    let mut table = Table::from_file(file.to_string(), lines);
    for (name, cells) in names.into_iter().zip(columns).filter(|(name, _)| !name.is_empty()) {
        table.insert_column(name, column(cells));
    }
    Ok(table)
}

fn header(record: &csv::StringRecord) -> Result<Vec<String>> {
    if record.len() > limits::COLUMNS {
        return Err(Error::input(format!("{} columns pass the limit of {}", record.len(), limits::COLUMNS)));
    }
    if record.len() == 1 && record[0].contains([';', '\t', '|']) {
        return Err(
            Error::input("the columns are not separated by commas").hint("save the file as comma-separated CSV")
        );
    }
    let names: Vec<String> = record.iter().map(|name| name.trim().to_string()).collect();
    match (0..names.len()).find(|&i| !names[i].is_empty() && names[..i].contains(&names[i])) {
        Some(i) => Err(Error::input(format!("two columns are named `{}`", names[i]))),
        None => Ok(names),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn ids_with_leading_zeros_stay_apart() {
        let table = parse(b"\xef\xbb\xbfid , x\r\n007,1.5\r\n7, -2e3\r\n", "f").unwrap();
        assert_eq!(table.groups("id").unwrap().labels, ["007", "7"]);
        assert_eq!(table.numbers("x").unwrap(), [1.5, -2000.0]);
    }

    #[test]
    fn errors_name_the_line_and_the_column() {
        let table = parse(b"a,b\n1,2\n\n\nNA,x\n", "f").unwrap();
        assert!(table.numbers("a").unwrap_err().to_string().starts_with("f, line 5, column `a`: the value is missing"));
        assert!(table.numbers("b").unwrap_err().to_string().starts_with("f, line 5, column `b`: `x` is not a number"));
        assert!(parse(b"a,b\n1,2\n3\n", "f").unwrap_err().to_string().starts_with("f, line 3: the row has 1 values"));
    }

    proptest! {
        #![proptest_config(crate::random::seeded_cases(500))]
        #[test]
        fn no_text_makes_the_reader_panic(text in "[a-b0-9,;\"\n\r .é-]{0,60}") {
            if let Ok(table) = parse(text.as_bytes(), "f") {
                prop_assert!(table.rows() > 0);
                for name in table.names() {
                    prop_assert!(table.numbers(name).map_or(true, |values| values.len() == table.rows()));
                }
            }
        }
    }
}
