//! The standard normal distribution.

use std::f64::consts::{SQRT_2, TAU};

use super::quadrature::integrate;

pub(crate) fn density(x: f64) -> f64 {
    libm::exp(-0.5 * x * x) / TAU.sqrt()
}

pub(crate) fn cdf(x: f64) -> f64 {
    0.5 * libm::erfc(-x / SQRT_2)
}

/// NaN outside [0, 1].
pub(crate) fn quantile(p: f64) -> f64 {
    if (0.0..=1.0).contains(&p) { -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * p) } else { f64::NAN }
}

/// P(X ≤ x, Y ≤ y) at the correlation `rho`, by Sheppard's integral over the correlation's arcsine.
pub(crate) fn bivariate_cdf(x: f64, y: f64, rho: f64) -> f64 {
    let height = |angle: f64| {
        let (sin, cos) = libm::sincos(angle);
        let rest = (x - y * sin) / cos;
        libm::exp(-0.5 * (rest * rest + y * y))
    };
    (cdf(x) * cdf(y) + integrate(height, 0.0, libm::asin(rho.clamp(-1.0, 1.0))) / TAU).clamp(0.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_bivariate_cdf_agrees_with_closed_forms_and_with_conditioning() {
        for rho in [-0.9999, -0.7, 0.0, 0.3, 0.98, 0.9999] {
            assert!((bivariate_cdf(0.0, 0.0, rho) - 0.25 - rho.asin() / TAU).abs() < 1e-13);
            for (x, y) in [(0.3, -1.2), (2.0, 2.1), (-3.0, 0.5), (-0.7, 0.7)] {
                let step = (x + 10.0) / 1e5;
                let middles = (0..100_000).map(|i| -10.0 + step * (f64::from(i) + 0.5));
                let sum: f64 = middles.map(|z| density(z) * cdf((y - rho * z) / (1.0 - rho * rho).sqrt())).sum();
                assert!((bivariate_cdf(x, y, rho) - sum * step).abs() < 1e-8, "{x} {y} {rho}");
            }
        }
        assert!((bivariate_cdf(0.4, 0.5, 1.0) - cdf(0.4)).abs() < 1e-12);
        assert!((bivariate_cdf(0.4, 0.5, -1.0) - (cdf(0.4) - cdf(-0.5))).abs() < 1e-12);
    }

    #[test]
    fn the_quantile_undoes_the_cdf() {
        assert!((quantile(0.975) - 1.959_963_984_540_054).abs() < 1e-14);
        for x in [-30.0, -8.0, -1.3, 0.0, 0.2, 3.0] {
            assert!((quantile(cdf(x)) - x).abs() < 1e-12, "{x}");
        }
    }
}
