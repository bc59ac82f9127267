//! The measures that are computed only on request.

use indexmap::IndexSet;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::Figure;
use super::measures::{Intervals, mean, quantile, rate};
use super::series::Series;
use crate::measure::{DEGREES_OF_FREEDOM, Further, P_VALUE, undifferenced};
use crate::numeric::normal;
use crate::run::store::Manifest;

/// The further measures that `[summary]`, a table, a figure or a goal of precision names.
pub(super) fn requested(manifest: &Manifest) -> Vec<(&str, Further<'_>)> {
    let presentation = &manifest.presentation;
    let of_tables = presentation.tables.iter().filter_map(|table| table.only.0.get("measure")).flatten();
    let of_figures = presentation.figures.iter().flatten().flat_map(|figure| &figure.measure);
    let of_goals = manifest.precision.iter().flat_map(|precision| &precision.goals).map(|goal| &goal.measure);
    let names = presentation.summary.measures.iter().chain(of_tables).chain(of_figures).chain(of_goals);
    let names: IndexSet<&str> = names.map(|name| undifferenced(name)).collect();
    names.into_iter().filter_map(|name| Some((name, Further::named(name)?))).collect()
}

pub(super) fn figure(measure: Further, series: &Series) -> Option<Figure> {
    match measure {
        Further::MedianAbsoluteError => quantile(series.errors().map(f64::abs), 0.5),
        Further::Quantile(probability) => quantile(series.estimate.iter().copied(), probability),
        Further::Rejection(size) => rate(rejections(series, size)),
        Further::Mean(column) => mean(series.column(column).iter().copied()),
    }
}

/// Whether a test of this `size` rejects, in each replication. All use the same kind of test: the first that the
/// method has of a p-value, an interval at that level, and a standard error.
pub(super) fn rejections(series: &Series, size: f64) -> Vec<Option<bool>> {
    let rows = 0..series.replications.len();
    let p_values = series.column(P_VALUE);
    if !p_values.is_empty() {
        return p_values.iter().map(|&p| (!p.is_nan()).then_some(p <= size)).collect();
    }
    // A statistic and one critical value say nothing of another size.
    if !series.margins().is_empty() {
        return Vec::new();
    }
    let suffix = format!(".{}", ((1.0 - size) * 1e8).round() / 1e6);
    if !series.column(&format!("lower{suffix}")).is_empty() {
        let intervals = Intervals::of(series, &suffix);
        return rows.map(|i| intervals.holds(i, 0.0).map(|holds| !holds)).collect();
    }
    let rejects = |i: usize| {
        let ratio = (series.estimate[i] / series.se[i]).abs();
        let freedom = series.column(DEGREES_OF_FREEDOM).get(i).copied().filter(|freedom| freedom.is_finite());
        let student = freedom.and_then(|freedom| StudentsT::new(0.0, 1.0, freedom).ok());
        let tail = || student.map_or_else(|| normal::cdf(-ratio), |student| student.cdf(-ratio));
        (!ratio.is_nan()).then(|| 2.0 * tail() <= size)
    };
    rows.map(rejects).collect()
}
