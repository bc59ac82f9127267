//! S₁ for the first-order dominance of one outcome over another, in single precision.
//!
//! A test uses only the value of one order statistic, and the side of the sample's statistic on which
//! each draw lies. Rough draws with a bound on their error settle nearly all of that, and the few
//! that they leave in doubt are worked out in full. So screening changes no bit of a result.

use super::andrews_shi::{CubeStatistic, Function};
use super::block::{Block, Lanes, Total, WIDTH, array, larger, widely};
use super::dominance_counts::Counted;
use super::moments::{Moments, Space, Visitor};
use super::resample::Resamples;
use crate::numeric::resample::order_statistic;

/// With more rows a moment than this, the time goes on counting them, which screening does not spare.
const ROWS_A_MOMENT: usize = 4;
/// More than any draw can lose by underflow.
const UNDERFLOW: f64 = 1e-30;

pub(super) struct Screen<'a> {
    statistic: &'a CubeStatistic<'a>,
    counted: &'a Counted,
    /// The whole part of each center and the rest. Apart, they give a small gap to full precision.
    centers: Vec<[f32; 2]>,
    weights: Vec<f32>,
    /// A bound on the relative error of a rough draw.
    error: f64,
}

impl<'a> Screen<'a> {
    /// None where it does not apply, or would not pay.
    pub fn new(statistic: &'a CubeStatistic<'a>, rows: usize) -> Option<Self> {
        let CubeStatistic { sample, shape, weights, function, spread, centers, .. } = statistic;
        let Moments::Dominance(counted) = &sample.moments else { return None };
        // The sum over cubes rounds once for each. A variance cancels terms as large as the size.
        let epsilon = spread.floors[0] * spread.inverse_size;
        let error = f64::from(f32::EPSILON) * (weights.len() as f64 + 16.0 + 16.0 / epsilon);
        let applies = *function == Function::S1 && shape.functions == 1 && error < 0.01 && epsilon < 1e6;
        let split = |center: &f64| [center.floor() as f32, (center - center.floor()) as f32];
        (applies && rows <= (ROWS_A_MOMENT * centers.len()).min(i16::MAX as usize)).then(|| Self {
            statistic,
            counted,
            centers: centers.iter().map(split).collect(),
            weights: weights.iter().map(|&weight| weight as f32).collect(),
            error,
        })
    }

    /// The CvM and KS draws, exact wherever they could be the order statistic at `level`, or fall on
    /// either side of their own of the `cutoffs`.
    pub fn distributions(&self, resamples: &Resamples, level: f64, cutoffs: [f64; 2]) -> Vec<Vec<f64>> {
        let mut distributions = resamples.distributions(2, |block, space, found| self.rough(block, space, found));
        let mut is_doubtful = vec![false; resamples.count];
        for (draws, cutoff) in distributions.iter().zip(cutoffs) {
            // No draw is negative, so none is in doubt at a cutoff of zero.
            for mark in [order_statistic(draws, level)].into_iter().chain((cutoff > 0.0).then_some(cutoff)) {
                let reach = 3.0 * self.error * mark + UNDERFLOW;
                is_doubtful.iter_mut().zip(draws).for_each(|(is, draw)| *is |= (draw - mark).abs() <= reach);
            }
        }
        let doubtful: Vec<usize> = (0..resamples.count).filter(|&i| is_doubtful[i]).collect();
        let exact =
            resamples.subset(&doubtful).distributions(2, |block, space, found| self.statistic.of(block, space, found));
        for (draws, exact) in distributions.iter_mut().zip(exact) {
            doubtful.iter().zip(exact).for_each(|(&i, exact)| draws[i] = exact);
        }
        distributions
    }

    fn rough(&self, block: &Block, space: &mut Space<2>, found: &mut [Lanes]) {
        let correction = self.statistic.spread.correction;
        widely(
            #[inline(always)]
            || {
                let mut rough = Rough { screen: self, statistics: [[0.0; WIDTH]; 2] };
                self.counted.scan(block, space, &mut rough);
                for (found, rough) in found.iter_mut().zip(&rough.statistics) {
                    *found = Lanes::from_fn(|i| f64::from(rough[i]) / correction);
                }
            },
        );
    }
}

/// The CvM and KS statistics, times the variances' correction.
struct Rough<'a> {
    screen: &'a Screen<'a>,
    statistics: [[f32; WIDTH]; 2],
}

impl Visitor<2> for Rough<'_> {
    #[inline(always)]
    fn visit<T: Total>(&mut self, tau: usize, stride: usize, by_set: &[[Lanes<T>; 2]]) {
        let Screen { statistic: CubeStatistic { places, spread, .. }, centers, weights, .. } = self.screen;
        let inverse_size = spread.inverse_size as f32;
        let floor = (spread.floors[0] / spread.correction) as f32;
        let ([cvm, mut ks], mut integral) = (self.statistics, [0.0; WIDTH]);
        for ((place, &weight), &[whole, rest]) in places.iter().zip(weights).zip(&centers[tau * weights.len()..]) {
            let [sums, squares] = &by_set[place * stride];
            let value: [f32; WIDTH] = array(|i| {
                let sum = sums[i].into() as f32;
                let square = squares[i].into() as f32;
                let gap = larger(whole - sum + rest, 0.0);
                gap * gap / (square + floor - sum * sum * inverse_size)
            });
            integral = array(|i| integral[i] + weight * value[i]);
            ks = array(|i| larger(value[i], ks[i]));
        }
        self.statistics = [array(|i| larger(integral[i], cvm[i])), ks];
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::inequality::statistic::tests::{coarse, cubes, resamples, sample, tuning};
    use crate::inequality::statistic::{Scheme, andrews_shi};
    use crate::random::{seeded_cases, test_rng};

    proptest! {
        #![proptest_config(seeded_cases(100))]

        /// Only stored resamples are screened. So few rows give many draws that tie with the sample.
        #[test]
        fn screening_changes_no_bit(seed: u64, rows in 4..60usize, subsample: bool, unbiased: bool, eta: bool) {
            let rng = &mut test_rng(seed);
            let cells = cubes(rows, rng).1;
            let lead = rng.random_range(0..16);
            let outcomes = [coarse(rows, 6 + lead, rng), coarse(rows, 14, rng)];
            let taus: Vec<f64> = (0..15).map(f64::from).collect();
            let sample = sample(Moments::Dominance(Counted::new(cells, &outcomes, &taus)));
            let epsilon = 10f64.powi(rng.random_range(-3..2));
            let eta = if eta { 0.01 } else { 0.0 };
            let test = andrews_shi::Test { epsilon, unbiased, eta, ..tuning(Function::S1) };
            let scheme = if subsample { Scheme::Subsample(rng.random_range(2..rows)) } else { Scheme::Bootstrap };
            let mut resamples = Resamples { count: 200, ..resamples(scheme, rows) };
            let plain = test.decide(&sample, &resamples);
            resamples.stored = Some(Arc::new(resamples.blocks()));
            prop_assert_eq!(test.decide(&sample, &resamples), plain);

            let centers = test.centers(&sample, rows);
            let statistic = test.statistic(&sample, rows, &centers);
            let screen = Screen::new(&statistic, rows).unwrap();
            let rough = resamples.distributions(2, |block, space, found| screen.rough(block, space, found));
            let exact = resamples.distributions(2, |block, space, found| statistic.of(block, space, found));
            for (rough, exact) in rough.concat().into_iter().zip(exact.concat()) {
                prop_assert!((rough - exact).abs() <= screen.error * exact, "{rough} {exact}");
            }
        }
    }
}
