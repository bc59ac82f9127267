//! Takes fixed effects out of a column, alone or with other columns.

use super::kernels::{add_scaled, dot};
use super::linear::{Basis, Semidefinite, gram, norm};
use super::sample::largest_magnitude;
use crate::data::Groups;
use crate::error::{Error, Result};

const MAX_STEPS: usize = 10_000;
const MAX_SWEEPS: usize = 200;

fn demean(values: &mut [f64], groups: &Groups) {
    let (sums, sizes) = (groups.sums(values.iter().copied()), groups.sizes());
    values
        .iter_mut()
        .zip(&groups.codes)
        .for_each(|(value, &code)| *value -= sums[code as usize] / sizes[code as usize]);
}

/// The residual from a regression on a dummy for every group of every factor.
pub(crate) fn absorb(mut values: Vec<f64>, factors: &[Groups]) -> Result<Vec<f64>> {
    if factors.len() < 2 {
        factors.iter().for_each(|factor| demean(&mut values, factor));
        return Ok(values);
    }
    // What a sweep over the factors and back removes. It is symmetric, so conjugate gradients apply.
    let removed = |values: &[f64]| {
        let mut swept = values.to_vec();
        factors.iter().chain(factors.iter().rev().skip(1)).for_each(|factor| demean(&mut swept, factor));
        values.iter().zip(swept).map(|(value, swept)| value - swept).collect::<Vec<f64>>()
    };
    let enough = 1e-27 * dot(&values, &values);
    let mut residual = removed(&values);
    let (mut direction, mut size) = (residual.clone(), dot(&residual, &residual));
    for _ in 0..MAX_STEPS {
        if size <= enough {
            return Ok(values);
        }
        let image = removed(&direction);
        let length = size / dot(&direction, &image);
        add_scaled(&mut values, -length, &direction);
        add_scaled(&mut residual, -length, &image);
        let previous = std::mem::replace(&mut size, dot(&residual, &residual));
        direction.iter_mut().zip(&residual).for_each(|(d, r)| *d = r + size / previous * *d);
    }
    Err(not_absorbed())
}

fn not_absorbed() -> Error {
    Error::input(format!("the fixed effects were not absorbed in {MAX_STEPS} steps")).hint("absorb fewer factors")
}

/// For each row, the sum of its `effects`, which are listed factor by factor.
pub(crate) fn summed(effects: &[f64], factors: &[Groups]) -> Vec<f64> {
    let mut sums = vec![0.0; factors.first().map_or(0, |factor| factor.codes.len())];
    let mut rest = effects;
    for factor in factors {
        add_scaled(&mut sums, 1.0, &factor.spread(rest));
        rest = &rest[factor.count()..];
    }
    sums
}

/// The effects that [`absorb`] takes out, factor by factor. Those of each factor but the first have a mean of zero over the rows.
pub(crate) fn coefficients(values: &[f64], factors: &[Groups]) -> Result<Vec<f64>> {
    let totals =
        |rows: &[f64]| factors.iter().flat_map(|factor| factor.sums(rows.iter().copied())).collect::<Vec<f64>>();
    let sizes: Vec<f64> = factors.iter().flat_map(Groups::sizes).collect();
    let means = |totals: &[f64]| totals.iter().zip(&sizes).map(|(total, size)| total / size).collect::<Vec<f64>>();

    // Conjugate gradients on the normal equations, with the groups' sizes as preconditioner.
    let mut effects = vec![0.0; sizes.len()];
    let mut residual = totals(values);
    let mut direction = means(&residual);
    let mut size = dot(&residual, &direction);
    let enough = 1e-25 * dot(values, values);
    let mut steps = 0..MAX_STEPS;
    while size > enough {
        steps.next().ok_or_else(not_absorbed)?;
        let image = totals(&summed(&direction, factors));
        let length = size / dot(&direction, &image);
        add_scaled(&mut effects, length, &direction);
        add_scaled(&mut residual, -length, &image);
        let next = means(&residual);
        let previous = std::mem::replace(&mut size, dot(&residual, &next));
        direction.iter_mut().zip(next).for_each(|(d, next)| *d = next + size / previous * *d);
    }

    // The first factor takes the level.
    let first = factors[0].count();
    let mut start = first;
    for factor in &factors[1..] {
        let own = start..start + factor.count();
        let level = dot(&effects[own.clone()], &sizes[own.clone()]) / values.len() as f64;
        effects[own].iter_mut().for_each(|effect| *effect -= level);
        effects[..first].iter_mut().for_each(|effect| *effect += level);
        start += factor.count();
    }
    Ok(effects)
}

/// Least squares on fixed effects, or on a constant if there are none, and on the columns added so far.
pub(crate) struct Projection {
    factors: Vec<Groups>,
    basis: Basis,
}

impl Projection {
    pub fn new(factors: Vec<Groups>, rows: usize) -> Self {
        let factors = if factors.is_empty() { vec![Groups::single(rows)] } else { factors };
        Self { factors, basis: Basis::default() }
    }

    pub fn residual(&self, values: Vec<f64>) -> Result<Vec<f64>> {
        let mut residual = absorb(values, &self.factors)?;
        for column in &self.basis.columns {
            let overlap = dot(&residual, column);
            add_scaled(&mut residual, -overlap, column);
        }
        Ok(residual)
    }

    /// Adds `columns`. For each that holds something new, gives its place and its residual from before the call.
    pub fn extend<'a>(&mut self, columns: impl IntoIterator<Item = &'a Vec<f64>>) -> Result<Vec<(usize, Vec<f64>)>> {
        let mut added = Vec::new();
        for (place, column) in columns.into_iter().enumerate() {
            added.push((place, norm(column), self.residual(column.clone())?));
        }
        // What is new must be enough to whiten, as well as more than rounding.
        added.retain(|(_, length, residual)| self.basis.add(residual.clone(), length.max(1e4 * norm(residual))));
        Ok(added.into_iter().map(|(place, _, residual)| (place, residual)).collect())
    }
}

/// The residuals and the slopes of weighted least squares on `columns` and the dummies of `effects`.
pub(crate) fn weighted_regression(
    values: &[f64],
    columns: &[Vec<f64>],
    effects: &[Groups],
    weights: &[f64],
) -> (Vec<f64>, Vec<f64>) {
    let totals: Vec<Vec<f64>> = effects.iter().map(|groups| groups.sums(weights.iter().copied())).collect();
    let within = |values: &[f64]| {
        let mut values = values.to_vec();
        for _ in 0..if effects.len() > 1 { MAX_SWEEPS } else { 1 } {
            let mut largest_mean: f64 = 0.0;
            for (groups, totals) in effects.iter().zip(&totals) {
                let sums = groups.sums(values.iter().zip(weights).map(|(value, weight)| value * weight));
                let means: Vec<f64> = sums.iter().zip(totals).map(|(sum, total)| sum / total).collect();
                largest_mean = largest_mean.max(largest_magnitude(&means));
                add_scaled(&mut values, -1.0, &groups.spread(&means));
            }
            if largest_mean < 1e-13 {
                break;
            }
        }
        values
    };
    let scaled = |values: &Vec<f64>| values.iter().zip(weights).map(|(value, weight)| value * weight.sqrt()).collect();
    let mut residuals = within(values);
    let centred: Vec<Vec<f64>> = columns.iter().map(|column| within(column)).collect();
    let regressors: Vec<Vec<f64>> = centred.iter().map(scaled).collect();
    let outcome: Vec<f64> = scaled(&residuals);
    let mut slopes: Vec<f64> = regressors.iter().map(|regressor| dot(regressor, &outcome)).collect();
    // A column that the effects absorb is left with rounding alone.
    let rounding = |k: usize| 1e-18 * columns[k].iter().zip(weights).map(|(value, w)| w * value * value).sum::<f64>();
    Semidefinite::with_floors(gram(&regressors), rounding).solve(&mut slopes);
    centred.iter().zip(&slopes).for_each(|(column, slope)| add_scaled(&mut residuals, -slope, column));
    (residuals, slopes)
}
