//! Draws from a density on a box, by the No-U-Turn form of Hamiltonian Monte Carlo.

use std::collections::HashMap;

use nuts_rs::{Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings};
use rand::RngExt;

use crate::failure::Failure;
use crate::random::Rng;

/// A chain starts at the best of this many random points: dispersed, but rarely in a mode of no weight.
const CANDIDATES: usize = 20;

#[derive(Clone, Copy)]
pub(crate) struct Lengths {
    pub warmup: usize,
    pub draws: usize,
    /// The acceptance rate that the step size is tuned for.
    pub acceptance: f64,
}

pub(crate) struct Chain {
    /// The draws after the warm-up.
    pub draws: Vec<Vec<f64>>,
    pub divergences: usize,
    /// Where another chain can go on.
    pub end: ChainState,
}

/// The logits of a place within the bounds.
#[derive(Clone)]
pub(crate) struct ChainState(Vec<f64>);

/// The density of the logits of the place within the bounds.
struct Unbounded<'a, F> {
    bounds: &'a [[f64; 2]],
    log_density: F,
}

/// A point that cannot be evaluated ends the trajectory as a divergence.
#[derive(Debug)]
struct Undefined;

impl std::fmt::Display for Undefined {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("the density is undefined here")
    }
}

impl std::error::Error for Undefined {}

impl LogpError for Undefined {
    fn is_recoverable(&self) -> bool {
        true
    }
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + libm::exp(-x))
}

fn within(bounds: &[[f64; 2]], logits: &[f64]) -> Vec<f64> {
    bounds.iter().zip(logits).map(|([lower, upper], &logit)| lower + (upper - lower) * logistic(logit)).collect()
}

impl<F> HasDims for Unbounded<'_, F> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_string(), self.bounds.len() as u64)])
    }
}

impl<F: FnMut(&[f64], &mut [f64]) -> Option<f64>> CpuLogpFunc for Unbounded<'_, F> {
    type LogpError = Undefined;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.bounds.len()
    }

    fn logp(&mut self, logits: &[f64], gradient: &mut [f64]) -> Result<f64, Undefined> {
        let mut value = (self.log_density)(&within(self.bounds, logits), gradient).ok_or(Undefined)?;
        for ((slope, &logit), [lower, upper]) in gradient.iter_mut().zip(logits).zip(self.bounds) {
            let (above, below) = (logistic(logit), logistic(-logit));
            *slope = *slope * (upper - lower) * above * below + below - above;
            value += libm::log(above * below);
        }
        if (value + gradient.iter().sum::<f64>()).is_finite() { Ok(value) } else { Err(Undefined) }
    }

    fn expand_vector<R: rand::Rng + ?Sized>(&mut self, _: &mut R, logits: &[f64]) -> Result<Vec<f64>, CpuMathError> {
        Ok(logits.to_vec())
    }
}

/// It writes its gradient, and gives `None` where it cannot be evaluated.
type LogDensity<'a> = dyn FnMut(&[f64], &mut [f64]) -> Option<f64> + 'a;

/// One chain. It starts at `from`, if that is given and has a density.
pub(crate) fn sample(
    bounds: &[[f64; 2]],
    from: Option<&ChainState>,
    lengths: Lengths,
    rng: &mut Rng,
    log_density: &mut LogDensity,
) -> Result<Chain, Failure> {
    let failed =
        |cause: &dyn std::fmt::Display| Failure::new("sampler_failed", format!("a chain could not go on: {cause}"));
    let mut density = Unbounded { bounds, log_density };
    let mut rated = |logits: Vec<f64>| Some((density.logp(&logits, &mut vec![0.0; bounds.len()]).ok()?, logits));
    let start = from.and_then(|from| rated(from.0.clone())).or_else(|| {
        let candidates = (0..CANDIDATES).map(|_| bounds.iter().map(|_| rng.random_range(-2.5..2.5)).collect());
        candidates.filter_map(&mut rated).max_by(|a, b| a.0.total_cmp(&b.0))
    });
    let (_, start) = start.ok_or_else(|| failed(&"no start has a density"))?;
    let mut settings =
        DiagNutsSettings { num_tune: lengths.warmup as u64, num_draws: lengths.draws as u64, ..Default::default() };
    settings.adapt_options.step_size_settings.target_accept = lengths.acceptance;
    let mut sampler = settings.new_chain(0, CpuMath::new(density), rng).map_err(|error| failed(&error))?;
    sampler.set_position(&start).map_err(|error| failed(&error))?;
    let mut chain = Chain { draws: Vec::new(), divergences: 0, end: ChainState(start) };
    for iteration in 0..lengths.warmup + lengths.draws {
        let (logits, progress) = sampler.draw().map_err(|error| failed(&error))?;
        if iteration >= lengths.warmup {
            chain.draws.push(within(bounds, &logits));
            chain.divergences += usize::from(progress.diverging);
            chain.end.0.copy_from_slice(&logits);
        }
    }
    Ok(chain)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::{mixing, sample as moments};
    use crate::random::test_rng;

    /// x is Beta(2, 5), and y is exponential with mean ½ above its lower bound of 1, where its density is highest.
    #[test]
    fn known_moments_are_recovered_within_their_monte_carlo_errors() {
        let mut density = |at: &[f64], gradient: &mut [f64]| {
            gradient.copy_from_slice(&[1.0 / at[0] - 4.0 / (1.0 - at[0]), -2.0]);
            Some(at[0].ln() + 4.0 * (1.0 - at[0]).ln() - 2.0 * at[1])
        };
        let lengths = Lengths { warmup: 500, draws: 20_000, acceptance: 0.8 };
        let chain = sample(&[[0.0, 1.0], [1.0, 20.0]], None, lengths, &mut test_rng(1), &mut density).unwrap();
        for (k, mean, sd) in [(0, 2.0 / 7.0, (10.0f64 / 392.0).sqrt()), (1, 1.5, 0.5)] {
            let draws: Vec<f64> = chain.draws.iter().map(|draw| draw[k]).collect();
            let effective = mixing::diagnose(std::slice::from_ref(&draws)).effective_size;
            assert!(effective > 3000.0 && (moments::mean(&draws) - mean).abs() < 4.0 * sd / effective.sqrt());
            assert!((moments::sd(&draws) / sd - 1.0).abs() < 0.04);
        }
    }
}
