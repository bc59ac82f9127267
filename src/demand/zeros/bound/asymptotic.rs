//! The standard errors of Gandhi, Lu and Shi's (2022) Theorem 2: Υ⁻¹VΥ⁻¹ / T.
//!
//! The theorem sums over the cubes whose two bounds close on each other, which are unknown. In a large sample the
//! estimate violates one side of each of those and no side of any other, so the violated sides stand in for them.

use super::solution::Solution;
use crate::demand::market::MeanUtilities;
use crate::demand::model::Model;
use crate::demand::zeros::{Criterion, Problem};
use crate::numeric::sample;
use crate::traits::Estimate;

pub(super) const NOTE: &str = "the violated cubes do not pin the estimates down, so there are no asymptotic errors";

/// The standard error of each linear coefficient, of each free element of θ, and of a function with `gradient` in
/// them. An element on a bound is taken as known, and has none. `None` if the minimum is not a point.
pub(super) fn standard_errors(
    problem: &Problem,
    solution: &Solution,
    utilities: &MeanUtilities,
    gradient: Option<&[f64]>,
) -> Option<Vec<Option<f64>>> {
    let linear = problem.linear.columns.len();
    let mut position = solution.position.clone();
    let count = linear + position.free.len();
    let is_point = |k: usize| solution.coefficients[k].is_some_and(|found| found.set.is_none());
    if !(0..count).all(is_point) || problem.markets.ranges.len() < 2 {
        return None;
    }
    let is_inside = |&i: &usize| !problem.search.variables[i].is_at_bound(position.free[i]);
    let moving: Vec<usize> = (0..position.free.len()).filter(is_inside).collect();
    let places: Vec<usize> = (0..linear).chain(moving.iter().map(|i| linear + i)).collect();
    let unit = |&k: &usize| places.iter().map(|&place| f64::from(place == k)).collect();
    let mut gradients: Vec<Vec<f64>> = places.iter().map(unit).collect();
    gradients.extend(gradient.map(|gradient| places.iter().map(|&place| gradient[place]).collect()));

    // To first order, an estimate's error is a weighted sum of the cubes' moments: the rows of Υ⁻¹Γ(g)μ(g).
    let mut criterion = Criterion::new(problem, &vec![1.0; problem.markets.ranges.len()]);
    let sensitivities = criterion.sensitivities(utilities, &mut position, &moving, &gradients)?;
    let residuals = problem.residuals(&utilities.values, &position);
    let mut errors = vec![None; count + 1];
    for (place, by_cube) in places.iter().copied().chain([count]).zip(&sensitivities) {
        errors[place] = Some(spread_over_markets(problem, by_cube, &residuals)).filter(|se| se.is_finite());
    }
    Some(errors)
}

/// The standard deviation of a weighted sum of the cubes' moments, from each independent market's part of it.
fn spread_over_markets(problem: &Problem, by_cube: &[Vec<f64>; 2], residuals: &[Vec<f64>; 2]) -> f64 {
    let markets = &problem.markets;
    let mut parts = vec![0.0; markets.ranges.len()];
    for (weights, residuals) in by_cube.iter().zip(residuals) {
        let scaled: Vec<f64> = weights.iter().zip(&problem.scales).map(|(weight, scale)| weight * scale).collect();
        let by_row = problem.choice.cubes.spread(&scaled, markets.rows.len());
        for (part, range) in parts.iter_mut().zip(&markets.ranges) {
            *part += range.clone().map(|row| by_row[row] * residuals[row]).sum::<f64>();
        }
    }
    sample::sd(&parts) * (parts.len() as f64 - 1.0).sqrt()
}

/// Gives the error and its interval columns of their own. With no bootstrap they are the row's main ones too.
pub(super) fn report(row: &mut Estimate, se: f64, model: &Model, is_main: bool) {
    if is_main {
        *row = model.with_se(std::mem::take(row), se);
    }
    let interval = row.clone().with_se(se, model.level);
    let columns = [("se", interval.se), ("lower", interval.lower), ("upper", interval.upper)];
    row.extra.extend(columns.map(|(name, value)| (format!("{name}.asymptotic"), value.unwrap_or(f64::NAN))));
}
