//! Choosing, grouping and naming a run's figures, for tables and drawings alike.

use indexmap::{IndexMap, IndexSet};

use super::short::short_forms;
use crate::measure::Measure;
use crate::run::store::Run;
use crate::study::settings::Filter;
use crate::study::{DATA, Layout, Presentation};
use crate::summary::{Comparison, Key, Summary, Verdict};

/// Every figure of a run, with the published ones.
pub(super) struct Cells<'a> {
    pub run: &'a Run,
    pub summary: &'a Summary,
    pub comparisons: &'a IndexMap<Key, Comparison>,
    /// What stands for a name that holds a long number.
    short: IndexMap<String, String>,
}

impl<'a> Cells<'a> {
    pub fn new(run: &'a Run, summary: &'a Summary, comparisons: &'a IndexMap<Key, Comparison>) -> Self {
        let keys = || summary.figures.keys();
        let levels = run.manifest.layout.scenarios.iter().flat_map(|scenario| &scenario.levels).map(String::as_str);
        let values = keys().filter_map(|key| Some(key.tested()?.1)).chain(levels);
        let mut short = short_forms(keys().map(|key| key.parameter.as_str()));
        short.extend(short_forms(values));
        Self { run, summary, comparisons, short }
    }

    /// A level or a parameter with any long number rounded.
    pub fn short<'t>(&'t self, name: &'t str) -> &'t str {
        self.short.get(name).map_or(name, String::as_str)
    }

    pub fn layout(&self) -> &'a Layout {
        &self.run.manifest.layout
    }

    pub fn is_factor(&self, name: &str) -> bool {
        self.layout().factors.iter().any(|factor| factor == name)
    }

    /// What the study's `[labels]` show in place of a name or a level.
    pub fn label<'t>(&'t self, name: &'t str) -> &'t str {
        self.run.manifest.presentation.labels.get(name).map_or_else(|| self.short(name), String::as_str)
    }

    /// What every title ends with, so that no part of an unfinished run can pass for the whole.
    pub fn caveat(&self) -> &'static str {
        if self.run.is_complete() && self.run.manifest.shard.is_none() { "" } else { " (partial)" }
    }

    /// For a legend or a title: `r_bar = 50`.
    pub fn baseline(&self) -> String {
        let levels = self.run.manifest.presentation.summary.baseline.iter();
        let describe = |(name, level): (&String, &String)| match name.as_str() {
            "method" | "parameter" => self.label(level).to_string(),
            _ => format!("{} = {}", self.label(name), self.label(level)),
        };
        levels.map(describe).collect::<Vec<_>>().join(", ")
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        self.comparisons.values().filter(|comparison| comparison.verdict == verdict).count()
    }

    /// Whether the same scenario, method and parameter also has a figure for `measure`.
    pub fn has(&self, key: &Key, measure: Measure) -> bool {
        self.summary.figures.contains_key(&key.with_measure(measure))
    }

    /// As [`Cells::select_any`], without the facts about the data unless `only` names the methods.
    pub fn select(&'a self, only: &'a Filter, placed: &[&str], wanted: impl Fn(&Key) -> bool) -> Selection<'a> {
        self.select_any(only, placed, |key| (key.method != DATA || only.0.contains_key("method")) && wanted(key))
    }

    /// The cells that pass `only` and `wanted`. `placed` are the names that lay them out.
    pub fn select_any(&'a self, only: &'a Filter, placed: &[&str], wanted: impl Fn(&Key) -> bool) -> Selection<'a> {
        let passes = |key: &Key| only.0.iter().all(|(name, allowed)| self.is_allowed(key, name, allowed));
        let keys = self.summary.figures.keys().filter(|key| wanted(key) && passes(key)).collect();
        let parts_tested = placed.contains(&Presentation::TESTED) && !self.is_factor(Presentation::TESTED);
        Selection { cells: self, keys, only, parts_tested }
    }

    /// Whether a cell's value of `name` is one of those `allowed`.
    fn is_allowed(&self, key: &Key, name: &str, allowed: &[String]) -> bool {
        let is_listed = |value: &str| allowed.iter().any(|allowed| allowed == value);
        // `theta` chooses `theta=0.5` too, and a time belongs to every parameter.
        let by_parameter = || key.parameter.is_empty() || key.tested().is_some_and(|(name, _)| is_listed(name));
        is_listed(key.value_of(self.layout(), name)) || (name == "parameter" && by_parameter())
    }
}

#[derive(Clone)]
pub(super) struct Selection<'a> {
    pub cells: &'a Cells<'a>,
    pub keys: Vec<&'a Key>,
    only: &'a Filter,
    /// Whether the value of `theta=0.5` has a place of its own, which leaves `theta` as the parameter.
    pub parts_tested: bool,
}

impl<'a> Selection<'a> {
    pub fn value(&self, key: &'a Key, name: &str) -> &'a str {
        match key.tested() {
            Some((parameter, _)) if self.parts_tested && name == "parameter" => parameter,
            _ => key.value_of(self.cells.layout(), name),
        }
    }

    pub fn values(&self, key: &'a Key, names: &[&str]) -> Vec<&'a str> {
        names.iter().map(|name| self.value(key, name)).collect()
    }

    /// The failure rates of what would have been among these cells, had not every replication failed.
    pub fn hopeless(&self) -> Self {
        let filters = || self.only.0.iter().filter(|(name, _)| *name != "measure");
        let passes = |key: &&Key| filters().all(|(name, allowed)| self.cells.is_allowed(key, name, allowed));
        Self { keys: self.cells.summary.hopeless.keys().filter(passes).collect(), ..*self }
    }

    /// The values that occur, in the order of `only` or else of first appearance.
    pub fn levels(&self, name: &str) -> IndexSet<&'a str> {
        let mut levels: IndexSet<&str> = self.keys.iter().map(|key| self.value(key, name)).collect();
        if let Some(listed) = self.only.0.get(name) {
            levels.sort_by_cached_key(|level| listed.iter().position(|listed| listed == level).unwrap_or(usize::MAX));
        }
        levels
    }

    /// The factors and dimensions that are not among `placed`.
    pub fn unplaced(&self, placed: &[&str]) -> Vec<&'a str> {
        let names = self.cells.layout().factors.iter().map(String::as_str).chain(["method", "parameter", "measure"]);
        names.filter(|name| !placed.contains(name)).collect()
    }

    pub fn varies(&self, name: &str) -> bool {
        self.keys.iter().any(|key| self.value(key, name) != self.value(self.keys[0], name))
    }

    /// The cells by their values of `names`, in the order of [`Selection::levels`].
    pub fn groups(&self, names: &[&str]) -> IndexMap<Vec<&'a str>, Self> {
        let mut groups: IndexMap<Vec<&str>, Self> = IndexMap::new();
        for &key in &self.keys {
            groups.entry(self.values(key, names)).or_insert_with(|| Self { keys: Vec::new(), ..*self }).keys.push(key);
        }
        let orders: Vec<IndexSet<&str>> = names.iter().map(|name| self.levels(name)).collect();
        groups.sort_by_cached_key(|values, _| {
            values.iter().zip(&orders).map(|(value, order)| order.get_index_of(value)).collect::<Vec<_>>()
        });
        groups
    }

    /// A value with its name where it would not explain itself: `markets = 25`, but `Bound`.
    pub fn heading(&self, name: &str, value: &str, equals: &str) -> String {
        let cells = self.cells;
        let label = cells.label(value);
        let is_named = cells.is_factor(name) || name == Presentation::TESTED;
        if is_named && !value.is_empty() && label == cells.short(value) && !value.contains('=') {
            format!("{}{equals}{label}", cells.label(name))
        } else {
            label.to_string()
        }
    }

    /// A sentence on the baseline, if some cells are differences from it.
    pub fn explain_differences(&self) -> Option<String> {
        let has_any = self.keys.iter().any(|key| Measure::named(&key.measure) == Some(Measure::Difference));
        has_any
            .then(|| format!("Differences are from {}, paired where the data sets are shared.", self.cells.baseline()))
    }

    /// For a title: `markets = 25, Bound`.
    pub fn describe(&self, names: &[&str], values: &[&str]) -> String {
        let headings = names.iter().zip(values).map(|(name, value)| self.heading(name, value, " = "));
        headings.filter(|heading| !heading.is_empty()).collect::<Vec<_>>().join(", ")
    }
}

pub(super) fn borrowed(names: &[String]) -> Vec<&str> {
    names.iter().map(String::as_str).collect()
}
