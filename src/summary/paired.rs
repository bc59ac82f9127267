//! Differences between two cells, with MCSEs that count the data sets which they share.

use indexmap::IndexMap;

use super::series::Series;
use super::{Cause, Caveat, Figure, Key, Summary, influence, power};
use crate::measure::Measure;
use crate::numeric::kernels::dot;
use crate::run::store::Manifest;
use crate::study::{DATA, Layout, Presentation};

/// Every method's replications, by scenario, method and parameter.
#[derive(Default)]
pub(crate) struct Replications(IndexMap<(usize, String, String), Series>);

impl Replications {
    pub(super) fn insert(&mut self, scenario: usize, method: &str, parameter: String, series: Series) {
        self.0.insert((scenario, method.to_string(), parameter), series);
    }

    pub(super) fn of(&self, key: &Key) -> Option<&Series> {
        self.0.get(&(key.scenario, key.method.clone(), key.parameter.clone()))
    }

    /// The true value behind a cell, if it is the same in every replication.
    pub fn truth(&self, key: &Key) -> Option<f64> {
        let truths = &self.of(key)?.truth;
        truths.first().copied().filter(|first| truths.iter().all(|truth| truth == first))
    }
}

/// Finds the cell that has some other levels, and all else alike.
pub(super) struct Counterparts<'a> {
    layout: &'a Layout,
    levels: &'a IndexMap<String, String>,
    scenarios: IndexMap<Vec<&'a String>, usize>,
}

impl<'a> Counterparts<'a> {
    /// `levels` are by factor, or by `method`, `parameter` or `tested`.
    pub fn new(layout: &'a Layout, levels: &'a IndexMap<String, String>) -> Self {
        let scenarios = layout.scenarios.iter().enumerate();
        Self { layout, levels, scenarios: scenarios.map(|(i, each)| (each.levels.iter().collect(), i)).collect() }
    }

    pub fn scenario(&self, own: usize) -> Option<usize> {
        let own = self.layout.factors.iter().zip(&self.layout.scenarios[own].levels);
        let levels: Vec<&String> = own.map(|(factor, level)| self.levels.get(factor).unwrap_or(level)).collect();
        self.scenarios.get(&levels).copied()
    }

    /// The cell of the same method.
    pub fn of(&self, key: &Key) -> Option<Key> {
        let is_factor = self.layout.factors.iter().any(|factor| factor == Presentation::TESTED);
        let value = self.levels.get(Presentation::TESTED).filter(|_| !is_factor);
        let parameter = match (self.levels.get("parameter"), key.tested().zip(value)) {
            (Some(row), _) => row.clone(),
            (None, Some(((name, _), value))) => format!("{name}={value}"),
            (None, None) => key.parameter.clone(),
        };
        Some(Key { scenario: self.scenario(key.scenario)?, parameter, ..key.clone() })
    }
}

impl Summary {
    /// The correlation between the Monte Carlo errors of two cells of one measure.
    pub fn correlation(&self, manifest: &Manifest, a: &Key, b: &Key) -> f64 {
        let design = |key: &Key| manifest.layout.scenarios[key.scenario].design;
        // Other software's scenarios may share their data sets too. If they do not, the estimate is near 0.
        if design(a) != design(b) && !manifest.is_foreign() {
            return 0.0;
        }
        let Some(((numbers_a, on_a), (numbers_b, on_b))) =
            self.influences(manifest, a).zip(self.influences(manifest, b))
        else {
            return 0.0;
        };
        let partner = |number: &u32| numbers_b.binary_search(number).ok().and_then(|i| on_b.get(i)).copied();
        let shared: f64 = numbers_a.iter().zip(&on_a).filter_map(|(number, own)| Some(own * partner(number)?)).sum();
        let correlation = shared / (dot(&on_a, &on_a) * dot(&on_b, &on_b)).sqrt();
        if correlation.is_nan() { 0.0 } else { correlation.clamp(-1.0, 1.0) }
    }

    /// The numbers of a cell's replications or resamples, and the influence of each.
    fn influences(&self, manifest: &Manifest, key: &Key) -> Option<(Vec<u32>, Vec<f64>)> {
        if Measure::named(&key.measure) == Some(Measure::SizeCorrectedPower) {
            let errors = power::resampled_errors(&self.replications, manifest, key)?;
            return Some(((0..errors.len() as u32).collect(), errors));
        }
        let series = self.replications.of(key)?;
        let influences = influence::of(&key.measure, &key.parameter, self.figures.get(key)?, series)?;
        Some((series.replications.clone(), influences))
    }

    /// Adds `difference.MEASURE` for each figure whose baseline has been run.
    pub(super) fn add_differences(&mut self, manifest: &Manifest) {
        let baseline = &manifest.presentation.summary.baseline;
        let counterparts = Counterparts::new(&manifest.layout, baseline);
        let mut differences = Vec::new();
        for (key, own) in self.figures.iter().filter(|(key, _)| key.method != DATA) {
            let Some(mut base_key) = counterparts.of(key) else { continue };
            base_key.method = baseline.get("method").unwrap_or(&key.method).clone();
            let Some(base) = self.figures.get(&base_key) else { continue };
            let value = own.value - base.value;
            // A precision gain is a comparison already.
            if value.is_nan() || Measure::named(&key.measure) == Some(Measure::PrecisionGainPercent) {
                continue;
            }
            let mcse = mcse_of_difference(own, base, self.correlation(manifest, key, &base_key));
            let figure = Figure { value, mcse: if base_key == *key { 0.0 } else { mcse }, n: own.n.min(base.n) };
            differences.push((key.clone(), base_key, figure));
        }
        for (key, base_key, figure) in differences {
            let name = Key { measure: format!("{}.{}", Measure::Difference.name(), key.measure), ..key.clone() };
            self.inherit_caveats(&name, &key, &base_key, Cause::LeftOutOfBaseline);
            self.figures.insert(name, figure);
        }
        self.figures.sort_by(|a, _, b, _| a.scenario.cmp(&b.scenario));
    }

    /// Gives `heir` the caveats of the cells `own` and `other`. `left_out` words what the other leaves out.
    pub(super) fn inherit_caveats(&mut self, heir: &Key, own: &Key, other: &Key, left_out: fn(String) -> Cause) {
        let mut caveats = self.caveats.get(own).cloned().unwrap_or_default();
        for caveat in self.caveats.get(other).filter(|_| other != own).cloned().unwrap_or_default() {
            let cause = match caveat.cause {
                Cause::LeftOut(reason) => left_out(reason),
                cause => cause,
            };
            if caveats.iter().all(|own| own.cause != cause) {
                caveats.push(Caveat { cause, ..caveat });
            }
        }
        if !caveats.is_empty() {
            self.caveats.insert(heir.clone(), caveats);
        }
    }
}

/// The MCSE of `a` less `b`. With the opposite `correlation`, it is that of their sum.
pub(crate) fn mcse_of_difference(a: &Figure, b: &Figure, correlation: f64) -> f64 {
    ((a.mcse - b.mcse).powi(2) + 2.0 * (1.0 - correlation) * a.mcse * b.mcse).sqrt()
}
