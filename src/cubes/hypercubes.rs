//! The instrument functions of Andrews and Shi (2013): indicators of hypercubes.
//!
//! For r = 1..=r̄, each continuous instrument's unit interval is cut into 2r cells. A cube is one
//! cell of each, within one value of the discrete instruments. Only occupied cubes are stored.

use std::ops::Range;

use nalgebra::DMatrix;
use rand::RngExt;

use super::collection::{Cubes, Ordering};
use crate::data::Groups;
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::linear::{Semidefinite, inverse_root};
use crate::numeric::{normal, sample};
use crate::random::Rng;

/// The conditioning variables, with the continuous ones mapped to [0, 1].
pub(crate) struct Instruments {
    pub continuous: Vec<Vec<f64>>,
    /// The joint value of the discrete ones.
    pub discrete: Groups,
}

impl Instruments {
    /// Maps named columns z to Φ(Σ^(-1/2)(z - mean)), or without the mean if `center` is off.
    pub fn new(continuous: &[(String, Vec<f64>)], discrete: Groups, center: bool) -> Result<Self> {
        Self::whitened(continuous, discrete, center, 1.0)
    }

    /// Equation (3.5) of Andrews and Shi (2016): centred, with a Σ that divides by n and not n - 1.
    pub fn standardized(continuous: &[(String, Vec<f64>)], discrete: Groups) -> Result<Self> {
        let share = 1.0 - 1.0 / discrete.codes.len() as f64;
        Self::whitened(continuous, discrete, true, share)
    }

    /// Σ is `share` times the unbiased covariance.
    fn whitened(continuous: &[(String, Vec<f64>)], discrete: Groups, center: bool, share: f64) -> Result<Self> {
        let count = continuous.len();
        if count == 0 {
            return Ok(Self { continuous: Vec::new(), discrete });
        }
        if let Some((name, _)) = continuous.iter().find(|(_, values)| values.iter().all(|&value| value == values[0])) {
            return Err(Error::input(format!("the conditioning variable `{name}` is constant")).hint("remove it"));
        }
        let covariance = DMatrix::from_fn(count, count, |i, j| sample::covariance(&continuous[i].1, &continuous[j].1));
        let dependent = Semidefinite::new(covariance.clone()).undetermined();
        if let Some(i) = dependent.iter().rposition(|&dependent| dependent) {
            let cause = format!("the conditioning variable `{}` is a linear function of the others", continuous[i].0);
            return Err(Error::input(cause).hint("remove it"));
        }
        let whitening = inverse_root(covariance * share);
        let means: Vec<f64> =
            continuous.iter().map(|(_, values)| if center { sample::mean(values) } else { 0.0 }).collect();
        let unit = |i: usize, row: usize| {
            normal::cdf((0..count).map(|j| whitening[(i, j)] * (continuous[j].1[row] - means[j])).sum())
        };
        let rows = discrete.codes.len();
        Ok(Self { continuous: (0..count).map(|i| (0..rows).map(|row| unit(i, row)).collect()).collect(), discrete })
    }
}

/// The cell of (0, 1] that holds `value`, out of `cells` that are open on the left.
fn cell(value: f64, cells: usize) -> usize {
    // `ceil` is a library call on processors' baseline instructions, and this runs for every row and r.
    let scaled = value * cells as f64;
    let whole = scaled as i32;
    (whole + i32::from(f64::from(whole) < scaled)).clamp(1, cells as i32) as usize - 1
}

impl Cubes {
    /// `level_weight(r)` is the share of the weight, up to a constant, that goes to the cubes of side 1/(2r).
    /// Over all cubes, occupied or not, the weights sum to 1. A side with no weight has no cubes.
    pub fn new(instruments: &Instruments, r_bar: usize, level_weight: impl Fn(f64) -> f64) -> Result<Self> {
        let Instruments { continuous, discrete } = instruments;
        let rows = discrete.codes.len();
        let levels = if continuous.is_empty() { 1 } else { r_bar };
        let too_many = || {
            Error::input(format!("the cubes pass the limit of {}", limits::CUBES))
                .hint("lower `r_bar`, or use fewer instruments")
        };
        let is_slow_to_sort = continuous.len() > 1 && rows.saturating_mul(levels) > 25 * limits::CUBES;
        if is_slow_to_sort || surely_too_many(instruments, levels) {
            return Err(too_many());
        }
        let total: f64 = (1..=levels).map(|r| level_weight(r as f64)).sum();
        let mut cubes = Self::default();
        for r in (1..=levels).filter(|&r| level_weight(r as f64) > 0.0) {
            let before = cubes.weights.len();
            let occupied = match (continuous.as_slice(), cubes.orderings.last_mut()) {
                // With one instrument, the first order serves every r.
                ([only], Some(ordering)) => {
                    ordering.cubes.extend(runs(&ordering.rows, |row| (discrete.codes[row], cell(only[row], 2 * r))));
                    ordering.cubes.len() - before
                }
                _ => {
                    let ordering = partition(instruments, 2 * r);
                    let occupied = ordering.cubes.len();
                    cubes.orderings.push(ordering);
                    occupied
                }
            };
            let count = (2.0 * r as f64).powi(continuous.len() as i32) * discrete.count() as f64;
            cubes.weights.extend(std::iter::repeat_n(level_weight(r as f64) / total / count, occupied));
            if cubes.len() > limits::CUBES {
                return Err(too_many());
            }
        }
        Ok(cubes)
    }
}

impl Cubes {
    /// So many random boxes, within each discrete value and with equal weights. A box's side runs between two uniform
    /// draws. Only occupied ones are stored.
    pub fn boxes(instruments: &Instruments, count: usize, rng: &mut Rng) -> Self {
        let Instruments { continuous, discrete } = instruments;
        let groups = discrete.members();
        let mut boxes = Ordering { rows: Vec::new(), cubes: Vec::new() };
        for _ in 0..count {
            let sides: Vec<[f64; 2]> = continuous.iter().map(|_| [rng.random(), rng.random()]).collect();
            let is_inside = |&&row: &&usize| {
                continuous.iter().zip(&sides).all(|(z, &[a, b])| a.min(b) < z[row] && z[row] <= a.max(b))
            };
            for rows in &groups {
                let start = boxes.rows.len() as u32;
                boxes.rows.extend(rows.iter().filter(is_inside).map(|&row| row as u32));
                boxes.cubes.extend(Some(start..boxes.rows.len() as u32).filter(|range| !range.is_empty()));
            }
        }
        let weights = vec![1.0 / (count * groups.len()) as f64; boxes.cubes.len()];
        Self { orderings: vec![boxes], weights, is_anchored: false }
    }
}

/// The occupied cubes with so many `cells` a side. Rows go by discrete value, then by cell, or by value if there is
/// a lone continuous instrument.
fn partition(instruments: &Instruments, cells: usize) -> Ordering {
    let Instruments { continuous, discrete } = instruments;
    let side = |z: &Vec<f64>| z.iter().map(|&value| cell(value, cells) as u32).collect();
    let sides: Vec<Vec<u32>> = continuous.iter().map(side).collect();
    let mut rows: Vec<u32> = (0..discrete.codes.len() as u32).collect();
    if let [only] = continuous.as_slice() {
        // Values in [0, 1] sort as their bits do.
        rows.sort_by_cached_key(|&row| only[row as usize].to_bits());
    } else {
        sides.iter().for_each(|side| rows = sort_by_counting(&rows, cells, side));
    }
    let rows = sort_by_counting(&rows, discrete.count(), &discrete.codes);

    // A cube ends where any key changes.
    let mut is_last = vec![false; rows.len()];
    for keys in sides.iter().chain([&discrete.codes]) {
        for (is_last, pair) in is_last.iter_mut().zip(rows.windows(2)) {
            *is_last |= keys[pair[0] as usize] != keys[pair[1] as usize];
        }
    }
    let ends = (1..=rows.len() as u32).filter(|&end| end as usize == rows.len() || is_last[end as usize - 1]);
    let cubes = ends.scan(0, |start, end| Some(std::mem::replace(start, end)..end)).collect();
    Ordering { rows, cubes }
}

/// The ranges of `order` in which `key` stays the same.
fn runs<K: PartialEq>(order: &[u32], key: impl Fn(usize) -> K) -> impl Iterator<Item = Range<u32>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end;
        let first = key(*order.get(start)? as usize);
        end += run_length(&order[start..], |&row| key(row as usize) == first);
        Some(start as u32..end as u32)
    })
}

/// Counts the cubes at a few values of r, so as to refuse a vast collection before it fills the memory.
fn surely_too_many(instruments: &Instruments, r_bar: usize) -> bool {
    const PROBES: usize = 8;
    let stride = r_bar / PROBES;
    let finest = (2.0 * r_bar as f64).powi(instruments.continuous.len() as i32) * instruments.discrete.count() as f64;
    let most = finest.min(instruments.discrete.codes.len() as f64) * r_bar as f64;
    if stride == 0 || most <= limits::CUBES as f64 {
        return false;
    }
    // Finer cubes are more in number, so each count stands for a stride of the values above it.
    let count = |r: usize| partition(instruments, 2 * r).cubes.len();
    (1..PROBES).map(|probe| stride * count(probe * stride)).sum::<usize>() > limits::CUBES
}

/// The length of the leading run, found by doubling, since most runs are far shorter than the slice.
fn run_length(rows: &[u32], same: impl Fn(&u32) -> bool) -> usize {
    let mut reach = 1;
    while reach < rows.len() && same(&rows[reach]) {
        reach *= 2;
    }
    reach / 2 + rows[reach / 2..reach.min(rows.len())].partition_point(same)
}

/// A stable sort on `keys`, which are below `count`.
fn sort_by_counting(rows: &[u32], count: usize, keys: &[u32]) -> Vec<u32> {
    if count == 1 {
        return rows.to_vec();
    }
    let mut starts = vec![0; count + 1];
    keys.iter().for_each(|&key| starts[key as usize + 1] += 1);
    (0..count).for_each(|key| starts[key + 1] += starts[key]);
    let mut sorted = vec![0; rows.len()];
    for &row in rows {
        let start = &mut starts[keys[row as usize] as usize];
        sorted[*start] = row;
        *start += 1;
    }
    sorted
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use proptest::prelude::*;

    use super::*;
    use crate::random::{seeded_cases, test_rng};

    proptest! {
        #![proptest_config(seeded_cases(100))]

        /// The instruments lie on a grid, so there are ties and values on the edges of cells.
        #[test]
        fn running_sums_agree_with_a_plain_tally(seed: u64, rows in 1..80usize, dimensions in 0..4usize, r_bar in 1..7usize) {
            let rng = &mut test_rng(seed);
            let mut grid = |points: u32| (0..rows).map(|_| f64::from(rng.random_range(0..=points)) / f64::from(points)).collect::<Vec<_>>();
            let (values, effects) = (grid(1000), Groups::of_numbers(&grid(3)));
            let instruments = Instruments { continuous: (0..dimensions).map(|_| grid(16)).collect(), discrete: Groups::of_numbers(&grid(2)) };
            let cubes = Cubes::new(&instruments, r_bar, |r| 1.0 / r).unwrap();

            let levels = if dimensions == 0 { 1 } else { r_bar };
            let mut tally: BTreeMap<_, Vec<u32>> = BTreeMap::new();
            for (r, row) in (1..=levels).flat_map(|r| (0..rows).map(move |row| (r, row))) {
                let side = |z: &Vec<f64>| (1..=2 * r).find(|&a| z[row] * (2 * r) as f64 <= a as f64);
                let sides: Vec<_> = instruments.continuous.iter().rev().map(side).collect();
                tally.entry((r, instruments.discrete.codes[row], sides)).or_default().push(row as u32);
            }
            prop_assert_eq!(cubes.len(), tally.len());
            let (sums, split) = (cubes.sums(&values, &vec![1.0; cubes.len()]), cubes.sums_by(std::slice::from_ref(&effects), |row| values[row]));
            let spread = cubes.spread(&sums, rows);
            for (row, found) in (0..).zip(spread) {
                let holding = tally.values().zip(&sums).filter(|(members, _)| members.contains(&row));
                prop_assert!((found - holding.map(|(_, sum)| sum).sum::<f64>()).abs() < 1e-9);
            }
            let harmonic: f64 = (1..=levels).map(|r| 1.0 / r as f64).sum();
            for (g, ((r, ..), members)) in tally.iter().enumerate() {
                let total = |keep: &dyn Fn(usize) -> bool| members.iter().map(|&row| row as usize).filter(|&row| keep(row)).map(|row| values[row]).sum::<f64>();
                prop_assert!((sums[g] - total(&|_| true)).abs() < 1e-12);
                prop_assert!((sums[g] - split.row(g).iter().map(|entry| entry.1).sum::<f64>()).abs() < 1e-12);
                for &(column, sum) in split.row(g) {
                    prop_assert!((sum - total(&|row| effects.codes[row] == column)).abs() < 1e-12);
                }
                let count = (2 * r).pow(dimensions as u32) * instruments.discrete.count();
                prop_assert!((cubes.weights[g] * (r * count) as f64 * harmonic - 1.0).abs() < 1e-12);
            }
        }
    }

    #[test]
    fn continuous_instruments_are_whitened() {
        let rng = &mut test_rng(1);
        let a: Vec<f64> = (0..200).map(|_| rng.random_range(3.0..9.0)).collect();
        let b: Vec<f64> = a.iter().map(|a| a + rng.random::<f64>()).collect();
        let mapped =
            Instruments::new(&[("a".into(), a), ("b".into(), b)], Groups::single(200), true).unwrap().continuous;
        let [a, b] = [0, 1].map(|i| mapped[i].iter().map(|&p| normal::quantile(p)).collect::<Vec<_>>());
        for (found, expected) in [(sample::mean(&a), 0.0), (sample::sd(&b), 1.0), (sample::covariance(&a, &b), 0.0)] {
            assert!((found - expected).abs() < 1e-9);
        }
    }
}
