//! What a run reuses and what it must compute, and why.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;
use std::path::PathBuf;

use indexmap::{IndexMap, IndexSet};
use serde::Serialize;

use super::{FitId, Manifest, Run, changes};
use crate::study::{DATA, Id, Scenario};

/// What a run has before it computes anything, and what it lacks. A fit is one method on one data set.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Work {
    /// The run directory.
    pub directory: PathBuf,
    /// The replications, over all designs, that have all their fits.
    pub done: u64,
    /// The replications that the study wants.
    pub total: u64,
    /// The fits that need no computing, with those in `copied`.
    pub reused: u64,
    /// The fits that come from other directories.
    pub copied: Vec<Copied>,
    /// The fits to compute, by reason.
    pub missing: Vec<Missing>,
}

/// Fits that come from another run directory.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Copied {
    /// Where they come from.
    pub directory: PathBuf,
    /// How many they are.
    pub fits: u64,
}

/// Fits that must be computed for one reason.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Missing {
    /// Why they are not stored.
    pub reason: Reason,
    /// The names of their methods.
    pub methods: Vec<String>,
    /// How many they are.
    pub fits: u64,
}

/// Why a fit is not stored.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(tag = "name", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reason {
    /// No run has reached its replication yet.
    NotComputed,
    /// The study did not have its method when it last ran here.
    NewMethod,
    /// The study did not have its scenario when it last ran here.
    NewScenario,
    /// Its method has other settings or files than before.
    MethodChanged {
        /// The first difference, in words.
        change: String,
    },
    /// Its data are drawn differently than before.
    DataChanged {
        /// The first difference, in words.
        change: String,
    },
    /// It failed, and the caller has asked for it to be computed again.
    Failed,
    /// It is stored, but by another revision of its method or its DGP.
    Outdated {
        /// The kind that has been revised.
        kind: String,
        /// The revision that is stored.
        stored: u32,
        /// The revision of this program.
        current: u32,
    },
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotComputed => write!(f, "these replications are not stored yet"),
            Self::NewMethod => write!(f, "a new method"),
            Self::NewScenario => write!(f, "a new level of the sweep"),
            Self::MethodChanged { change } => write!(f, "the method has changed: {change}"),
            Self::DataChanged { change } => write!(f, "the data have changed: {change}"),
            Self::Failed => write!(f, "failed before, and asked for again"),
            Self::Outdated { kind, stored, current } => {
                write!(f, "outdated, since revision {stored} of `{kind}` is stored and this program has {current}")
            }
        }
    }
}

impl Work {
    /// The number of fits to compute.
    pub fn to_compute(&self) -> u64 {
        self.missing.iter().map(|missing| missing.fits).sum()
    }
}

impl Run {
    /// The replications that the study wants of a design, and that have this record.
    fn covered(&self, design: usize, id: FitId) -> impl Iterator<Item = u32> {
        self.index.stored(id).filter(move |&replication| self.manifest.wants(design, replication))
    }

    /// The number of fits that the study wants and the directory has.
    pub(super) fn stored_fits(&self) -> u64 {
        let of_design = |design| self.index.slots(design)[1..].iter().map(move |&id| self.covered(design, id).count());
        self.designs().flat_map(of_design).sum::<usize>() as u64
    }

    /// The number of replications that lack a slot of a design.
    pub fn lacking(&self, design: usize, slot: usize) -> u64 {
        (self.manifest.wanted(design) - self.covered(design, self.index.slots(design)[slot]).count()) as u64
    }

    /// `copied` has been taken in already.
    pub fn work(&self, mut copied: Vec<Copied>) -> Work {
        copied.retain(|copied| copied.fits > 0);
        let history = self.previous.as_ref().map(History::of);
        let revisions = self.manifest.catalogue.values().map(|named| named.identity.revision).collect();
        let mut reasons: IndexMap<Reason, (IndexSet<&String>, u64)> = IndexMap::new();
        let mut seen = HashSet::new();
        for scenario in &self.manifest.layout.scenarios {
            for (method, &slot) in scenario.methods.iter().filter(|&(method, _)| method != DATA) {
                // Scenarios may share a fit, which is computed once.
                let lacking =
                    if seen.insert((scenario.design, slot)) { self.lacking(scenario.design, slot) } else { 0 };
                if lacking == 0 {
                    continue;
                }
                let mut add = |reason: Reason, fits: u64| {
                    let (methods, total) = reasons.entry(reason).or_default();
                    methods.insert(method);
                    *total += fits;
                };
                let id = self.index.slots(scenario.design)[slot];
                let failed = self.retries.keys().filter(|&&(retried, _)| retried == id).count() as u64;
                if failed > 0 {
                    add(Reason::Failed, failed);
                }
                let outdated = self.outdated(scenario.design, slot, &revisions);
                let others = lacking - failed - outdated.as_ref().map_or(0, |&(_, fits)| fits);
                if others > 0 {
                    let edit = history.as_ref().filter(|_| outdated.is_none());
                    let edit = edit.and_then(|history| history.edit_behind(self, scenario, method));
                    add(edit.unwrap_or(Reason::NotComputed), others);
                }
                if let Some((reason, fits)) = outdated {
                    add(reason, fits);
                }
            }
        }
        let missing = |(reason, (methods, fits)): (Reason, (IndexSet<&String>, u64))| Missing {
            reason,
            methods: methods.into_iter().cloned().collect(),
            fits,
        };
        Work {
            directory: self.directory.clone(),
            done: self.done(),
            total: self.manifest.total(),
            reused: self.stored_fits(),
            copied,
            missing: reasons.into_iter().map(missing).collect(),
        }
    }

    /// The missing fits of a slot that are stored at some other of `revisions`, of the method or of the DGP.
    fn outdated(&self, design: usize, slot: usize, revisions: &BTreeSet<u32>) -> Option<(Reason, u64)> {
        let id = self.index.slots(design)[slot];
        let dgp = self.manifest.identity(id.design)?;
        let method = self.manifest.identity(id.method?)?;
        let pairs = revisions.iter().flat_map(|&of_dgp| revisions.iter().map(move |&of_method| (of_dgp, of_method)));
        let stored_at = |(of_dgp, of_method): (u32, u32)| {
            let old = FitId { design: dgp.at_revision(of_dgp).id(), method: Some(method.at_revision(of_method).id()) };
            let is_new =
                |&number: &u32| !self.index.has_record(id, number) && !self.retries.contains_key(&(id, number));
            let fits = self.covered(design, old).filter(is_new);
            let (revised, stored) = if of_method == method.revision { (dgp, of_dgp) } else { (method, of_method) };
            (Reason::Outdated { kind: revised.kind.clone(), stored, current: revised.revision }, fits.count() as u64)
        };
        pairs.map(stored_at).max_by_key(|&(_, fits)| fits).filter(|&(_, fits)| fits > 0)
    }
}

/// The study as it last ran in the directory.
struct History<'a> {
    manifest: &'a Manifest,
    scenarios: HashMap<&'a [String], &'a Scenario>,
    wanted: HashSet<FitId>,
}

impl<'a> History<'a> {
    fn of(manifest: &'a Manifest) -> Self {
        let scenarios = manifest.layout.scenarios.iter().map(|scenario| (scenario.levels.as_slice(), scenario));
        Self { manifest, scenarios: scenarios.collect(), wanted: manifest.fit_ids().into_iter().flatten().collect() }
    }

    /// The edit that has made a method's fits in a scenario new to the directory, if one has.
    fn edit_behind(&self, run: &Run, scenario: &Scenario, method: &str) -> Option<Reason> {
        let id = run.index.slots(scenario.design)[scenario.methods[method]];
        if self.wanted.contains(&id) || run.index.stored(id).next().is_some() {
            return None;
        }
        let Some(before) = self.scenarios.get(scenario.levels.as_slice()) else { return Some(Reason::NewScenario) };
        let Some(&slot) = before.methods.get(method) else { return Some(Reason::NewMethod) };
        let ids = &self.manifest.ids[before.design];
        let change =
            |was: Id, now: Id| Some(changes::between(self.manifest.identity(was)?, run.manifest.identity(now)?));
        Some(if ids[0] == id.design {
            Reason::MethodChanged { change: change(ids[slot], id.method?)? }
        } else {
            Reason::DataChanged { change: change(ids[0], id.design)? }
        })
    }
}
