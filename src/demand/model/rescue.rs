//! Help for a search that goes wrong: a start that cannot be inverted, a flat parameter, or no convergence.

use super::Search;
use crate::data::write::rounded_text;
use crate::demand::market::Element;
use crate::failure::Failure;
use crate::numeric::linear::Semidefinite;
use crate::numeric::minimize::{Point, Variable};
use crate::traits::Context;

/// A parameter in which the criterion was flat at each of a search's first so many points is taken to be flat everywhere.
const FLAT_POINTS: usize = 20;
/// The largest starts that are tried in turn, in units that move δ by about 1.
const SMALLER_STARTS: [f64; 3] = [1.0, 0.25, 0.05];

/// The points that one search has been to.
pub(crate) struct Trail<'a> {
    search: &'a Search,
    last: Vec<f64>,
    points: usize,
    /// The parameters in which the criterion has been flat at every point.
    flat: Vec<usize>,
}

impl<'a> Trail<'a> {
    pub fn new(search: &'a Search) -> Self {
        Self { search, last: Vec::new(), points: 0, flat: (0..search.variables.len()).collect() }
    }

    pub fn visit(&mut self, free: &[f64], point: &Point) {
        free.clone_into(&mut self.last);
        self.points += 1;
        if self.flat.is_empty() {
            return;
        }
        let dependent = Semidefinite::new(point.curvature.clone()).undetermined();
        // A σ of zero is flat to first order, and a bound may settle a parameter that the moments do not.
        let is_inside = |i: usize| {
            let Variable { lower, upper, scale, even, .. } = self.search.variables[i];
            let nearest = f64::min(free[i] - lower, upper - free[i]).min(if even { free[i].abs() } else { f64::MAX });
            nearest > 1e-3 * scale
        };
        self.flat.retain(|&i| dependent[i] && is_inside(i));
    }

    /// Fails once going on is of no use.
    pub fn check_flat(&self) -> Result<(), Failure> {
        if self.points >= FLAT_POINTS && !self.flat.is_empty() { Err(self.search.flat_in(&self.flat)) } else { Ok(()) }
    }

    /// Adds the last point to the failure of a search that did not converge.
    pub fn with_last_point(&self, mut failure: Failure) -> Failure {
        if failure.status == "not_converged" && !self.last.is_empty() {
            failure.detail += &format!("; its last point was {}", self.search.as_start(&self.last));
        }
        failure
    }
}

impl Search {
    /// As a study would give it.
    fn as_start(&self, free: &[f64]) -> String {
        let entry = |(name, &value): (&String, &f64)| format!("\"{name}\" = {}", rounded_text(value));
        format!("{{ {} }}", self.names.iter().zip(free).map(entry).collect::<Vec<_>>().join(", "))
    }

    /// A start with less variation in tastes, after a search from `start` ended in `failure`. That failure
    /// stands if the shares can be inverted at `start` itself, or at no smaller one.
    pub fn shrunk(
        &self,
        start: &[f64],
        failure: Failure,
        mut inverts: impl FnMut(&[f64]) -> bool,
        context: &Context,
    ) -> Result<Vec<f64>, Failure> {
        // An inversion that fails is slow, so it is not tried twice.
        if failure.status != "inversion_failed" && inverts(start) {
            return Err(failure);
        }
        let within = |size: f64| {
            let value = |(i, variable): (usize, &Variable)| {
                let value = match self.elements.get(i) {
                    // It is the logarithm of a coefficient, which each try makes far smaller.
                    Some(Element::Mu { .. }) => start[i] + 3.0 * libm::log(size / 4.0),
                    Some(Element::Rho { .. }) => start[i].min(size / 2.0),
                    Some(_) => start[i].clamp(-size * variable.scale, size * variable.scale),
                    None => start[i],
                };
                value.clamp(variable.lower, variable.upper)
            };
            self.variables.iter().enumerate().map(value).collect::<Vec<f64>>()
        };
        let smaller = SMALLER_STARTS.into_iter().map(within).find(|smaller| inverts(smaller)).ok_or(failure)?;
        context.describe(format!(
            "The shares cannot be inverted at {}, so the search began at {}.",
            self.as_start(start),
            self.as_start(&smaller)
        ));
        Ok(smaller)
    }
}
