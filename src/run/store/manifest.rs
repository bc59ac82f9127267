//! `manifest.json`: what was run, and all that is needed to rebuild the outputs from the journal.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Shard;
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::study::{Layout, Plan, Presentation};

const FORMAT_VERSION: u64 = 1;
/// What stands in place of a study, where the replications were made by other software.
const FOREIGN: &str = "summarize";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    format_version: u64,
    /// The version that began the run.
    pub program_version: String,
    pub name: String,
    pub seed: u64,
    /// How many replications the outputs cover once the run is complete.
    pub replications: u32,
    pub study: Value,
    inputs: IndexMap<String, String>,
    fingerprint: String,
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
}

/// What `--until-mcse` asked for.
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
    pub fn new(name: &str, plan: &Plan) -> Self {
        Self {
            format_version: FORMAT_VERSION,
            program_version: env!("CARGO_PKG_VERSION").to_string(),
            name: name.to_string(),
            seed: plan.seed,
            replications: plan.replications,
            study: plan.resolved.clone(),
            inputs: plan.inputs.clone(),
            fingerprint: plan.fingerprint.clone(),
            layout: plan.layout.clone(),
            presentation: plan.presentation.clone(),
            command: Vec::new(),
            shard: None,
            precision: None,
            extended: Vec::new(),
        }
    }

    /// For replications made by other software. `columns` says how they were read.
    pub fn of_foreign(
        name: &str,
        columns: Value,
        layout: Layout,
        counts: Vec<u32>,
        presentation: Presentation,
    ) -> Self {
        let (replications, resolved) =
            (counts.iter().copied().max().unwrap_or(0), serde_json::json!({ FOREIGN: columns }));
        let plan = Plan {
            designs: Vec::new(),
            layout,
            seed: 0,
            replications,
            resolved,
            inputs: IndexMap::new(),
            fingerprint: crate::random::digest(b""),
            presentation,
        };
        Self { extended: counts, ..Self::new(name, &plan) }
    }

    pub fn is_foreign(&self) -> bool {
        self.study.get(FOREIGN).is_some()
    }

    pub(super) fn read(path: &Path) -> Result<Self> {
        let damaged = |cause: String| Error::input(format!("the manifest is damaged: {cause}")).at(path.display());
        let bytes = std::fs::read(path).map_err(|error| Error::reading(path, &error))?;
        let json: Value = serde_json::from_slice(&bytes).map_err(|error| damaged(error.to_string()))?;
        if let Some(version) = json["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION) {
            let cause = format!("the run has format version {version}, and this program reads up to {FORMAT_VERSION}");
            return Err(Error::input(cause).at(path.display()).hint("use a newer simetrics"));
        }
        let manifest: Self = serde_json::from_value(json).map_err(|error| damaged(error.to_string()))?;
        if manifest.is_consistent() {
            Ok(manifest)
        } else {
            Err(damaged("its scenarios do not fit its designs".to_string()))
        }
    }

    fn is_consistent(&self) -> bool {
        let Layout { factors, scenarios, slots } = &self.layout;
        let mut published = self.presentation.published.iter().flat_map(|published| &published.cells);
        published.all(|cell| cell.scenario < scenarios.len())
            && self.shard.is_none_or(Shard::is_valid)
            && [0, slots.len()].contains(&self.extended.len())
            && scenarios.iter().all(|scenario| {
                let count = slots.get(scenario.design);
                scenario.levels.len() == factors.len()
                    && count.is_some_and(|count| scenario.methods.values().all(|slot| slot < count))
            })
    }

    pub(super) fn write(&self, path: &Path) -> Result<()> {
        let json = serde_json::to_string_pretty(self).map_err(|error| Error::other(error.to_string()))?;
        write_file(path, (json + "\n").as_bytes())
    }

    /// What `now` has changed that would make its replications differ from the stored ones.
    pub(super) fn change(&self, now: &Self) -> Option<String> {
        let file = self.inputs.iter().find(|&(name, hash)| now.inputs.get(name).is_some_and(|current| current != hash));
        difference("", Some(&self.study), Some(&now.study))
            .or_else(|| file.map(|(name, _)| format!("the contents of the input file `{name}` have changed")))
            .or_else(|| reordering("", &self.study, &now.study))
            .or_else(|| {
                (self.fingerprint != now.fingerprint || self.layout != now.layout)
                    .then(|| "the scenarios have changed".to_string())
            })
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

    /// The same over all designs.
    pub fn total(&self) -> u64 {
        (0..self.layout.slots.len()).map(|design| self.wanted(design) as u64).sum()
    }
}

fn inside(key: &str, name: &str) -> String {
    format!("{key}.{name}").trim_start_matches('.').to_string()
}

fn difference(key: &str, was: Option<&Value>, now: Option<&Value>) -> Option<String> {
    if let (Some(Value::Object(was)), Some(Value::Object(now))) = (was, now) {
        // `--set` on a swept key changes both, and the sweep is what the user should hear about.
        let mut names: Vec<&String> = was.keys().chain(now.keys()).collect();
        names.sort_by_key(|name| *name != "sweep");
        return names.into_iter().find_map(|name| difference(&inside(key, name), was.get(name), now.get(name)));
    }
    let show = |value: Option<&Value>| value.map_or_else(|| "not set".to_string(), Value::to_string);
    (was != now).then(|| format!("`{key}` was {} and is now {}", show(was), show(now)))
}

/// Order decides the draws of `dgp.columns` and the rows of the sweep, but not the keys of a section.
fn reordering(key: &str, was: &Value, now: &Value) -> Option<String> {
    let (was, now) = (was.as_object()?, now.as_object()?);
    let is_section = matches!(
        key.split('.').collect::<Vec<_>>().as_slice(),
        ["" | "dgp" | "model" | "constants" | "truth"] | ["method", _]
    );
    if !is_section && !was.keys().eq(now.keys()) {
        return Some(format!("the order of the keys in `{key}` has changed"));
    }
    was.iter().find_map(|(name, value)| reordering(&inside(key, name), value, now.get(name)?))
}
