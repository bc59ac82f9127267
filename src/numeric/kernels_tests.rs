//! Each kernel, on each instruction set that this CPU has, against plain scalar loops.

use proptest::prelude::*;
use rand::RngExt;

use super::*;
use crate::random::{Rng, seeded_cases, test_rng};

fn draws(rng: &mut Rng, count: usize, size: f64) -> Vec<f64> {
    (0..count).map(|_| rng.random_range(-size..size)).collect()
}

proptest! {
    #![proptest_config(seeded_cases(100))]

    #[test]
    fn triple_dot_agrees_with_a_loop(seed: u64, vectors in 0..9usize) {
        let rng = &mut test_rng(seed);
        let [a, b, c] = [(); 3].map(|()| draws(rng, vectors * LANES, 1.0));
        let expected: f64 = (0..a.len()).map(|i| a[i] * b[i] * c[i]).sum();
        for arch in instruction_sets() {
            prop_assert!((triple_dot::on(arch, &a, &b, &c) - expected).abs() < 1e-13);
        }
    }

    #[test]
    fn exp_agrees_with_the_standard_library(seed: u64, count in 0..70usize, size in 0.01..708.0) {
        let x = draws(&mut test_rng(seed), count, size);
        for arch in instruction_sets() {
            let mut values = x.clone();
            exp::on(arch, &mut values);
            for (x, value) in x.iter().zip(values) {
                prop_assert!((value / x.exp() - 1.0).abs() < 7e-16, "{x}");
            }
        }
    }

    #[test]
    fn vector_products_agree(seed: u64, count in 0..150usize) {
        let rng = &mut test_rng(seed);
        let (a, b) = (draws(rng, count, 1.0), draws(rng, count, 1.0));
        for arch in instruction_sets() {
            prop_assert!((dot::on(arch, &a, &b) - a.iter().zip(&b).map(|(a, b)| a * b).sum::<f64>()).abs() < 1e-13);
            let mut sum = a.clone();
            add_scaled::on(arch, &mut sum, 0.3, &b);
            prop_assert!((0..count).all(|i| (sum[i] - (a[i] + 0.3 * b[i])).abs() < 1e-15));
        }
    }

    #[test]
    fn matrix_kernels_agree(seed: u64, rows in 1..23usize, vectors in 1..20usize, terms in 1..4usize) {
        let (rng, width) = (&mut test_rng(seed), vectors * LANES);
        let (levels, weights, values) = (draws(rng, rows, 9.0), draws(rng, rows, 1.0), draws(rng, width, 1.0));
        let left: Vec<_> = (0..terms).map(|_| draws(rng, rows, 3.0)).collect();
        let right: Vec<_> = (0..terms).map(|_| draws(rng, width, 3.0)).collect();
        let utility = |j: usize, r: usize| levels[j] + (0..terms).map(|k| left[k][j] * right[k][r]).sum::<f64>();
        let largest = |r| (0..rows).map(|j| utility(j, r)).fold(0.0, f64::max);
        let cell = |j, r| (utility(j, r) - largest(r)).exp();
        for arch in instruction_sets() {
            let (mut matrix, mut outside) = (Matrix::default(), vec![0.0; width]);
            shifted_exponentials::on(arch, &levels, &left, &right, &mut matrix, &mut outside);
            let (mut by_column, mut by_row) = (vec![0.0; width], vec![0.0; rows]);
            combine_rows::on(arch, &matrix, &weights, &mut by_column);
            dot_rows::on(arch, &matrix, &values, &mut by_row);
            for r in 0..width {
                prop_assert!((outside[r] / (-largest(r)).exp() - 1.0).abs() < 1e-13);
                prop_assert!((0..rows).all(|j| (matrix[j * width + r] / cell(j, r) - 1.0).abs() < 1e-13));
                prop_assert!((by_column[r] - (0..rows).map(|j| weights[j] * cell(j, r)).sum::<f64>()).abs() < 1e-12);
            }
            for (j, sum) in by_row.iter().enumerate() {
                prop_assert!((sum - (0..width).map(|r| values[r] * cell(j, r)).sum::<f64>()).abs() < 1e-12);
            }
        }
    }
}
