//! `manifest.json`: the study as it stands, and all that is needed to rebuild the outputs from the journal.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{FitId, Shard};
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::study::{FirstStudy, Id, Identity, Layout, Plan, Presentation};

const FORMAT_VERSION: u64 = 2;
/// What stands in place of a study, where the replications were made by other software.
const FOREIGN: &str = "summarize";

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Manifest {
    format_version: u64,
    /// The version that began the run.
    pub program_version: String,
    pub name: String,
    pub seed: u64,
    /// How many replications the outputs cover once the run is complete.
    pub replications: u32,
    pub study: Value,
    pub(super) inputs: IndexMap<String, String>,
    pub(super) fingerprint: String,
    pub layout: Layout,
    pub presentation: Presentation,
    /// The study and its flags as they were typed, for the commands that replay a replication.
    #[serde(default)]
    pub command: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub shard: Option<Shard>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub precision: Option<Precision>,
    /// Each design's count in place of `replications`, once some have been given more.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extended: Vec<u32>,
    /// By design and slot: the design's own id, then those of its methods.
    #[serde(default)]
    pub(super) ids: Vec<Vec<Id>>,
    /// What each id in the journal stands for, also if the study no longer uses it.
    #[serde(default)]
    pub(super) catalogue: IndexMap<Id, Named>,
    /// In a shard that has a newer study than the run around it: the version of that run's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) supersedes: Option<Id>,
    /// The study that the journal's lines of format 1 belong to.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) format_1: Option<FirstStudy>,
    /// The real id for each provisional one of format 1.
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    pub(super) aliases: IndexMap<Id, Id>,
}

/// A design or a method, with the name that it last had.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Named {
    /// For a design, the levels of its first scenario.
    pub name: String,
    #[serde(flatten)]
    pub identity: Identity,
}

/// The goals of a run that goes on until its measures are precise.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Precision {
    pub goals: Vec<Goal>,
    pub batch: u32,
    pub max_replications: u32,
}

/// The largest Monte Carlo standard error that a measure may have.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Goal {
    pub measure: String,
    pub mcse: f64,
}

impl Manifest {
    fn blank(name: &str) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION").to_string(),
            name: name.to_string(),
            ..Self::default()
        }
    }

    pub fn new(name: &str, plan: &Plan) -> Self {
        let manifest = Self {
            seed: plan.seed,
            replications: plan.replications,
            study: plan.resolved.clone(),
            inputs: plan.inputs.clone(),
            fingerprint: plan.fingerprint.clone(),
            layout: plan.layout.clone(),
            presentation: plan.presentation.clone(),
            ..Self::blank(name)
        };
        manifest.with_identities(|design, slot| match slot {
            0 => plan.designs[design].identity.clone(),
            _ => plan.designs[design].methods[slot - 1].identity.clone(),
        })
    }

    /// For replications made by other software. `columns` says how they were read, and `hash` stands for their values.
    pub fn of_foreign(
        name: &str,
        columns: Value,
        hash: String,
        layout: Layout,
        counts: Vec<u32>,
        presentation: Presentation,
    ) -> Self {
        let manifest = Self {
            replications: counts.iter().copied().max().unwrap_or(0),
            study: serde_json::json!({ FOREIGN: columns }),
            fingerprint: hash.clone(),
            layout,
            presentation,
            extended: counts,
            ..Self::blank(name)
        };
        manifest.with_identities(|design, slot| Identity {
            kind: FOREIGN.to_string(),
            revision: Identity::FIRST_REVISION,
            depends_on: serde_json::json!({ "files": [hash], "position": (slot == 0).then_some(design), "slot": slot }),
        })
    }

    /// Fills in the ids and the catalogue from the `identity` at each design and slot.
    fn with_identities(mut self, identity: impl Fn(usize, usize) -> Identity) -> Self {
        let of_design =
            |(design, &slots): (usize, &usize)| (0..slots).map(|slot| identity(design, slot).id()).collect();
        self.ids = self.layout.slots.iter().enumerate().map(of_design).collect();
        self.catalogue = self.catalogue_by(|design, slot, _| identity(design, slot));
        self
    }

    /// The catalogue of the ids in use. `identity` is given a design, a slot and the method's name.
    pub(super) fn catalogue_by(&self, identity: impl Fn(usize, usize, &str) -> Identity) -> IndexMap<Id, Named> {
        let mut catalogue = IndexMap::new();
        for scenario in &self.layout.scenarios {
            for (method, &slot) in &scenario.methods {
                catalogue.entry(self.ids[scenario.design][slot]).or_insert_with(|| Named {
                    name: if slot == 0 { self.layout.describe(scenario) } else { method.clone() },
                    identity: identity(scenario.design, slot, method),
                });
            }
        }
        catalogue
    }

    /// Takes over what `other` knows of stored fits.
    pub(super) fn learn_from(&mut self, other: &Self) {
        for (&id, named) in &other.catalogue {
            self.catalogue.entry(id).or_insert_with(|| named.clone());
        }
        for (&provisional, &real) in &other.aliases {
            self.aliases.entry(provisional).or_insert(real);
        }
    }

    pub fn is_foreign(&self) -> bool {
        self.study.get(FOREIGN).is_some()
    }

    /// Whether it summarises a file whose tests are a column of p-values.
    pub fn names_p_values(&self) -> bool {
        self.study.get(FOREIGN).is_some_and(|columns| columns.get("p_value").is_some())
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let damaged = |cause: String| Error::input(format!("the manifest is damaged: {cause}")).at(path.display());
        let bytes = std::fs::read(path).map_err(|error| Error::reading(path, &error))?;
        let json: Value = serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        if let Some(version) = json["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION) {
            let cause = format!("the run has format version {version}, and this program reads up to {FORMAT_VERSION}");
            return Err(Error::input(cause).at(path.display()).hint("use a newer simetrics"));
        }
        let mut manifest: Self = serde_json::from_value(json).map_err(|error| damaged(error.to_string()))?;
        if !manifest.is_consistent() {
            return Err(damaged("its scenarios do not fit its designs".to_string()));
        }
        if manifest.format_version < FORMAT_VERSION {
            manifest.upgrade();
            manifest.format_version = FORMAT_VERSION;
        }
        Ok(manifest)
    }

    fn is_consistent(&self) -> bool {
        let Layout { scenarios, slots, .. } = &self.layout;
        let mut published = self.presentation.published.iter().flat_map(|published| &published.cells);
        published.all(|cell| cell.scenario < scenarios.len())
            && self.shard.is_none_or(Shard::is_valid)
            && [0, slots.len()].contains(&self.extended.len())
            && self.layout.is_consistent()
            && self.format_1.as_ref().is_none_or(|first| first.layout.is_consistent())
            && (self.format_version < FORMAT_VERSION || self.ids.iter().map(Vec::len).eq(slots.iter().copied()))
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        let json = serde_json::to_string_pretty(self).map_err(|error| Error::other(error.to_string()))? + "\n";
        if std::fs::read(path).is_ok_and(|stored| stored == json.as_bytes()) {
            return Ok(());
        }
        write_file(path, json.as_bytes())
    }

    /// The same for manifests that want the same fits in the same rows, whatever their counts and tables.
    pub(super) fn version(&self) -> Id {
        Id::of(&serde_json::json!([self.ids, self.layout]).to_string())
    }

    /// What the study wants, by design and slot.
    pub(super) fn fit_ids(&self) -> Vec<Vec<FitId>> {
        let of_design = |ids: &Vec<Id>| {
            let methods = std::iter::once(None).chain(ids[1..].iter().copied().map(Some));
            methods.map(|method| FitId { design: ids[0], method }).collect()
        };
        self.ids.iter().map(of_design).collect()
    }

    pub(super) fn identity(&self, id: Id) -> Option<&Identity> {
        self.catalogue.get(&id).map(|named| &named.identity)
    }

    /// The identities of the designs in use, each with `true`, and of the methods, each with `false`.
    pub fn identities(&self) -> impl Iterator<Item = (&Identity, bool)> {
        let slots = self.ids.iter().flat_map(|ids| ids.iter().enumerate());
        slots.filter_map(|(slot, &id)| Some((self.identity(id)?, slot == 0)))
    }

    /// The last replication of a design that the outputs cover.
    pub fn last(&self, design: usize) -> u32 {
        self.extended.get(design).copied().unwrap_or(self.replications)
    }

    /// Whether a replication falls to this directory's shard, if it is one.
    pub fn owns(&self, design: usize, replication: u32) -> bool {
        self.shard
            .is_none_or(|shard| (replication - 1) % shard.count + 1 == shard.first(design, self.layout.slots.len()))
    }

    fn share(&self, shard: Shard, design: usize) -> impl ExactSizeIterator<Item = u32> + use<> {
        (shard.first(design, self.layout.slots.len())..self.last(design).saturating_add(1))
            .step_by(shard.count as usize)
    }

    /// Every design and replication that falls to `shard`.
    pub fn units(&self, shard: Shard) -> impl Iterator<Item = (usize, u32)> {
        (0..self.layout.slots.len())
            .flat_map(move |design| self.share(shard, design).map(move |replication| (design, replication)))
    }

    /// The number of replications of a design that this directory has when it is complete.
    pub fn wanted(&self, design: usize) -> usize {
        self.share(self.shard.unwrap_or(Shard::WHOLE), design).len()
    }

    /// Whether a replication is one of those.
    pub fn wants(&self, design: usize, replication: u32) -> bool {
        replication <= self.last(design) && self.owns(design, replication)
    }

    /// The number over all designs.
    pub fn total(&self) -> u64 {
        (0..self.layout.slots.len()).map(|design| self.wanted(design) as u64).sum()
    }
}
