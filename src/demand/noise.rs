//! The error that random integration nodes leave in δ.

use nalgebra::DMatrix;

use super::choices::Choices;
use super::tastes::Tastes;
use super::{Markets, Mixture};
use crate::numeric::sample::largest_magnitude;

impl Mixture {
    /// The covariance, over fresh nodes, of the inner products of δ with `columns`: Σ_h/R of Hong, Li
    /// and Li. Node r moves δ by −w_r H⁻¹(g_r − s), with g_r its choice probabilities and H = ∂s/∂δ.
    pub fn simulation_covariance(
        &self,
        markets: &Markets,
        mean_utility: &[f64],
        theta: &[f64],
        columns: &[Vec<f64>],
    ) -> DMatrix<f64> {
        let is_shared = self.integration.shares_draws();
        let (mut choices, mut tastes) = (Choices::default(), Tastes::default());
        let mut covariance = DMatrix::zeros(columns.len(), columns.len());
        // By node and column, summed over the markets that share the nodes.
        let mut effects: Option<DMatrix<f64>> = None;
        for (market, range) in markets.ranges.iter().enumerate() {
            let nodes = self.load(market, range, &mean_utility[range.clone()], theta, &mut choices, &mut tastes);
            let sums = effects.get_or_insert_with(|| DMatrix::zeros(nodes.weights.len(), columns.len()));
            let mut solution = vec![0.0; range.len()];
            for (column, sums) in columns.iter().zip(sums.as_mut_slice().chunks_exact_mut(nodes.weights.len())) {
                let target: Vec<f64> = column[range.clone()].iter().zip(&choices.shares).map(|(z, s)| z / s).collect();
                choices.solve(&target, 1e-9 * largest_magnitude(&target), &mut solution);
                choices.add_deviations(&solution, &nodes.weights, sums);
            }
            if let Some(sums) = effects.take_if(|_| !is_shared || market + 1 == markets.ranges.len()) {
                covariance += sums.tr_mul(&sums);
            }
        }
        covariance
    }
}
