//! The inner loops, and the two of them that need no derivatives.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::numeric::kernels::LANES;

/// Berry's contraction needs thousands of steps where the outside share is small.
const MAX_STEPS: usize = 100_000;

/// How shares are inverted.
#[derive(Clone, Copy, Debug, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(crate) enum InnerLoop {
    /// Newton's method on log shares.
    #[default]
    Newton,
    /// δ ← δ + log S − log s(δ), of Berry, Levinsohn and Pakes (1995).
    Contraction,
    /// The contraction, with Varadhan and Roland's (2008) extrapolation S3 after every two steps.
    Squarem,
}

/// An inner loop and where it stops.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Inner {
    pub kind: InnerLoop,
    /// The largest error allowed in a log share.
    pub tolerance: f64,
}

impl Inner {
    /// Utilities in the thousands carry rounding errors above the usual tolerance.
    pub fn tolerance_at(self, largest_utility: f64) -> f64 {
        self.tolerance.max(4.0 * f64::EPSILON * largest_utility)
    }

    /// Runs the contraction or SQUAREM on `width` interleaved markets, each until it is solved.
    ///
    /// `measure` writes log S − log s(δ) and returns each market's largest error. `largest` gives
    /// each market's largest |δ|. Returns, for each that was solved, the measurements that it took.
    pub(super) fn iterate(
        self,
        width: usize,
        mean_utility: &mut [f64],
        largest: impl Fn(&[f64]) -> [f64; LANES],
        mut measure: impl FnMut(&[f64], &mut [f64]) -> [f64; LANES],
    ) -> [Option<u64>; LANES] {
        let mut gap = vec![0.0f64; mean_utility.len()];
        let mut first_gap = vec![0.0f64; mean_utility.len()];
        let mut solved = [None; LANES];
        let mut longest = [1.0; LANES];
        for step in 0..MAX_STEPS {
            let errors = measure(mean_utility, &mut gap);
            let sizes = largest(mean_utility);
            let mut moves = false;
            for lane in (0..width).filter(|&lane| errors[lane].is_finite()) {
                if solved[lane].is_some() || errors[lane] <= self.tolerance_at(sizes[lane]) {
                    solved[lane].get_or_insert(step as u64 + 1);
                    continue;
                }
                moves = true;
                let own = || (lane..gap.len()).step_by(width);
                if self.kind == InnerLoop::Squarem && step % 3 == 1 {
                    let (first, change) = own()
                        .map(|i| (first_gap[i].powi(2), (gap[i] - first_gap[i]).powi(2)))
                        .fold((0.0, 0.0), |sums, squares| (sums.0 + squares.0, sums.1 + squares.1));
                    let length = f64::sqrt(first / change).clamp(1.0, longest[lane]);
                    longest[lane] *= if length == longest[lane] { 4.0 } else { 1.0 };
                    // δ has taken the first step already.
                    for i in own() {
                        mean_utility[i] +=
                            (2.0 * length - 1.0) * first_gap[i] + length * length * (gap[i] - first_gap[i]);
                    }
                } else {
                    own().for_each(|i| mean_utility[i] += gap[i]);
                }
            }
            if !moves {
                break;
            }
            std::mem::swap(&mut gap, &mut first_gap);
        }
        solved
    }
}
