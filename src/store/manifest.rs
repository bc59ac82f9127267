//! `manifest.json`: what was run, and all that is needed to rebuild the outputs from the journal.

use std::path::Path;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::study::{Layout, Plan, Presentation};

const FORMAT_VERSION: u64 = 1;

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
            fingerprint: plan.fingerprint(),
            layout: plan.layout.clone(),
            presentation: plan.presentation.clone(),
        }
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

    /// The number of replications in the complete run, over all designs.
    pub fn total(&self) -> u64 {
        self.layout.slots.len() as u64 * u64::from(self.replications)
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
