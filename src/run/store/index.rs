//! Where each whole record stands in the journal, so that records are read only when needed.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use super::Record;
use super::journal::decode;
use crate::error::{Error, Result};

#[derive(Clone, Copy)]
struct Span {
    offset: u64,
    length: usize,
}

pub(crate) struct Index {
    path: PathBuf,
    file: Option<File>,
    slots: Vec<usize>,
    /// For each design, the replications that have a record in every slot.
    designs: Vec<BTreeMap<u32, Box<[Span]>>>,
    /// The length of the file without a torn last line.
    pub(super) whole_length: u64,
    /// Lines that fail their checksum. Their replications count as not done.
    pub damaged: usize,
}

impl Index {
    /// `slots` gives the number of records in a replication of each design. An absent file is empty.
    pub(super) fn read(path: &Path, slots: &[usize]) -> Result<Self> {
        let mut index = Self {
            path: path.to_path_buf(),
            file: None,
            slots: slots.to_vec(),
            designs: vec![BTreeMap::new(); slots.len()],
            whole_length: 0,
            damaged: 0,
        };
        index.catch_up()?;
        Ok(index)
    }

    /// Takes in the replications that have been appended since the last reading.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        let scanned = File::open(&self.path).and_then(|mut file| {
            file.seek(SeekFrom::Start(self.whole_length))?;
            self.scan(BufReader::with_capacity(1 << 16, &file))?;
            self.file = Some(file);
            Ok(())
        });
        match scanned {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::reading(&self.path, &error)),
            _ => Ok(()),
        }
    }

    fn scan(&mut self, mut reader: impl BufRead) -> io::Result<()> {
        let slots = &self.slots;
        let mut line = Vec::new();
        // A replication is written in one piece, and counts only as one: slot 0, 1, ... in a row.
        let (mut unit, mut spans) = ((0, 0), Vec::new());
        while reader.read_until(b'\n', &mut line)? > 0 {
            let Some(text) = line.strip_suffix(b"\n") else { break };
            match decode(text)
                .filter(|(key, _)| key.replication > 0 && slots.get(key.design).is_some_and(|&count| key.slot < count))
            {
                Some((key, json)) => {
                    if key.slot == 0 {
                        unit = (key.design, key.replication);
                        spans.clear();
                    }
                    if unit == (key.design, key.replication) && key.slot == spans.len() {
                        spans.push(Span {
                            offset: self.whole_length + (text.len() - json.len()) as u64,
                            length: json.len(),
                        });
                        if spans.len() == slots[key.design] {
                            self.designs[key.design].entry(key.replication).or_insert_with(|| spans.as_slice().into());
                        }
                    }
                }
                None => self.damaged += 1,
            }
            self.whole_length += line.len() as u64;
            line.clear();
        }
        Ok(())
    }

    pub fn has(&self, design: usize, replication: u32) -> bool {
        self.designs[design].contains_key(&replication)
    }

    /// The stored replications of a design, up to number `last`, in order.
    pub fn replications(&self, design: usize, last: u32) -> impl Iterator<Item = u32> {
        self.designs[design].range(..=last).map(|(&replication, _)| replication)
    }

    /// The number of stored replications up to number `last`, over all designs.
    pub fn count(&self, last: u32) -> u64 {
        (0..self.designs.len()).map(|design| self.replications(design, last).count() as u64).sum()
    }

    pub fn record(&self, design: usize, replication: u32, slot: usize) -> Result<Record> {
        let read = || {
            let span = self.designs[design].get(&replication).and_then(|spans| spans.get(slot));
            let (mut file, span) = self.file.as_ref().zip(span).ok_or(io::ErrorKind::NotFound)?;
            let mut json = vec![0; span.length];
            file.seek(SeekFrom::Start(span.offset))?;
            file.read_exact(&mut json)?;
            Ok(Record::from_json(&json)?)
        };
        read().map_err(|error: io::Error| Error::reading(&self.path, &error))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::run::store::Journal;
    use crate::traits::{Estimate, Fit};

    fn records(replication: u32) -> Vec<Record> {
        let record = |slot: u32| Record {
            fit: Fit::new(vec![Estimate::point("b", f64::from(10 * replication + slot))]),
            ..Record::default()
        };
        vec![record(0), record(1)]
    }

    proptest! {
        #![proptest_config(crate::random::seeded_cases(300))]

        #[test]
        fn a_cut_or_a_changed_byte_loses_only_its_own_replications(cut in 0..900usize, position in 0..900usize, byte: u8) {
            let units: Vec<String> = (1..=4).map(|replication| Journal::encode(0, replication, &records(replication)).unwrap()).collect();
            let whole = units.concat().into_bytes();
            let mut bytes = whole[..cut.min(whole.len())].to_vec();
            if let Some(target) = bytes.get_mut(position) {
                *target = byte;
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, &bytes).unwrap();
            let index = Index::read(file.path(), &[2]).unwrap();
            let mut start: usize = 0;
            for (replication, unit) in (1..).zip(&units) {
                // A unit also needs the line end before it.
                let range = start.saturating_sub(1)..start + unit.len();
                prop_assert_eq!(index.has(0, replication), bytes.get(range.clone()) == whole.get(range));
                if index.has(0, replication) {
                    prop_assert_eq!(&index.record(0, replication, 1).unwrap(), &records(replication)[1]);
                }
                start += unit.len();
            }
        }
    }
}
