//! Weighted draws of θ, and the marginal posteriors that follow from them.

use crate::numeric::normal;

pub(super) struct Draws {
    /// They sum to 1.
    weights: Vec<f64>,
    /// For each draw, the mean of β given θ, and then θ.
    values: Vec<Vec<f64>>,
}

pub(super) struct Marginal {
    pub mean: f64,
    pub median: f64,
    pub sd: f64,
}

impl Draws {
    pub fn new(log_weights: &[f64], values: Vec<Vec<f64>>) -> Self {
        let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let weights: Vec<f64> = log_weights.iter().map(|log| libm::exp(log - largest)).collect();
        let total: f64 = weights.iter().sum();
        Self { weights: weights.iter().map(|weight| weight / total).collect(), values }
    }

    pub fn count(&self) -> usize {
        self.weights.len()
    }

    /// The fraction of the effective sample that the weights leave, by Kish's formula.
    pub fn efficiency(&self) -> f64 {
        1.0 / (self.count() as f64 * self.weights.iter().map(|weight| weight * weight).sum::<f64>())
    }

    /// Those of β and then θ. Each β is a mixture of normals with the standard deviation in `spreads`.
    pub fn marginals(&self, spreads: &[f64]) -> Vec<Marginal> {
        (0..self.values[0].len()).map(|k| self.marginal(k, spreads.get(k).copied().unwrap_or(0.0))).collect()
    }

    fn mean_of(&self, k: usize, f: impl Fn(f64) -> f64) -> f64 {
        self.values.iter().zip(&self.weights).map(|(draw, weight)| weight * f(draw[k])).sum()
    }

    fn marginal(&self, k: usize, spread: f64) -> Marginal {
        let mean = self.mean_of(k, |value| value);
        let variance = self.mean_of(k, |value| (value - mean).powi(2)) + spread * spread;
        Marginal { mean, median: self.quantile(k, spread, 0.5), sd: variance.sqrt() }
    }

    /// Of parameter `k`, by bisection. A mixture's quantile lies among those of its parts.
    pub fn quantile(&self, k: usize, spread: f64, level: f64) -> f64 {
        let of_parts = || self.values.iter().map(|draw| draw[k] + spread * normal::quantile(level));
        let mut low = of_parts().fold(f64::INFINITY, f64::min);
        let mut high = of_parts().fold(f64::NEG_INFINITY, f64::max);
        for _ in 0..50 {
            let middle = (low + high) / 2.0;
            let below = |value: f64| {
                if spread > 0.0 { normal::cdf((middle - value) / spread) } else { f64::from(value <= middle) }
            };
            *(if self.mean_of(k, below) < level { &mut low } else { &mut high }) = middle;
        }
        high
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Weights of e^x turn a standard normal into N(1, 1), and keep 1/e of the sample.
    #[test]
    fn tilted_normal_quantiles_have_the_moments_of_the_tilted_normal() {
        let values: Vec<f64> = (0..200_000).map(|i| normal::quantile((f64::from(i) + 0.5) / 200_000.0)).collect();
        let draws = Draws::new(&values, values.iter().map(|&value| vec![value, value]).collect());
        assert!((draws.efficiency() * std::f64::consts::E - 1.0).abs() < 0.01);
        for (marginal, sd) in draws.marginals(&[0.75]).iter().zip([1.25, 1.0]) {
            assert!(
                [marginal.mean - 1.0, marginal.median - 1.0, marginal.sd - sd].iter().all(|error| error.abs() < 2e-3)
            );
        }
    }
}
