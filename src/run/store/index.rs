//! Where each record stands in the journal, so that records are read only when needed.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};

use indexmap::IndexMap;

use super::format_1::Translation;
use super::journal::{Line, TORN};
use super::{FitId, Record};
use crate::error::{Error, Result};

/// Where one record's JSON stands. At 16 bytes each, a million fits take 16 MB.
#[derive(Clone, Copy)]
struct Span {
    replication: u32,
    length: u32,
    offset: u64,
}

pub(crate) struct Index {
    path: PathBuf,
    /// It stays open, so that the spans hold even if `prune` replaces the journal.
    file: Option<Mutex<File>>,
    translation: Translation,
    /// Every stored record, wanted or not, in order of replication.
    spans: IndexMap<FitId, Vec<Span>>,
    /// The count of retries of each record that has any, by its offset.
    retries: HashMap<u64, u32>,
    /// What the study wants, by design and slot.
    wanted: Vec<Vec<FitId>>,
    /// For each design, the replications that have a record in every slot.
    complete: Vec<Vec<u32>>,
    /// The length of the file without a torn last line.
    pub(super) whole_length: u64,
    pub(super) is_torn: bool,
    /// Lines that fail their checksum. What they held counts as not done.
    pub damaged: usize,
}

impl Index {
    /// An absent file is empty.
    pub(super) fn read(path: &Path, wanted: Vec<Vec<FitId>>, translation: Translation) -> Result<Self> {
        let mut index = Self {
            path: path.to_path_buf(),
            file: None,
            translation,
            spans: IndexMap::new(),
            retries: HashMap::new(),
            wanted,
            complete: Vec::new(),
            whole_length: 0,
            is_torn: false,
            damaged: 0,
        };
        index.catch_up()?;
        Ok(index)
    }

    /// Takes in the records that have been appended since the last reading.
    pub(super) fn catch_up(&mut self) -> Result<()> {
        let scanned = File::open(&self.path).and_then(|mut file| {
            file.seek(SeekFrom::Start(self.whole_length))?;
            self.scan(BufReader::with_capacity(1 << 16, &file))?;
            self.file = Some(Mutex::new(file));
            Ok(())
        });
        self.put_in_order();
        match scanned {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(Error::reading(&self.path, &error)),
            _ => Ok(()),
        }
    }

    fn scan(&mut self, mut reader: impl BufRead) -> io::Result<()> {
        let mut line = Vec::new();
        while reader.read_until(b'\n', &mut line)? > 0 {
            let Some(text) = line.strip_suffix(b"\n") else { break };
            let decoded = Line::decode(text).and_then(|line| Some((self.translation.id_of(&line)?, line)));
            match decoded {
                Some((id, Line { replication, json, .. })) => {
                    let offset = self.whole_length + (text.len() - json.len()) as u64;
                    self.retries.extend(Record::retries_in(json).map(|count| (offset, count)));
                    self.spans.entry(id).or_default().push(Span { replication, length: json.len() as u32, offset });
                }
                None if line.ends_with(TORN) => {}
                None => self.damaged += 1,
            }
            self.whole_length += line.len() as u64;
            line.clear();
        }
        self.is_torn = !line.is_empty();
        Ok(())
    }

    /// Sorts the new records in, and finds the replications that are now complete.
    pub(super) fn put_in_order(&mut self) {
        for spans in self.spans.values_mut() {
            // The sort is stable, so of a record that stands twice the first counts, unless a retry outranks it.
            spans.sort_by_key(|span| (span.replication, Reverse(self.retries.get(&span.offset))));
            spans.dedup_by_key(|span| span.replication);
        }
        let in_every_slot = |slots: &Vec<FitId>| {
            let mut replications: Vec<u32> = self.stored(slots[0]).collect();
            for &id in &slots[1..] {
                let mut others = self.stored(id).peekable();
                replications.retain(|replication| {
                    while others.next_if(|other| other < replication).is_some() {}
                    others.peek() == Some(replication)
                });
            }
            replications
        };
        self.complete = self.wanted.iter().map(in_every_slot).collect();
    }

    /// Counts records as stored that a run would copy here. They cannot be read. [`Index::put_in_order`] must follow.
    pub(super) fn assume(&mut self, id: FitId, replications: &[u32]) {
        let unreadable = |&replication: &u32| Span { replication, length: 0, offset: 0 };
        self.spans.entry(id).or_default().extend(replications.iter().map(unreadable));
    }

    /// Counts the records that are `chosen` by id and replication as missing.
    pub(super) fn forget(&mut self, chosen: impl Fn(FitId, u32) -> bool) {
        for (&id, spans) in &mut self.spans {
            spans.retain(|span| !chosen(id, span.replication));
        }
        self.put_in_order();
    }

    /// What the study wants of a design, by slot.
    pub fn slots(&self, design: usize) -> &[FitId] {
        &self.wanted[design]
    }

    /// All that has a record here, wanted or not.
    pub(super) fn ids(&self) -> impl Iterator<Item = FitId> {
        self.spans.keys().copied()
    }

    fn spans_of(&self, id: FitId) -> &[Span] {
        self.spans.get(&id).map_or(&[], Vec::as_slice)
    }

    fn span(&self, id: FitId, replication: u32) -> Option<Span> {
        let spans = self.spans_of(id);
        spans.binary_search_by_key(&replication, |span| span.replication).ok().map(|found| spans[found])
    }

    /// The replications that have this record, in order.
    pub(super) fn stored(&self, id: FitId) -> impl Iterator<Item = u32> {
        self.spans_of(id).iter().map(|span| span.replication)
    }

    /// The size of the JSON of the records past replication `last`.
    pub(super) fn bytes_after(&self, id: FitId, last: u32) -> u64 {
        self.spans_of(id).iter().filter(|span| span.replication > last).map(|span| u64::from(span.length)).sum()
    }

    pub fn has_record(&self, id: FitId, replication: u32) -> bool {
        self.span(id, replication).is_some()
    }

    /// Whether a replication has a record in every slot.
    pub fn has(&self, design: usize, replication: u32) -> bool {
        self.complete[design].binary_search(&replication).is_ok()
    }

    /// The replications of a design that have a record in every slot, in order.
    pub(super) fn complete(&self, design: usize) -> &[u32] {
        &self.complete[design]
    }

    pub fn record(&self, design: usize, replication: u32, slot: usize) -> Result<Record> {
        self.record_of(self.wanted[design][slot], replication)
    }

    pub(super) fn record_of(&self, id: FitId, replication: u32) -> Result<Record> {
        Record::from_json(&self.json(id, replication)?).map_err(|error| Error::reading(&self.path, &error.into()))
    }

    pub(super) fn json(&self, id: FitId, replication: u32) -> Result<Vec<u8>> {
        let read = || {
            let (file, span) = self.file.as_ref().zip(self.span(id, replication)).ok_or(io::ErrorKind::NotFound)?;
            let mut file = file.lock().unwrap_or_else(PoisonError::into_inner);
            let mut json = vec![0; span.length as usize];
            file.seek(SeekFrom::Start(span.offset))?;
            file.read_exact(&mut json)?;
            Ok(json)
        };
        read().map_err(|error: io::Error| Error::reading(&self.path, &error))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::run::store::Journal;
    use crate::study::Id;
    use crate::traits::{Estimate, Fit};

    fn slots() -> Vec<FitId> {
        [None, Some(Id::of("method"))].map(|method| FitId { design: Id::of("design"), method }).to_vec()
    }

    fn record(replication: u32, slot: usize) -> Record {
        let value = f64::from(10 * replication) + slot as f64;
        Record { fit: Fit::new(vec![Estimate::point("b", value)]), ..Record::default() }
    }

    fn line(replication: u32, slot: usize) -> Vec<u8> {
        Journal::encode(replication, [(slots()[slot], record(replication, slot))]).unwrap()
    }

    fn read(path: &Path) -> Index {
        Index::read(path, vec![slots()], Translation::default()).unwrap()
    }

    proptest! {
        #![proptest_config(crate::random::seeded_cases(300))]

        #[test]
        fn a_cut_or_a_changed_byte_loses_only_its_own_records(cut in 0..1300usize, position in 0..1300usize, byte: u8) {
            let places: Vec<(u32, usize)> = (1..=4).flat_map(|replication| [(replication, 0), (replication, 1)]).collect();
            let whole: Vec<u8> = places.iter().flat_map(|&(replication, slot)| line(replication, slot)).collect();
            let mut bytes = whole[..cut.min(whole.len())].to_vec();
            if let Some(target) = bytes.get_mut(position) {
                *target = byte;
            }
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, &bytes).unwrap();
            let index = read(file.path());
            let mut start: usize = 0;
            for (replication, slot) in places {
                // A line also needs the line end before it.
                let end = start + line(replication, slot).len();
                let range = start.saturating_sub(1)..end;
                let is_intact = bytes.get(range.clone()) == whole.get(range);
                prop_assert_eq!(index.record(0, replication, slot).ok(), is_intact.then(|| record(replication, slot)));
                prop_assert!(is_intact || !index.has(0, replication));
                start = end;
            }
        }
    }

    #[test]
    fn two_writers_and_a_torn_line_leave_every_record_readable() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &line(1, 0)[..40]).unwrap();
        let is_torn = read(file.path()).is_torn;
        let mut writers = [(); 2].map(|()| Journal::open(file.path(), is_torn).unwrap());
        for (writer, replication, slot) in [(0, 2, 0), (1, 1, 0), (1, 2, 0), (0, 1, 1), (1, 2, 1), (1, 1, 1)] {
            writers[writer].append(&line(replication, slot)).unwrap();
        }
        let index = read(file.path());
        assert_eq!((index.complete(0), index.damaged), ([1, 2].as_slice(), 0));
        assert_eq!(index.record(0, 2, 1).unwrap(), record(2, 1));
    }
}
