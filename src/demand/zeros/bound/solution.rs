//! The criterion's minimum, and what it says of each parameter.

use crate::demand::zeros::criterion::NEARLY_ZERO;
use crate::demand::zeros::{Criterion, Hold, InverseDemand, Position, Problem, Profile};
use crate::failure::Failure;
use crate::numeric::extent::extent;
use crate::numeric::minimize::{Minimum, Stopping};
use crate::numeric::sample;

/// A range that reaches this many of its parameter's scales counts as having no end.
const FARTHEST: f64 = 10.0;

/// What the criterion says of one parameter that it identifies.
#[derive(Clone, Copy)]
pub(super) struct Coefficient {
    pub value: f64,
    /// The ends of the values that minimise the criterion, if there is more than one.
    pub set: Option<[f64; 2]>,
}

impl Coefficient {
    fn point(value: f64) -> Self {
        Self { value, set: None }
    }

    /// The midpoint of a set, unless that is unbounded.
    fn within([lower, upper]: [f64; 2]) -> Option<Self> {
        let set = (lower < upper).then_some([lower, upper]);
        (upper - lower).is_finite().then_some(Self { value: (lower + upper) / 2.0, set })
    }
}

pub(super) struct Solution {
    /// One minimiser.
    pub position: Position,
    /// The linear coefficients, then the free elements of θ, then the fixed effects.
    pub coefficients: Vec<Option<Coefficient>>,
    pub value: f64,
    pub minimum: Minimum,
    /// Whether more than one θ minimises the criterion.
    is_set_in_theta: bool,
}

impl Solution {
    pub fn is_set_in_theta(profile: &Profile, minimum: &Minimum) -> bool {
        !minimum.at.is_empty() && (!minimum.flat.is_empty() || profile.point.value < NEARLY_ZERO)
    }
}

/// A criterion, with all that a search over it needs.
pub(super) struct Searcher<'a> {
    pub problem: &'a Problem,
    pub criterion: Criterion<'a>,
    pub inverse: &'a mut dyn InverseDemand,
    pub stopping: Stopping,
}

impl Searcher<'_> {
    pub fn solve(&mut self, start: Position) -> Result<Solution, Failure> {
        let (profile, minimum) =
            self.criterion.minimize(self.inverse, Hold::Nothing, start, self.stopping, |_, _| {})?;
        self.describe(profile, minimum)
    }

    /// What a search's result says of each parameter.
    pub fn describe(&mut self, mut profile: Profile, minimum: Minimum) -> Result<Solution, Failure> {
        let mut nonlinear: Vec<_> = minimum.at.iter().map(|&value| Some(Coefficient::point(value))).collect();

        // A search that reaches zero stops at the edge of the set on which the criterion is zero. Move to its middle.
        let is_set_in_theta = Solution::is_set_in_theta(&profile, &minimum);
        if is_set_in_theta {
            let mut center = profile.position.clone();
            for (i, coefficient) in nonlinear.iter_mut().enumerate() {
                let range = self.nonlinear_range(&profile, i)?;
                *coefficient = Coefficient::within(range);
                center.free[i] = (range[0] + range[1]) / 2.0;
            }
            profile = self.criterion.profile(self.inverse, Hold::Nothing, &[], center)?;
        }

        // At that θ, find the range of each linear coefficient that is not pinned down.
        let linear = self.problem.linear.columns.len();
        let mut coefficients = Vec::new();
        for (k, (&value, &undetermined)) in profile.position.beta.iter().zip(&profile.undetermined).enumerate() {
            coefficients.push(match undetermined {
                false => Some(Coefficient::point(value)),
                true if k < linear => Coefficient::within(self.criterion.range(&profile, k)?),
                // The range of a fixed effect says little, as it reaches down to log ι_ℓ, and there may be thousands.
                true => None,
            });
        }
        coefficients.splice(linear..linear, nonlinear);
        Ok(Solution { position: profile.position, coefficients, value: profile.point.value, minimum, is_set_in_theta })
    }

    /// Widens each linear coefficient's set from its values at one θ to those at every θ that minimises.
    pub fn widen(&mut self, solution: &mut Solution) -> Result<(), Failure> {
        if !solution.is_set_in_theta {
            return Ok(());
        }
        for (k, column) in self.problem.linear.columns.iter().enumerate() {
            let Some(coefficient) = &mut solution.coefficients[k] else { continue };
            let scale = 1.0 / sample::spread(column);
            let mut ends = coefficient.set.unwrap_or([coefficient.value; 2]);
            for (end, step) in ends.iter_mut().zip([-scale, scale]) {
                let from = *end;
                let hold = |distance: f64| Hold::Linear(k, from + distance * step);
                // An intercept moves with every other coefficient, and so may go far.
                *end += step * self.reach(&solution.position, solution.value, 100.0 * FARTHEST, 1e-5, hold)?;
            }
            coefficient.set = (ends[0] < ends[1]).then_some(ends);
        }
        Ok(())
    }

    /// The values of free element `i` of θ that minimise the criterion as well as `best` does.
    /// It is not identified if only its bounds limit them.
    fn nonlinear_range(&mut self, best: &Profile, i: usize) -> Result<[f64; 2], Failure> {
        let variable = &self.problem.search.variables[i];
        let from = best.position.free[i];
        let bounds = [variable.lower, variable.upper];
        let mut ends = bounds;
        for (end, side) in ends.iter_mut().zip([-1.0, 1.0]) {
            let room = (*end - from).abs() / variable.scale;
            let hold = |distance: f64| Hold::Nonlinear(i, from + side * distance * variable.scale);
            let distance = self.reach(&best.position, best.point.value, room.min(FARTHEST), 1e-7, hold)?;
            if distance.is_finite() || room > FARTHEST {
                *end = from + side * distance * variable.scale;
            }
        }
        if ends == bounds || !(ends[1] - ends[0]).is_finite() {
            return Err(self.problem.search.flat_in(&[i]));
        }
        Ok(ends)
    }

    /// The largest distance, up to `limit`, at which the criterion under `hold` still comes down to `least`.
    fn reach(
        &mut self,
        start: &Position,
        least: f64,
        limit: f64,
        tolerance: f64,
        hold: impl Fn(f64) -> Hold,
    ) -> Result<f64, Failure> {
        let level = least * (1.0 + 1e-9) + 1e-16;
        let mut near = start.clone();
        extent(limit, tolerance, |distance| {
            let search = self.criterion.minimize(self.inverse, hold(distance), near.clone(), self.stopping, |_, _| {});
            let (found, _) = search?;
            near = found.position;
            Ok(found.point.value <= level)
        })
    }
}
