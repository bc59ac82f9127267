//! Resamples as the number of times that each unit is drawn, and the ranks of what they give.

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
    let mut counts = vec![0.0; units];
    choose(units, size, rng, |unit, is_taken| std::mem::replace(&mut counts[unit], is_taken.into()) == 1.0);
    counts
}

/// Floyd's method, which needs one draw for each unit taken. `mark` sets whether a unit is taken,
/// and returns whether it was.
#[inline(always)]
pub(crate) fn choose(units: usize, size: usize, rng: &mut Rng, mut mark: impl FnMut(usize, bool) -> bool) {
    for last in units - size..units {
        let unit = rng.random_range(0..=last as u32) as usize;
        let was_taken = mark(unit, true);
        // No earlier draw can have taken `last`. Marking it either way spares a branch.
        mark(last, was_taken | (unit == last));
    }
}

/// The least of the `draws` with at least the share `level` of them at or below it.
pub(crate) fn order_statistic(draws: &[f64], level: f64) -> f64 {
    // Without the allowance, rounding could push 0.95 × 1000 up to the next rank.
    let rank = ((level * draws.len() as f64 - 1e-9).ceil() as usize).clamp(1, draws.len());
    // The order of `f64::total_cmp`, worked out once for each draw. The map is its own inverse.
    let flip = |bits: i64| bits ^ (bits >> 63 & i64::MAX);
    let mut keys: Vec<i64> = draws.iter().map(|draw| flip(draw.to_bits() as i64)).collect();
    f64::from_bits(flip(*keys.select_nth_unstable(rank - 1).1) as u64)
}

pub(crate) fn share_at_least(draws: &[f64], value: f64) -> f64 {
    draws.iter().filter(|&&draw| draw >= value).count() as f64 / draws.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn order_statistics_follow_the_order_of_numbers() {
        let draws = [0.5, -2.0, f64::INFINITY, 0.0, -0.25, 3.0, f64::NEG_INFINITY, -7.0];
        let found = [1, 2, 3, 4, 5, 6, 7, 8].map(|rank| order_statistic(&draws, f64::from(rank) / 8.0));
        assert_eq!(found, [f64::NEG_INFINITY, -7.0, -2.0, -0.25, 0.0, 0.5, 3.0, f64::INFINITY]);
    }
}
