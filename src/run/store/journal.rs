//! The journal: one checksummed line a record, only ever appended to.
//!
//! A line is `CRC DESIGN REPLICATION METHOD JSON`, with the CRC-32 of all that follows it. Each line stands alone and
//! nothing is ever cut off, so a second writer that the lock fails to stop only stores some fits twice.

use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Index, Record};
use crate::error::{Error, Result};
use crate::study::{DATA, Id};

/// The most work that a power cut can cost. A killed process loses only what is in progress.
const SYNC_INTERVAL: Duration = Duration::from_secs(5);
/// Ends a line that a killed process left unfinished, so that it is not taken for damage.
pub(super) const TORN: &[u8] = b" torn\n";
/// Copied lines are written in pieces of about this size.
const BYTES_A_WRITE: usize = 1 << 16;

/// A method on a design. With a replication's number, it names one fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FitId {
    pub design: Id,
    /// `None` for the record about the data.
    pub method: Option<Id>,
}

/// The fields of a whole line.
pub(super) struct Line<'a> {
    pub design: &'a str,
    pub replication: u32,
    pub method: &'a str,
    pub json: &'a [u8],
}

impl<'a> Line<'a> {
    /// `None` if the line is damaged. `text` has no line end.
    pub fn decode(text: &'a [u8]) -> Option<Self> {
        let (checksum, body) = text.split_at_checked(9)?;
        if checksum != format!("{:08x} ", crc32fast::hash(body)).as_bytes() {
            return None;
        }
        let mut fields = body.splitn(4, |&byte| byte == b' ');
        let mut word = || std::str::from_utf8(fields.next()?).ok();
        let design = word()?;
        let replication = word()?.parse().ok().filter(|&replication| replication > 0)?;
        let method = word()?;
        Some(Self { design, replication, method, json: fields.next()? })
    }

    /// `None` for a line of format 1, which has positions in place of ids.
    pub fn id(&self) -> Option<FitId> {
        let method = if self.method == DATA { None } else { Some(Id::parse(self.method)?) };
        Some(FitId { design: Id::parse(self.design)?, method })
    }
}

fn encode(lines: &mut Vec<u8>, id: FitId, replication: u32, json: &[u8]) {
    let method = id.method.map_or_else(|| DATA.to_string(), String::from);
    let mut body = format!("{} {replication} {method} ", id.design).into_bytes();
    body.extend(json);
    lines.extend(format!("{:08x} ", crc32fast::hash(&body)).bytes());
    lines.extend(body);
    lines.push(b'\n');
}

pub(crate) struct Journal {
    path: PathBuf,
    file: File,
    synced: Instant,
    /// After a write fails, the file ends in a torn line, and nothing may follow that.
    fault: Option<Error>,
}

impl Journal {
    /// Opens a journal, or makes one. `is_torn` says that its last line has no end.
    pub(super) fn open(path: &Path, is_torn: bool) -> Result<Self> {
        let file = OpenOptions::new().create(true).append(true).open(path);
        let file = file.map_err(|error| Error::writing(path, &error))?;
        let mut journal = Self { path: path.to_path_buf(), file, synced: Instant::now(), fault: None };
        if is_torn {
            journal.append(TORN)?;
        }
        Ok(journal)
    }

    /// The lines of some records of one replication.
    pub fn encode(replication: u32, records: impl IntoIterator<Item = (FitId, Record)>) -> Result<Vec<u8>> {
        let mut lines = Vec::new();
        for (id, record) in records {
            encode(&mut lines, id, replication, record.to_json()?.as_bytes());
        }
        Ok(lines)
    }

    /// Writes whole lines in one piece.
    pub fn append(&mut self, lines: &[u8]) -> Result<()> {
        if self.fault.is_none() {
            self.fault = self.file.write_all(lines).err().map(|error| Error::writing(&self.path, &error));
        }
        match &self.fault {
            Some(fault) => Err(fault.clone()),
            None if self.synced.elapsed() > SYNC_INTERVAL => self.sync(),
            None => Ok(()),
        }
    }

    /// Appends records of another journal, to the byte.
    pub(super) fn copy(&mut self, source: &Index, id: FitId, replications: &[u32]) -> Result<()> {
        let mut lines = Vec::new();
        for &replication in replications {
            encode(&mut lines, id, replication, &source.json(id, replication)?);
            if lines.len() >= BYTES_A_WRITE {
                self.append(&std::mem::take(&mut lines))?;
            }
        }
        self.append(&lines)
    }

    pub fn sync(&mut self) -> Result<()> {
        self.synced = Instant::now();
        self.file.sync_data().map_err(|error| Error::writing(&self.path, &error))
    }
}
