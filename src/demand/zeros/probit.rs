//! Probit's mean utilities in markets that sold too little to show them.
//!
//! A probit elasticity depends on δ even for a tiny share, so a share of one sale in place of none
//! would understate it. Each δ is instead drawn towards its linear prediction, as far as its own
//! sales leave it in doubt. That is a mixed model, fitted by penalised quasi-likelihood.

use crate::data::Groups;
use crate::numeric::effects::weighted_regression;
use crate::numeric::kernels::dot;
use crate::numeric::normal;

/// With at least so many buyers and non-buyers in every market, the shares show δ well enough.
pub(super) const ENOUGH: f64 = 30.0;
const MAX_STEPS: usize = 200;
const TOLERANCE: f64 = 1e-5;
/// No δ goes beyond this, which keeps the weights finite. A group with no sales at all would.
const FARTHEST: f64 = 8.0;

/// The mean utilities, and whether the fit settled. `columns` and `effects` predict them.
pub(super) fn mean_utilities(
    shares: &[f64],
    sizes: &[f64],
    columns: &[Vec<f64>],
    effects: &[Groups],
) -> (Vec<f64>, bool) {
    let rows = shares.len();
    let constant = [Groups::single(rows)];
    let effects = if effects.is_empty() { &constant } else { effects };
    let start = |i: usize| normal::quantile((shares[i] * sizes[i] + 0.5) / (sizes[i] + 1.0));
    let mut utilities: Vec<f64> = (0..rows).map(start).collect();
    let mut variance: f64 = 0.1;
    for _ in 0..MAX_STEPS {
        // Near the current δ, each share is a reading of δ with a known sampling variance.
        let mut readings = Vec::with_capacity(rows);
        let mut weights = Vec::with_capacity(rows);
        for (i, &utility) in utilities.iter().enumerate() {
            let density = normal::density(utility);
            let sampling = normal::cdf(utility) * normal::cdf(-utility) / (sizes[i] * density * density);
            readings.push(utility + (shares[i] - normal::cdf(utility)) / density);
            weights.push(1.0 / (variance + sampling));
        }

        // Predict the readings, and move each δ towards its prediction plus its share of the residual.
        let (residuals, _) = weighted_regression(&readings, columns, effects, &weights);
        let mut largest_move: f64 = 0.0;
        for (i, utility) in utilities.iter_mut().enumerate() {
            let target = readings[i] - (1.0 - variance * weights[i]) * residuals[i];
            let step = (target - *utility).clamp(-0.5, 0.5);
            largest_move = largest_move.max(step.abs());
            *utility = (*utility + step).clamp(-FARTHEST, FARTHEST);
        }
        if largest_move < TOLERANCE {
            return (utilities, true);
        }

        // A scoring step for the variance of δ about its prediction.
        let score: f64 = weights.iter().zip(&residuals).map(|(w, residual)| (w * residual).powi(2) - w).sum();
        variance = (variance + score / dot(&weights, &weights)).max(variance / 4.0);
    }
    (utilities, false)
}
