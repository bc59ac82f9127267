//! Standard normal weights for the multiplier bootstrap, whose time goes mostly on drawing them.

use rand::RngExt;

use super::block::widely;
use crate::random::Rng;

/// Fills `values` with draws in single precision. They reach
/// 6.6 standard deviations, and are the same on every CPU.
pub(super) fn fill(values: &mut [f32], rng: &mut Rng) {
    const PAIRS: usize = 64;
    for chunk in values.chunks_mut(2 * PAIRS) {
        let words: [u64; PAIRS] = std::array::from_fn(|_| rng.random());
        let mut draws = [0.0; 2 * PAIRS];
        widely(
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
    use std::f64::consts::TAU;

    use super::*;
    use crate::numeric::normal::cdf;
    use crate::random::test_rng;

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
}
