//! The kernels, on each instruction set that this CPU has, against nalgebra on one lane at a time.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;

use super::*;
use crate::numeric::kernels::instruction_sets;
use crate::random::test_rng;

#[test]
fn every_lane_solves_its_own_problem() {
    let (size, rows, terms) = (12, 8, 2);
    for arch in instruction_sets() {
        let width = largest_magnitudes::on(arch, &[1.0; LANES]).iter().sum::<f64>() as usize;
        let rng = &mut test_rng(1);
        let mut draw = |cells: usize| (0..cells * width).map(|_| rng.random_range(-1.0..1.0)).collect::<Vec<f64>>();
        let (levels, left, right) = (draw(size), draw(terms * size), vec![draw(rows), draw(rows)]);
        let factors: Vec<f64> = draw(size).iter().map(|value| value.exp()).collect();
        let weights: Vec<f64> = draw(rows).iter().map(|value| value + 1.5).collect();
        let slopes: Vec<(usize, Vec<f64>)> = [1, 0, 1, 1, 0].map(|term| (term, draw(rows))).into();

        let [mut matrix, mut outside, mut inverses, mut means, mut factor, mut solutions] =
            [rows * size, rows, rows, size, size * size, slopes.len() * size].map(|cells| vec![0.0; cells * width]);
        exponentials::on(arch, &levels, &vec![1.0; size * width], &left, &right, &mut matrix, &mut outside);
        mean_fractions::on(arch, &matrix, &outside, &factors, &weights, &mut inverses, &mut means);
        rescale::on(arch, &mut matrix, &inverses, &factors);
        factorize::on(arch, &means, &matrix, &weights, &mut factor);
        deviations::on(arch, &matrix, &weights, &left, &slopes, &mut Aligned::default(), &mut solutions);
        solve::on(arch, &factor, size, &mut solutions);

        for lane in 0..width {
            let own = |cells: &[f64]| DVector::from_vec(cells.iter().skip(lane).step_by(width).copied().collect());
            let (x, w) = (own(&left).reshape_generic(nalgebra::Dyn(size), nalgebra::Dyn(terms)), own(&weights));
            let utility = |j, r| own(&levels)[j] + (0..terms).map(|k| x[(j, k)] * own(&right[k])[r]).sum::<f64>();
            let raw = DMatrix::from_fn(size, rows, |j, r| own(&factors)[j] * utility(j, r).exp());
            let p = DMatrix::from_fn(size, rows, |j, r| raw[(j, r)] / (1.0 + raw.column(r).sum()));
            assert!((&p * &w - own(&means)).amax() < 1e-14);
            let system = DMatrix::from_diagonal(&(&p * &w)) - &p * DMatrix::from_diagonal(&w) * p.transpose();
            for ((term, slope), solution) in slopes.iter().zip(solutions.chunks(size * width)) {
                let deviation = |j, r| p[(j, r)] * (p.column(r).dot(&x.column(*term)) - x[(j, *term)]);
                let expected = DMatrix::from_fn(size, rows, deviation) * w.component_mul(&own(slope));
                assert!((&system * own(solution) - expected).amax() < 1e-13);
            }
        }
    }
}

#[test]
fn the_series_is_exact_within_its_reach_and_passes_it_beyond() {
    let logs = [-30.0, -0.11, -0.099, -1e-9, 0.0, 0.03, 0.099, 2.0];
    for arch in instruction_sets() {
        let mut found = [0.0; 8];
        log_ratios::on(arch, &logs.map(f64::exp), &[1.0; 8], &mut found);
        for (found, log) in found.iter().zip(logs) {
            assert!(if log.abs() < SERIES_REACH { (found - log).abs() < 3e-16 } else { found.abs() > SERIES_REACH });
        }
    }
}
