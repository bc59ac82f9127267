//! The one reader of data files. A file's first bytes decide its format; its name does not.

mod bytes;
mod cells;
mod delimited;
mod grid;
mod header;
mod number;
mod options;
mod stata;
mod text;
mod workbook;

#[cfg(test)]
mod tests;

use std::path::Path;

use super::Table;
use super::names::EVERY_COLUMN;
use crate::error::{Error, Result};
use crate::limits;
use crate::panics::caught;

pub(crate) use bytes::read_limited;
pub(crate) use options::{ReadOptions, in_agents};
pub(crate) use text::{decode, guessed};

/// Formats that are not read, by their first bytes.
const FOREIGN: [(&[u8], &str); 9] = [
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel workbook"),
    (b"PAR1\x15", "a Parquet file"),
    (b"ARROW1\0", "an Arrow file"),
    (b"RDX3\n", "an R workspace"),
    (b"X\n\0\0", "an R object"),
    (b"$FL2", "an SPSS file"),
    (b"\xfd7zXZ", "an xz archive"),
    (b"\x28\xb5\x2f\xfd", "a Zstandard archive"),
    (b"BZh91AY", "a bzip2 archive"),
];

impl Table {
    /// Reads a data file with a header row: CSV, TSV, xlsx or Stata, with or without gzip.
    ///
    /// # Errors
    /// If the file cannot be read or is not a table. The error names the line.
    pub fn read(path: impl AsRef<Path>) -> Result<Self> {
        ReadOptions::default().read(path.as_ref(), &[])
    }
}

impl ReadOptions {
    /// Reads a data file. A column that differs from a `wanted` name in case or word breaks takes
    /// that name. The caller shows the user [`Table::notes`].
    pub fn read(&self, path: &Path, wanted: &[&str]) -> Result<Table> {
        let mut table = self.parse(&read_limited(path, limits::DATA_BYTES)?, &path.display().to_string())?;
        table.respell(wanted);
        Ok(table)
    }

    /// Parses the bytes of a data file. `file` names it in errors.
    pub fn parse(&self, bytes: &[u8], file: &str) -> Result<Table> {
        let bytes = bytes::decompressed(bytes, limits::DECOMPRESSED_BYTES).map_err(|error| error.at(file))?;
        if let Some((_, format)) = FOREIGN.iter().find(|(magic, _)| bytes.starts_with(magic)) {
            return Err(Error::input(format!("this is {format}")).at(file).hint("save it as CSV, xlsx or Stata .dta"));
        }
        let guarded = |read: fn(&[u8], &str, &Self) -> Result<Table>| {
            caught(|| read(&bytes, file, self)).unwrap_or_else(|message| Err(damaged(message).at(file)))
        };
        if bytes.starts_with(b"PK\x03\x04") {
            guarded(workbook::read)
        } else if stata::is_stata(&bytes) {
            guarded(stata::read)
        } else {
            delimited::read(&bytes, file, self)
        }
    }
}

/// Keeps every cell as it was written, trailing zeros included.
pub(crate) fn parse_as_text(bytes: &[u8], file: &str) -> Result<Table> {
    ReadOptions { text: vec![EVERY_COLUMN.to_string()], ..ReadOptions::default() }.parse(bytes, file)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the file is damaged or cut short: {cause}")).hint("save or copy it again")
}
