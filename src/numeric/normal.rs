//! The standard normal distribution.

use std::f64::consts::SQRT_2;

pub(crate) fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// NaN outside [0, 1].
pub(crate) fn quantile(p: f64) -> f64 {
    if (0.0..=1.0).contains(&p) { -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p) } else { f64::NAN }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quantile_undoes_the_cdf() {
        assert!((quantile(0.975) - 1.959_963_984_540_054).abs() < 1e-14);
        for x in [-30.0, -8.0, -1.3, 0.0, 0.2, 3.0] {
            assert!((quantile(cdf(x)) - x).abs() < 1e-12, "{x}");
        }
    }
}
