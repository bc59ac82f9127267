//! Bounds on random-coefficient logit's mean utilities that need no inversion.
//!
//! With μ a consumer's own part of utility and P₀ her chance of the outside good, π_j = exp(δ_j)·E[P₀·exp μ_j].
//! As P₀ ≤ 1, that mean is at most E exp μ_j. By Cauchy and Schwarz, it is at least π₀² / E exp(−μ_j). So
//!
//! log π_j − log E exp μ_j  ≤  δ_j  ≤  log π_j − 2·log π₀ + log E exp(−μ_j).

use super::tastes::Tastes;
use super::{Markets, MeanUtilities, Mixture};
use crate::failure::Failure;
use crate::numeric::kernels::{self, add_scaled, dot};

impl Mixture {
    /// What θ adds to each row's upper bound, and then to each row's gap between the bounds, with their derivatives.
    pub fn outer_terms(&self, markets: &Markets, theta: &[f64]) -> Result<MeanUtilities, Failure> {
        let rows = markets.rows.len();
        let mut values = vec![0.0; 2 * rows];
        let mut jacobian = vec![values.clone(); theta.len()];
        let mut tastes = Tastes::default();
        for (market, range) in markets.ranges.iter().enumerate() {
            let weights = &self.tastes(market, theta, &mut tastes).weights;
            if weights.iter().any(|&weight| weight < 0.0) || (weights.iter().sum::<f64>() - 1.0).abs() > 1e-6 {
                let detail = "the outer η bounds need integration weights that are positive and sum to 1";
                return Err(Failure::new("bad_weights", detail));
            }
            for (row, sign) in range.clone().flat_map(|row| [(row, -1.0), (row, 1.0)]) {
                let (value, tilted) = self.log_mean_exponential(row, sign, &tastes, weights);
                // E exp(−μ) raises the upper bound, and both means widen the gap.
                let places = [rows + row, row];
                for &place in &places[..if sign < 0.0 { 2 } else { 1 }] {
                    values[place] += value;
                    for (column, (term, slope)) in jacobian.iter_mut().zip(&tastes.slopes) {
                        column[place] += sign * self.characteristics[*term][row] * dot(&tilted, slope);
                    }
                }
            }
        }
        Ok(MeanUtilities { values, jacobian })
    }

    /// log E exp(`sign`·μ) for one row, and each node's share of that mean.
    fn log_mean_exponential(&self, row: usize, sign: f64, tastes: &Tastes, weights: &[f64]) -> (f64, Vec<f64>) {
        let mut terms = vec![0.0; weights.len()];
        for (column, coefficients) in self.characteristics.iter().zip(&tastes.coefficients) {
            add_scaled(&mut terms, sign * column[row], coefficients);
        }
        let used = terms.iter().zip(weights).filter(|&(_, &weight)| weight > 0.0);
        let largest = used.map(|(&term, _)| term).fold(f64::NEG_INFINITY, f64::max);
        terms.iter_mut().for_each(|term| *term -= largest);
        kernels::exp(&mut terms);
        let mean = dot(&terms, weights);
        terms.iter_mut().zip(weights).for_each(|(term, weight)| *term *= weight / mean);
        (largest + libm::log(mean), terms)
    }
}
