//! The counting paths against the general one, and that against the papers' formulas taken literally.

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use proptest::prelude::*;
use rand::RngExt;
use rand_distr::StandardNormal;

use super::andrews_shi::Function;
use super::binary_counts::{self, TestSets};
use super::block::{Block, WIDTH};
use super::identified::{IdentifiedSet, step_probabilities};
use super::{
    Decision, Listed, Moments, Partition, Resamples, Sample, Scheme, andrews_shi, dominance_counts, largest_ratio,
};
use crate::cubes::{Cubes, Instruments};
use crate::data::Groups;
use crate::numeric::normal;
use crate::random::{Rng, seeded_cases, test_rng};

const FUNCTIONS: [Function; 4] = [Function::S1, Function::S2, Function::S3, Function::S4];
const TRUTH: binary_counts::Theta = [0.0, -1.0, -1.0, 1.0];
const DELTA: [f64; 4] = [1.0, 0.577, -0.577, 0.577];
const RESAMPLES: usize = 40;

/// Whole numbers from 0 to `top`: full of ties, and constant if `top` is 0.
fn coarse(rows: usize, top: u32, rng: &mut Rng) -> Vec<f64> {
    (0..rows).map(|_| f64::from(rng.random_range(0..=top))).collect()
}

/// Up to two continuous instruments and a discrete one. With so few rows, many cubes are empty.
fn cubes(rows: usize, rng: &mut Rng) -> (Cubes, Arc<Partition>) {
    let dimensions = rng.random_range(0..3);
    let continuous = (0..dimensions).map(|_| coarse(rows, 12, rng).iter().map(|x| x / 12.0).collect()).collect();
    let discrete = Groups::of_numbers(&coarse(rows, rng.random_range(0..2), rng));
    let cubes = Cubes::new(&Instruments { continuous, discrete }, 3, |r| 1.0 / r).unwrap();
    let cells = Arc::new(Partition::new(&cubes, rows, 1.0));
    (cubes, cells)
}

fn unconditional(rows: usize) -> Arc<Partition> {
    let instruments = Instruments { continuous: Vec::new(), discrete: Groups::single(rows) };
    Arc::new(Partition::new(&Cubes::new(&instruments, 1, |_| 1.0).unwrap(), rows, 1.0))
}

fn resamples(scheme: Scheme, rows: usize) -> Resamples<'static> {
    let stream = Box::new(|block| test_rng(block as u64));
    Resamples { scheme, rows, count: RESAMPLES, stream, stored: None, parallel: false }
}

fn tuning(function: Function) -> andrews_shi::Test {
    andrews_shi::Test { function, epsilon: 0.05, unbiased: true, kappa: 0.8, shift: 1.1, eta: 0.0, level: 0.9 }
}

fn sample(moments: Moments) -> Sample {
    let scales = vec![1.0; moments.shape().functions];
    Sample::new(moments, scales)
}

fn listed(moments: Listed) -> Sample {
    sample(Moments::Listed(moments))
}

/// For each θ, every test that needs no products.
fn every_test(sample: &Sample) -> Vec<Vec<Decision>> {
    let rows = sample.moments.cells().observations();
    let mut tests = vec![Vec::new(); sample.moments.shape().points];
    for scheme in [Scheme::Bootstrap, Scheme::Subsample(rows / 2)] {
        for function in [Function::S1, Function::S3, Function::S4] {
            let found = tuning(function).decide(sample, &resamples(scheme, rows));
            tests.iter_mut().zip(found).for_each(|(tests, found)| tests.extend(found));
        }
    }
    for scheme in [None, Some(Scheme::Bootstrap), Some(Scheme::Multiplier)] {
        for beta in [0.0, 0.09] {
            let found =
                largest_ratio::Test { level: 0.7, beta }.decide(sample, scheme.map(|s| resamples(s, rows)).as_ref());
            tests.iter_mut().zip(found).for_each(|(tests, found)| tests.push(found));
        }
    }
    tests
}

fn is_near(found: &Decision, statistic: f64, critical: f64) -> bool {
    let near = |a: f64, b: f64| a == b || (a - b).abs() < 1e-9 * (1.0 + a.abs().min(b.abs()));
    near(found.statistic, statistic) && near(found.critical, critical)
}

/// The weight of each row in each resample.
fn weights(resamples: &Resamples) -> Vec<Vec<f64>> {
    let blocks = resamples.blocks();
    let of = |s: usize| match &blocks[s / WIDTH] {
        Block::Counts(rows) => rows.iter().map(|row| f64::from(row[s % WIDTH])).collect(),
        Block::Multipliers(rows) => rows.iter().map(|row| f64::from(row[s % WIDTH])).collect(),
    };
    (0..RESAMPLES).map(of).collect()
}

/// m·g at one τ and one cube, with a column an observation.
fn instrumented(functions: &[Vec<f64>], members: &[u32]) -> DMatrix<f64> {
    DMatrix::from_fn(functions.len(), functions[0].len(), |j, i| {
        functions[j][i] * f64::from(members.contains(&(i as u32)))
    })
}

/// √n times the mean, and Σ̄, after really repeating each observation.
fn mean_and_covariance(
    values: &DMatrix<f64>,
    counts: &[f64],
    test: &andrews_shi::Test,
) -> (DVector<f64>, DMatrix<f64>) {
    let drawn: Vec<usize> = (0..counts.len()).flat_map(|i| vec![i; counts[i] as usize]).collect();
    let mut values = values.select_columns(&drawn);
    let size = drawn.len() as f64;
    let mean = values.column_mean();
    values.column_iter_mut().for_each(|mut column| column -= &mean);
    let floor = DMatrix::identity(mean.len(), mean.len()) * test.epsilon;
    (mean * size.sqrt(), &values * values.transpose() / if test.unbiased { size - 1.0 } else { size } + floor)
}

/// Equation (3.9). S₂ is the best of every choice of binding moments that is feasible.
fn literal_s(function: Function, inequalities: usize, m: &DVector<f64>, sigma: &DMatrix<f64>) -> f64 {
    let squares = (0..m.len()).map(|j| if j < inequalities { m[j].min(0.0) } else { m[j] }.powi(2));
    let ratios = squares.clone().enumerate().map(|(j, square)| square / sigma[(j, j)]);
    let candidate = |slack: u32| {
        let binding: Vec<usize> = (0..m.len()).filter(|j| slack >> j & 1 == 0).collect();
        let own = m.select_rows(&binding);
        let columns = sigma.select_columns(&binding);
        let lambda = columns.select_rows(&binding).try_inverse()? * &own;
        (m - columns * &lambda).iter().all(|&t| t > -1e-10).then(|| own.dot(&lambda))
    };
    match function {
        Function::S1 => ratios.sum(),
        Function::S2 => (0..1 << inequalities).filter_map(candidate).fold(f64::INFINITY, f64::min),
        Function::S3 => ratios.fold(0.0, f64::max),
        Function::S4 => squares.sum(),
    }
}

fn quantile(mut draws: Vec<f64>, percent: usize) -> f64 {
    draws.sort_by(f64::total_cmp);
    draws[(percent * draws.len()).div_ceil(100) - 1]
}

/// By τ, function and row, with means on both sides of zero and correlated functions.
fn random_values(rows: usize, functions: usize, rng: &mut Rng) -> Vec<Vec<Vec<f64>>> {
    let common = coarse(rows, 3, rng);
    let mut function = |_| {
        let mean = rng.random_range(-0.5..2.0);
        let loading = rng.random_range(-1.0..1.0);
        common.iter().map(|common| mean + loading * (common - 1.5) + rng.random_range(-1.0..1.0)).collect()
    };
    (0..2).map(|_| (0..functions).map(&mut function).collect()).collect()
}

proptest! {
    #![proptest_config(seeded_cases(48))]

    #[test]
    fn counting_dominance_agrees_with_summing(seed: u64, rows in 4..60usize, outcomes in 2..5usize) {
        let rng = &mut test_rng(seed);
        let cells = cubes(rows, rng).1;
        let outcomes: Vec<_> = (0..outcomes).map(|_| coarse(rows, rng.random_range(0..4) * 2, rng)).collect();
        let taus = [-1.0, 0.0, 1.0, 1.0, 2.5, 4.0, 5.0];
        let counted = every_test(&sample(Moments::Dominance(dominance_counts::Counted::new(cells.clone(), &outcomes, &taus))));
        let summed = every_test(&listed(Listed::new(cells, outcomes.len() - 1, dominance_counts::values(&outcomes, &taus, 1))));
        // Only the multipliers, of the last two tests, are not whole numbers.
        let exact = summed[0].len() - 2;
        prop_assert_eq!(&counted[0][..exact], &summed[0][..exact]);
        for (counted, listed) in counted[0].iter().zip(&summed[0]) {
            prop_assert!(is_near(counted, listed.statistic, listed.critical), "{counted:?} {listed:?}");
        }
    }

    #[test]
    fn counting_binary_outcomes_agrees_with_summing(seed: u64, rows in 4..60usize, points in 4..10usize) {
        let rng = &mut test_rng(seed);
        let cells = cubes(rows, rng).1;
        let sets = TestSets::new(points);
        // Regressors of -1, 0 and 1 fall on the angles of some grids.
        let outcomes = coarse(rows, rng.random_range(0..2), rng);
        let regressors = coarse(rows, 4, rng);
        let places: Vec<_> = outcomes.iter().zip(regressors).map(|(&y, x)| sets.place(y == 1.0, x - 2.0)).collect();
        let probabilities = vec![sets.probabilities([0.1, -1.0, -0.9, 1.2]), sets.probabilities([0.3, 1.5, 0.2, 0.5])];
        let counted = binary_counts::Counted::new(cells.clone(), sets.clone(), probabilities.clone(), &places);
        let counted = every_test(&sample(Moments::Binary(counted)));
        for (counted, probabilities) in counted.iter().zip(&probabilities) {
            let summed = every_test(&listed(Listed::new(cells.clone(), 1, sets.values(probabilities, &places))));
            for (counted, listed) in counted.iter().zip(&summed[0]) {
                prop_assert!(is_near(counted, listed.statistic, listed.critical), "{counted:?} {listed:?}");
            }
        }
    }

    #[test]
    fn mcmi_follows_sections_3_and_4(
        seed: u64, rows in 6..20usize, functions in 1..5usize, equalities in 0..3usize, s in 0..4usize, unbiased: bool, subsample: bool,
    ) {
        let rng = &mut test_rng(seed);
        let (cubes, cells) = cubes(rows, rng);
        let values = random_values(rows, functions, rng);
        let test = andrews_shi::Test { unbiased, ..tuning(FUNCTIONS[s]) };
        let inequalities = functions.saturating_sub(equalities);
        let resamples = resamples(if subsample { Scheme::Subsample(5) } else { Scheme::Bootstrap }, rows);
        let statistics = |counts: &[f64], recentered: bool| {
            let at_cube = |functions: &[Vec<f64>], members: &[u32]| {
                let values = instrumented(functions, members);
                let (mut m, sigma) = mean_and_covariance(&values, counts, &test);
                let (own, own_sigma) = mean_and_covariance(&values, &vec![1.0; rows], &test);
                for j in (0..m.len()).filter(|_| recentered) {
                    let sd = own_sigma[(j, j)].sqrt();
                    m[j] += -own[j] + sd * test.shift * f64::from(j < inequalities && own[j] / sd / test.kappa > 1.0);
                }
                literal_s(test.function, inequalities, &m, &sigma)
            };
            values.iter().fold([0.0_f64; 2], |[cvm, ks], functions| {
                let by_set: Vec<f64> = cubes.members().map(|members| at_cube(functions, members)).collect();
                [cvm.max(by_set.iter().zip(&cubes.weights).map(|(s, w)| s * w).sum()), by_set.into_iter().fold(ks, f64::max)]
            })
        };
        let observed = statistics(&vec![1.0; rows], false);
        let draws: Vec<_> = weights(&resamples).iter().map(|counts| statistics(counts, !subsample)).collect();
        let moments = Listed::new(cells, inequalities, values.clone()).with_products(test.function == Function::S2);
        for (i, found) in test.decide(&listed(moments), &resamples)[0].iter().enumerate() {
            let critical = quantile(draws.iter().map(|draw| draw[i]).collect(), 90);
            prop_assert!(is_near(found, observed[i], critical), "{found:?} {} {critical}", observed[i]);
            prop_assert_eq!(found.rejects(), found.p_value <= 0.1);
        }
    }

    #[test]
    fn cck_follows_its_definition(seed: u64, rows in 30..90usize, inequalities in 1..3usize, kind in 0..3usize, two_steps: bool) {
        let rng = &mut test_rng(seed);
        let (cubes, cells) = cubes(rows, rng);
        let values = random_values(rows, 2, rng);
        let n = rows as f64;
        let scheme = [None, Some(Scheme::Bootstrap), Some(Scheme::Multiplier)][kind];
        // For each moment, its t-ratio and its standardised values.
        let mut moments = Vec::new();
        for (functions, members) in values.iter().flat_map(|functions| cubes.members().map(move |rows| (functions, rows))) {
            for (j, sign) in [(0, -1.0), (1, -1.0), (1, 1.0)].into_iter().take(4 - inequalities) {
                let x = instrumented(functions, members).row(j) * sign;
                moments.push((n.sqrt() * x.mean() / x.variance().sqrt(), x.add_scalar(-x.mean()) / x.variance().sqrt()));
            }
        }
        let critical = |percent: usize, above: f64| {
            let kept: Vec<_> = moments.iter().filter(|(ratio, _)| *ratio > above).collect();
            let z = normal::quantile(1.0 - percent as f64 / 100.0 / kept.len() as f64);
            let largest = |w: &Vec<f64>| {
                kept.iter().map(|(_, x)| x.iter().zip(w).map(|(x, w)| x * w).sum::<f64>() / n.sqrt()).fold(f64::MIN, f64::max)
            };
            match scheme {
                _ if kept.is_empty() => 0.0,
                None => z / (1.0 - z * z / n).sqrt(),
                Some(scheme) => quantile(weights(&resamples(scheme, rows)).iter().map(largest).collect(), 100 - percent),
            }
        };
        let expected = if two_steps { critical(10, -2.0 * critical(15, f64::MIN)) } else { critical(40, f64::MIN) };
        let test = largest_ratio::Test { level: 0.6, beta: if two_steps { 0.15 } else { 0.0 } };
        let found = test.decide(&listed(Listed::new(cells, inequalities, values)), scheme.map(|s| resamples(s, rows)).as_ref())[0];
        prop_assert!(is_near(&found, moments.iter().map(|m| m.0).fold(f64::MIN, f64::max), expected), "{found:?} {expected}");
        prop_assert_eq!(found.rejects(), found.p_value <= 0.4 + 1e-12);
    }
}

/// Every row counts at the one τ, so the totals reach the number of rows.
#[test]
fn counting_dominance_holds_on_both_sides_of_16_bits() {
    for rows in [32_767, 32_768] {
        let (cells, outcomes) = (unconditional(rows), [vec![0.0; rows], vec![2.0; rows]]);
        let counted = sample(Moments::Dominance(dominance_counts::Counted::new(cells.clone(), &outcomes, &[1.0])));
        let summed = listed(Listed::new(cells, 1, dominance_counts::values(&outcomes, &[1.0], 1)));
        let decide = |sample| tuning(Function::S1).decide(sample, &resamples(Scheme::Bootstrap, rows));
        assert_eq!(decide(&counted), decide(&summed));
    }
}

#[test]
fn cck_drops_a_constant_moment_unless_it_is_violated() {
    let cells = unconditional(30);
    let varying = coarse(30, 5, &mut test_rng(1)).iter().map(|value| value - 2.5).collect::<Vec<_>>();
    let decide = |functions: Vec<Vec<f64>>| {
        largest_ratio::Test { level: 0.95, beta: 0.001 }
            .decide(&listed(Listed::new(cells.clone(), functions.len(), vec![functions])), None)[0]
    };
    assert_eq!(decide(vec![varying.clone(), vec![0.1; 30]]), decide(vec![varying.clone()]));
    assert!(decide(vec![varying, vec![-0.1; 30]]).rejects());
    assert!(!decide(vec![vec![0.0; 30]]).rejects());
}

#[test]
fn a_test_set_contains_a_half_plane_when_it_holds_all_its_directions() {
    for points in [9, 14, 15] {
        let sets = TestSets::new(points);
        let step = TAU / (points - 1) as f64;
        for (outcome, x) in
            [true, false].into_iter().flat_map(|y| [-9.0, -1.0, -0.3, 0.0, 0.7, 1.0, 4.0].map(|x| (y, x)))
        {
            let found = sets.values(&vec![1.0; sets.len()], &[sets.place(outcome, x)]);
            let directions = (0..3600).map(|i| (f64::from(i) + 0.5) * PI / 1800.0);
            let allowed: Vec<f64> = directions.filter(|b| (b.cos() + b.sin() * x >= 0.0) == outcome).collect();
            let pairs =
                (0..points).flat_map(|j| (0..=j).map(move |i| [i, j])).filter(|[i, j]| 2 * (j - i) != points - 1);
            for (pair, found) in pairs.zip(found) {
                let holds = |b: &f64| pair.iter().any(|&k| (b - k as f64 * step).cos() >= 0.0);
                assert_eq!(found[0][0] == 0.0, allowed.iter().all(holds), "{points} {outcome} {x} {pair:?}");
            }
        }
    }
}

#[test]
fn the_binary_probabilities_agree_with_simulation() {
    const DRAWS: usize = 200_000;
    let rng = &mut test_rng(1);
    let sets = TestSets::new(8);
    let x = 0.7;
    let theta = [0.4, -1.0, -0.8, 1.5];
    let (mut inside, mut by_step) = (vec![0.0; sets.len()], [0.0; 7]);
    let normals: Vec<_> = (0..8).map(|k| (TAU * f64::from(k) / 7.0).sin_cos()).collect();
    for _ in 0..DRAWS {
        let [u0, e, v] = [(); 3].map(|()| rng.sample::<f64, _>(StandardNormal));
        let u1 = theta[2] * u0 + f64::sqrt(theta[3]) * e;
        let beta0 = theta[0] + u0;
        let beta1 = theta[1] + u1;
        let y2 = DELTA[0] * x + DELTA[1] * u0 + DELTA[2] * u1 + DELTA[3] * v;
        by_step[sets.place(beta0 + beta1 * y2 >= 0.0, y2) / 2] += 1.0 / DRAWS as f64;
        let holds = |k: usize| beta0 * normals[k].1 + beta1 * normals[k].0 >= 0.0;
        for (share, (i, j)) in inside.iter_mut().zip((0..8).flat_map(|j| (0..=j).map(move |i| (i, j)))) {
            *share += f64::from(holds(i) || holds(j)) / DRAWS as f64;
        }
    }
    let computed = sets.probabilities(theta).into_iter().chain(step_probabilities(7, theta, DELTA, x));
    for (computed, simulated) in computed.zip(inside.into_iter().chain(by_step)) {
        assert!((computed - simulated).abs() < 0.0045, "{computed} {simulated}");
    }
}

/// The figures come from a separate quadrature. The paper's -0.8274 is near that of 16 angles.
#[test]
fn the_identified_set_has_the_known_ends() {
    let instruments: Vec<f64> = (0..20).map(|i| -4.0 + 8.0 * f64::from(i) / 19.0).collect();
    let ends = |points| IdentifiedSet::new(&TestSets::new(points), TRUTH, DELTA, &instruments).ends(1);
    let [lower, upper] = ends(15);
    let [_, finer] = ends(16);
    assert!(
        (lower + 1.163).abs() < 1e-3 && (upper + 0.7037).abs() < 1e-4 && (finer + 0.8299).abs() < 1e-4,
        "{lower} {upper} {finer}"
    );
}
