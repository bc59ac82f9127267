//! The validated plan: which data sets to draw, and which methods to run on each.

use std::collections::HashSet;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::fingerprint::Fingerprint;
use super::presentation::Names;
use super::presentation::Presentation;
use super::scenario::{self, DATA, ScenarioBuilder};
use super::sweep::{self, Level};
use super::{Id, Identity, SECTIONS, Study};
use crate::config::Node;
use crate::error::{Error, Result};
use crate::formula::names_in;
use crate::random::{Seeds, digest};
use crate::traits::{Dgp, Method};

#[derive(Clone)]
pub(crate) struct NamedMethod {
    pub name: String,
    /// Where it was written, for errors.
    pub place: String,
    pub method: Arc<dyn Method>,
    pub identity: Identity,
}

/// One DGP with one seed, and every distinct method that some scenario runs on its data.
pub(crate) struct Design {
    pub dgp: Arc<dyn Dgp>,
    pub place: String,
    seed: u64,
    /// The DGP's settings as written, with every key sorted.
    seed_text: String,
    pub identity: Identity,
    /// The results of method i are in slot i + 1.
    pub methods: IndexMap<Id, NamedMethod>,
}

impl Design {
    pub fn seeds(&self, replication: u32) -> Seeds {
        Seeds::new(self.seed, &self.seed_text, replication)
    }
}

/// How stored results map to rows of output. It is kept in the manifest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub factors: Vec<String>,
    pub scenarios: Vec<Scenario>,
    /// For each design, the number of records in a replication: one for the data, and one a method.
    pub slots: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Scenario {
    pub levels: Vec<String>,
    pub design: usize,
    /// The slot of each method by name, starting with `data` in slot 0.
    pub methods: IndexMap<String, usize>,
    pub truth: IndexMap<String, f64>,
}

impl Layout {
    /// Whether every scenario has a level of each factor, and points to a design and slots that there are.
    pub fn is_consistent(&self) -> bool {
        let fits = |scenario: &Scenario| {
            let count = self.slots.get(scenario.design);
            scenario.levels.len() == self.factors.len()
                && count.is_some_and(|count| scenario.methods.values().all(|slot| slot < count))
        };
        !self.slots.contains(&0) && self.scenarios.iter().all(fits)
    }

    /// Whether `other` has the same scenarios and methods in the same order, in whichever slots.
    pub fn has_rows_of(&self, other: &Self) -> bool {
        let is_same = |(a, b): (&Scenario, &Scenario)| {
            a.levels == b.levels && a.truth == b.truth && a.methods.keys().eq(b.methods.keys())
        };
        self.scenarios.len() == other.scenarios.len() && self.scenarios.iter().zip(&other.scenarios).all(is_same)
    }

    /// A scenario's level of a factor, or nothing if there is no such factor.
    pub fn level<'a>(&self, scenario: &'a Scenario, factor: &str) -> &'a str {
        self.factors.iter().position(|name| name == factor).map_or("", |axis| &scenario.levels[axis])
    }

    /// For messages: `replication 3 with markets = 25`.
    pub fn describe_replication(&self, scenario: &Scenario, replication: u32) -> String {
        let with = if self.factors.is_empty() { "" } else { " with " };
        format!("replication {replication}{with}{}", self.describe(scenario))
    }

    /// For messages: `intercept = -9, markets = 25`.
    pub fn describe(&self, scenario: &Scenario) -> String {
        self.factors
            .iter()
            .zip(&scenario.levels)
            .map(|(factor, level)| format!("{factor} = {level}"))
            .collect::<Vec<_>>()
            .join(", ")
    }
}

pub(crate) struct Plan {
    pub designs: Vec<Design>,
    pub layout: Layout,
    pub seed: u64,
    pub replications: u32,
    /// The sections that decide the replications, with the command line applied.
    pub resolved: serde_json::Value,
    /// The hash of each input file.
    pub inputs: IndexMap<String, String>,
    pub fingerprint: String,
    pub presentation: Presentation,
}

impl Plan {
    /// For each scenario and method: the first `axes` levels, the method's name and all their settings.
    pub(super) fn identities(&self, axes: usize) -> impl Iterator<Item = (usize, &str, String)> {
        self.layout.scenarios.iter().enumerate().flat_map(move |(index, scenario)| {
            let design = &self.designs[scenario.design];
            scenario.methods.iter().map(move |(name, &slot)| {
                let method =
                    slot.checked_sub(1).and_then(|i| design.methods.get_index(i)).map(|(identity, _)| identity);
                (
                    index,
                    name.as_str(),
                    digest(format!("{:?} {name} {} {method:?}", &scenario.levels[..axes], design.seed_text).as_bytes()),
                )
            })
        })
    }
}

impl Study {
    /// Checks every setting of every scenario. It draws no data.
    pub(crate) fn plan(&self) -> Result<Plan> {
        let mut plan = self.scenarios()?;
        let root = self.pinned()?;
        plan.presentation = Presentation::read(self, &root, &plan)?;
        Ok(plan)
    }

    /// The plan of the study as written, with no change from the command line.
    pub(super) fn as_written(&self) -> Result<Plan> {
        self.sibling(self.source.clone())?.scenarios()
    }

    fn scenarios(&self) -> Result<Plan> {
        let pinned = self.pinned()?;
        let header = self.header(&pinned, &scenario::constants(&pinned)?)?;
        let mut layout = Layout { factors: sweep::column_names(&self.axes)?, ..Layout::default() };
        let mut designs: IndexMap<Id, Design> = IndexMap::new();
        let mut fingerprint = Fingerprint::default();
        let mut builder = ScenarioBuilder::new(self, true);
        let names = Names { study: self, layout: &layout };
        let combinations = sweep::combinations(&self.axes)?;
        let skip: Result<Vec<_>> = header.skip.into_iter().map(|entry| names.levels(entry)).collect();
        let combinations = skip
            .and_then(|skip| sweep::without(combinations, &layout.factors, &skip))
            .map_err(|error| pinned.get("skip").unwrap_or(&pinned).locate("skip", error))?;
        self.refuse_idle_constants(&pinned)?;
        for levels in combinations {
            let root = self.resolve(levels.iter().flat_map(|level| &level.assignments))?;
            let constants = scenario::constants(&root)?;
            let seed = self.header(&root, &constants)?.seed;
            let dgp = builder.dgp(&root, &constants)?;

            // Scenarios with the same DGP and seed share a design, and so their data.
            let seed_text = dgp.seed_text();
            let identity = dgp.identity.seeded(seed, &seed_text);
            let entry = designs.entry(identity.id());
            let index = entry.index();
            let design = entry.or_insert_with(|| {
                let place = format!("{}: `dgp`", root.get("dgp").unwrap_or(&root).place);
                Design { dgp: dgp.item.clone(), place, seed, seed_text, identity, methods: IndexMap::new() }
            });

            // Within a design, methods with the same settings share a slot.
            let mut methods = IndexMap::from([(DATA.to_string(), 0)]);
            for (method, as_written) in builder.methods(&root, &constants, &dgp.item.columns(), &[])? {
                fingerprint.add(seed, &dgp, as_written);
                let entry = design.methods.entry(method.identity.id());
                methods.insert(method.name.clone(), entry.index() + 1);
                entry.or_insert(method);
            }
            let levels = levels.iter().map(|level| level.label.clone()).collect();
            layout.scenarios.push(Scenario {
                levels,
                design: index,
                methods,
                truth: scenario::truth(&root, &constants)?,
            });
        }
        layout.slots = designs.values().map(|design| 1 + design.methods.len()).collect();
        let warnings = builder.idle_in_run(&layout)?;
        Ok(Plan {
            designs: designs.into_values().collect(),
            layout,
            seed: header.seed,
            replications: header.replications,
            resolved: self.resolved(&pinned, header.seed),
            inputs: builder.files,
            fingerprint: fingerprint.finish(),
            presentation: Presentation { warnings, ..Presentation::default() },
        })
    }

    /// The chosen methods, or all, for a user's data, and the study's seed. No sweep applies.
    pub(crate) fn methods_for(&self, columns: &[String], chosen: &[String]) -> Result<(Vec<NamedMethod>, u64)> {
        let root = self.unswept()?;
        let constants = scenario::constants(&root)?;
        let seed = self.header(&root, &constants)?.seed;
        self.refuse_idle_constants(&root)?;
        let methods = ScenarioBuilder::methods_on_data(self, &root, &constants, columns, chosen)?;
        Ok((methods.into_iter().map(|(method, _)| method).collect(), seed))
    }

    fn resolved(&self, pinned: &Node, seed: u64) -> serde_json::Value {
        let sections = SECTIONS.iter().filter_map(|&key| Some((key.to_string(), pinned.get(key)?.to_json())));
        let mut resolved: serde_json::Map<_, _> = sections.collect();
        resolved.insert("seed".to_string(), seed.into());
        let settings = |level: &Level| -> serde_json::Value {
            let unpinned =
                level.assignments.iter().filter(|assignment| self.pins.iter().all(|pin| pin.path != assignment.path));
            unpinned.map(|assignment| (assignment.path.join("."), assignment.value.to_json())).collect()
        };
        let axis = |axis: &sweep::Axis| -> serde_json::Value {
            if axis.is_labelled() {
                axis.levels.iter().map(|level| (level.label.clone(), settings(level))).collect()
            } else {
                axis.levels.iter().map(|level| level.assignments[0].value.to_json()).collect()
            }
        };
        resolved.insert("sweep".to_string(), self.axes.iter().map(|each| (each.name.clone(), axis(each))).collect());
        resolved.into()
    }

    /// Setting a constant that no formula uses would change nothing, and is most likely a slip.
    fn refuse_idle_constants(&self, pinned: &Node) -> Result<()> {
        let assignments =
            || self.axes.iter().flat_map(|axis| &axis.levels).flat_map(|level| &level.assignments).chain(&self.pins);
        let constants =
            pinned.get("constants").and_then(Node::as_table).into_iter().flat_map(|constants| constants.values());
        let sections = SECTIONS.iter().filter(|&&key| key != "constants").filter_map(|key| pinned.get(key));
        let mut used = HashSet::new();
        for node in sections.chain(constants).chain(assignments().map(|assignment| &assignment.value)) {
            node.each_text(&mut |text| used.extend(names_in(text)));
        }
        for assignment in assignments() {
            if let [section, name] = assignment.path.as_slice()
                && section == "constants"
                && !used.contains(name.as_str())
            {
                let written = self
                    .root
                    .get("constants")
                    .and_then(Node::as_table)
                    .into_iter()
                    .flat_map(|constants| constants.keys());
                let error = match self.root.get("constants").and_then(|constants| constants.get(name)) {
                    Some(_) => {
                        Error::input(format!("no formula uses the constant `{name}`")).hint("use it, or leave it alone")
                    }
                    None => Error::unknown("constant", name, written),
                };
                return Err(error.at(&assignment.value.place));
            }
        }
        Ok(())
    }
}
