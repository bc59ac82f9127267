//! Finds the few resamples whose minima can matter to a test.
//!
//! A resample's criterion at the sample's minimiser is an upper bound on its minimum, and costs no search.
//! Resamples are solved from the highest bound down, until those left cannot change what is wanted of the test.

use super::critical::{Detail, Test};

/// So many resamples are solved between two looks at a test. It is fixed, so that no result depends on the threads.
const WAVE: usize = 32;

/// The test of one value, with upper bounds in place of the minima that have not been needed.
pub(super) struct Screening {
    pub test: Test,
    /// The resamples that are not solved, with the highest bound last.
    unsolved: Vec<usize>,
}

impl Screening {
    /// `test` has every resample's bound.
    pub fn new(test: Test) -> Self {
        let mut unsolved: Vec<usize> = (0..test.resampled.len()).collect();
        unsolved.sort_by(|&a, &b| test.resampled[a].total_cmp(&test.resampled[b]));
        Self { test, unsolved }
    }

    /// The resamples to solve next. There are none once the `detail` is known at all `levels`.
    pub fn next_wave(&mut self, detail: Detail, levels: &[f64]) -> Vec<usize> {
        // The truth lies between the test as it stands and the one in which each unsolved minimum is zero.
        let high = &self.test;
        let mut low = high.clone();
        self.unsolved.iter().for_each(|&index| low.resampled[index] = 0.0);
        let has_criticals = levels.iter().all(|&level| low.critical(level) == high.critical(level));
        let has_decisions = levels.iter().all(|&level| low.accepts(level) == high.accepts(level));
        self.test.detail = match (has_criticals, low.p_value() == high.p_value()) {
            (true, true) => Detail::PValue,
            (true, false) => Detail::Critical,
            (false, _) => Detail::Decision,
        };
        let is_known = has_decisions && self.test.detail >= detail;
        if is_known { Vec::new() } else { self.unsolved.split_off(self.unsolved.len().saturating_sub(WAVE)) }
    }

    /// Every resample that is left.
    pub fn all(&mut self) -> Vec<usize> {
        std::mem::take(&mut self.unsolved)
    }

    pub fn record(&mut self, index: usize, minimum: f64) {
        let bound = &mut self.test.resampled[index];
        *bound = bound.min(minimum);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::random::{seeded_cases, test_rng};

    proptest! {
        #![proptest_config(seeded_cases(100))]

        #[test]
        fn what_is_wanted_is_as_if_every_resample_were_solved(seed: u64, count in 1..400usize, statistic in 0.0..1.5f64) {
            let rng = &mut test_rng(seed);
            let minima: Vec<f64> = (0..count).map(|_| rng.random_range(-0.2..1.0f64).max(0.0)).collect();
            let bounds: Vec<f64> = minima.iter().map(|minimum| minimum + rng.random_range(0.0..0.2)).collect();
            let whole = Test::new(statistic, minima.clone(), 1e-6);
            let levels = [0.95, 0.8];
            for detail in [Detail::Decision, Detail::Critical, Detail::PValue] {
                let mut screening = Screening::new(Test::new(statistic, bounds.clone(), 1e-6));
                while let wave @ [_, ..] = &screening.next_wave(detail, &levels)[..] {
                    wave.iter().for_each(|&index| screening.record(index, minima[index]));
                }
                let test = &screening.test;
                prop_assert!(test.detail >= detail);
                for level in levels {
                    prop_assert_eq!(test.accepts(level), whole.accepts(level));
                    prop_assert!(test.detail < Detail::Critical || test.critical(level) == whole.critical(level));
                }
                prop_assert!(test.detail < Detail::PValue || test.p_value() == whole.p_value());
                prop_assert!(count < 300 || detail == Detail::PValue || screening.unsolved.len() > count / 4);
            }
        }
    }
}
