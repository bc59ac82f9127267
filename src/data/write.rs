//! Writes files whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Table;
use crate::error::{Error, Result};

/// The shortest text that reads back as the same double. NaN, a missing value, is left empty.
pub(crate) fn number_text(value: f64) -> String {
    if value.is_nan() {
        String::new()
    } else if value.fract() == 0.0 && value.abs() < 1e15 {
        format!("{}", value as i64)
    } else {
        format!("{value:?}")
    }
}

pub(crate) fn optional_text(value: Option<f64>) -> String {
    value.map_or_else(String::new, number_text)
}

/// A figure for people: four decimals, unless those would show it as zero or it is huge.
pub(crate) fn rounded_text(value: f64) -> String {
    match value.abs() {
        size if size > 0.0 && size < 1e-3 => format!("{value:.3e}"),
        size if size >= 1e9 && size.is_finite() => format!("{value:.4e}"),
        _ => format!("{value:.4}"),
    }
}

/// Whether a spreadsheet would run the cell as a formula. A number with a sign is none.
fn is_formula(cell: &str) -> bool {
    let text = cell.trim_start();
    cell.starts_with(['\t', '\r']) || (text.starts_with(['=', '+', '-', '@']) && text.parse::<f64>().is_err())
}

/// The text of a cell that [`CsvFile`] may have protected.
pub(crate) fn unprotected(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

/// A file that takes its name only once it is complete, so a crash never leaves half of one.
struct Draft {
    path: PathBuf,
    draft: PathBuf,
    file: BufWriter<File>,
}

impl Draft {
    fn create(path: &Path) -> io::Result<Self> {
        // A rename would replace a device, a pipe or a link, so those are written in place.
        let special = path.symlink_metadata().is_ok_and(|found| !found.is_file());
        let mut draft = path.as_os_str().to_owned();
        if !special {
            draft.push(".tmp");
        }
        Ok(Self { path: path.to_path_buf(), file: BufWriter::new(File::create(&draft)?), draft: draft.into() })
    }

    fn publish(mut self) -> io::Result<()> {
        self.file.flush()?;
        if self.draft != self.path {
            self.file.get_ref().sync_data()?;
            std::fs::rename(&self.draft, &self.path)?;
        }
        Ok(())
    }
}

impl Write for Draft {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if self.draft != self.path {
            // After `publish` there is nothing left to remove.
            let _ = std::fs::remove_file(&self.draft);
        }
    }
}

pub(crate) fn write_file(path: &Path, contents: &[u8]) -> Result<()> {
    let write = || {
        let mut draft = Draft::create(path)?;
        draft.write_all(contents)?;
        draft.publish()
    };
    write().map_err(|error| Error::writing(path, &error))
}

/// A CSV file written row by row. It appears under its name at [`CsvFile::finish`].
pub(crate) struct CsvFile {
    path: PathBuf,
    writer: csv::Writer<Draft>,
    /// What goes before text that a spreadsheet would otherwise run.
    guard: char,
}

impl CsvFile {
    pub fn create<S: AsRef<str>>(path: &Path, header: impl IntoIterator<Item = S>) -> Result<Self> {
        Self::guarded(path, header, '\'')
    }

    fn guarded<S: AsRef<str>>(path: &Path, header: impl IntoIterator<Item = S>, guard: char) -> Result<Self> {
        let draft = Draft::create(path).map_err(|error| Error::writing(path, &error))?;
        let mut file = Self { path: path.to_path_buf(), writer: csv::Writer::from_writer(draft), guard };
        file.row(header)?;
        Ok(file)
    }

    pub fn row<S: AsRef<str>>(&mut self, cells: impl IntoIterator<Item = S>) -> Result<()> {
        let written = cells.into_iter().try_for_each(|cell| match cell.as_ref() {
            text if is_formula(text) => self.writer.write_field(format!("{}{text}", self.guard)),
            text => self.writer.write_field(text),
        });
        written.and_then(|()| self.writer.write_record(None::<&[u8]>)).map_err(|error| match error.kind() {
            csv::ErrorKind::Io(error) => Error::writing(&self.path, error),
            _ => Error::other(error.to_string()).at(self.path.display()),
        })
    }

    pub fn finish(self) -> Result<()> {
        let draft = self.writer.into_inner().map_err(csv::IntoInnerError::into_error);
        draft.and_then(Draft::publish).map_err(|error| Error::writing(&self.path, &error))
    }
}

impl Table {
    /// Writes the table as CSV, with every number at full precision.
    ///
    /// # Errors
    /// If the file cannot be written.
    pub fn write(&self, path: impl AsRef<Path>) -> Result<()> {
        // The reader trims spaces, so the data read back as they were.
        let mut file = CsvFile::guarded(path.as_ref(), self.names(), ' ')?;
        (0..self.rows()).try_for_each(|row| file.row(self.row_text(row)))?;
        file.finish()
    }

    /// Writes the table as a binary one, for another program.
    pub(crate) fn write_as_binary(&self, path: &Path) -> Result<()> {
        let write = || {
            let mut draft = Draft::create(path)?;
            self.write_binary(&mut draft)?;
            draft.publish()
        };
        write().map_err(|error| Error::writing(path, &error))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_become_text_and_numbers_stay_numbers() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let cells = ["=1+1", "@x", "-x^2", "+a", "-9", "-1e-7", "-inf", "a=b"];
        CsvFile::create(file.path(), cells).unwrap().finish().unwrap();
        let text = std::fs::read_to_string(file.path()).unwrap();
        assert_eq!(text, "'=1+1,'@x,'-x^2,'+a,-9,-1e-7,-inf,a=b\n");
        assert!(text.trim().split(',').map(unprotected).eq(cells));
    }

    #[test]
    fn protected_data_read_back_as_they_were() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "=id,x\n=A1,-2\n-b,3\n").unwrap();
        Table::read(&file).unwrap().write(&file).unwrap();
        assert_eq!(std::fs::read_to_string(&file).unwrap(), " =id,x\n =A1,-2\n -b,3\n");
        assert_eq!(Table::read(&file).unwrap().groups("=id").unwrap().label_of(0), "=A1");
    }
}
