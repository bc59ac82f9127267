//! δ(θ) for the search of a set's ends, which asks for hundreds of values of a lone θ that lie close together.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use crate::demand::market::MeanUtilities;
use crate::demand::zeros::{InverseDemand, Problem};
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;

/// The distance between knots, in units of the parameter's scale. The error in δ falls as its eighth power.
const SPACING: f64 = 0.08;
/// The knots that give δ between knots 0 and 1.
const STENCIL: [f64; 4] = [-1.0, 0.0, 1.0, 2.0];
/// The most knots that are kept.
const KEPT: usize = 24;

/// Hermite's interpolation between evenly spaced exact inversions, each made when it is first needed.
pub(super) struct Knots<'a> {
    problem: &'a Problem,
    exact: &'a mut dyn InverseDemand,
    /// The θ of knot 0. With none, every δ is exact.
    origin: Option<f64>,
    /// δ and its slope, by the knot's number.
    knots: BTreeMap<i64, [Vec<f64>; 2]>,
    interpolated: MeanUtilities,
}

impl<'a> Knots<'a> {
    /// Interpolates only where θ has one free element and δ has no closed form.
    pub fn new(problem: &'a Problem, exact: &'a mut dyn InverseDemand, free: &[f64]) -> Self {
        let is_smooth = !problem.demand.characteristics().is_empty() && !problem.shifted.is_outer;
        let origin = (is_smooth && free.len() == 1).then(|| free[0]);
        Self { problem, exact, origin, knots: BTreeMap::new(), interpolated: MeanUtilities::default() }
    }

    /// `None` if a knot near `value` is beyond a bound or cannot be inverted.
    fn interpolate(&mut self, value: f64) -> Option<()> {
        let origin = self.origin?;
        let variable = &self.problem.search.variables[0];
        let index = self.problem.search.indices[0];
        let spacing = SPACING * variable.scale;
        let place = (value - origin) / spacing;
        let numbers = STENCIL.map(|offset| (place.floor() + offset) as i64);
        let theta = |number: i64| origin + number as f64 * spacing;
        if theta(numbers[0]) < variable.lower || theta(numbers[3]) > variable.upper {
            return None;
        }

        // Invert at the knots that are missing.
        if self.knots.len() > KEPT {
            self.knots.retain(|number, _| numbers.contains(number));
        }
        for number in numbers {
            if let Entry::Vacant(entry) = self.knots.entry(number) {
                let found = self.exact.at(&[theta(number)]).ok()?;
                entry.insert([found.values.clone(), found.jacobian[index].clone()]);
            }
        }

        // Weight their values and slopes.
        let MeanUtilities { values, jacobian } = &mut self.interpolated;
        jacobian.resize_with(index + 1, Vec::new);
        let slopes = &mut jacobian[index];
        for sums in [&mut *values, &mut *slopes] {
            sums.clear();
            sums.resize(self.problem.markets.rows.len(), 0.0);
        }
        for (knot, number) in STENCIL.into_iter().zip(numbers) {
            let [own_values, own_slopes] = &self.knots[&number];
            let [of_value, of_slope] = hermite_basis(knot, place - place.floor());
            add_scaled(values, of_value[0], own_values);
            add_scaled(values, of_slope[0] * spacing, own_slopes);
            add_scaled(slopes, of_value[1] / spacing, own_values);
            add_scaled(slopes, of_slope[1], own_slopes);
        }
        Some(())
    }
}

/// The weights at `t` of one knot's value and of its slope, each with its derivative.
fn hermite_basis(knot: f64, t: f64) -> [[f64; 2]; 2] {
    // Lagrange's polynomial of the knot, and its slope at `t` and at the knot.
    let (mut lagrange, mut slope, mut own_slope) = (1.0, 0.0, 0.0);
    for other in STENCIL.into_iter().filter(|&other| other != knot) {
        slope = (slope * (t - other) + lagrange) / (knot - other);
        lagrange *= (t - other) / (knot - other);
        own_slope += 1.0 / (knot - other);
    }
    let square = [lagrange * lagrange, 2.0 * lagrange * slope];
    let of_slope = [(t - knot) * square[0], square[0] + (t - knot) * square[1]];
    [[0, 1].map(|k| square[k] - 2.0 * own_slope * of_slope[k]), of_slope]
}

impl InverseDemand for Knots<'_> {
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure> {
        match free.first().and_then(|&value| self.interpolate(value)) {
            Some(()) => Ok(&self.interpolated),
            None => self.exact.at(free),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_basis_gives_a_polynomial_of_the_seventh_degree_and_its_slope() {
        let polynomial = |x: f64| [(x - 0.3).powi(7) + 2.0 * x, 7.0 * (x - 0.3).powi(6) + 2.0];
        for (t, k) in [(0.0, 0), (0.0, 1), (0.62, 0), (0.62, 1)] {
            let part = |knot: f64| {
                let [of_value, of_slope] = hermite_basis(knot, t);
                of_value[k] * polynomial(knot)[0] + of_slope[k] * polynomial(knot)[1]
            };
            assert!((STENCIL.into_iter().map(part).sum::<f64>() - polynomial(t)[k]).abs() < 1e-12, "{t} {k}");
        }
    }
}
