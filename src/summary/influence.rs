//! How each replication moves a measure. Two cells on the same data sets are as correlated as their influences.

use super::measures::{Intervals, present, rejections};
use super::series::Series;
use super::{Figure, further};
use crate::measure::{Further, Measure, tested};
use crate::numeric::sample;

/// One influence for each replication of `series`, up to a positive factor. They sum to zero, and a replication that
/// the measure leaves out has none. `None` for a measure that does not rest on one series alone.
pub(super) fn of(measure: &str, parameter: &str, figure: &Figure, series: &Series) -> Option<Vec<f64>> {
    let terms = match Further::named(measure) {
        Some(Further::MedianAbsoluteError) => above(series.errors().map(f64::abs), figure.value),
        Some(Further::Quantile(_)) => above(series.estimate.iter().copied(), figure.value),
        Some(Further::Rejection(size)) => indicators(further::rejections(series, size)),
        Some(Further::Mean(column)) => series.column(column).to_vec(),
        None => terms(measure, parameter, figure, series)?,
    };
    Some(centred(terms))
}

/// The values with whose mean the measure rises, to first order. NaN stands for a replication that is left out.
fn terms(measure: &str, parameter: &str, figure: &Figure, series: &Series) -> Option<Vec<f64>> {
    use Measure::*;
    let rows = 0..series.replications.len();
    let intervals = Intervals::of(series, measure.find('.').map_or("", |dot| &measure[dot..]));
    let mean_estimate = sample::mean(&present(series.estimate.iter().copied()));
    let squared_deviations = || series.estimate.iter().map(|estimate| (estimate - mean_estimate).powi(2)).collect();
    let squared_ses = || series.se.iter().map(|se| se * se).collect();
    let is_tested_value = tested(parameter).is_some() && measure == Coverage.name() && !series.margins().is_empty();
    Some(match Measure::named(measure)? {
        Mean => series.estimate.clone(),
        Bias => series.errors().collect(),
        RelativeBias => series.relative_errors().collect(),
        MedianBias => above(series.errors(), figure.value),
        Sd => squared_deviations(),
        Mse | Rmse => series.errors().map(|error| error * error).collect(),
        MeanSe => series.se.clone(),
        ModelSe => squared_ses(),
        SeErrorPercent => {
            let on_model = centred(shares(squared_ses()));
            let on_spread = centred(shares(squared_deviations()));
            on_model.iter().zip(on_spread).map(|(model, spread)| model - spread).collect()
        }
        Coverage if is_tested_value => indicators(rejections(series)).iter().map(|rejects| 1.0 - rejects).collect(),
        Coverage => indicators(rows.map(|i| intervals.covers(i, series.truth[i]))),
        CoverageUnbiased => indicators(rows.map(|i| intervals.holds(i, mean_estimate))),
        Width => intervals.widths().collect(),
        Lower => intervals.lower.to_vec(),
        Upper => intervals.upper.to_vec(),
        EmptyRate => intervals.empty.to_vec(),
        Rejection => indicators(rejections(series)),
        FailureRate => indicators(series.has_failed.iter().copied().map(Some)),
        BoundaryRate => series.column("at_bound").to_vec(),
        PrecisionGainPercent | SizeCorrectedPower | Seconds | Difference | MedianAbsoluteError | Quantile => {
            return None;
        }
    })
}

fn indicators(events: impl IntoIterator<Item = Option<bool>>) -> Vec<f64> {
    events.into_iter().map(|event| event.map_or(f64::NAN, f64::from)).collect()
}

/// A quantile rises with the share of values above it.
fn above(values: impl Iterator<Item = f64>, quantile: f64) -> Vec<f64> {
    indicators(values.map(|value| (!value.is_nan()).then_some(value > quantile)))
}

fn shares(values: Vec<f64>) -> Vec<f64> {
    let total: f64 = present(values.iter().copied()).iter().sum();
    values.into_iter().map(|value| value / total).collect()
}

fn centred(values: Vec<f64>) -> Vec<f64> {
    let mean = sample::mean(&present(values.iter().copied()));
    values.into_iter().map(|value| if value.is_nan() { 0.0 } else { value - mean }).collect()
}
