//! Standard normal weights for the multiplier bootstrap, whose time goes mostly on drawing them.

use super::block::{WIDTH, array, widely};
use super::words::{BATCH, Words};
use crate::random::Rng;

/// Draws in single precision. They reach 6.6 standard deviations, and are the same on every CPU.
pub(super) fn normals(rows: usize, rng: Rng) -> Vec<[f32; WIDTH]> {
    let (mut normals, mut words) = (vec![[0.0; WIDTH]; rows.next_multiple_of(2 * BATCH / WIDTH)], Words::new(rng));
    widely(
        #[inline(always)]
        || {
            for pairs in normals.as_flattened_mut().as_chunks_mut().0.as_chunks_mut().0 {
                *pairs = box_muller(&words.batch());
            }
        },
    );
    normals.truncate(rows);
    normals
}

/// Box and Muller's pairs, with series for the logarithm, sine and cosine so that they vectorise.
/// The top 31 bits give the radius, the next the sign of the cosine, and the rest a half turn.
///
/// Each step runs over the whole batch, so that no instruction waits for the one before it.
#[inline(always)]
fn box_muller(words: &[u64; BATCH]) -> [[f32; BATCH]; 2] {
    use std::f32::consts::{FRAC_1_SQRT_2, LN_2, PI};
    type Batch<T = f32> = [T; BATCH];
    let (high, low): (Batch<u32>, Batch<i32>) = (array(|i| (words[i] >> 32) as u32), array(|i| words[i] as i32));
    let uniform: Batch<i32> = array(|i| (((high[i] >> 1) as i32 as f32 + 0.5) / 2_147_483_648.0).to_bits() as i32);
    let exponent: Batch<i32> = array(|i| (uniform[i] - FRAC_1_SQRT_2.to_bits() as i32) >> 23);
    let mantissa: Batch = array(|i| f32::from_bits((uniform[i] - (exponent[i] << 23)) as u32));
    let ratio: Batch = array(|i| (mantissa[i] - 1.0) / (mantissa[i] + 1.0));
    let mut series: Batch = [1.0 / 9.0; BATCH];
    for k in [7.0, 5.0, 3.0, 1.0] {
        series = array(|i| 1.0 / k + ratio[i] * ratio[i] * series[i]);
    }
    let radius: Batch = array(|i| (-2.0 * (exponent[i] as f32 * LN_2 + 2.0 * ratio[i] * series[i])).sqrt());
    let angle: Batch = array(|i| low[i] as f32 * (PI / 4_294_967_296.0));
    let (mut sin, mut cos) = ([1.0; BATCH], [1.0; BATCH]);
    for k in [12.0, 10.0, 8.0, 6.0, 4.0, 2.0] {
        sin = array(|i| 1.0 - sin[i] * (angle[i] * angle[i]) * (1.0 / (k * (k + 1.0))));
        cos = array(|i| 1.0 - cos[i] * (angle[i] * angle[i]) * (1.0 / (k * (k - 1.0))));
    }
    [array(|i| radius[i] * angle[i] * sin[i]), array(|i| radius[i] * f32::from_bits(cos[i].to_bits() ^ high[i] << 31))]
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::RngExt;

    use super::*;
    use crate::numeric::normal::cdf;
    use crate::random::test_rng;

    #[test]
    fn single_precision_draws_are_standard_normal() {
        let (rng, pair) = (&mut test_rng(1), |word| box_muller(&[word; BATCH]).map(|draws| draws[0]));
        for word in (0..1000).map(|_| rng.random()).chain([0, 1 << 31, (1 << 31) - 1]) {
            let radius = (-2.0 * (((word >> 33) as f64 + 0.5) / 2f64.powi(31)).ln()).sqrt();
            let (sin, cos) = (f64::from(word as i32) * TAU / 2f64.powi(33)).sin_cos();
            let [a, b] = pair(word).map(f64::from);
            assert!((a - radius * sin).abs() < 1e-5 && (b.abs() - radius * cos).abs() < 1e-5, "{word}");
        }
        assert_eq!(pair(u64::MAX).map(f32::abs), [0.0; 2]);
        let mut draws = normals(6250, test_rng(2)).into_flattened();
        draws.sort_unstable_by(f32::total_cmp);
        let gaps = draws.iter().enumerate().map(|(i, &draw)| (cdf(draw.into()) - i as f64 / 200_000.0).abs());
        // Kolmogorov's critical value at 0.1%.
        assert!(gaps.fold(0.0, f64::max) < 1.95 / 200_000f64.sqrt());
    }
}
