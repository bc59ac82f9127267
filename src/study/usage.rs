//! Which of a study's settings change a result in some scenario, and what to say of those that never do.

use std::collections::{HashMap, HashSet};

use indexmap::{IndexMap, IndexSet};

use super::sweep::{Assignment, Axis};
use super::{Layout, Study};
use crate::config::{Node, Place};
use crate::error::{Error, Result};
use crate::formula::names_in;
use crate::warning::Warning;

/// What became of a key. The later, the more it counts.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fate {
    /// It is in `[model]`, and a method that reads it has a value of its own.
    Overridden,
    /// It was read, but for this reason it changes nothing.
    Idle(String),
    Used,
}

struct Setting {
    fate: Fate,
    place: Place,
    /// The names in its formulas.
    names: IndexSet<String>,
}

/// The keys of `[dgp]`, `[model]` and the methods, by their dotted names, over all scenarios.
#[derive(Default)]
pub(super) struct Usage(IndexMap<String, Setting>);

impl Usage {
    pub fn record(&mut self, key: String, node: &Node, fate: Fate) {
        let setting = self.0.entry(key).or_insert_with(|| Setting {
            fate: Fate::Overridden,
            place: node.place.clone(),
            names: IndexSet::new(),
        });
        if fate == Fate::Overridden {
            node.each_text(&mut |text| setting.names.extend(names_in(text).map(String::from)));
        }
        setting.fate = fate.max(setting.fate.clone());
    }

    /// Forgets the keys of `[model]`, which may be meant for methods that were not chosen.
    pub fn forget_shared(&mut self) {
        self.0.retain(|key, _| !key.starts_with("model."));
    }

    /// A warning for each key that changes nothing anywhere.
    pub fn warnings(&self) -> Vec<Warning> {
        let warning = |(key, setting): (&String, &Setting)| {
            let reason = match &setting.fate {
                Fate::Overridden => "every method that reads it has a value of its own",
                Fate::Idle(reason) => reason,
                Fate::Used => return None,
            };
            Some(Warning::no_effect(format!("{}: `{key}`", setting.place), reason))
        };
        self.0.iter().filter_map(warning).collect()
    }

    fn overridden(&self) -> impl Iterator<Item = (&String, &Setting)> {
        self.0.iter().filter(|(_, setting)| setting.fate == Fate::Overridden)
    }

    /// Refuses an axis whose levels would label results that were computed with other values.
    /// Warns of any other axis whose levels all give the same fits.
    pub fn check_axes(&self, axes: &[Axis], layout: &Layout) -> Result<Vec<Warning>> {
        let mut warnings = Vec::new();
        for (position, axis) in axes.iter().enumerate() {
            let is_idle = changes_no_fit(position, layout);
            for assignment in axis.levels.iter().flat_map(|level| &level.assignments) {
                let [section, name, ..] = assignment.path.as_slice() else { continue };
                let is_fed = |(key, setting): &(&String, &Setting)| match section.as_str() {
                    "model" => key.strip_prefix("model.") == Some(name),
                    "constants" => is_idle && setting.names.contains(name),
                    _ => false,
                };
                if let Some((key, _)) = self.overridden().find(is_fed) {
                    return Err(shadowed(assignment, key));
                }
            }
            if is_idle {
                let place = format!("{}: the sweep of `{}`", axis.place, axis.name);
                warnings.push(Warning::no_effect(place, "its levels all give the same data, methods and truths"));
            }
        }
        Ok(warnings)
    }
}

fn shadowed(assignment: &Assignment, key: &str) -> Error {
    let own = key.replacen("model.", "method.NAME.", 1);
    Error::input(format!("sweeping `{}` has no effect: every method overrides `{key}`", assignment.path.join(".")))
        .at(&assignment.value.place)
        .hint(format!("sweep `{own}`, or remove the key from the methods"))
}

/// Whether some scenarios differ only in their level of this axis, and all that do are alike.
fn changes_no_fit(axis: usize, layout: &Layout) -> bool {
    let mut firsts = HashMap::new();
    let all_alike = layout.scenarios.iter().all(|scenario| {
        let other_levels = (&scenario.levels[..axis], &scenario.levels[axis + 1..]);
        let first = *firsts.entry(other_levels).or_insert(scenario);
        first.design == scenario.design && first.methods == scenario.methods && first.truth == scenario.truth
    });
    all_alike && firsts.len() < layout.scenarios.len()
}

impl Study {
    /// A warning for each constant that is written but never used.
    pub(super) fn unused_constants(&self) -> Vec<Warning> {
        let constants = self.root.get("constants").and_then(Node::as_table).into_iter().flatten();
        let sections = self.root.as_table().into_iter().flatten().filter(|(key, _)| *key != "constants");
        let assignments = self.axes.iter().flat_map(|axis| &axis.levels).flat_map(|level| &level.assignments);
        let written = sections.chain(constants.clone()).map(|(_, node)| node);
        let mut used = HashSet::new();
        for node in written.chain(assignments.chain(&self.pins).map(|assignment| &assignment.value)) {
            node.each_text(&mut |text| used.extend(names_in(text)));
        }
        let unused = constants.filter(|(name, _)| !used.contains(name.as_str()));
        let warning = |(name, node): (&String, &Node)| {
            Warning::no_effect(format!("{}: `constants.{name}`", node.place), "no formula uses it")
        };
        unused.map(warning).collect()
    }

    /// A warning for each `--set` of one of `sections`, which the command does not read for this `reason`.
    pub(super) fn unread_pins(&self, sections: &[&str], reason: &str) -> Vec<Warning> {
        let unread = self.pins.iter().filter(|pin| sections.contains(&pin.path[0].as_str()));
        unread.map(|pin| Warning::no_effect(&pin.value.place, reason)).collect()
    }
}
