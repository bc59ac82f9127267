//! Gathers the fits of several run directories in one.

use std::collections::{BTreeSet, HashSet};
use std::path::{Path, PathBuf};

use super::{Manifest, Run, Shard, Writer};
use crate::error::{Error, Result};

/// What became of the replications that were offered to a run.
#[derive(Default)]
pub(crate) struct Tally {
    /// Those that brought a new record.
    pub added: usize,
    /// Those that brought none.
    pub duplicates: usize,
    /// Those with a record whose results are not those of the copy that was kept.
    pub conflicts: usize,
    /// Journal lines that fail their checksum.
    pub damaged: usize,
}

pub(crate) struct Merged {
    pub writer: Writer,
    pub tally: Tally,
    /// The versions of the program that began the parts.
    pub versions: BTreeSet<String>,
    given: BTreeSet<Shard>,
}

/// Each of `directories` is a run or a shard, or holds shards. Nothing is written unless all are of one study.
///
/// The parts are read one at a time, so neither memory nor open files grow with their number.
pub(crate) fn merge(directories: &[PathBuf], out: &Path) -> Result<Merged> {
    let mut whole = common_study(directories, out)?;

    // The manifest must explain every fit before the journal gets it, also those of earlier versions of the study.
    let parts: Vec<PathBuf> = directories.iter().flat_map(|directory| Run::parts_at(directory)).collect();
    let mut given = BTreeSet::new();
    let mut versions = BTreeSet::new();
    for directory in &parts {
        let mut part = Run::manifest_at(directory)?;
        part.identify(&whole, None);
        whole.identify(&part, None);
        whole.learn_from(&part);
        whole.format_1 = whole.format_1.or(part.format_1);
        given.extend(part.shard);
        versions.insert(part.program_version);
    }

    let mut writer = Writer::begin(out, whole, None)?;
    let mut tally = Tally::default();
    let itself = out.canonicalize().ok();
    for directory in parts.iter().filter(|directory| directory.canonicalize().ok() != itself) {
        let part = Run::open_beside(directory, &writer.run.manifest)?;
        writer.absorb(&part, &mut tally)?;
    }
    Ok(Merged { writer, tally, versions, given })
}

/// The manifest of the one study that all `directories` have, wide enough to cover the replications of each.
fn common_study(directories: &[PathBuf], out: &Path) -> Result<Manifest> {
    let mut speakers = Vec::new();
    for directory in directories {
        speakers.extend(speakers_for(directory)?);
    }
    let Some(first) = speakers.first() else { return Err(Error::input("there is nothing to merge")) };
    let mut whole = Run::manifest_at(first)?;
    for directory in &speakers[1..] {
        let part = Run::manifest_at(directory)?;
        if let Some(change) = whole.change(&part) {
            return Err(Error::input(format!("this is of a different study than {}: {change}", first.display()))
                .at(directory.display())
                .hint("merge only shards that last ran with the same study, seed and sweep"));
        }
        widen(&mut whole, &part);
        take_newer_ids(&mut whole, &part);
    }
    if let Some(stored) = Run::manifest_at(out).ok().filter(|stored| stored.change(&whole).is_none()) {
        take_newer_ids(&mut whole, &stored);
    }
    whole.shard = None;
    whole.precision = None;
    Ok(whole)
}

/// The parts of `directory` whose manifests say what its study is.
///
/// A run's own manifest speaks for its shards, which may be out of date, unless some have run a newer study since.
fn speakers_for(directory: &Path) -> Result<Vec<PathBuf>> {
    let parts = Run::parts_at(directory);
    if !Run::is_at(directory) && !parts.is_empty() {
        return Ok(parts);
    }
    let whole = Run::manifest_at(directory)?;
    let version = Some(whole.version());
    let mut speakers = Vec::new();
    let mut is_current = true;
    for shard in parts.into_iter().skip(1) {
        let manifest = Run::manifest_at(&shard)?;
        if manifest.supersedes == version {
            is_current &= whole.change(&manifest).is_none();
            speakers.push(shard);
        }
    }
    if is_current {
        speakers.insert(0, directory.to_path_buf());
    }
    Ok(speakers)
}

/// Makes `whole` cover every replication that `part` does.
fn widen(whole: &mut Manifest, part: &Manifest) {
    let lasts: Vec<u32> = (0..whole.layout.slots.len()).map(|i| whole.last(i).max(part.last(i))).collect();
    whole.replications = whole.replications.max(part.replications);
    whole.extended = if lasts.iter().all(|&last| last == whole.replications) { Vec::new() } else { lasts };
}

/// Where two programs ran the same study, the outputs show the fits of the later revisions alone.
fn take_newer_ids(whole: &mut Manifest, part: &Manifest) {
    let age = |manifest: &Manifest| {
        let is_identified = manifest.identities().all(|(identity, _)| !identity.depends_on.is_null());
        (is_identified, manifest.identities().map(|(identity, _)| u64::from(identity.revision)).sum::<u64>())
    };
    if age(part) > age(whole) && part.ids.len() == whole.ids.len() {
        whole.ids.clone_from(&part.ids);
        whole.layout.clone_from(&part.layout);
        whole.learn_from(part);
    }
}

impl Writer {
    /// Appends every record of `source` that is not here yet, whether or not the study wants it now.
    fn absorb(&mut self, source: &Run, tally: &mut Tally) -> Result<()> {
        let here = &self.run.index;
        let mut added = HashSet::new();
        let mut duplicates = HashSet::new();
        let mut conflicts = HashSet::new();
        for id in source.index.ids() {
            let (known, new): (Vec<u32>, Vec<u32>) =
                source.index.stored(id).partition(|&replication| here.has_record(id, replication));
            self.journal.copy(&source.index, id, &new)?;
            added.extend(new.into_iter().map(|replication| (id.design, replication)));
            for replication in known {
                let ours = here.record_of(id, replication)?;
                let theirs = source.index.record_of(id, replication)?;
                if theirs.retries > ours.retries {
                    self.journal.copy(&source.index, id, &[replication])?;
                    added.insert((id.design, replication));
                    continue;
                }
                duplicates.insert((id.design, replication));

                // Times may differ between copies, and nothing else.
                let differs = ours.fit.estimates != theirs.fit.estimates || ours.truth != theirs.truth;
                if differs && ours.retries == theirs.retries {
                    conflicts.insert((id.design, replication));
                }
            }
        }
        tally.added += added.len();
        tally.duplicates += duplicates.difference(&added).count();
        tally.conflicts += conflicts.len();
        tally.damaged += source.index.damaged;
        self.commit()
    }
}

impl Merged {
    /// The shards that the run still lacks replications of: those not given, and those given unfinished.
    pub fn lacking(&self) -> (Vec<Shard>, Vec<Shard>) {
        let run = &self.writer.run;
        let counts: BTreeSet<u32> = self.given.iter().map(|shard| shard.count).collect();
        let is_lacking =
            |&shard: &Shard| run.manifest.units(shard).any(|(design, replication)| !run.index.has(design, replication));
        counts.into_iter().flat_map(Shard::all).filter(is_lacking).partition(|shard| !self.given.contains(shard))
    }
}
