//! The error that random integration nodes leave in δ.

use nalgebra::DMatrix;

use super::choices::Choices;
use super::tastes::Tastes;
use super::{Integration, Markets, Mixture};
use crate::numeric::sample::largest_magnitude;

/// The part of the shares that each of `size` nodes is expected to bring. An importance weight is part of the draw.
fn centres(weights: &[f64], size: usize) -> Vec<f64> {
    let total: f64 = weights.iter().sum();
    if (total - 1.0).abs() <= 1e-4 { weights.to_vec() } else { vec![1.0 / size as f64; weights.len()] }
}

impl Mixture {
    /// The covariance, over fresh nodes, of the inner products of δ with `columns`: Σ_h/R of Hong, Li
    /// and Li. Node r moves δ by −w_r H⁻¹(g_r − s), with g_r its choice probabilities and H = ∂s/∂δ.
    /// It is NaN if some H is singular.
    pub fn simulation_covariance(
        &self,
        markets: &Markets,
        mean_utility: &[f64],
        theta: &[f64],
        columns: &[Vec<f64>],
    ) -> DMatrix<f64> {
        let is_shared = self.integration.shares_draws();
        let mut choices = Choices::default();
        let mut tastes = Tastes::default();
        let mut covariance = DMatrix::zeros(columns.len(), columns.len());
        let mut order = Vec::new();
        // By node and column, summed over the markets that share the nodes.
        let mut effects: Option<DMatrix<f64>> = None;
        for (market, range) in markets.ranges.iter().enumerate() {
            let nodes = self.load(market, range, &mean_utility[range.clone()], theta, &mut choices, &mut tastes);
            if market == 0 || matches!(self.integration, Integration::ByMarket(_)) {
                order = self.integration.of(market).order();
            }
            let sums = effects.get_or_insert_with(|| DMatrix::zeros(order.len(), columns.len()));
            let mut solution = vec![0.0; range.len()];
            let centres = centres(&nodes.weights, order.len());
            let mut own = vec![0.0; nodes.weights.len()];
            for (column, mut sums) in columns.iter().zip(sums.column_iter_mut()) {
                let target: Vec<f64> = column[range.clone()].iter().zip(&choices.shares).map(|(z, s)| z / s).collect();
                // Not the target's own size: one tiny share would then hide the errors of all other products.
                let size = largest_magnitude(&column[range.clone()]);
                let is_solved = choices.solve(&target, 1e-9 * size, &mut solution) <= 1e-6 * size;
                own.fill(if is_solved { 0.0 } else { f64::NAN });
                choices.add_deviations(&solution, &centres, &mut own);
                sums.iter_mut().zip(&order).for_each(|(sum, &node)| *sum += own[node]);
            }
            if let Some(sums) = effects.take_if(|_| !is_shared || market + 1 == markets.ranges.len()) {
                covariance += sums.tr_mul(&sums);
            }
        }
        covariance
    }
}
