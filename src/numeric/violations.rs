//! Vector kernels for values that fall outside their bands.

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{Matrix, kernel};

kernel! {
    /// For each block of 32 values, a bit for each one above `upper` and a bit for each one below `lower`.
    fn outside<'a>(simd: S, values: &'a [f64], lower: &'a [f64], upper: &'a [f64], masks: &'a mut [[u32; 2]]) -> () {
        assert!(values.len() == lower.len() && values.len() == upper.len() && masks.len() == values.len().div_ceil(32));
        let bits: [[u64; 32]; 2] = const {
            let (mut bits, mut i) = ([[0; 32]; 2], 0);
            while i < 64 {
                bits[i / 32][i % 32] = 1 << i;
                i += 1;
            }
            bits
        };
        let (for_above, for_below, none) = (S::as_simd_u64s(&bits[0]).0, S::as_simd_u64s(&bits[1]).0, simd.splat_u64s(0));
        let ((values, last), (lower, last_lower), (upper, last_upper)) =
            (values.as_chunks::<32>(), lower.as_chunks::<32>(), upper.as_chunks::<32>());
        for (((masks, values), lower), upper) in masks.iter_mut().zip(values).zip(lower).zip(upper) {
            let (values, lower, upper) = (S::as_simd_f64s(values).0, S::as_simd_f64s(lower).0, S::as_simd_f64s(upper).0);
            let mut found = none;
            for i in 0..values.len() {
                found = simd.or_u64s(found, simd.select_u64s(simd.greater_than_f64s(values[i], upper[i]), for_above[i], none));
                found = simd.or_u64s(found, simd.select_u64s(simd.less_than_f64s(values[i], lower[i]), for_below[i], none));
            }
            let both = pulp::bytemuck::cast_slice::<_, u64>(&[found]).iter().fold(0, |both, lane| both | lane);
            *masks = [both as u32, (both >> 32) as u32];
        }
        if let Some(masks) = masks.get_mut(values.len()) {
            let exceeds = |a: &[f64], b: &[f64]| (0..a.len()).map(|i| u32::from(a[i] > b[i]) << i).sum();
            *masks = [exceeds(last, last_upper), exceeds(last_lower, last)];
        }
    }
}

kernel! {
    /// For a matrix of four rows, with `f = coefficients[0]·row 0 + coefficients[1]·row 1`: half the sum
    /// of squares of how far f lies below row 2 and above row 3, and its two derivatives by the first coefficient.
    fn band_violations<'a>(simd: S, matrix: &'a Matrix, coefficients: [f64; 2]) -> [f64; 3] {
        assert_eq!(matrix.len(), 4 * matrix.width());
        let [first, second, lower, upper] = [0, 1, 2, 3].map(|row| S::as_simd_f64s(&matrix[row * matrix.width()..][..matrix.width()]).0);
        let coefficients = [simd.splat_f64s(coefficients[0]), simd.splat_f64s(coefficients[1])];
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (((&first, &second), &lower), &upper) in first.iter().zip(second).zip(lower).zip(upper) {
            add_violations(simd, [first, second, lower, upper], coefficients, &mut sums);
        }
        [simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1])) / 2.0, simd.reduce_sum_f64s(sums[2]), simd.reduce_sum_f64s(sums[3])]
    }
}

/// Adds to the squares above, the squares below, the slope and the curvature.
#[inline(always)]
fn add_violations<S: Simd>(
    simd: S,
    [first, second, lower, upper]: [S::f64s; 4],
    coefficients: [S::f64s; 2],
    sums: &mut [S::f64s; 4],
) {
    let zero = simd.splat_f64s(0.0);
    let fitted = simd.mul_add_e_f64s(coefficients[0], first, simd.mul_f64s(coefficients[1], second));
    let (above, below) =
        (simd.max_f64s(simd.sub_f64s(fitted, upper), zero), simd.min_f64s(simd.sub_f64s(fitted, lower), zero));
    let violated = simd.add_f64s(
        simd.select_f64s(simd.greater_than_f64s(fitted, upper), first, zero),
        simd.select_f64s(simd.less_than_f64s(fitted, lower), first, zero),
    );
    sums[0] = simd.mul_add_e_f64s(above, above, sums[0]);
    sums[1] = simd.mul_add_e_f64s(below, below, sums[1]);
    sums[2] = simd.mul_add_e_f64s(simd.add_f64s(above, below), first, sums[2]);
    sums[3] = simd.mul_add_e_f64s(violated, first, sums[3]);
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::RngExt;

    use super::*;
    use crate::numeric::kernels::instruction_sets;
    use crate::random::{seeded_cases, test_rng};

    proptest! {
        #![proptest_config(seeded_cases(100))]

        #[test]
        fn both_kernels_agree_with_loops(seed: u64, count in 1..150usize) {
            let rng = &mut test_rng(seed);
            let columns: [Vec<f64>; 4] = std::array::from_fn(|_| (0..count).map(|_| rng.random_range(-1.0..1.0)).collect());
            let mut expected = [0.0; 3];
            for i in 0..count {
                let [first, second, lower, upper] = columns.each_ref().map(|column| column[i]);
                let fitted = 0.7 * first - 0.4 * second;
                for residual in [(fitted - upper).max(0.0), (fitted - lower).min(0.0)].into_iter().filter(|&residual| residual != 0.0) {
                    expected = [expected[0] + residual * residual / 2.0, expected[1] + residual * first, expected[2] + first * first];
                }
            }
            for arch in instruction_sets() {
                let found = band_violations::on(arch, &Matrix::from_rows(&columns.each_ref().map(Vec::as_slice)), [0.7, -0.4]);
                prop_assert!((0..3).all(|i| (found[i] - expected[i]).abs() < 1e-12));
                let ([values, _, lower, upper], mut masks) = (&columns, vec![[0; 2]; count.div_ceil(32)]);
                outside::on(arch, values, lower, upper, &mut masks);
                let flags = |i: usize| masks[i / 32].map(|mask| mask >> (i % 32) & 1 == 1);
                prop_assert!((0..count).all(|i| flags(i) == [values[i] > upper[i], values[i] < lower[i]]));
            }
        }
    }
}
