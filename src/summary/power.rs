//! Size-corrected power.

use indexmap::IndexMap;
use rand::RngExt;
use rand_distr::Exp1;
use statrs::function::beta::beta_reg;

use super::paired::{Counterparts, Replications};
use super::series::Series;
use super::{Cause, Figure, Key, Summary};
use crate::measure::Measure;
use crate::numeric::sample;
use crate::random::Seeds;
use crate::run::store::Manifest;
use crate::study::{Layout, SummarySettings};

/// The resamples from which the correlation of two corrected powers is taken.
const RESAMPLES: u32 = 400;
/// A probability that is too small to change an MCSE.
const NEGLIGIBLE: f64 = 1e-13;

/// A test's statistic less its critical value, in each replication that has both.
pub(super) struct Margins {
    replications: Vec<u32>,
    values: Vec<f64>,
}

impl Margins {
    pub fn of(series: &Series) -> Self {
        let pairs = series.replications.iter().zip(&series.margin).filter(|(_, margin)| !margin.is_nan());
        let (replications, values) = pairs.unzip();
        Self { replications, values }
    }
}

/// Adds the figure of each test whose null, at the same other levels, has been run.
pub(super) fn add_size_corrected(
    summary: &mut Summary,
    tests: &IndexMap<Key, Margins>,
    layout: &Layout,
    settings: &SummarySettings,
) {
    let nulls = Counterparts::new(layout, &settings.null);
    for (key, own) in tests.iter().filter(|(_, own)| !own.values.is_empty()) {
        let Some(null_key) = nulls.of(key) else { continue };
        let Some(null) = tests.get(&null_key).filter(|null| null_key != *key && !null.values.is_empty()) else {
            continue;
        };
        let is_same_design = layout.scenarios[null_key.scenario].design == layout.scenarios[key.scenario].design;
        let is_paired = is_same_design && own.replications == null.replications;
        summary.figures.insert(key.clone(), size_corrected(&own.values, &null.values, settings.alpha, is_paired));
        // Corrected power rests on the same fits as the two rejection rates.
        let [rejection, size] = [key, &null_key].map(|key| key.with_measure(Measure::Rejection));
        summary.inherit_caveats(key, &rejection, &size, Cause::LeftOutOfNull);
    }
    summary.figures.sort_by(|a, _, b, _| a.scenario.cmp(&b.scenario));
}

/// How a cell's corrected power moves over resamples. Each weights the data sets at random (Rubin's bootstrap), and
/// gives a data set the same weight in every cell.
pub(super) fn resampled_errors(replications: &Replications, manifest: &Manifest, key: &Key) -> Option<Vec<f64>> {
    let settings = &manifest.presentation.summary;
    let null_key = Counterparts::new(&manifest.layout, &settings.null).of(key)?;
    let own = Margins::of(replications.of(key)?);
    let null = Margins::of(replications.of(&null_key)?);
    let mut order: Vec<usize> = (0..null.values.len()).collect();
    order.sort_by(|&a, &b| null.values[a].total_cmp(&null.values[b]));
    let power = |resample: u32| {
        let weights = |key: &Key, margins: &Margins| {
            let design = manifest.layout.scenarios[key.scenario].design;
            let mut rng = Seeds::new(design as u64, "power", resample).rng("weights");
            let all: Vec<f64> = (0..=*margins.replications.last()?).map(|_| rng.sample(Exp1)).collect();
            Some(margins.replications.iter().map(|&number| all[number as usize]).collect::<Vec<f64>>())
        };
        let of_null = weights(&null_key, &null)?;
        let mut left = (1.0 - settings.alpha) * of_null.iter().sum::<f64>();
        let quantile = order.iter().find(|&&i| {
            left -= of_null[i];
            left <= 0.0
        });
        let threshold = null.values[*quantile.or(order.last())?].max(0.0);
        let of_own = weights(key, &own)?;
        let rejecting = own.values.iter().zip(&of_own).filter(|&(&margin, _)| margin > threshold);
        Some(rejecting.map(|(_, weight)| weight).sum::<f64>() / of_own.iter().sum::<f64>())
    };
    let powers: Vec<f64> = (0..RESAMPLES).map(power).collect::<Option<_>>()?;
    let mean = sample::mean(&powers);
    Some(powers.iter().map(|power| power - mean).collect())
}

/// The share of margins above the 1 - α quantile of the null's margins, if that is positive.
///
/// The MCSE is that of resampling both, with no draws: a resample's quantile is the i-th smallest null
/// margin with a probability that the beta distribution gives. With `is_paired`, both are of the same data sets.
fn size_corrected(margins: &[f64], null: &[f64], alpha: f64, is_paired: bool) -> Figure {
    let mut order: Vec<usize> = (0..null.len()).collect();
    order.sort_by(|&a, &b| null[a].total_cmp(&null[b]));
    let margins: Vec<f64> = if is_paired { order.iter().map(|&i| margins[i]).collect() } else { margins.to_vec() };
    let threshold = |i: usize| null[order[i]].max(0.0);
    let power = |margins: &[f64], i: usize| {
        margins.iter().filter(|&&margin| margin > threshold(i)).count() as f64 / margins.len() as f64
    };
    let count = null.len() as f64;
    let rank = ((1.0 - alpha) * count - 1e-9).ceil().max(1.0);

    // The mean and variance of a resample's power, given that its quantile is the i-th null margin.
    let given = |i: usize| {
        // A paired resample then has `rank` data sets from those up to the i-th, and the rest from those above.
        let strata = match is_paired && i + 1 < null.len() {
            true => vec![(rank / count, &margins[..=i]), (1.0 - rank / count, &margins[i + 1..])],
            false => vec![(1.0, &margins[..])],
        };
        strata.into_iter().fold((0.0, 0.0), |(mean, variance), (weight, stratum)| {
            let share = power(stratum, i);
            (mean + weight * share, variance + weight * share * (1.0 - share) / margins.len() as f64)
        })
    };
    let mut below = 0.0;
    let mut moments = [0.0; 2];
    for i in 0..null.len() {
        let up_to = beta_reg(rank, count - rank + 1.0, (i + 1) as f64 / count);
        let probability = up_to - below;
        // Nearly every margin is too far from the quantile to matter. Its probability goes to the next that does.
        if probability > NEGLIGIBLE || i + 1 == null.len() {
            let (mean, variance) = given(i);
            moments[0] += probability * mean;
            moments[1] += probability * (mean * mean + variance);
            below = up_to;
        }
    }
    let mcse = (moments[1] - moments[0] * moments[0]).max(0.0).sqrt();
    Figure { value: power(&margins, rank as usize - 1), mcse, n: margins.len() }
}

#[cfg(test)]
mod tests {
    use rand_distr::StandardNormal;

    use super::*;
    use crate::random::test_rng;

    #[test]
    fn an_oversized_test_is_corrected_and_the_mcse_covers_both_samples() {
        let rng = &mut test_rng(1);
        // The critical value is 1 where it should be 1.645. At a mean of 1.645 the true power is a half.
        let mut draw =
            |mean: f64| (0..500).map(|_| mean + rng.sample::<f64, _>(StandardNormal) - 1.0).collect::<Vec<_>>();
        let (values, mcses): (Vec<f64>, Vec<f64>) = (0..600)
            .map(|_| size_corrected(&draw(1.645), &draw(0.0), 0.05, false))
            .map(|figure| (figure.value, figure.mcse))
            .unzip();
        assert!((sample::mean(&values) - 0.5).abs() < 0.01);
        assert!((sample::mean(&mcses) / sample::sd(&values) - 1.0).abs() < 0.1);
    }

    #[test]
    fn tests_of_two_values_on_the_same_data_have_a_paired_mcse() {
        let rng = &mut test_rng(2);
        let mut figures = Vec::new();
        for _ in 0..600 {
            let null: Vec<f64> = (0..500).map(|_| rng.sample::<f64, _>(StandardNormal) - 1.0).collect();
            let margins: Vec<f64> = null.iter().map(|margin| margin + 0.5).collect();
            figures.push([true, false].map(|is_paired| size_corrected(&margins, &null, 0.05, is_paired)));
        }
        let spread = sample::sd(&figures.iter().map(|[paired, _]| paired.value).collect::<Vec<_>>());
        let [paired, unpaired] = [0, 1].map(|i| sample::mean(&figures.iter().map(|f| f[i].mcse).collect::<Vec<_>>()));
        assert!((paired / spread - 1.0).abs() < 0.15 && unpaired > 1.3 * spread, "{spread} {paired} {unpaired}");
    }

    #[test]
    fn a_critical_value_is_never_lowered() {
        assert_eq!(size_corrected(&[-0.5, -0.1, 0.2, 3.0], &[-2.0, -1.0], 0.05, false).value, 0.5);
    }
}
