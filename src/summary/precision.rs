//! Decides which designs need more replications for their Monte Carlo standard errors to meet a goal.
//!
//! The decision depends on the replications so far and on nothing else, so a run that is resumed,
//! or has other threads, stops at the same counts.

use super::paired::Counterparts;
use super::{Figure, Key, Summary};
use crate::error::{Error, Result};
use crate::measure::{Measure, undifferenced};
use crate::run::store::{Goal, Manifest, Precision};
use crate::study::DATA;

/// `coverage` applies to `coverage.basic` too.
fn applies(goal: &Goal, key: &Key) -> bool {
    let rest = key.measure.strip_prefix(&goal.measure);
    key.method != DATA && rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

/// A rate of 0 or 1 has an MCSE of 0 however few the replications, so two of each outcome are added.
fn cautious_mcse(measure: &str, figure: &Figure) -> f64 {
    if !Measure::named(undifferenced(measure)).is_some_and(Measure::is_rate) {
        return figure.mcse;
    }
    let n = figure.n as f64;
    // Likewise two rates that have agreed so far, as if they had differed twice.
    if Measure::named(measure) == Some(Measure::Difference) {
        return if figure.mcse.is_nan() { figure.mcse } else { figure.mcse.max(2f64.sqrt() / n) };
    }
    let rate = (figure.value * n + 2.0) / (n + 4.0);
    figure.mcse.max((rate * (1.0 - rate) / n).sqrt())
}

/// For each design, its largest ratio of an MCSE to the goal. Above 1 it needs more replications.
pub(crate) fn shortfalls(manifest: &Manifest, precision: &Precision, summary: &Summary) -> Vec<f64> {
    let layout = &manifest.layout;
    let nulls = Counterparts::new(layout, &manifest.presentation.summary.null);
    let baselines = Counterparts::new(layout, &manifest.presentation.summary.baseline);
    let mut ratios = vec![0.0_f64; layout.slots.len()];
    for goal in &precision.goals {
        // No number of replications gives an infinite mean width a standard error.
        for (key, figure) in
            summary.figures.iter().filter(|(key, figure)| applies(goal, key) && figure.value.is_finite())
        {
            let ratio = cautious_mcse(&key.measure, figure) / goal.mcse;
            let ratio = if ratio.is_nan() { f64::INFINITY } else { ratio };
            let own = &layout.scenarios[key.scenario];
            ratios[own.design] = ratios[own.design].max(ratio);
            // Much of these measures' noise comes from another scenario: the null, or the baseline.
            let other = match Measure::named(&key.measure) {
                Some(Measure::SizeCorrectedPower) => nulls.scenario(key.scenario),
                Some(Measure::Difference) => baselines.scenario(key.scenario),
                _ => None,
            };
            if let Some(design) = other.map(|other| layout.scenarios[other].design) {
                ratios[design] = ratios[design].max(ratio);
            }
        }
    }
    ratios
}

/// The replication count of each design for the next round. It is unchanged where the goal or the cap is reached.
pub(crate) fn next_counts(manifest: &Manifest, precision: &Precision, summary: &Summary) -> Result<Vec<u32>> {
    if let Some(goal) = precision.goals.iter().find(|goal| !summary.figures.keys().any(|key| applies(goal, key))) {
        let reported = summary.figures.keys().filter(|key| key.method != DATA).map(|key| key.measure.as_str());
        let reported: Vec<&str> = reported.collect::<indexmap::IndexSet<_>>().into_iter().collect();
        return Err(Error::input(format!("no method of this study reports `{}`", goal.measure))
            .at("`RunOptions::until_mcse`")
            .or_flag(&["`RunOptions::until_mcse`", "--until-mcse"])
            .hint(format!("choose from: {}", reported.join(", "))));
    }
    let ratios = shortfalls(manifest, precision, summary);
    Ok(ratios.iter().enumerate().map(|(design, &ratio)| next_count(manifest.last(design), ratio, precision)).collect())
}

/// Adds the whole batches that the 1/√n law calls for, but at most doubles, since the MCSE is itself noisy.
fn next_count(count: u32, ratio: f64, precision: &Precision) -> u32 {
    if ratio <= 1.0 || count >= precision.max_replications {
        return count;
    }
    let batches = (f64::from(count) * (ratio * ratio - 1.0).min(1.0) / f64::from(precision.batch)).floor().max(1.0);
    count.saturating_add(batches as u32 * precision.batch).min(precision.max_replications)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_grow_by_whole_batches_up_to_the_cap() {
        let precision = Precision { goals: Vec::new(), batch: 100, max_replications: 5000 };
        let cases = [(1000, 1.0), (1000, 1.01), (1000, 1.2), (1000, f64::INFINITY), (4000, 3.0), (6000, 3.0)];
        let counts = cases.map(|(count, ratio)| next_count(count, ratio, &precision));
        assert_eq!(counts, [1000, 1100, 1400, 2000, 5000, 6000]);
    }

    #[test]
    fn a_rate_with_no_event_yet_does_not_pass_for_precise() {
        let figure = Figure { value: 1.0, mcse: 0.0, n: 20 };
        assert!(cautious_mcse("coverage.basic", &figure) > 0.06);
        assert_eq!(cautious_mcse("bias", &figure), 0.0);
    }
}
