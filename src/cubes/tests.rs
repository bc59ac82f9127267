//! The paths for many fixed effects, and the bias diagnostic, against plain dense algebra.

use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use rand::RngExt;

use super::equations::NormalEquations;
use super::*;
use crate::data::Groups;
use crate::numeric::kernels::dot;
use crate::random::{Rng, seeded_cases, test_rng};

const MARKETS: usize = 40;
const PRODUCTS: usize = 4;
const ROWS: usize = MARKETS * PRODUCTS;

fn uniforms(rng: &mut Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| rng.random()).collect()
}

/// Product and market effects, each with its anchor, and 12 cubes of the instrument `z`.
fn panel(z: &[f64]) -> (Cubes, [Groups; 2]) {
    let groups =
        |label: fn(usize) -> usize| Groups::of_numbers(&(0..ROWS).map(|i| label(i) as f64).collect::<Vec<_>>());
    let effects = [groups(|row| row % PRODUCTS), groups(|row| row / PRODUCTS)];
    let of_effects = effects.iter().map(|groups| Instruments { continuous: Vec::new(), discrete: groups.clone() });
    let of_z = Instruments { continuous: vec![z.to_vec()], discrete: Groups::single(ROWS) };
    let mut cubes = Cubes::default();
    for instruments in of_effects.chain([of_z]) {
        cubes.append(Cubes::new(&instruments, 3, |_| 1.0).unwrap().among(&(0..ROWS).collect::<Vec<_>>(), 0.01));
    }
    cubes.is_anchored = true;
    (cubes, effects)
}

proptest! {
    #![proptest_config(seeded_cases(40))]

    /// Markets are weighted as in a bootstrap, which drops some, or as in a recentred one, where some are negative.
    #[test]
    fn damping_and_elimination_find_the_plain_solver_s_minimum(
        seed: u64,
        width in prop::sample::select(vec![1e-4, 0.05, 0.5]),
        offset in prop::sample::select(vec![0.0, 0.0, -0.4]),
        held in prop::option::of(Just(1)),
    ) {
        let rng = &mut test_rng(seed);
        let z = uniforms(rng, ROWS);
        let (cubes, effects) = panel(&z);
        let counts: Vec<f64> = (0..MARKETS).map(|_| f64::from(rng.random_range(0..3)) + offset).collect();
        let weights = effects[1].spread(&counts);
        let scales: Vec<f64> = cubes.weights.iter().map(|weight| weight.sqrt()).collect();
        let anchored = cubes.design(&[z, uniforms(rng, ROWS)], &effects, &weights, &scales);
        let plain = Design { anchored: None, ..anchored.clone() };
        let outcome = uniforms(rng, ROWS);
        let upper = cubes.scaled_sums(&outcome, &weights, &scales);
        let lower = cubes.scaled_sums(&outcome.iter().map(|y| y - width).collect::<Vec<_>>(), &weights, &scales);

        let [fast, slow] = [&anchored, &plain].map(|design| {
            let bands = Bands { design, lower: &lower, upper: &upper };
            let mut solver = Solver::default();
            let mut beta = vec![0.1; design.coefficients()];
            let value = solver.minimize(bands, &mut beta, held).unwrap();
            let is_undetermined = solver.response(bands, held, &[]).undetermined[0];
            (value, beta[1], is_undetermined, solver.range(bands, &beta, 0, 1.0).unwrap())
        });
        prop_assert!((fast.0 - slow.0).abs() < 1e-9 * slow.0 + 1e-20, "{fast:?} {slow:?}");
        if held.is_some() {
            prop_assert_eq!(fast.1, 0.1);
        } else {
            // The criterion leaves a set as a parabola, so an end has half its digits, and fewer if the set is wide.
            let tolerance = 1e-4 * (1.0 + slow.3[1] - slow.3[0]);
            prop_assert!((0..2).all(|end| (fast.3[end] - slow.3[end]).abs() < tolerance), "{fast:?} {slow:?}");
            prop_assert!(fast.2 || slow.3[1] - slow.3[0] < 1e-3, "{fast:?} {slow:?}");
        }
    }
}

#[test]
fn the_panel_is_large_enough_for_elimination() {
    let (cubes, effects) = panel(&uniforms(&mut test_rng(1), ROWS));
    let design = cubes.design(&[], &effects, &[1.0; ROWS], &cubes.weights);
    let all: Vec<u32> = (0..cubes.len() as u32).collect();
    assert!(matches!(NormalEquations::new(&design, &all, &[], None, 0.0), NormalEquations::Eliminated(_)));
}

#[test]
fn the_diagnostic_is_its_formula_in_dense_matrices() {
    let rng = &mut test_rng(2);
    let [z, x, v] = [(); 3].map(|()| uniforms(rng, ROWS).iter().map(|u| u - 0.5).collect::<Vec<_>>());
    let price: Vec<f64> = (0..ROWS).map(|i| 2.0 * z[i] + x[i] + v[i]).collect();
    let (mut cubes, effects) = panel(&z.iter().map(|z| z + 0.5).collect::<Vec<_>>());
    let clusters: Vec<_> = (0..MARKETS).map(|t| t * PRODUCTS..(t + 1) * PRODUCTS).collect();
    let signs: Vec<f64> = uniforms(rng, MARKETS).iter().map(|u| (u - 0.5).signum()).collect();

    // K, and M with x and the dummies projected out in K's metric.
    let mut kernel = DMatrix::zeros(ROWS, ROWS);
    for (members, weight) in cubes.members().zip(&cubes.weights) {
        let indicator = DVector::from_fn(ROWS, |row, _| f64::from(members.contains(&(row as u32))));
        kernel += *weight * &indicator * indicator.transpose();
    }
    let exogenous = DMatrix::from_fn(ROWS, MARKETS + PRODUCTS, |row, k| match k {
        0 => x[row],
        1..PRODUCTS => f64::from(row % PRODUCTS == k),
        _ => f64::from(row / PRODUCTS == k - PRODUCTS),
    });
    let weighted = &kernel * &exogenous;
    let inverse = (exogenous.transpose() * &weighted).try_inverse().unwrap();
    let m = &kernel - &weighted * inverse * weighted.transpose();
    let flipped = DVector::from_fn(ROWS, |row, _| v[row] * signs[row / PRODUCTS]);
    let sd = (dot(&v, &v) / ROWS as f64).sqrt();
    let expected = flipped.dot(&(&m * &flipped)) / (sd * (&m * DVector::from_vec(price.clone())).norm());

    let regressors = Regressors {
        exogenous: vec![x],
        endogenous: vec![price],
        residuals: vec![v],
        effects: &effects,
        clusters: &clusters,
        signs: vec![signs],
    };
    for is_anchored in [true, false] {
        cubes.is_anchored = is_anchored;
        let found = regressors.bias_in_se(&cubes);
        assert!((found[1] / expected - 1.0).abs() < 1e-8, "{found:?} {expected}");
        // The bias of x's coefficient comes only through the price's, and its standard error has more in it.
        assert!(0.0 < found[0] && found[0] < 1.1 * found[1], "{found:?}");
    }
}
