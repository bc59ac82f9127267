//! Size-corrected power.

use indexmap::IndexMap;
use statrs::function::beta::beta_reg;

use super::{Figure, Key};
use crate::numeric::sample;
use crate::study::{Layout, SummarySettings};

/// Adds the figure of each test whose null scenario, at the same other levels, has been run.
pub(super) fn add_size_corrected(
    figures: &mut IndexMap<Key, Figure>,
    margins: &IndexMap<Key, Vec<f64>>,
    layout: &Layout,
    settings: &SummarySettings,
) {
    let scenarios: IndexMap<Vec<&String>, usize> =
        layout.scenarios.iter().enumerate().map(|(i, scenario)| (scenario.levels.iter().collect(), i)).collect();
    for (key, own) in margins.iter().filter(|(_, own)| !own.is_empty()) {
        let levels = layout.factors.iter().zip(&layout.scenarios[key.scenario].levels);
        let null_levels: Vec<&String> =
            levels.map(|(factor, level)| settings.null.get(factor).unwrap_or(level)).collect();
        let null = scenarios
            .get(&null_levels)
            .and_then(|&scenario| margins.get(&Key { scenario, ..key.clone() }).filter(|_| scenario != key.scenario));
        if let Some(null) = null.filter(|null| !null.is_empty()) {
            figures.insert(key.clone(), size_corrected(own.clone(), null.clone(), settings.alpha));
        }
    }
    figures.sort_by(|a, _, b, _| a.scenario.cmp(&b.scenario));
}

/// The share of margins above the 1 - α quantile of the null's margins, if that is positive.
///
/// The MCSE is that of resampling both scenarios. It is computed exactly: a resample's quantile is
/// the i-th smallest null margin with a probability that the beta distribution gives.
fn size_corrected(mut margins: Vec<f64>, mut null: Vec<f64>, alpha: f64) -> Figure {
    let (margins, null) = (sample::sort(&mut margins), sample::sort(&mut null));
    let power = |threshold: f64| {
        1.0 - margins.partition_point(|&margin| margin <= threshold.max(0.0)) as f64 / margins.len() as f64
    };
    let count = null.len() as f64;
    let rank = ((1.0 - alpha) * count - 1e-9).ceil().max(1.0);
    let (mut below, mut first, mut second) = (0.0, 0.0, 0.0);
    for (i, &threshold) in null.iter().enumerate() {
        let up_to = beta_reg(rank, count - rank + 1.0, (i + 1) as f64 / count);
        let (probability, power) = (up_to - below, power(threshold));
        first += probability * power;
        second += probability * (power * power + power * (1.0 - power) / margins.len() as f64);
        below = up_to;
    }
    Figure { value: power(null[rank as usize - 1]), mcse: (second - first * first).max(0.0).sqrt(), n: margins.len() }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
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
            .map(|_| size_corrected(draw(1.645), draw(0.0), 0.05))
            .map(|figure| (figure.value, figure.mcse))
            .unzip();
        assert!((sample::mean(&values) - 0.5).abs() < 0.01);
        assert!((sample::mean(&mcses) / sample::sd(&values) - 1.0).abs() < 0.1);
    }

    #[test]
    fn a_critical_value_is_never_lowered() {
        assert_eq!(size_corrected(vec![-0.5, -0.1, 0.2, 3.0], vec![-2.0, -1.0], 0.05).value, 0.5);
    }
}
