//! Finds the best cell of a table's row, and those that the replications cannot tell from it.

use indexmap::{IndexMap, IndexSet};

use super::cells::Selection;
use crate::data::write::number_text;
use crate::measure::{Further, Measure};
use crate::numeric::normal;
use crate::study::TableSettings;
use crate::summary::{Key, mcse_of_difference};

pub(super) const BEST: &str = "best";
const TIE: &str = "tie";
/// The chance that a cell which is as good as the best is left unmarked.
const RISK: f64 = 0.05;

/// The marks of one table.
#[derive(Default)]
pub(super) struct Ranking<'a> {
    is_sought: bool,
    marks: IndexMap<&'a Key, &'static str>,
    /// What the best cells are nearest to, for the measures where that is not plain.
    targets: IndexSet<String>,
    /// The measures that have no best value.
    unranked: IndexSet<&'a str>,
}

impl<'a> Ranking<'a> {
    /// Compares the cells that differ only in their values of `among`.
    pub fn new(selection: &Selection<'a>, settings: &TableSettings, among: &[&str]) -> Self {
        let mut ranking = Self { is_sought: true, ..Self::default() };
        let mut alike = selection.unplaced(among);
        // A tested value that has a place of its own is no part of the parameter.
        if selection.parts_tested && !among.contains(&"tested") {
            alike.push("tested");
        }
        for rivals in selection.groups(&alike).values().filter(|rivals| rivals.keys.len() > 1) {
            let first = rivals.keys[0];
            let own = |key: &&Key| target(rivals, key, settings);
            match own(&first).filter(|&shared| rivals.keys.iter().all(|key| own(key) == Some(shared))) {
                Some(target) => ranking.mark(rivals, target),
                None => drop(ranking.unranked.insert(&first.measure)),
            }
        }
        ranking
    }

    fn mark(&mut self, rivals: &Selection<'a>, target: f64) {
        let summary = rivals.cells.summary;
        let gap = |key: &Key| summary.figures[key].value - target;
        let Some(&best) = rivals.keys.iter().min_by(|a, b| gap(a).abs().total_cmp(&gap(b).abs())) else { return };
        // Bonferroni's correction allows for the best having been picked out of several.
        let critical = normal::quantile(1.0 - RISK / 2.0 / (rivals.keys.len() - 1) as f64);
        for &key in &rivals.keys {
            let correlation = summary.correlation(&rivals.cells.run.manifest, key, best);
            let mcse = |correlation| mcse_of_difference(&summary.figures[key], &summary.figures[best], correlation);
            // |a| exceeds |b| only if both a − b and a + b differ from zero.
            let is_worse = (gap(key) - gap(best)).abs() > critical * mcse(correlation)
                && (gap(key) + gap(best)).abs() > critical * mcse(-correlation);
            if gap(key).abs() == gap(best).abs() {
                self.marks.insert(key, BEST);
            } else if !is_worse && gap(key).is_finite() {
                self.marks.insert(key, TIE);
            }
        }
        if target != 0.0 {
            self.targets.insert(format!("{} for {}", number_text(target), rivals.cells.label(&best.measure)));
        }
    }

    pub fn of(&self, key: &Key) -> Option<&'static str> {
        self.marks.get(key).copied()
    }

    pub fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        if !self.marks.is_empty() {
            let targets: Vec<&str> = self.targets.iter().map(String::as_str).collect();
            let others = if targets.is_empty() { String::new() } else { format!(", or to {}", targets.join(" or ")) };
            notes.push(format!(
                "{BEST}: nearest to 0{others}. {TIE}: not significantly worse at the 5% level, by the paired MCSE."
            ));
        }
        if self.is_sought && self.marks.is_empty() && self.unranked.is_empty() {
            notes.push("No cell is marked as best, since none has a rival: name a factor in `among`.".to_string());
        }
        for measure in &self.unranked {
            let fix = if has_choice_of_target(measure) { ": give the table a `target`" } else { "" };
            notes.push(format!("No cell of `{measure}` is marked as best, since its best value is not known{fix}."));
        }
        notes
    }
}

fn has_choice_of_target(measure: &str) -> bool {
    use Measure::{Coverage, CoverageUnbiased, Rejection, SizeCorrectedPower};
    matches!(Measure::named(measure), Some(Coverage | CoverageUnbiased | Rejection | SizeCorrectedPower))
}

/// The value that a perfect method would have in the cell.
fn target(selection: &Selection, key: &Key, settings: &TableSettings) -> Option<f64> {
    use Measure::*;
    let cells = selection.cells;
    let size = match Further::named(&key.measure) {
        Some(Further::Rejection(size)) => size,
        _ => cells.run.manifest.presentation.summary.alpha,
    };
    let percent = key.measure.split_once('.').and_then(|(_, suffix)| suffix.parse::<f64>().ok());
    let level = percent.map_or(((1.0 - size) * 1e10).round() / 1e10, |percent| percent / 100.0);
    let tests_truth = || {
        let value: f64 = key.tested()?.1.parse().ok()?;
        Some((value - cells.summary.replications.truth(key)?).abs() <= 1e-9 * value.abs())
    };
    match Measure::named(&key.measure)? {
        Bias | RelativeBias | MedianBias | SeErrorPercent | Sd | Mse | Rmse | MedianAbsoluteError => Some(0.0),
        Width | EmptyRate | FailureRate | BoundaryRate | Seconds => Some(0.0),
        SizeCorrectedPower => Some(1.0),
        Coverage | CoverageUnbiased | Rejection if settings.target.is_some() => settings.target,
        Coverage if key.tested().is_some() => tests_truth().map(|is_true| if is_true { level } else { 0.0 }),
        Coverage | CoverageUnbiased => Some(level),
        Rejection => tests_truth().map(|is_true| if is_true { size } else { 1.0 }),
        Mean | MeanSe | ModelSe | PrecisionGainPercent | Lower | Upper | Quantile | Difference => None,
    }
}
