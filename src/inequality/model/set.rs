//! The confidence set that the tests on a grid give, and whether it covers the truth.

use indexmap::IndexMap;

use super::hypotheses::Crossed;
use crate::failure::Failure;
use crate::inequality::statistic::Decision;
use crate::measure::ACCEPTS_TRUTH;
use crate::traits::{Context, Estimate, Fit};
use crate::warning::Warning;

/// Each end can fall a step short, so an interval over fewer values may lose a third of its width or more.
const FEWEST_VALUES: usize = 5;

pub(super) struct ConfidenceSet<'a> {
    grid: &'a Crossed,
    /// The points of the grid that are not rejected.
    accepted: Vec<usize>,
    /// Whether every point has a test.
    is_defined: bool,
}

impl<'a> ConfidenceSet<'a> {
    pub fn new(grid: &'a Crossed, decisions: &[Decision]) -> Self {
        let accepted = (0..decisions.len()).filter(|&point| !decisions[point].rejects()).collect();
        Self { grid, accepted, is_defined: decisions.iter().all(is_defined) }
    }

    /// A row for each parameter, with the least and greatest of its values that some accepted point has.
    pub fn project(&self, context: &Context) -> Fit {
        let mut fit = Fit::default();
        for (name, values) in &self.grid.0 {
            if !self.is_defined {
                let failure = Failure::new("not_finite", "a point of the grid has no test");
                fit.estimates.push(Estimate::failed(name, failure));
                continue;
            }
            let held = || self.accepted.iter().filter_map(|&point| self.grid.value(point, name));
            let lower = held().reduce(f64::min);
            let upper = held().reduce(f64::max);
            let at_bound = lower == values.first().copied() || upper == values.last().copied();
            let spanned = values.iter().filter(|&&value| (lower..=upper).contains(&Some(value))).count();
            if at_bound {
                let note =
                    format!("the confidence set reaches an end of the grid of `{name}`, and may go on beyond it");
                fit.notes.push(note);
            } else if (1..FEWEST_VALUES).contains(&spanned) {
                let cause = format!("the confidence set spans only {spanned} of the grid's values of `{name}`");
                let text = format!("{cause}, and each end may fall a step short; use a finer grid");
                context.warn(Warning::new("coarse_grid", text));
            }
            let row = Estimate { lower, upper, ..Estimate::new(name) }
                .with("empty", f64::from(self.accepted.is_empty()))
                .with("at_bound", f64::from(at_bound))
                .with("accepted", self.accepted.len() as f64);
            fit.estimates.push(row);
        }
        if self.accepted.is_empty() {
            let note = "every point of the grid is rejected: the model is wrong, or the grid misses the set";
            fit.notes.push(note.to_string());
        }
        fit
    }

    /// Says in the parameters' `rows` whether the test accepts their `truths`. The ends cannot tell, since a truth
    /// may lie between two points of the grid, in a gap of the set, or beyond the grid. `test` tests further points.
    pub fn test_truths(
        &self,
        rows: &mut [Estimate],
        truths: &IndexMap<&str, f64>,
        test: impl Fn(Crossed) -> Option<Vec<Decision>>,
    ) {
        if !self.is_defined {
            return;
        }
        // Whether any point is accepted that has these values, and any of the grid's for the other parameters.
        let accepts = |held: &[(&str, f64)]| {
            if held.iter().all(|(name, value)| self.grid.0[*name].contains(value)) {
                let has_values =
                    |&point: &usize| held.iter().all(|&(name, at)| self.grid.value(point, name) == Some(at));
                return Some(self.accepted.iter().any(has_values));
            }
            let mut points = self.grid.clone();
            held.iter().for_each(|&(name, value)| points.0[name] = vec![value]);
            let decisions = test(points).filter(|decisions| decisions.iter().all(is_defined))?;
            Some(decisions.iter().any(|decision| !decision.rejects()))
        };
        let whole: Vec<(&str, f64)> = truths.iter().map(|(&name, &value)| (name, value)).collect();
        let joint = if whole.len() == self.grid.0.len() { accepts(&whole) } else { None };
        let is_projected = self.grid.0.len() > 1;
        for row in rows {
            let Some((&name, &truth)) = truths.get_key_value(row.parameter.as_str()) else { continue };
            // A projection holds its truth if that is accepted with any values of the others, their truths included.
            let own = if is_projected && joint != Some(true) { accepts(&[(name, truth)]) } else { joint };
            row.extra.extend(own.map(|accepted| (ACCEPTS_TRUTH.to_string(), f64::from(accepted))));
            let joint = joint.filter(|_| is_projected);
            row.extra.extend(joint.map(|accepted| (format!("{ACCEPTS_TRUTH}.joint"), f64::from(accepted))));
        }
    }
}

fn is_defined(decision: &Decision) -> bool {
    !decision.statistic.is_nan() && !decision.critical.is_nan()
}
