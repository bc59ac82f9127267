//! Takes the fits that a run lacks from other run directories.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::{FitId, Run, Shard, Writer};
use crate::error::Result;
use crate::study::{Id, Study};

impl Run {
    /// The run at `directory` and the shards inside it, whichever there are.
    pub fn parts_at(directory: &Path) -> Vec<PathBuf> {
        let shards = Shard::inside(directory).into_iter().map(|shard| shard.directory(directory));
        Self::is_at(directory).then(|| directory.to_path_buf()).into_iter().chain(shards).collect()
    }

    /// The other parts of the same sharded run that may have fits for this one.
    pub fn relatives(&self) -> Vec<PathBuf> {
        let mut parts = match self.manifest.shard {
            None => Self::parts_at(&self.directory),
            Some(shard) => {
                let Some(whole) = shard.whole_around(&self.directory) else { return Vec::new() };
                // Thousands of shards must not all read each other, so one looks only where an edit gives it cause.
                match &self.previous {
                    Some(previous) if self.has_moved_designs_of(&previous.ids) => Self::parts_at(whole),
                    Some(previous)
                        if previous.ids == self.manifest.ids && previous.total() >= self.manifest.total() =>
                    {
                        Vec::new()
                    }
                    _ => Vec::from_iter(Self::is_at(whole).then(|| whole.to_path_buf())),
                }
            }
        };
        parts.retain(|part| *part != self.directory);
        parts
    }

    /// Whether the replications of some design now fall to other shards than they did.
    fn has_moved_designs_of(&self, previous: &[Vec<Id>]) -> bool {
        let ids = &self.manifest.ids;
        let shard = self.manifest.shard.unwrap_or(Shard::WHOLE);
        previous.iter().enumerate().any(|(was, old)| {
            let now = ids.iter().position(|new| new[0] == old[0]);
            now.is_some_and(|now| shard.first(now, ids.len()) != shard.first(was, previous.len()))
        })
    }

    /// Reads the run at `directory`, unless its manifest shows that it has nothing for this one.
    pub fn source_at(&self, directory: &Path, study: &Study) -> Result<Option<Self>> {
        let mut manifest = Self::manifest_at(directory)?;
        manifest.identify(&self.manifest, Some(study));
        let known: HashSet<&Id> = manifest.catalogue.keys().chain(manifest.aliases.values()).collect();
        let shares_a_design = self.manifest.ids.iter().any(|ids| known.contains(&ids[0]));
        shares_a_design.then(|| Self::with(directory, manifest)).transpose()
    }

    /// The records that this run lacks and `source` has.
    fn obtainable(&self, source: &Self) -> Vec<(FitId, Vec<u32>)> {
        // A run with a goal of precision does not know yet how far it will go.
        let limit = self.manifest.precision.as_ref().map_or(0, |precision| precision.max_replications);
        let mut records = Vec::new();
        for design in self.designs() {
            for &id in self.index.slots(design) {
                let is_wanted = |&replication: &u32| {
                    (self.manifest.wants(design, replication) || replication <= limit)
                        && !self.index.has_record(id, replication)
                        && !self.retries.contains_key(&(id, replication))
                };
                records.push((id, source.index.stored(id).filter(is_wanted).collect()));
            }
        }
        records
    }

    /// Goes on as if [`Writer::take_from`] had run, and gives the same number. Records can then not be read.
    pub fn assume_taken_from(&mut self, source: &Self) -> u64 {
        let before = self.stored_fits();
        for (id, replications) in self.obtainable(source) {
            self.index.assume(id, &replications);
        }
        self.index.put_in_order();
        self.stored_fits() - before
    }
}

impl Writer {
    /// Copies the records that the run lacks and `source` has, and gives the number of fits that it gains.
    pub fn take_from(&mut self, source: &Run) -> Result<u64> {
        let before = self.run.stored_fits();
        for (id, replications) in self.run.obtainable(source) {
            self.journal.copy(&source.index, id, &replications)?;
        }
        self.commit()?;
        Ok(self.run.stored_fits() - before)
    }

    /// Gives a shard's directory this study, and what the whole run already has of it.
    pub fn prepare(&self, shard: Shard, study: &Study) -> Result<()> {
        let mut manifest = self.run.manifest.clone();
        manifest.shard = Some(shard);
        let mut writer = Self::begin(&shard.directory(&self.run.directory), manifest, Some(study))?;
        writer.take_from(&self.run).map(drop)
    }
}
