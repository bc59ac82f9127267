//! Gathers the replications of several run directories in one.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use super::directory::Lock;
use super::{Journal, Manifest, Record, Run, Shard};
use crate::error::{Error, Result};

/// What became of the replications that were offered to a run.
#[derive(Default)]
pub(crate) struct Tally {
    pub added: u64,
    pub duplicates: u64,
    /// Duplicates whose results are not those of the copy that was kept.
    pub conflicts: u64,
    /// Journal lines that fail their checksum.
    pub damaged: usize,
}

pub(crate) struct Merged {
    pub run: Run,
    pub tally: Tally,
    /// The versions of the program that began the parts.
    pub versions: BTreeSet<String>,
    given: BTreeSet<Shard>,
    _lock: Lock,
}

impl Run {
    /// Appends the replications of `source` that belong here and are not here yet.
    pub fn absorb(&mut self, journal: &mut Journal, source: &Self, tally: &mut Tally) -> Result<()> {
        for design in 0..self.manifest.layout.slots.len() {
            let offered = source.index.replications(design, u32::MAX);
            for replication in offered.filter(|&replication| self.manifest.owns(design, replication)) {
                let records = source.records(design, replication)?;
                if self.index.has(design, replication) {
                    let agree = |(a, b): (&Record, &Record)| a.fit.estimates == b.fit.estimates && a.truth == b.truth;
                    tally.duplicates += 1;
                    tally.conflicts += u64::from(!self.records(design, replication)?.iter().zip(&records).all(agree));
                } else {
                    journal.append(&Journal::encode(design, replication, &records)?)?;
                    tally.added += 1;
                }
            }
        }
        tally.damaged += source.index.damaged;
        journal.sync()?;
        self.index.catch_up()
    }

    fn records(&self, design: usize, replication: u32) -> Result<Vec<Record>> {
        (0..self.manifest.layout.slots[design]).map(|slot| self.index.record(design, replication, slot)).collect()
    }
}

/// Each of `directories` is a run or a shard, or holds shards. Nothing is written unless all are of one study.
///
/// The parts are read one at a time, so neither memory nor open files grow with their number.
pub(crate) fn merge(directories: &[PathBuf], out: &Path) -> Result<Merged> {
    let mut parts = Vec::new();
    for directory in directories {
        let shards = Shard::inside(directory);
        // A run's own manifest speaks for its shards, whose replication counts may be out of date.
        let is_run = Run::is_at(directory) || shards.is_empty();
        parts.extend(is_run.then(|| (directory.clone(), true)));
        parts.extend(shards.iter().map(|shard| (shard.directory(directory), !is_run)));
    }
    let Some((first, _)) = parts.first() else { return Err(Error::input("there is nothing to merge")) };
    let mut whole = Run::manifest_at(first)?;
    (whole.shard, whole.precision) = (None, None);
    let (mut given, mut versions) = (BTreeSet::new(), BTreeSet::new());
    for (directory, sets_count) in &parts {
        let part = Run::manifest_at(directory)?;
        if let Some(change) = whole.change(&part) {
            return Err(Error::input(format!("this is of a different study than {}: {change}", first.display()))
                .at(directory.display())
                .hint("merge only shards that ran with the same study, seed, --set and --sweep"));
        }
        if *sets_count {
            widen(&mut whole, &part);
        }
        given.extend(part.shard);
        versions.insert(part.program_version);
    }

    let (mut run, mut journal, lock) = Run::begin(out, whole)?;
    let (mut tally, itself) = (Tally::default(), out.canonicalize().ok());
    for (directory, _) in parts.iter().filter(|(directory, _)| directory.canonicalize().ok() != itself) {
        run.absorb(&mut journal, &Run::open(directory)?, &mut tally)?;
    }
    Ok(Merged { run, tally, versions, given, _lock: lock })
}

/// Makes `whole` cover every replication that `part` does.
fn widen(whole: &mut Manifest, part: &Manifest) {
    let lasts: Vec<u32> = (0..whole.layout.slots.len()).map(|i| whole.last(i).max(part.last(i))).collect();
    whole.replications = whole.replications.max(part.replications);
    whole.extended = if lasts.iter().all(|&last| last == whole.replications) { Vec::new() } else { lasts };
}

impl Merged {
    /// The shards that the run still lacks replications of: those not given, and those given unfinished.
    pub fn lacking(&self) -> (Vec<Shard>, Vec<Shard>) {
        let counts: BTreeSet<u32> = self.given.iter().map(|shard| shard.count).collect();
        let is_lacking = |&shard: &Shard| {
            self.run.manifest.units(shard).any(|(design, replication)| !self.run.index.has(design, replication))
        };
        counts.into_iter().flat_map(Shard::all).filter(is_lacking).partition(|shard| !self.given.contains(shard))
    }
}
