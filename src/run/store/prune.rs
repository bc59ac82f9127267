//! Finds the stored fits that the study no longer uses, and removes them. Nothing else deletes a fit.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use indexmap::IndexMap;
use serde::Serialize;

use super::directory::{JOURNAL, MANIFEST};
use super::{FitId, Journal, Lock, Manifest, Run, changes};
use crate::error::{Error, Result};
use crate::study::Id;

/// What a run directory stores and its outputs do not use.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Unused {
    /// The fits, by what sets them apart from the study as it stands.
    pub groups: Vec<UnusedFits>,
    /// The unused fits in the directory's `shards/`, most of them copies of those in `groups`.
    pub in_shards: u64,
    /// Journal lines that fail their checksum.
    pub damaged_lines: usize,
    /// About how much room all this takes.
    pub bytes: u64,
}

/// Stored fits that are unused for one reason.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct UnusedFits {
    /// Their method or their data, and why the study does not use them.
    pub description: String,
    /// How many they are.
    pub fits: u64,
}

impl Unused {
    /// The number of fits in `groups`.
    pub fn fits(&self) -> u64 {
        self.groups.iter().map(|group| group.fits).sum()
    }

    /// Whether the directory holds only what its study uses.
    pub fn is_empty(&self) -> bool {
        self.bytes == 0 && self.damaged_lines == 0
    }
}

/// The last replication to keep of each record that is in use.
type Kept = HashMap<FitId, u32>;

/// With `later`, the replications past those that the outputs cover are not kept.
fn kept_by(manifest: &Manifest, later: bool) -> Kept {
    let last = |design: usize| if later { manifest.last(design) } else { u32::MAX };
    let designs = manifest.fit_ids().into_iter().enumerate();
    designs.flat_map(|(design, ids)| ids.into_iter().map(move |id| (id, last(design)))).collect()
}

/// Removes what is unused from a run and its shards, or with `dry_run` only finds it.
pub(crate) fn prune(directory: &Path, later: bool, dry_run: bool) -> Result<Unused> {
    let whole = Run::manifest_at(directory)?;
    let lock = |directory: &Path| (!dry_run).then(|| Lock::acquire(directory)).transpose();
    let _whole_lock = lock(directory)?;
    let shards = &Run::parts_at(directory)[1..];
    // A shard that is being written stops the pruning before anything goes.
    shards.iter().try_for_each(|shard| lock(shard).map(drop))?;

    let run = Run::open(directory)?;
    let mut unused = run.unused(later);

    // The shards come first, since a merge would bring back what they keep.
    for folder in shards {
        let _lock = lock(folder)?;
        let shard = Run::open_beside(folder, &run.manifest)?;
        let mut kept = kept_by(&run.manifest, later);
        if shard.manifest.supersedes == Some(whole.version()) {
            kept.extend(kept_by(&shard.manifest, false));
        }
        let its_own = shard.unused_beside(&kept);
        unused.in_shards += its_own.fits();
        unused.damaged_lines += its_own.damaged_lines;
        unused.bytes += its_own.bytes;
        if !dry_run && !its_own.is_empty() {
            shard.keep_only(&kept)?;
        }
    }
    if !dry_run && !unused.is_empty() {
        let kept = kept_by(&run.manifest, later);
        run.keep_only(&kept)?;
    }
    Ok(unused)
}

impl Run {
    /// With `later`, the replications past those that the outputs cover count too.
    pub fn unused(&self, later: bool) -> Unused {
        self.unused_beside(&kept_by(&self.manifest, later))
    }

    fn unused_beside(&self, kept: &Kept) -> Unused {
        /// The checksum, the ids and the replication's number.
        const BYTES_BEFORE_JSON: u64 = 48;
        let designs: HashSet<Id> = kept.keys().map(|id| id.design).collect();
        let mut groups: IndexMap<String, u64> = IndexMap::new();
        let mut bytes = 0;
        for id in self.index.ids() {
            let last = kept.get(&id).copied().unwrap_or(0);
            let count = self.index.stored(id).filter(|&replication| replication > last).count() as u64;
            bytes += self.index.bytes_after(id, last) + count * BYTES_BEFORE_JSON;
            let Some(method) = id.method.filter(|_| count > 0) else { continue };
            let description = if kept.contains_key(&id) {
                "replications past those in the outputs".to_string()
            } else if designs.contains(&id.design) {
                self.describe_unused(method, "the method")
            } else {
                self.describe_unused(id.design, "the data of")
            };
            *groups.entry(description).or_default() += count;
        }
        let groups = groups.into_iter().map(|(description, fits)| UnusedFits { description, fits }).collect();
        Unused { groups, in_shards: 0, damaged_lines: self.index.damaged, bytes }
    }

    /// Names a design or a method, and says how it differs from the one that has its name now.
    fn describe_unused(&self, id: Id, what: &str) -> String {
        let catalogue = &self.manifest.catalogue;
        let Some(old) = catalogue.get(&id) else { return format!("{what} {id}, which the manifest does not list") };
        let in_use = || self.manifest.ids.iter().flatten();
        let namesakes = in_use().filter_map(|id| catalogue.get(id)).filter(|named| named.name == old.name);
        // A revision of the very same settings says more than some other level of a sweep.
        let successor = namesakes.min_by_key(|named| named.identity.depends_on != old.identity.depends_on);
        let name = if old.name.is_empty() { "the study" } else { &old.name };
        match successor.filter(|named| named.identity.id() != id) {
            Some(now) => format!("{what} {name}, before a change: {}", changes::between(&old.identity, &now.identity)),
            None => format!("{what} {name}, which the study no longer asks for"),
        }
    }

    /// Replaces the journal. The caller holds the lock. A kill at any point leaves all that is to be kept.
    fn keep_only(self, kept: &Kept) -> Result<()> {
        let Self { directory, mut manifest, index, .. } = self;
        let path = directory.join(JOURNAL);
        let draft = path.with_extension("log.tmp");

        // The new journal names its records by id, so a manifest of format 1 must be replaced before it.
        manifest.write(&directory.join(MANIFEST))?;

        let write_draft = || {
            std::fs::write(&draft, "").map_err(|error| Error::writing(&draft, &error))?;
            let mut journal = Journal::open(&draft, false)?;
            for id in index.ids() {
                let last = kept.get(&id).copied().unwrap_or(0);
                let replications: Vec<u32> = index.stored(id).filter(|&replication| replication <= last).collect();
                journal.copy(&index, id, &replications)?;
            }
            journal.sync()
        };
        write_draft().inspect_err(|_| drop(std::fs::remove_file(&draft)))?;

        // Windows cannot rename over a file that is open.
        drop(index);
        std::fs::rename(&draft, &path).map_err(|error| Error::writing(&path, &error))?;

        let stored = kept.keys().flat_map(|id| [Some(id.design), id.method]).flatten();
        let listed: HashSet<Id> = stored.chain(manifest.ids.iter().flatten().copied()).collect();
        manifest.catalogue.retain(|id, _| listed.contains(id));
        manifest.write(&directory.join(MANIFEST))
    }
}
