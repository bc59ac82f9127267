//! The one reader of data files. A file's first bytes decide its format; its name does not.

mod archive;
mod binary;
mod binary_table;
mod bytes;
mod cells;
mod delimited;
mod foreign;
mod grid;
mod header;
mod number;
mod options;
mod stata;
mod summaries;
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
use archive::Archive;

pub(crate) use bytes::read_limited;
pub(crate) use options::{ReadOptions, in_agents, names_data_option};
pub(crate) use text::{decode, guessed};

impl Table {
    /// Reads a data file with a header row: CSV, TSV, xlsx or Stata, plain or packed by gzip or zip.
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
        table.note_lookalikes(wanted);
        Ok(table)
    }

    /// Parses the bytes of a data file. `file` names it in errors.
    pub fn parse(&self, bytes: &[u8], file: &str) -> Result<Table> {
        let parsed = caught(|| self.parse_any(bytes, file, false));
        parsed.unwrap_or_else(|message| Err(damaged(message).at(file)))
    }

    fn parse_any(&self, bytes: &[u8], file: &str, is_from_archive: bool) -> Result<Table> {
        let in_file = |error: Error| error.at(file);
        let bytes = bytes::decompressed(bytes, limits::DECOMPRESSED_BYTES).map_err(in_file)?;
        if binary_table::is_binary_table(&bytes) {
            binary_table::read(&bytes, file, self)
        } else if archive::is_archive(&bytes) {
            self.parse_archive(&bytes, file, is_from_archive)
        } else if stata::is_stata(&bytes) {
            stata::read(&bytes, file, self)
        } else if let Some(refusal) = foreign::by_contents(&bytes, file) {
            Err(in_file(refusal))
        } else {
            let by_name = || foreign::by_name(file).filter(|_| text::is_binary(&bytes)).map(in_file);
            delimited::read(&bytes, file, self).map_err(|error| by_name().unwrap_or(error))
        }
    }

    /// A workbook, or else the one table that the archive holds.
    fn parse_archive(&self, bytes: &[u8], file: &str, is_from_archive: bool) -> Result<Table> {
        let in_file = |error: Error| error.at(file);
        let archive = Archive::open(bytes, limits::DECOMPRESSED_BYTES).map_err(in_file)?;
        if let Some(refusal) = foreign::by_members(&archive) {
            return Err(in_file(refusal));
        }
        if let Some(main_part) = workbook::main_part(&archive).map_err(in_file)? {
            return workbook::read(&archive, &main_part, file, self);
        }
        if is_from_archive {
            return Err(in_file(Error::input("this is an archive inside an archive").hint("unpack the outer one")));
        }
        let (name, documents) = archive.only_table().map_err(in_file)?;
        let contents = archive.unpack(name).map_err(in_file)?;
        let mut table = self.parse_any(&contents, &format!("{file}/{name}"), true)?;
        if !documents.is_empty() {
            table.note(format_args!("the archive's other files are left out: {}", listed(&documents)));
        }
        Ok(table)
    }
}

/// Keeps every cell as it was written, trailing zeros included, and takes every row for data.
pub(crate) fn parse_as_text(bytes: &[u8], file: &str) -> Result<Table> {
    let options = ReadOptions { text: vec![EVERY_COLUMN.to_string()], footer: Some(0), ..ReadOptions::default() };
    let mut table = options.parse(bytes, file).map_err(|error| options::without_option_hint(error, "this one"))?;
    table.note_lookalikes(&["method", "parameter", "measure"]);
    Ok(table)
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::input(format!("the file is damaged or cut short: {cause}")).hint("fetch or export it again from its source")
}

/// The first few of some names, for a message.
fn listed(names: &[&str]) -> String {
    const SHOWN: usize = 8;
    let rest = if names.len() > SHOWN { ", ..." } else { "" };
    format!("{}{rest}", names[..names.len().min(SHOWN)].join(", "))
}

/// The start of a cell, for a message.
fn shortened(cell: &str) -> String {
    const SHOWN: usize = 60;
    cell.chars().take(SHOWN).collect()
}
