//! The measures that rest on the variance of the estimates. Their MCSEs depend on its tails.
//!
//! The robust MCSEs come from the delta method. Each replication moves the log of a mean of squares by
//! its own *influence*, and the squared influences sum to that log's variance.

use super::Figure;
use super::measures::present;
use super::series::Series;
use crate::numeric::sample;
use crate::study::Mcse;

/// Fewer values say nothing of the tails: the kurtosis of any three is 1.5.
const FEWEST_FOR_TAILS: usize = 4;

/// Each replication's influence on the log of the mean of `squares`. One that has no value has none.
fn influences(squares: Vec<f64>) -> Vec<f64> {
    let found = present(squares.iter().copied());
    let total: f64 = found.iter().sum();
    let influence = |square: f64| square / total - 1.0 / found.len() as f64;
    squares.into_iter().map(influence).map(|influence| if influence.is_nan() { 0.0 } else { influence }).collect()
}

/// Each replication's influence on the log of the variance. Their squares sum to (kurtosis - 1)/n.
fn influences_on_variance(values: &[f64]) -> Vec<f64> {
    let mean = sample::mean(&present(values.iter().copied()));
    influences(values.iter().map(|value| (value - mean).powi(2)).collect())
}

fn sum_of_squares(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum()
}

/// The variance of the log of a ratio, from the influences on its two parts.
fn variance_of_log_ratio(above: &[f64], below: &[f64]) -> f64 {
    above.iter().zip(below).map(|(above, below)| (above - below).powi(2)).sum()
}

/// The variance of the log of the variance of n normal values.
fn normal_theory(n: usize) -> f64 {
    2.0 / (n - 1) as f64
}

fn uses_tails(mcse: Mcse, n: usize) -> bool {
    mcse == Mcse::Robust && n >= FEWEST_FOR_TAILS
}

/// A sample's kurtosis tends to fall short, so the MCSE is never below that of normal theory.
pub(super) fn sd(values: &[f64], mcse: Mcse) -> Option<Figure> {
    let values = present(values.iter().copied());
    let n = values.len();
    if n < 2 {
        return None;
    }
    let value = sample::sd(&values);
    let mut log_variance = normal_theory(n);
    if uses_tails(mcse, n) {
        log_variance = log_variance.max(sum_of_squares(&influences_on_variance(&values)));
    }
    Some(Figure { value, mcse: value * log_variance.sqrt() / 2.0, n })
}

/// Normal theory takes the standard errors to be independent of the estimates. With skewed data they are not.
pub(super) fn se_error(series: &Series, model_se: Figure, sd: Figure, mcse: Mcse) -> Figure {
    let ratio = model_se.value / sd.value;
    let relative_mcse = if uses_tails(mcse, model_se.n.min(sd.n)) {
        let on_model = influences(series.se.iter().map(|se| se * se).collect());
        let on_spread = influences_on_variance(&series.estimate);
        // The part that is due to `sd` has the same floor as in `sd` itself.
        let shortfall = (normal_theory(sd.n) - sum_of_squares(&on_spread)).max(0.0);
        (variance_of_log_ratio(&on_model, &on_spread) + shortfall).sqrt() / 2.0
    } else {
        (model_se.mcse / model_se.value).hypot(normal_theory(sd.n).sqrt() / 2.0)
    };
    Figure { value: 100.0 * (ratio - 1.0), mcse: 100.0 * ratio * relative_mcse, n: model_se.n }
}

/// Over the replications in which both methods have an estimate.
pub(super) fn precision_gain(series: &Series, reference: &Series, mcse: Mcse) -> Option<Figure> {
    let partner = |replication: &u32| {
        reference.replications.binary_search(replication).map_or(f64::NAN, |i| reference.estimate[i])
    };
    let pairs = series.estimate.iter().copied().zip(series.replications.iter().map(partner));
    let (own, other): (Vec<f64>, Vec<f64>) = pairs.filter(|(own, other)| !own.is_nan() && !other.is_nan()).unzip();
    let n = own.len();
    if n < 2 {
        return None;
    }
    let own_variance = sample::covariance(&own, &own);
    let other_variance = sample::covariance(&other, &other);
    let unexplained = 1.0 - sample::covariance(&own, &other).powi(2) / (own_variance * other_variance);
    let mut log_variance = 2.0 * unexplained.max(0.0) * normal_theory(n);
    if uses_tails(mcse, n) {
        let robust = variance_of_log_ratio(&influences_on_variance(&other), &influences_on_variance(&own));
        log_variance = log_variance.max(robust);
    }
    let ratio = other_variance / own_variance;
    Some(Figure { value: 100.0 * (ratio - 1.0), mcse: 100.0 * ratio * log_variance.sqrt(), n })
}
