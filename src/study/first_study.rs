//! Works out what the fits of a run of format 1 depended on, from the study that its manifest holds.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::fingerprint::Fingerprint;
use super::scenario::{self, ScenarioBuilder};
use super::{DATA, Identity, Layout, Scenario, Study};
use crate::config::{Node, Source};

/// The one study that a run of format 1 could hold, under the keys of its manifest.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct FirstStudy {
    pub study: serde_json::Value,
    pub inputs: IndexMap<String, String>,
    pub fingerprint: String,
    pub layout: Layout,
    pub command: Vec<String>,
}

impl Study {
    /// The identity at each design and slot of `first`, built with this study's kinds and files. It runs nothing.
    ///
    /// A slot is left out if it no longer builds, or if one of its files has changed.
    pub(crate) fn identify(&self, first: &FirstStudy) -> IndexMap<(usize, usize), Identity> {
        let source = Source { text: first.study.to_string(), ..self.source.clone() };
        let Ok(old) = self.sibling(source) else { return IndexMap::new() };

        // Build each scenario again.
        let mut builder = ScenarioBuilder::new(&old, true);
        let mut fingerprint = Fingerprint::default();
        let mut identities = IndexMap::new();
        for scenario in &first.layout.scenarios {
            for (slot, identity) in old.rebuild(scenario, &mut builder, &mut fingerprint).unwrap_or_default() {
                identities.entry((scenario.design, slot)).or_insert(identity);
            }
        }

        // Leave out what has read a file that is not as it was.
        let changed = builder.files.iter().filter(|&(name, hash)| first.inputs.get(name) != Some(hash));
        let changed: Vec<&String> = changed.map(|(_, hash)| hash).collect();
        identities.retain(|_, identity| {
            let files = identity.depends_on["files"].as_array();
            !files.into_iter().flatten().any(|file| changed.iter().any(|&hash| file == hash))
        });

        // The fingerprint proves the rebuilding right, if all was rebuilt. Otherwise it is in doubt only where a flag
        // and a sweep may have set the same table, since the manifest does not say which came first.
        let is_sure = if identities.len() == first.layout.slots.iter().sum::<usize>() {
            fingerprint.finish() == first.fingerprint
        } else {
            old.axes.is_empty() || !first.command.iter().any(|word| word.starts_with("--set"))
        };
        if is_sure { identities } else { IndexMap::new() }
    }

    /// The slots of a scenario that still build, with their identities.
    fn rebuild(
        &self,
        scenario: &Scenario,
        builder: &mut ScenarioBuilder,
        fingerprint: &mut Fingerprint,
    ) -> Option<Vec<(usize, Identity)>> {
        let root = self.at_levels(&scenario.levels)?;
        let constants = scenario::constants(&root).ok()?;
        let seed = self.header(&root, &constants).ok()?.seed;
        let dgp = builder.dgp(&root, &constants).ok()?;
        let columns = dgp.item.columns();

        // A method that is refused now must not cost the others their fits.
        let methods = builder.methods(&root, &constants, &columns, &[]).unwrap_or_else(|_| {
            let names = scenario.methods.keys().filter(|&name| name != DATA);
            let alone = |name| builder.methods(&root, &constants, &columns, std::slice::from_ref(name)).ok();
            names.filter_map(alone).flatten().collect()
        });
        let mut identities = vec![(0, dgp.identity.seeded(seed, &dgp.seed_text()))];
        for (method, as_written) in methods {
            fingerprint.add(seed, &dgp, as_written);
            identities.push((*scenario.methods.get(&method.name)?, method.identity));
        }
        Some(identities)
    }

    /// The tree of the scenario that has these labels.
    fn at_levels(&self, labels: &[String]) -> Option<Node> {
        let mut assignments = Vec::new();
        for (axis, label) in self.axes.iter().zip(labels) {
            assignments.extend(&axis.levels.iter().find(|level| level.label == *label)?.assignments);
        }
        self.resolve(assignments.into_iter()).ok().filter(|_| self.axes.len() == labels.len())
    }
}
