//! Resamples, as the number of times that each unit is drawn.

use rand::RngExt;

use crate::random::Rng;

/// `units` draws with replacement.
pub(crate) fn bootstrap_counts(units: usize, rng: &mut Rng) -> Vec<f64> {
    let mut counts = vec![0.0; units];
    for _ in 0..units {
        counts[rng.random_range(0..units as u32) as usize] += 1.0;
    }
    counts
}

/// `size` of the `units`, without replacement.
pub(crate) fn subsample_counts(units: usize, size: usize, rng: &mut Rng) -> Vec<f64> {
    // Floyd's method needs one draw for each unit taken.
    let mut counts = vec![0.0; units];
    for last in units - size..units {
        let drawn = rng.random_range(0..=last as u32) as usize;
        let unit = if counts[drawn] == 0.0 { drawn } else { last };
        counts[unit] = 1.0;
    }
    counts
}
