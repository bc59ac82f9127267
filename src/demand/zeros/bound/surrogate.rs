//! Resamples with several free elements of θ: searches on a polynomial in place of δ(θ).
//!
//! The polynomial is not trusted. Where a search on it ends, the shares are inverted exactly, and the polynomial is
//! moved and tilted to agree there. A search on that ends so near that the error left is of second order.

use nalgebra::{DMatrix, DVector};

use super::solution::{Searcher, Solution};
use crate::demand::market::MeanUtilities;
use crate::demand::zeros::{Criterion, Exact, Hold, InverseDemand, Position, Problem};
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::minimize::{Stopping, Variable};
use crate::numeric::polynomial::{LongPolynomial, Observation, PolynomialBasis, PolynomialFit, term_count};
use crate::numeric::sample;

/// The polynomial is fitted within so many standard deviations of the estimate.
const REACH: f64 = 3.0;
/// It has the highest degree, from 2 to 5, with at most this many terms.
const TERMS: f64 = 40.0;
/// A resample that has not settled after so many exact inversions is solved without the polynomial.
const ANCHORS: usize = 3;

pub(super) struct Surrogate<'a> {
    problem: &'a Problem,
    polynomial: LongPolynomial,
}

impl<'a> Surrogate<'a> {
    /// `pilots` has the θ of a few resamples, which show how far the others will stray from the `estimate`.
    /// `None` if the shares cannot be inverted that far out.
    pub fn new(problem: &'a Problem, exact: &Exact, estimate: &[f64], pilots: &[&[f64]]) -> Option<Self> {
        let side = |(i, variable): (usize, &Variable)| {
            let squares: Vec<f64> = pilots.iter().map(|free| (free[i] - estimate[i]).powi(2)).collect();
            let reach = (REACH * sample::mean(&squares).sqrt()).max(0.05 * variable.scale);
            [(estimate[i] - reach).max(variable.lower), (estimate[i] + reach).min(variable.upper)]
        };
        let bounds: Vec<[f64; 2]> = problem.search.variables.iter().enumerate().map(side).collect();
        let degree = (3..=5).rev().find(|&degree| term_count(bounds.len(), degree) <= TERMS).unwrap_or(2);
        let basis = PolynomialBasis::new(&bounds, degree);

        let rows = problem.markets.rows.len();
        let mut fit = PolynomialFit::new(&basis, rows);
        let mut inverse = exact.fork();
        for at in &basis.design() {
            let utilities = inverse.at(at).ok()?;
            let value = &DVector::from_column_slice(&utilities.values);
            let slopes = problem.search.indices.iter().flat_map(|&index| utilities.jacobian[index].iter().copied());
            let jacobian = &DMatrix::from_iterator(rows, at.len(), slopes);
            fit.add(&[Observation { at, value, jacobian }], 1.0);
        }
        Some(Self { problem, polynomial: fit.solve_long() })
    }

    /// A resample's solution. `None` if it does not settle, or if a whole set of θ minimises, as that set may lie far
    /// from any exact inversion.
    pub fn solve(
        &self,
        mut criterion: Criterion,
        exact: &mut Exact,
        start: Position,
        stopping: Stopping,
    ) -> Option<Solution> {
        let problem = self.problem;
        let mut inverse =
            Anchored { surrogate: self, anchor: None, utilities: MeanUtilities::default(), at: Vec::new() };
        let mut position = start;
        for round in 0..=ANCHORS {
            let from = position.free.clone();
            let (profile, minimum) =
                criterion.minimize(&mut inverse, Hold::Nothing, position, stopping, |_, _| {}).ok()?;
            if Solution::is_set_in_theta(&profile, &minimum) {
                return None;
            }
            // The error that is left is about the square of the last move.
            let moves = from.iter().zip(&minimum.at).zip(&problem.search.variables);
            let moved = moves.map(|((from, to), variable)| (to - from).abs() / variable.scale).fold(0.0, f64::max);
            if round > 0 && moved * moved <= 0.25 * stopping.tolerance {
                return Searcher { problem, criterion, inverse: &mut inverse, stopping }
                    .describe(profile, minimum)
                    .ok();
            }
            position = profile.position;
            inverse.anchor_at(&position.free, exact).ok()?;
        }
        None
    }
}

/// The polynomial, plus the linear function that makes it exact in value and slope at one θ.
struct Anchored<'a> {
    surrogate: &'a Surrogate<'a>,
    /// That θ, and the exact δ and Jacobian less the polynomial's.
    anchor: Option<(Vec<f64>, MeanUtilities)>,
    /// The last result, and the θ that it is for.
    utilities: MeanUtilities,
    at: Vec<f64>,
}

impl Anchored<'_> {
    fn anchor_at(&mut self, free: &[f64], exact: &mut Exact) -> Result<(), Failure> {
        exact.start_from(free, &self.at(free)?.values);
        let found = exact.at(free)?;
        let mut errors = found.clone();
        self.anchor = None;
        self.evaluate(free);
        add_scaled(&mut errors.values, -1.0, &self.utilities.values);
        for &index in &self.surrogate.problem.search.indices {
            add_scaled(&mut errors.jacobian[index], -1.0, &self.utilities.jacobian[index]);
        }
        self.anchor = Some((free.to_vec(), errors));
        self.utilities.clone_from(found);
        Ok(())
    }

    fn evaluate(&mut self, free: &[f64]) {
        let Surrogate { problem, polynomial } = self.surrogate;
        let indices = &problem.search.indices;
        let MeanUtilities { values, jacobian } = &mut self.utilities;
        jacobian.resize_with(jacobian.len().max(1 + indices.iter().max().unwrap_or(&0)), Vec::new);
        let terms = polynomial.terms_at(free);
        polynomial.combine(&terms[0], values);
        indices.iter().zip(&terms[1..]).for_each(|(&index, slopes)| polynomial.combine(slopes, &mut jacobian[index]));
        if let Some((anchor, errors)) = &self.anchor {
            add_scaled(values, 1.0, &errors.values);
            for (i, &index) in indices.iter().enumerate() {
                add_scaled(values, free[i] - anchor[i], &errors.jacobian[index]);
                add_scaled(&mut jacobian[index], 1.0, &errors.jacobian[index]);
            }
        }
        free.clone_into(&mut self.at);
    }
}

impl InverseDemand for Anchored<'_> {
    fn at(&mut self, free: &[f64]) -> Result<&MeanUtilities, Failure> {
        if self.at != free {
            self.evaluate(free);
        }
        Ok(&self.utilities)
    }
}
