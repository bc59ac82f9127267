//! The journal: one checksummed line a record, only ever appended to.
//!
//! A line is `CRC DESIGN REPLICATION SLOT JSON`, with the CRC-32 of all that follows it.

use std::fmt::Write as _;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Index, Record};
use crate::error::{Error, Result};

/// The most work that a power cut can cost. A killed process loses only what is in progress.
const SYNC_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) struct Journal {
    path: PathBuf,
    file: File,
    synced: Instant,
    /// After a write fails, the file ends in a torn line, and nothing may follow that.
    fault: Option<Error>,
}

/// Which record a line holds.
pub(super) struct Key {
    pub design: usize,
    pub replication: u32,
    pub slot: usize,
}

/// The key and the JSON of a line, if it is whole. `line` has no line end.
pub(super) fn decode(line: &[u8]) -> Option<(Key, &[u8])> {
    let (checksum, body) = line.split_at_checked(9)?;
    if checksum != format!("{:08x} ", crc32fast::hash(body)).as_bytes() {
        return None;
    }
    let mut fields = body.splitn(4, |&byte| byte == b' ');
    let mut number = || std::str::from_utf8(fields.next()?).ok()?.parse::<u32>().ok();
    let key = Key { design: number()? as usize, replication: number()?, slot: number()? as usize };
    Some((key, fields.next()?))
}

impl Journal {
    /// Opens the journal that `index` was read from, and cuts off a torn last line.
    pub(super) fn open(path: &Path, index: &Index) -> Result<Self> {
        let file =
            OpenOptions::new().create(true).append(true).open(path).map_err(|error| Error::writing(path, &error))?;
        file.set_len(index.whole_length).map_err(|error| Error::writing(path, &error))?;
        Ok(Self { path: path.to_path_buf(), file, synced: Instant::now(), fault: None })
    }

    /// The lines of one replication, with one record for each slot.
    pub fn encode(design: usize, replication: u32, records: &[Record]) -> Result<String> {
        let mut lines = String::new();
        for (slot, record) in records.iter().enumerate() {
            let body = format!(
                "{design} {replication} {slot} {}",
                record.to_json().map_err(|error| Error::other(error.to_string()))?
            );
            let _ = writeln!(lines, "{:08x} {body}", crc32fast::hash(body.as_bytes()));
        }
        Ok(lines)
    }

    pub fn append(&mut self, lines: &str) -> Result<()> {
        if self.fault.is_none() {
            self.fault = self.file.write_all(lines.as_bytes()).err().map(|error| Error::writing(&self.path, &error));
        }
        match &self.fault {
            Some(fault) => Err(fault.clone()),
            None if self.synced.elapsed() > SYNC_INTERVAL => self.sync(),
            None => Ok(()),
        }
    }

    pub fn sync(&mut self) -> Result<()> {
        self.synced = Instant::now();
        self.file.sync_data().map_err(|error| Error::writing(&self.path, &error))
    }
}
