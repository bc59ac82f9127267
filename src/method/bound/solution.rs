//! The criterion's minimum, and what it says of each parameter.

use crate::method::demand_bounds::{Criterion, Hold, InverseDemand, Position, Problem};
use crate::numeric::minimize::{Minimum, Point, Stopping};
use crate::outcome::Failure;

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
        let (profile, minimum) = criterion.minimize(inverse, Hold::Nothing, start, stopping, visit)?;
        let minimum = problem.search.identified(minimum)?;
        let linear = problem.linear.columns.len();
        let mut coefficients = Vec::new();
        for (k, (&value, &undetermined)) in profile.position.beta.iter().zip(&profile.undetermined).enumerate() {
            // The range of a fixed effect says little, as it reaches down to log ι_ℓ, and there may be thousands.
            let range = (undetermined && k < linear).then(|| criterion.range(&profile, k)).transpose()?;
            coefficients.push(match range {
                Some(range) if (range[1] - range[0]).is_finite() => Coefficient::Range(range),
                _ if undetermined => Coefficient::Unidentified,
                _ => Coefficient::Point(value),
            });
        }
        coefficients.splice(linear..linear, minimum.at.iter().map(|&value| Coefficient::Point(value)));
        Ok(Self { position: profile.position, coefficients, value: profile.point.value, minimum })
    }
}
