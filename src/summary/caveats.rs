//! What a figure rests on, where that is less than all its scenario's replications, or fits with a warning.

use indexmap::IndexMap;

use super::Figure;
use super::series::Series;
use crate::measure::Measure;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Cause {
    /// Replications that the figure leaves out, with what they did: "failed with `singular`".
    LeftOut(String),
    /// The same in the null scenario, from which a test's critical value is corrected.
    LeftOutOfNull(String),
    /// The same in the baseline, from which a difference is taken.
    LeftOutOfBaseline(String),
    /// Fits that have the warning of this name.
    Warned(String),
}

/// One thing that holds for `count` of a figure's `replications`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Caveat {
    pub cause: Cause,
    pub count: usize,
    pub replications: usize,
}

/// The caveats of one measure of `series`, in a scenario with so many `replications`.
pub(super) fn of_figure(
    measure: &str,
    figure: &Figure,
    series: &Series,
    reference: Option<&Series>,
    replications: usize,
) -> Vec<Caveat> {
    let kind = Measure::named(measure);
    let mut counts: IndexMap<Cause, usize> = IndexMap::new();
    let mut leave_out = |reason: String, count: usize| counts.insert(Cause::LeftOut(reason), count);
    leave_out("did not report it".to_string(), replications.saturating_sub(series.replications.len()));

    // The failure rate is the one measure that counts the failures.
    if kind != Some(Measure::FailureRate) {
        for (status, &count) in &series.failures {
            leave_out(format!("failed with `{status}`"), count);
        }
        let lacking = (series.replications.len() - series.failure_count()).saturating_sub(figure.n);
        if lacking > 0 {
            leave_out(shortage(measure, series, lacking), lacking);
        }
        let reference = reference.filter(|_| kind == Some(Measure::PrecisionGainPercent));
        for (name, &count) in series.warnings.iter().chain(reference.into_iter().flat_map(|other| &other.warnings)) {
            counts.entry(Cause::Warned(name.clone())).or_insert(count);
        }
    }
    let found = counts.into_iter().filter(|&(_, count)| count > 0);
    found.map(|(cause, count)| Caveat { cause, count, replications }).collect()
}

/// Why so many fits that did not fail are `lacking` from a measure.
fn shortage(measure: &str, series: &Series, lacking: usize) -> String {
    use Measure::*;
    let flagged = |name: &str| series.column(name).iter().filter(|&&flag| flag == 1.0).count();
    let missing = |column: &[f64]| column.iter().filter(|value| value.is_nan()).count() - series.failure_count();
    let suffix = measure.find('.').map_or("", |dot| &measure[dot..]);
    let has_truths = series.truth.iter().all(|truth| !truth.is_nan());
    let needed = match Measure::named(measure) {
        Some(Width | Lower | Upper) if flagged(&format!("empty{suffix}")) == lacking => "an empty set",
        Some(Width | Lower | Upper) if flagged(&format!("empty{suffix}")) > 0 => "an empty set or none",
        Some(Mean) if !suffix.is_empty() => "no such column",
        Some(Bias | MedianBias | MedianAbsoluteError | Mse | Rmse | Coverage) if !has_truths => "no true value",
        Some(RelativeBias) if missing(&series.estimate) < lacking => "a true value of 0, or none",
        Some(PrecisionGainPercent) if missing(&series.estimate) < lacking => "no estimate by the reference method",
        Some(MeanSe | ModelSe | SeErrorPercent) => "no standard error",
        Some(Width | Lower | Upper | EmptyRate | CoverageUnbiased) => "no interval",
        Some(Coverage | Rejection | SizeCorrectedPower) if series.margins().is_empty() => "no interval",
        Some(Coverage | Rejection | SizeCorrectedPower) => "no test",
        _ => "no estimate",
    };
    // An estimate at a bound often has no standard error, and those left are then a selected sample.
    let at_bound = series.column("at_bound").iter().zip(&series.se).zip(&series.estimate);
    let at_bound = at_bound.filter(|&((&flag, se), estimate)| flag == 1.0 && se.is_nan() && !estimate.is_nan()).count();
    match needed {
        "no standard error" | "no interval" if at_bound == lacking => {
            format!("had an estimate at a bound, and so {needed}")
        }
        _ => format!("had {needed}"),
    }
}
