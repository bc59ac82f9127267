use proptest::prelude::*;
use rand::RngExt;

use super::*;
use crate::cubes::design::Sparse;
use crate::random::{seeded_cases, test_rng};

struct Problem {
    design: Design,
    /// The whole design by rows.
    rows: Vec<Vec<f64>>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Problem {
    /// One dense column and two sparse ones. A negative `narrowest` turns some bands inside out.
    fn random(seed: u64, count: usize, narrowest: f64) -> Self {
        let rng = &mut test_rng(seed);
        let mut design =
            Design { dense: vec![Vec::new()], sparse: Sparse { columns: 2, ..Sparse::default() }, anchored: None };
        let (mut rows, mut lower, mut upper) = (Vec::new(), Vec::new(), Vec::new());
        for _ in 0..count {
            let mut row = vec![rng.random_range(-1.0..1.0), 0.0, 0.0];
            design.dense[0].push(row[0]);
            for column in 0..2 {
                if rng.random_bool(0.6) {
                    row[1 + column] = rng.random_range(0.1..1.0);
                    design.sparse.entries.push((column as u32, row[1 + column]));
                }
            }
            design.sparse.ends.push(design.sparse.entries.len());
            rows.push(row);
            lower.push(rng.random_range(-2.0..1.0));
            upper.push(lower[lower.len() - 1] + rng.random_range(narrowest..3.0));
        }
        Self { design, rows, lower, upper }
    }

    fn bands(&self) -> Bands<'_> {
        Bands { design: &self.design, lower: &self.lower, upper: &self.upper }
    }

    fn criterion(&self, beta: &[f64]) -> f64 {
        let row = |i: usize| {
            let fitted: f64 = self.rows[i].iter().zip(beta).map(|(a, b)| a * b).sum();
            (fitted - self.upper[i]).max(0.0).powi(2) + (self.lower[i] - fitted).max(0.0).powi(2)
        };
        (0..self.rows.len()).map(row).sum::<f64>() / 2.0
    }

    /// Tries every choice of a side for each row, and takes the best of their least-squares fits.
    fn brute_force(&self) -> f64 {
        let count = self.rows.len();
        let fit = |choice: usize| {
            let mut chosen: Vec<(usize, f64)> = Vec::new();
            for i in 0..count {
                chosen.extend(
                    [(1, self.upper[i]), (2, self.lower[i])]
                        .iter()
                        .filter(|(bit, _)| choice >> (2 * i) & bit != 0)
                        .map(|&(_, end)| (i, end)),
                );
            }
            let matrix = DMatrix::from_fn(chosen.len(), 3, |i, j| self.rows[chosen[i].0][j]);
            let target = DMatrix::from_fn(chosen.len(), 1, |i, _| chosen[i].1);
            let ridge = DMatrix::identity(3, 3) * 1e-13;
            (matrix.tr_mul(&matrix) + ridge)
                .lu()
                .solve(&matrix.tr_mul(&target))
                .map_or(f64::INFINITY, |beta| self.criterion(beta.as_slice()))
        };
        (0..1 << (2 * count)).map(fit).fold(f64::INFINITY, f64::min)
    }
}

proptest! {
    #![proptest_config(seeded_cases(60))]

    #[test]
    fn the_minimum_agrees_with_brute_force(seed: u64, count in 1..8usize, inside_out: bool, start in -50.0..50.0) {
        let problem = Problem::random(seed, count, if inside_out { -2.0 } else { 0.0 });
        let mut beta = [start; 3];
        let value = Solver::default().minimize(problem.bands(), &mut beta, None).unwrap();
        prop_assert!((value - problem.criterion(&beta)).abs() < 1e-10);
        prop_assert!((value - problem.brute_force()).abs() < 1e-8, "{value} {}", problem.brute_force());
    }

    #[test]
    fn the_response_agrees_with_finite_differences(seed: u64) {
        let problem = Problem::random(seed, 100, 0.0);
        let direction: Vec<f64> = (0..100).map(|i| f64::from(i).sin()).collect();
        let (mut solver, mut beta) = (Solver::default(), [0.0; 3]);
        solver.minimize(problem.bands(), &mut beta, None).unwrap();
        let response = solver.response(problem.bands(), None, &[Direction { upper: direction.clone(), lower: None }]);
        let mut moved = |by: f64| {
            let [lower, upper] = [&problem.lower, &problem.upper].map(|ends| ends.iter().zip(&direction).map(|(end, d)| end + by * d).collect::<Vec<_>>());
            let value = solver.minimize(Bands { lower: &lower, upper: &upper, ..problem.bands() }, &mut beta, None).unwrap();
            (value, beta[1])
        };
        let (up, down) = (moved(1e-6), moved(-1e-6));
        prop_assert!(((up.0 - down.0) / 2e-6 - response.gradient[0]).abs() < 1e-6);
        prop_assert!(((up.1 - down.1) / 2e-6 - response.slopes[0][1]).abs() < 1e-6);
    }
}

#[test]
fn the_range_of_minimisers_is_the_shadow_of_the_feasible_set() {
    // 0 ≤ a + b ≤ 1 and 3 ≤ a + 3b ≤ 4 give 1 ≤ b ≤ 2 and -2 ≤ a ≤ 0. Nothing limits c.
    let design = Design { dense: vec![vec![1.0, 1.0], vec![1.0, 3.0], vec![0.0, 0.0]], ..Design::default() };
    let bands = Bands { design: &design, lower: &[0.0, 3.0], upper: &[1.0, 4.0] };
    let (mut solver, mut beta) = (Solver::default(), [5.0; 3]);
    assert!(solver.minimize(bands, &mut beta, None).unwrap() < 1e-20);
    assert_eq!(solver.response(bands, None, &[]).undetermined, [true; 3]);
    for (k, expected) in [[-2.0, 0.0], [1.0, 2.0]].into_iter().enumerate() {
        let found = solver.range(bands, &beta, k, 1.0).unwrap();
        assert!((found[0] - expected[0]).abs() < 1e-8 && (found[1] - expected[1]).abs() < 1e-8, "{found:?}");
    }
    assert_eq!(solver.range(bands, &beta, 2, 1.0).unwrap(), [f64::NEG_INFINITY, f64::INFINITY]);
}
