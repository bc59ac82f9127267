//! How each product's share responds to its own utility: the core of an own-price elasticity.

use super::choices::Choices;
use super::tastes::Tastes;
use super::{Demand, Markets};

/// Derivatives of each product's log share, by row.
pub(crate) struct Responses {
    /// By its own mean utility.
    pub to_utility: Vec<f64>,
    /// By its own value of each random term, through the random part of the coefficient alone.
    pub to_terms: Vec<Vec<f64>>,
}

impl Demand {
    pub fn responses(&self, markets: &Markets, mean_utility: &[f64], theta: &[f64]) -> Responses {
        let Self::Mixed(mixture) = self else {
            let shares = self.shares(markets, mean_utility, theta);
            let to_utility = match (self, self.nest_totals(markets, &shares)) {
                (Self::Probit, _) => {
                    mean_utility.iter().zip(&shares).map(|(&utility, share)| normal_density(utility) / share).collect()
                }
                (_, Some(totals)) => shares
                    .iter()
                    .zip(totals)
                    .map(|(share, total)| (1.0 - theta[0] * share / total) / (1.0 - theta[0]) - share)
                    .collect(),
                (_, None) => shares.iter().map(|share| 1.0 - share).collect(),
            };
            return Responses { to_utility, to_terms: Vec::new() };
        };
        let mut responses =
            Responses { to_utility: Vec::new(), to_terms: vec![Vec::new(); mixture.distributions.len()] };
        let (mut choices, mut tastes) = (Choices::default(), Tastes::default());
        for (market, range) in markets.ranges.iter().enumerate() {
            let nodes = mixture.load(market, range, &mean_utility[range.clone()], theta, &mut choices, &mut tastes);
            responses.to_utility.extend(choices.own_response(&vec![1.0; nodes]));
            responses
                .to_terms
                .iter_mut()
                .zip(&tastes.coefficients)
                .for_each(|(column, tilt)| column.extend(choices.own_response(tilt)));
        }
        responses
    }
}

fn normal_density(x: f64) -> f64 {
    libm::exp(-x * x / 2.0) / std::f64::consts::TAU.sqrt()
}
