//! The measures and their Monte Carlo standard errors, after Morris, White and Crowther (2019).
//!
//! Each uses every replication that has what it needs. NaN marks what a replication lacks, and
//! carries through the arithmetic to be dropped at the end.

use indexmap::IndexSet;

use super::series::Series;
use super::spread::{precision_gain, sd, se_error};
use crate::measure::{ACCEPTS_TRUTH, Measure, tested};
use crate::numeric::sample;
use crate::study::Mcse;

/// A measure's value, its Monte Carlo standard error (NaN if there is none) and its sample size.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Figure {
    pub value: f64,
    pub mcse: f64,
    pub n: usize,
}

pub(super) fn present(values: impl IntoIterator<Item = f64>) -> Vec<f64> {
    values.into_iter().filter(|value| !value.is_nan()).collect()
}

pub(super) fn mean(values: impl IntoIterator<Item = f64>) -> Option<Figure> {
    let values = present(values);
    let n = values.len();
    (n > 0).then(|| Figure { value: sample::mean(&values), mcse: sample::sd(&values) / (n as f64).sqrt(), n })
}

pub(super) fn rate(events: impl IntoIterator<Item = Option<bool>>) -> Option<Figure> {
    let Figure { value, n, .. } = mean(events.into_iter().flatten().map(f64::from))?;
    Some(Figure { value, mcse: (value * (1.0 - value) / n as f64).sqrt(), n })
}

/// The MCSE is McKean and Schrader's: the width of a distribution-free 95% interval, over 2 × 1.96.
pub(super) fn quantile(values: impl IntoIterator<Item = f64>, probability: f64) -> Option<Figure> {
    const Z: f64 = 1.959_963_984_540_054;
    let mut values = present(values);
    let sorted = sample::sort(&mut values);
    let n = sorted.len();
    let at = |probability| sample::quantile(sorted, probability);
    let reach = Z * (probability * (1.0 - probability)).sqrt() / (n as f64).sqrt();
    // With too few replications beyond the quantile, the interval has no end.
    let has_ends = reach < probability.min(1.0 - probability);
    let mcse = if has_ends { (at(probability + reach) - at(probability - reach)) / (2.0 * Z) } else { f64::NAN };
    (n > 0).then(|| Figure { value: at(probability), mcse, n })
}

/// By the delta method.
fn root(square: Figure) -> Figure {
    let value = square.value.sqrt();
    Figure { value, mcse: if square.mcse == 0.0 { 0.0 } else { square.mcse / (2.0 * value) }, n: square.n }
}

#[derive(Default)]
struct Figures(Vec<(String, Figure)>);

impl Figures {
    /// `suffix` is empty, or names one of several intervals as in `.basic`.
    fn add(&mut self, measure: Measure, suffix: &str, figure: Option<Figure>) {
        self.0.extend(
            figure
                .filter(|figure| !figure.value.is_nan())
                .map(|figure| (format!("{}{suffix}", measure.name()), figure)),
        );
    }
}

/// The ends of one interval in each replication, and whether the set was empty.
pub(super) struct Intervals<'a> {
    pub lower: &'a [f64],
    pub upper: &'a [f64],
    pub empty: &'a [f64],
    /// Whether the test behind a set accepts the truth. The ends cannot tell if they are rounded or span a gap.
    accepts_truth: &'a [f64],
}

impl<'a> Intervals<'a> {
    /// `suffix` is empty, or names one of several intervals as in `.basic`.
    pub fn of(series: &'a Series, suffix: &str) -> Self {
        let named = |column: &str| series.column(&format!("{column}{suffix}"));
        let [lower, upper] =
            if suffix.is_empty() { [&series.lower[..], &series.upper] } else { ["lower", "upper"].map(named) };
        Self { lower, upper, empty: named("empty"), accepts_truth: named(ACCEPTS_TRUTH) }
    }

    pub fn covers(&self, i: usize, truth: f64) -> Option<bool> {
        match self.accepts_truth.get(i) {
            Some(flag) if !flag.is_nan() => Some(*flag == 1.0),
            _ => self.holds(i, truth),
        }
    }

    /// An empty set holds nothing.
    pub fn holds(&self, i: usize, value: f64) -> Option<bool> {
        let [lower, upper, empty] =
            [self.lower, self.upper, self.empty].map(|column| column.get(i).copied().unwrap_or(f64::NAN));
        (!value.is_nan() && (empty == 1.0 || !(lower.is_nan() || upper.is_nan())))
            .then_some(empty != 1.0 && lower <= value && value <= upper)
    }

    pub fn widths(&self) -> impl Iterator<Item = f64> {
        self.upper.iter().zip(self.lower).map(|(upper, lower)| upper - lower)
    }

    fn add_to(&self, figures: &mut Figures, suffix: &str, series: &Series, mean_estimate: f64) {
        let rows = || 0..series.replications.len();
        figures.add(Measure::Coverage, suffix, rate(rows().map(|i| self.covers(i, series.truth[i]))));
        figures.add(Measure::CoverageUnbiased, suffix, rate(rows().map(|i| self.holds(i, mean_estimate))));
        figures.add(Measure::Width, suffix, mean(self.widths()));
        figures.add(Measure::Lower, suffix, mean(self.lower.iter().copied()));
        figures.add(Measure::Upper, suffix, mean(self.upper.iter().copied()));
        figures.add(Measure::EmptyRate, suffix, rate(flags(self.empty)));
    }
}

fn flags(column: &[f64]) -> impl Iterator<Item = Option<bool>> {
    column.iter().map(|&flag| (!flag.is_nan()).then_some(flag == 1.0))
}

/// Whether each replication rejects. With no test of its own, a parameter's interval tests zero.
pub(super) fn rejections(series: &Series) -> Vec<Option<bool>> {
    if series.margins().is_empty() {
        let intervals = Intervals::of(series, "");
        return (0..series.replications.len()).map(|i| intervals.holds(i, 0.0).map(|holds| !holds)).collect();
    }
    series.margin.iter().map(|&margin| (!margin.is_nan()).then_some(margin > 0.0)).collect()
}

/// The measures of a fact about the data.
pub(super) fn of_data(series: &Series, mcse: Mcse) -> Vec<(String, Figure)> {
    let mut figures = Figures::default();
    figures.add(Measure::Mean, "", mean(series.estimate.iter().copied()));
    figures.add(Measure::Sd, "", sd(&series.estimate, mcse));
    figures.0
}

/// Every measure that the series has the columns for.
pub(super) fn of_method(
    parameter: &str,
    series: &Series,
    reference: Option<&Series>,
    mcse: Mcse,
) -> Vec<(String, Figure)> {
    let mut figures = Figures::default();
    let errors = || series.errors();
    let center = mean(series.estimate.iter().copied());
    let spread = sd(&series.estimate, mcse);
    let mse = mean(errors().map(|error| error * error));
    let model_se = mean(series.se.iter().map(|se| se * se)).map(root);
    figures.add(Measure::Mean, "", center);
    figures.add(Measure::Bias, "", mean(errors()));
    figures.add(Measure::RelativeBias, "", mean(series.relative_errors()));
    figures.add(Measure::MedianBias, "", quantile(errors(), 0.5));
    figures.add(Measure::Sd, "", spread);
    figures.add(Measure::Mse, "", mse);
    figures.add(Measure::Rmse, "", mse.map(root));
    figures.add(Measure::MeanSe, "", mean(series.se.iter().copied()));
    figures.add(Measure::ModelSe, "", model_se);
    figures.add(
        Measure::SeErrorPercent,
        "",
        model_se.zip(spread).map(|(model_se, sd)| se_error(series, model_se, sd, mcse)),
    );
    figures.add(
        Measure::PrecisionGainPercent,
        "",
        reference.and_then(|reference| precision_gain(series, reference, mcse)),
    );

    let main = Intervals::of(series, "");
    let mean_estimate = center.map_or(f64::NAN, |center| center.value);
    main.add_to(&mut figures, "", series, mean_estimate);
    let suffixes: IndexSet<&str> =
        series.extra.keys().filter_map(|name| name.find('.').map(|dot| &name[dot..])).collect();
    for suffix in suffixes {
        Intervals::of(series, suffix).add_to(&mut figures, suffix, series, mean_estimate);
    }

    let rejection = rate(rejections(series));
    if tested(parameter).is_some() && !series.margins().is_empty() {
        figures.add(
            Measure::Coverage,
            "",
            rejection.map(|rejection| Figure { value: 1.0 - rejection.value, ..rejection }),
        );
    }
    figures.add(Measure::Rejection, "", rejection);
    figures.add(Measure::FailureRate, "", rate(series.has_failed.iter().copied().map(Some)));
    figures.add(Measure::BoundaryRate, "", rate(flags(series.column("at_bound"))));
    figures.0
}

#[cfg(test)]
#[path = "measures_tests.rs"]
mod tests;
