//! Solves one market's share equations on one integration rule.

use super::choices::{Choices, Utilities};
use super::iteration::{Inner, InnerLoop};
use crate::numeric::kernels::{LANES, add_scaled};
use crate::numeric::sample::largest_magnitude;

const MAX_STEPS: usize = 1000;

/// Newton's method on log shares, with Berry's contraction where a Newton step does not help.
#[derive(Default)]
pub(super) struct Newton {
    pub choices: Choices,
    /// Observed less predicted log shares.
    pub gap: Vec<f64>,
    /// How often shares have been computed.
    pub evaluations: u64,
    step: Vec<f64>,
    trial: Vec<f64>,
}

impl Newton {
    /// Computes the gap at `mean_utility`, and returns its largest element.
    pub fn begin(&mut self, market: Utilities, observed: &[f64], mean_utility: &[f64]) -> f64 {
        for vector in [&mut self.gap, &mut self.step, &mut self.trial] {
            vector.resize(observed.len(), 0.0);
        }
        self.choices.load(market, mean_utility);
        self.measure(observed)
    }

    /// Hands over to the inner loop that `inner` asks for, if that is another.
    pub fn solve(&mut self, market: Utilities, observed: &[f64], inner: Inner, mean_utility: &mut [f64]) -> bool {
        let mut error = self.begin(market, observed, mean_utility);
        if inner.kind != InnerLoop::Newton {
            let mut is_first = true;
            let measure = |utility: &[f64], gap: &mut [f64]| {
                if !std::mem::take(&mut is_first) {
                    self.choices.shift(market, utility);
                    error = self.measure(observed);
                }
                gap.iter_mut()
                    .zip(&self.gap)
                    .zip(market.damping())
                    .for_each(|((step, gap), damping)| *step = damping * gap);
                [error; LANES]
            };
            return inner.iterate(1, mean_utility, |utility| [largest_magnitude(utility); LANES], measure)[0].is_some();
        }
        for _ in 0..MAX_STEPS {
            let tolerance = inner.tolerance_at(largest_magnitude(mean_utility));
            if error <= tolerance || !error.is_finite() {
                return error <= tolerance;
            }
            // Far from the solution a rough step does as well as an exact one.
            self.choices.solve(&self.gap, (0.02 * error * error.min(1.0)).max(0.2 * tolerance), &mut self.step);
            error = self
                .search(market, observed, error, mean_utility)
                .unwrap_or_else(|| self.contract(market, observed, mean_utility));
        }
        false
    }

    /// Takes the longest part of the Newton step that lowers the error, and returns the new error.
    fn search(&mut self, market: Utilities, observed: &[f64], error: f64, mean_utility: &mut [f64]) -> Option<f64> {
        let mut length = 1.0;
        for _ in 0..12 {
            self.trial.copy_from_slice(mean_utility);
            add_scaled(&mut self.trial, length, &self.step);
            self.choices.shift(market, &self.trial);
            let reached = self.measure(observed);
            if reached < (1.0 - 0.1 * length) * error {
                mean_utility.copy_from_slice(&self.trial);
                return Some(reached);
            }
            length /= 3.0;
        }
        None
    }

    fn contract(&mut self, market: Utilities, observed: &[f64], mean_utility: &mut [f64]) -> f64 {
        self.choices.load(market, mean_utility);
        self.measure(observed);
        for ((value, gap), damping) in mean_utility.iter_mut().zip(&self.gap).zip(market.damping()) {
            *value += damping * gap;
        }
        self.choices.shift(market, mean_utility);
        self.measure(observed)
    }

    fn measure(&mut self, observed: &[f64]) -> f64 {
        self.evaluations += 1;
        for ((gap, observed), predicted) in self.gap.iter_mut().zip(observed).zip(&self.choices.shares) {
            let excess = observed / predicted - 1.0;
            // Near the solution the series is exact to rounding, and far cheaper than a logarithm.
            *gap = if excess.abs() < 1e-4 {
                excess * (1.0 - excess * (0.5 - excess / 3.0))
            } else {
                libm::log(observed / predicted)
            };
        }
        largest_magnitude(&self.gap)
    }
}
