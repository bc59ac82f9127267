//! The standard normal distribution.

use std::f64::consts::{SQRT_2, TAU};

use rand::RngExt;

use super::quadrature::integrate;
use crate::random::Rng;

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

/// Fills `values` with draws in single precision, a few times faster than a ziggurat. They reach
/// 6.6 standard deviations, and are the same on every CPU.
pub(crate) fn fill(values: &mut [f32], rng: &mut Rng) {
    const PAIRS: usize = 64;
    for chunk in values.chunks_mut(2 * PAIRS) {
        let words: [u64; PAIRS] = std::array::from_fn(|_| rng.random());
        let mut draws = [0.0; 2 * PAIRS];
        pulp::Arch::new().dispatch(
            #[inline(always)]
            || {
                for i in 0..PAIRS {
                    [draws[i], draws[PAIRS + i]] = box_muller(words[i]);
                }
            },
        );
        chunk.copy_from_slice(&draws[..chunk.len()]);
    }
}

/// Box and Muller's pair, with series for the logarithm, sine and cosine so that it vectorises.
/// The top 31 bits give the radius, the next the sign of the cosine, and the rest a half turn.
#[inline(always)]
fn box_muller(word: u64) -> [f32; 2] {
    use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};
    let uniform = ((word >> 33) as i32 as f32 + 0.5) / 2_147_483_648.0;
    let exponent = (uniform.to_bits() as i32 - FRAC_1_SQRT_2.to_bits() as i32) >> 23;
    let mantissa = f32::from_bits((uniform.to_bits() as i32 - (exponent << 23)) as u32);
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = 1.0 + square * (1.0 / 3.0 + square * (1.0 / 5.0 + square * (1.0 / 7.0 + square * (1.0 / 9.0))));
    let radius = (-2.0 * (exponent as f32 * LN_2 + 2.0 * ratio * series)).sqrt();
    let angle = word as i32 as f32 * (PI / 4_294_967_296.0);
    let (mut sin, mut cos) = (1.0, 1.0);
    for k in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        sin = 1.0 - sin * (angle * angle) * (1.0 / (k * (k + 1.0)));
        cos = 1.0 - cos * (angle * angle) * (1.0 / (k * (k - 1.0)));
    }
    [radius * angle * sin, radius * if word >> 32 & 1 == 0 { cos } else { -cos }]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::test_rng;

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
    fn single_precision_draws_are_standard_normal() {
        let rng = &mut test_rng(1);
        for word in (0..1000).map(|_| rng.random()).chain([0, 1 << 31, (1 << 31) - 1]) {
            let radius = (-2.0 * (((word >> 33) as f64 + 0.5) / 2f64.powi(31)).ln()).sqrt();
            let (sin, cos) = (f64::from(word as i32) * TAU / 2f64.powi(33)).sin_cos();
            let [a, b] = box_muller(word).map(f64::from);
            assert!((a - radius * sin).abs() < 1e-5 && (b.abs() - radius * cos).abs() < 1e-5, "{word}");
        }
        assert_eq!(box_muller(u64::MAX).map(f32::abs), [0.0; 2]);
        let mut draws = vec![0.0; 200_001];
        fill(&mut draws, rng);
        draws.sort_unstable_by(f32::total_cmp);
        let gaps = draws.iter().enumerate().map(|(i, &draw)| (cdf(draw.into()) - i as f64 / 200_001.0).abs());
        // Kolmogorov's critical value at 0.1%.
        assert!(gaps.fold(0.0, f64::max) < 1.95 / 200_001f64.sqrt());
    }

    #[test]
    fn the_quantile_undoes_the_cdf() {
        assert!((quantile(0.975) - 1.959_963_984_540_054).abs() < 1e-14);
        for x in [-30.0, -8.0, -1.3, 0.0, 0.2, 3.0] {
            assert!((quantile(cdf(x)) - x).abs() < 1e-12, "{x}");
        }
    }
}
