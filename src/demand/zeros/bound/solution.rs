//! The criterion's minimum, and what it says of each parameter.

use crate::demand::zeros::{Criterion, Hold, InverseDemand, Position, Problem, Profile};
use crate::failure::Failure;
use crate::numeric::extent::extent;
use crate::numeric::minimize::{Minimum, Point, Stopping};

/// The criterion at violations of about 1e-6 in mean utility.
const NEARLY_ZERO: f64 = 1e-12;
/// A range of θ that reaches this many of its scales counts as having no end.
const FARTHEST: f64 = 10.0;

#[derive(Clone, Copy)]
pub(super) enum Coefficient {
    Point(f64),
    /// Every value in the range minimises the criterion.
    Range([f64; 2]),
    Unidentified,
}

impl Coefficient {
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Point(value) => Some(value),
            Self::Range([lower, upper]) => Some((lower + upper) / 2.0),
            Self::Unidentified => None,
        }
    }
}

pub(super) struct Solution {
    /// One minimiser.
    pub position: Position,
    /// The linear coefficients, then the free elements of θ, then the fixed effects.
    pub coefficients: Vec<Coefficient>,
    pub value: f64,
    pub minimum: Minimum,
}

impl Solution {
    pub fn find(
        problem: &Problem,
        mut criterion: Criterion,
        inverse: &mut dyn InverseDemand,
        start: Position,
        stopping: Stopping,
        visit: impl FnMut(&[f64], &Point),
    ) -> Result<Self, Failure> {
        let (mut profile, minimum) = criterion.minimize(inverse, Hold::Nothing, start, stopping, visit)?;
        let mut nonlinear: Vec<Coefficient> = minimum.at.iter().map(|&value| Coefficient::Point(value)).collect();
        // A search that reaches zero stops at the edge of the set on which the criterion is zero.
        let is_set = !nonlinear.is_empty() && (!minimum.flat.is_empty() || profile.point.value < NEARLY_ZERO);
        if is_set {
            let mut center = profile.position.clone();
            for (i, coefficient) in nonlinear.iter_mut().enumerate() {
                let range = nonlinear_range(problem, &mut criterion, inverse, &profile, i, stopping)?;
                (*coefficient, center.free[i]) = (Coefficient::Range(range), (range[0] + range[1]) / 2.0);
            }
            profile = criterion.profile(inverse, Hold::Nothing, &[], center)?;
        }
        let linear = problem.linear.columns.len();
        let mut coefficients = Vec::new();
        for (k, (&value, &undetermined)) in profile.position.beta.iter().zip(&profile.undetermined).enumerate() {
            // The range of a fixed effect says little, as it reaches down to log ι_ℓ, and there may be thousands.
            let range = (undetermined && k < linear).then(|| criterion.range(&profile, k)).transpose()?;
            coefficients.push(match range {
                // That is the range at one θ only, which would understate the set.
                Some([lower, upper]) if is_set && (upper - lower).is_finite() => {
                    Coefficient::Point((lower + upper) / 2.0)
                }
                Some(range) if (range[1] - range[0]).is_finite() => Coefficient::Range(range),
                _ if undetermined => Coefficient::Unidentified,
                _ => Coefficient::Point(value),
            });
        }
        coefficients.splice(linear..linear, nonlinear);
        Ok(Self { position: profile.position, coefficients, value: profile.point.value, minimum })
    }
}

/// The values of free element `i` of θ that minimise the criterion as well as `best` does.
/// It is not identified if only its bounds limit them.
fn nonlinear_range(
    problem: &Problem,
    criterion: &mut Criterion,
    inverse: &mut dyn InverseDemand,
    best: &Profile,
    i: usize,
    stopping: Stopping,
) -> Result<[f64; 2], Failure> {
    let (variable, from) = (&problem.search.variables[i], best.position.free[i]);
    let (bounds, level) = ([variable.lower, variable.upper], best.point.value * (1.0 + 1e-9) + 1e-16);
    let mut ends = bounds;
    for (end, side) in ends.iter_mut().zip([-1.0, 1.0]) {
        let (room, mut near) = ((*end - from).abs() / variable.scale, best.position.clone());
        let distance = extent(room.min(FARTHEST), 1e-7, |distance| {
            let hold = Hold::Nonlinear(i, from + side * distance * variable.scale);
            let (found, _) = criterion.minimize(inverse, hold, near.clone(), stopping, |_, _| {})?;
            near = found.position;
            Ok::<_, Failure>(found.point.value <= level)
        })?;
        if distance.is_finite() || room > FARTHEST {
            *end = from + side * distance * variable.scale;
        }
    }
    if ends == bounds || !(ends[1] - ends[0]).is_finite() {
        return Err(problem.search.flat_in(&[i]));
    }
    Ok(ends)
}
