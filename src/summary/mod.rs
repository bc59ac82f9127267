//! From stored replications to measures, and their comparison with published figures.

mod caveats;
mod comparison;
mod foreign;
mod further;
mod health;
mod influence;
mod measures;
mod own_file;
mod paired;
mod power;
mod precision;
mod series;
mod spread;
mod unlisted;

use indexmap::{IndexMap, IndexSet};

use crate::error::Result;
use crate::measure::{self, Further, Measure};
use crate::run::store::Run;
use crate::study::{DATA, Layout, Presentation, Scenario};
use crate::traits::{Estimate, Fit};
use crate::warning::Warning;
use series::Series;

pub(crate) use caveats::{Cause, Caveat};
pub(crate) use comparison::{Comparison, Verdict, compare};
pub(crate) use foreign::{Columns, Foreign};
pub(crate) use health::{Case, Health};
pub(crate) use measures::Figure;
pub(crate) use own_file::OwnFile;
pub(crate) use paired::mcse_of_difference;
pub(crate) use precision::{next_counts, shortfalls};

const TESTED: &str = Presentation::TESTED;

/// Which cell of the output a figure belongs to.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub scenario: usize,
    pub method: String,
    pub parameter: String,
    pub measure: String,
}

impl Key {
    /// The same cell's key for another measure.
    pub fn with_measure(&self, measure: Measure) -> Self {
        Self { measure: measure.name().to_string(), ..self.clone() }
    }

    /// The two sides of a parameter such as `beta.x=0.95`, the test of a value.
    pub fn tested(&self) -> Option<(&str, &str)> {
        measure::tested(&self.parameter)
    }

    /// Its value of a factor, or of `method`, `parameter`, `measure` or `tested`.
    pub fn value_of<'a>(&'a self, layout: &'a Layout, name: &str) -> &'a str {
        match name {
            "method" => &self.method,
            "parameter" => &self.parameter,
            "measure" => &self.measure,
            TESTED if !layout.factors.iter().any(|factor| factor == TESTED) => {
                self.tested().map_or("", |(_, value)| value)
            }
            factor => layout.level(&layout.scenarios[self.scenario], factor),
        }
    }
}

/// One row of `replications.csv`.
pub(crate) struct Row<'a> {
    pub scenario: &'a Scenario,
    pub replication: u32,
    pub method: &'a str,
    pub truth: Option<f64>,
    pub estimate: &'a Estimate,
}

/// The work of one method in one scenario.
pub(crate) struct Timing {
    pub scenario: usize,
    pub method: String,
    pub seconds: Figure,
    pub evaluations: f64,
}

#[derive(Default)]
pub(crate) struct Summary {
    pub figures: IndexMap<Key, Figure>,
    /// Of the figures that have any.
    pub caveats: IndexMap<Key, Vec<Caveat>>,
    /// The statuses behind each failure rate of 1, where there is no other figure to bear a caveat.
    pub hopeless: IndexMap<Key, Vec<String>>,
    pub timings: Vec<Timing>,
    /// Kept only if cells are to be compared.
    pub replications: paired::Replications,
}

impl Summary {
    /// Makes the times figures too. They are not in `summary.csv`, which is reproducible, but a table may show them.
    pub fn add_seconds(&mut self) {
        self.figures.extend(self.timings.iter().map(|Timing { scenario, method, seconds, .. }| {
            let measure = Measure::Seconds.name().to_string();
            (Key { scenario: *scenario, method: method.clone(), parameter: String::new(), measure }, *seconds)
        }));
    }
}

/// Reads one scenario at a time, and shows `each_row` every row in the order of `replications.csv`.
pub(crate) fn summarize(run: &Run, mut each_row: impl FnMut(Row) -> Result<()>) -> Result<Summary> {
    let layout = &run.manifest.layout;
    let settings = &run.manifest.presentation.summary;
    let mut summary = Summary::default();
    let mut tests = IndexMap::new();
    let further = further::requested(&run.manifest);
    let averaged = further.iter().filter_map(|(_, measure)| match measure {
        Further::Mean(column) => Some(column.to_string()),
        _ => None,
    });
    let averaged: Vec<String> = averaged.collect();
    let compares = !settings.baseline.is_empty() || run.manifest.presentation.tables.iter().any(|table| table.best);
    for (index, scenario) in layout.scenarios.iter().enumerate() {
        let methods = read_scenario(run, index, &averaged, &mut summary.timings, &mut each_row)?;
        let replications = run.replications(scenario.design).count();
        let first = scenario.methods.keys().find(|name| *name != DATA);
        let reference = settings.reference.as_ref().or(first).and_then(|name| methods.get(name.as_str()));
        for (&method, parameters) in &methods {
            for (parameter, series) in parameters {
                let key = |measure: String| Key {
                    scenario: index,
                    method: method.to_string(),
                    parameter: parameter.clone(),
                    measure,
                };
                let reference = reference.and_then(|reference| reference.get(parameter));
                let mut figures = if method == DATA {
                    measures::of_data(series, settings.mcse)
                } else {
                    measures::of_method(parameter, series, reference, settings.mcse)
                };
                for &(name, measure) in further.iter().filter(|_| method != DATA) {
                    figures.extend(further::figure(measure, series).map(|figure| (name.to_string(), figure)));
                }
                for (measure, figure) in figures {
                    let caveats = caveats::of_figure(&measure, &figure, series, reference, replications);
                    if !caveats.is_empty() {
                        summary.caveats.insert(key(measure.clone()), caveats);
                    }
                    summary.figures.insert(key(measure), figure);
                }
                if method != DATA && series.failure_count() == series.replications.len() {
                    let statuses = series.failures.keys().cloned().collect();
                    summary.hopeless.insert(key(Measure::FailureRate.name().to_string()), statuses);
                }
                if !settings.null.is_empty() {
                    tests.insert(key(Measure::SizeCorrectedPower.name().to_string()), power::Margins::of(series));
                }
            }
        }
        for (method, parameters) in methods.into_iter().filter(|_| compares) {
            for (parameter, series) in parameters {
                summary.replications.insert(index, method, parameter, series);
            }
        }
    }
    power::add_size_corrected(&mut summary, &tests, layout, settings);
    if !settings.baseline.is_empty() {
        summary.add_differences(&run.manifest);
    }
    Ok(summary)
}

/// Shows `each_row` the rows behind a cell, in its first `most` replications.
pub(crate) fn visit(run: &Run, key: &Key, most: usize, mut each_row: impl FnMut(Row)) -> Result<()> {
    let scenario = &run.manifest.layout.scenarios[key.scenario];
    for replication in run.replications(scenario.design).take(most) {
        let record = |slot| run.index.record(scenario.design, replication, slot);
        let own = record(scenario.methods[&key.method])?;
        let truth = truth(scenario, [&own.truth, &record(0)?.truth], &key.parameter).filter(|_| key.method != DATA);
        let fit = own.fit;
        for estimate in fit.estimates.iter().filter(|row| row.parameter == key.parameter) {
            each_row(Row { scenario, replication, method: &key.method, truth, estimate });
        }
    }
    Ok(())
}

/// A parameter's true value: the study's own, or else the one `stored` with the fit or with the data.
pub(crate) fn truth(scenario: &Scenario, stored: [&IndexMap<String, f64>; 2], parameter: &str) -> Option<f64> {
    // A test of `beta.x=0.95` is about `beta.x`.
    let names = [parameter, measure::tested(parameter).map_or("", |(name, _)| name)];
    names
        .iter()
        .find_map(|&name| scenario.truth.get(name).or(stored.iter().find_map(|truths| truths.get(name))))
        .copied()
}

fn read_scenario<'a>(
    run: &'a Run,
    index: usize,
    averaged: &[String],
    timings: &mut Vec<Timing>,
    each_row: &mut impl FnMut(Row) -> Result<()>,
) -> Result<IndexMap<&'a str, IndexMap<String, Series>>> {
    let scenario = &run.manifest.layout.scenarios[index];
    let mut methods: IndexMap<&str, IndexMap<String, Series>> =
        scenario.methods.keys().map(|name| (name.as_str(), IndexMap::new())).collect();
    let mut work = vec![(Vec::new(), 0); methods.len()];
    let mut unlisted = unlisted::Unlisted::default();
    for replication in run.replications(scenario.design) {
        let mut truths = IndexMap::new();
        for (position, (method, &slot)) in scenario.methods.iter().enumerate() {
            let mut record = run.index.record(scenario.design, replication, slot)?;
            unlisted.spell_out(&mut record.fit, run, scenario.design, slot)?;
            if slot == 0 {
                truths.append(&mut record.truth);
            }
            work[position].0.push(record.seconds);
            work[position].1 += record.fit.evaluations;
            let warnings = unexpected_warnings(&record.fit, &run.manifest.presentation.expected_warnings);
            for estimate in &record.fit.estimates {
                let truth = truth(scenario, [&record.truth, &truths], &estimate.parameter).filter(|_| slot > 0);
                each_row(Row { scenario, replication, method, truth, estimate })?;
                let series =
                    methods[position].entry(estimate.parameter.clone()).or_insert_with(|| Series::averaging(averaged));
                series.push(replication, truth, estimate, &warnings);
            }
        }
    }
    // A method's interval is its test, unless `summarize` was told of a column of p-values.
    let prefers_p_values = run.manifest.names_p_values();
    for series in methods.values_mut().flat_map(IndexMap::values_mut) {
        if prefers_p_values || !series.has_intervals() {
            series.test_by_p_values(run.manifest.presentation.summary.alpha);
        }
    }
    for (method, (seconds, evaluations)) in scenario.methods.keys().zip(work) {
        let evaluations = evaluations as f64 / seconds.len() as f64;
        timings.extend(measures::mean(seconds).map(|seconds| Timing {
            scenario: index,
            method: method.clone(),
            seconds,
            evaluations,
        }));
    }
    Ok(methods)
}

/// The names of a fit's warnings, each once.
fn unexpected_warnings<'a>(fit: &'a Fit, expected: &[String]) -> Vec<&'a str> {
    let unexpected = fit.notes.iter().filter(|note| !Warning::is_among(note, expected));
    let names: IndexSet<&str> = unexpected.filter_map(|note| Warning::parse(note)).map(|(name, _)| name).collect();
    names.into_iter().collect()
}

/// The columns that the methods add, in order of first appearance, and what went wrong in the run.
pub(crate) fn survey(run: &Run) -> Result<(IndexSet<String>, Health)> {
    let layout = &run.manifest.layout;
    let mut columns = IndexSet::new();
    let mut health = Health::expecting(&run.manifest.presentation.expected_warnings);
    let mut seen = std::collections::HashSet::new();
    for (index, scenario) in layout.scenarios.iter().enumerate() {
        for (method, &slot) in
            scenario.methods.iter().filter(|&(method, slot)| seen.insert((scenario.design, *slot, method)))
        {
            for replication in run.replications(scenario.design) {
                let fit = run.index.record(scenario.design, replication, slot)?.fit;
                for (name, _) in fit.estimates.iter().flat_map(|row| &row.extra) {
                    if !columns.contains(name) {
                        columns.insert(name.clone());
                    }
                }
                health.add(method, &fit, index, replication);
            }
        }
    }
    Ok((columns, health))
}
