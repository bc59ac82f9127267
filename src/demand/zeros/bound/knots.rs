//! δ(θ) for the search of a set's ends, which asks for hundreds of values of a lone θ that lie close together.

use std::collections::BTreeMap;

use crate::demand::market::MeanUtilities;
use crate::demand::zeros::{InverseDemand, Problem};
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;

/// The distance between knots, in units of the parameter's scale. The error in δ is about its fourth power over 400.
const SPACING: f64 = 0.02;
/// The knots that are kept. A search closes in on one place, so it seldom goes back to an earlier one.
const KEPT: usize = 8;

/// Hermite's cubic interpolation between evenly spaced exact inversions, each made when it is first needed.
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

    /// `None` if a knot beside `value` is beyond a bound or cannot be inverted.
    fn interpolate(&mut self, value: f64) -> Option<()> {
        let origin = self.origin?;
        let variable = &self.problem.search.variables[0];
        let index = self.problem.search.indices[0];
        let spacing = SPACING * variable.scale;
        let place = (value - origin) / spacing;
        let first = place.floor() as i64;
        if self.knots.len() > KEPT {
            self.knots.retain(|&knot, _| knot.abs_diff(first) <= 1);
        }
        for knot in [first, first.saturating_add(1)] {
            if !self.knots.contains_key(&knot) {
                let at =
                    Some(origin + knot as f64 * spacing).filter(|at| (variable.lower..=variable.upper).contains(at))?;
                let found = self.exact.at(&[at]).ok()?;
                self.knots.insert(knot, [found.values.clone(), found.jacobian[index].clone()]);
            }
        }

        // Weight the rise between the knots and their two slopes, for δ and then for its slope.
        let t = place - first as f64;
        let ([from, from_slope], [to, to_slope]) = (&self.knots[&first], &self.knots[&first.saturating_add(1)]);
        let MeanUtilities { values, jacobian } = &mut self.interpolated;
        jacobian.resize_with(index + 1, Vec::new);
        values.clone_from(from);
        let slopes = &mut jacobian[index];
        slopes.clear();
        slopes.resize(from.len(), 0.0);
        let weights = [
            (values, [t * t * (3.0 - 2.0 * t), spacing * t * (1.0 - t) * (1.0 - t), spacing * t * t * (t - 1.0)]),
            (slopes, [6.0 * t * (1.0 - t) / spacing, (1.0 - t) * (1.0 - 3.0 * t), t * (3.0 * t - 2.0)]),
        ];
        for (out, [of_rise, of_from, of_to]) in weights {
            for (weight, part) in [(of_rise, to), (-of_rise, from), (of_from, from_slope), (of_to, to_slope)] {
                add_scaled(out, weight, part);
            }
        }
        Some(())
    }
}

impl InverseDemand for Knots<'_> {
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure> {
        match free.first().and_then(|&value| self.interpolate(value)) {
            Some(()) => Ok(&self.interpolated),
            None => self.exact.at(free),
        }
    }
}
