//! What one row's sales say of the log of its expected sales, if that is normal and the sales are Poisson.

use crate::numeric::quadrature::Rule;

const MAX_STEPS: usize = 200;

pub(super) struct Posterior {
    pub mean: f64,
    pub variance: f64,
    /// The mean of the expected sales themselves.
    pub sales: f64,
}

impl Posterior {
    /// `prior` is the mean before the sales are seen, and `rule` integrates over a standard normal.
    pub fn new(sold: f64, prior: f64, variance: f64, rule: &Rule) -> Self {
        // The slope of the log density is concave, so Newton's method cannot overshoot from above.
        let mut mode = prior.max(libm::log(sold));
        for _ in 0..MAX_STEPS {
            let rate = libm::exp(mode);
            let step = (sold - rate - (mode - prior) / variance) / (rate + 1.0 / variance);
            mode += step;
            if step.abs() < 1e-9 {
                break;
            }
        }

        // Integrate around the mode, weighting each node by the density over its normal approximation.
        let rate = libm::exp(mode);
        let scale = (rate + 1.0 / variance).sqrt().recip();
        let mut sums = [0.0; 4];
        for (&node, &weight) in rule.nodes[0].iter().zip(&rule.weights) {
            let distance = scale * node;
            let growth = libm::expm1(distance);
            let weight = weight * libm::exp(-rate * (growth - distance - 0.5 * distance * distance));
            for (sum, term) in sums.iter_mut().zip([1.0, distance, distance * distance, growth]) {
                *sum += weight * term;
            }
        }
        let [_, distance, square, growth] = sums.map(|sum| sum / sums[0]);
        Self { mean: mode + distance, variance: square - distance * distance, sales: rate * (1.0 + growth) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_sum_over_a_fine_grid() {
        let rule = Rule::gauss_hermite(15);
        for (sold, prior, variance) in [(0.0, -3.0, 0.25), (0.0, 2.0, 1.0), (3.0, -1.0, 2.0), (400.0, 5.0, 0.1)] {
            let grid = || (-15_000..10_000).map(|i| f64::from(i) / 1000.0);
            let log_density = |x: f64| sold * x - x.exp() - (x - prior).powi(2) / (2.0 * variance);
            let top = grid().map(log_density).fold(f64::MIN, f64::max);
            let sum = |f: &dyn Fn(f64) -> f64| grid().map(|x| f(x) * (log_density(x) - top).exp()).sum::<f64>();
            let [mean, square, sales] = [sum(&|x| x), sum(&|x| x * x), sum(&f64::exp)].map(|s| s / sum(&|_| 1.0));
            let found = Posterior::new(sold, prior, variance, &rule);
            assert!((found.mean - mean).abs() < 1e-3 && (found.sales / sales - 1.0).abs() < 1e-3);
            assert!((found.variance / (square - mean * mean) - 1.0).abs() < 5e-3);
        }
    }
}
