//! Minimises a sum of squares within bounds.
//!
//! A trust-region method on the Gauss-Newton curvature, with the secant correction of Dennis, Gay
//! and Welsch (1981). The correction keeps convergence fast when the residuals stay large, as they
//! do for a misspecified model. A trial point that cannot be evaluated only shrinks the region.

use nalgebra::{DMatrix, DVector};

use super::region::{Region, SMALLEST_RADIUS, STEPS_IN_NOISE, update_correction};
use crate::failure::Failure;

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub start: f64,
    pub lower: f64,
    pub upper: f64,
    /// A change that matters: about the one that moves a residual by 1.
    pub scale: f64,
    /// Whether the criterion may be symmetric about zero, as in a standard deviation. Zero is then
    /// a stationary point even where it is no minimum.
    pub even: bool,
}

impl Variable {
    pub fn is_at_bound(&self, value: f64) -> bool {
        value <= self.lower || value >= self.upper
    }
}

/// Half a mean square of residuals, with its gradient and Gauss-Newton curvature.
#[derive(Clone, Debug)]
pub(crate) struct Point {
    pub value: f64,
    pub gradient: DVector<f64>,
    pub curvature: DMatrix<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopping {
    /// The search ends at a step this small, relative to each variable's scale and size.
    pub tolerance: f64,
    pub max_evaluations: usize,
}

impl Stopping {
    /// The spread over resamples needs fewer digits than an estimate.
    pub fn for_resamples(self) -> Self {
        Self { tolerance: self.tolerance.max(3e-5), ..self }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Minimum {
    pub at: Vec<f64>,
    pub value: f64,
    pub evaluations: u64,
    /// The largest scaled gradient among the variables that no bound holds.
    pub gradient: f64,
    /// The variables off their bounds in which the criterion is flat, so that `at` is arbitrary.
    pub flat: Vec<usize>,
}

impl Minimum {
    /// The column that shows how well the search converged, if there was one.
    pub fn diagnostic(&self) -> Option<(String, f64)> {
        (!self.at.is_empty()).then(|| ("gradient".to_string(), self.gradient))
    }

    /// The same in a sentence, for a fit that took so many `evaluations` in all.
    pub fn summary(&self, evaluations: u64) -> Option<String> {
        (!self.at.is_empty())
            .then(|| format!("Converged in {evaluations} evaluations, with a gradient of {:.1e}.", self.gradient))
    }
}

/// # Errors
/// If the start cannot be evaluated, or with `not_converged`.
pub(crate) fn minimize(
    variables: &[Variable],
    stopping: Stopping,
    mut criterion: impl FnMut(&[f64]) -> Result<Point, Failure>,
) -> Result<Minimum, Failure> {
    if variables.is_empty() {
        return Ok(Minimum { at: Vec::new(), value: 0.0, evaluations: 1, gradient: 0.0, flat: Vec::new() });
    }
    let region = Region::new(variables);
    let mut evaluate = |u: &DVector<f64>| region.scaled(criterion(region.values(u).as_slice())?);
    let size = variables.len();
    let mut at = region.start.clone();
    let mut point = evaluate(&at)?;
    let mut correction = DMatrix::zeros(size, size);
    let (mut radius, mut steps_in_noise, mut last_failure) = (1.0, 0, None);
    for evaluations in 1..=stopping.max_evaluations {
        let step = region.step(&at, &point, &correction, radius, stopping);
        if step.is_final || steps_in_noise == STEPS_IN_NOISE {
            return Ok(region.minimum(&at, &point, evaluations));
        }
        if radius < SMALLEST_RADIUS || evaluations == stopping.max_evaluations {
            break;
        }
        let (predicted, noise) = (step.predicted, step.noise);
        match evaluate(&step.to) {
            Ok(next) if next.value < point.value || (predicted <= noise && next.value <= point.value + noise) => {
                if predicted <= noise && !step.held_back {
                    steps_in_noise += 1;
                } else {
                    radius = step.next_radius(radius, (point.value - next.value) / predicted);
                }
                update_correction(&mut correction, &step.change, &point, &next);
                (at, point) = (step.to, next);
            }
            rejected => {
                // A step too small to matter that still goes uphill has met the criterion's rounding.
                if predicted <= 100.0 * noise && !step.held_back && rejected.is_ok() {
                    return Ok(region.minimum(&at, &point, evaluations + 1));
                }
                last_failure = rejected.err();
                correction.fill(0.0);
                radius = step.change.amax() / 4.0;
            }
        }
    }
    Err(not_converged(last_failure, radius < SMALLEST_RADIUS, stopping))
}

/// Why a search gave up: it `stalled`, or else it ran out of evaluations.
pub(crate) fn not_converged(last_failure: Option<Failure>, stalled: bool, stopping: Stopping) -> Failure {
    let reason = match last_failure {
        Some(failure) => format!("the search stalled next to a point that fails: {}", failure.detail),
        None if stalled => "the search stalled before the gradient vanished".to_string(),
        None => format!("no minimum within `max_evaluations` = {}", stopping.max_evaluations),
    };
    Failure::new("not_converged", reason)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STOPPING: Stopping = Stopping { tolerance: 1e-9, max_evaluations: 200 };

    fn variable(start: f64, lower: f64, upper: f64) -> Variable {
        Variable { start, lower, upper, scale: 1.0, even: lower == 0.0 }
    }

    fn squares(residuals: &[f64], jacobian_by_row: &[f64]) -> Result<Point, Failure> {
        let jacobian =
            DMatrix::from_row_slice(residuals.len(), jacobian_by_row.len() / residuals.len(), jacobian_by_row);
        let residuals = DVector::from_column_slice(residuals);
        Ok(Point {
            value: residuals.norm_squared() / 2.0,
            gradient: jacobian.tr_mul(&residuals),
            curvature: jacobian.tr_mul(&jacobian),
        })
    }

    fn rosenbrock(x: &[f64]) -> Result<Point, Failure> {
        squares(&[10.0 * (x[1] - x[0] * x[0]), 1.0 - x[0]], &[-20.0 * x[0], 10.0, -1.0, 0.0])
    }

    #[test]
    fn finds_the_minimum_inside_and_on_a_bound() {
        let free = minimize(&[variable(-1.2, -5.0, 5.0), variable(1.0, -5.0, 5.0)], STOPPING, rosenbrock).unwrap();
        assert!((free.at[0] - 1.0).abs() < 1e-8 && (free.at[1] - 1.0).abs() < 1e-8 && free.flat.is_empty());
        let held = minimize(&[variable(-1.2, -5.0, 0.5), variable(1.0, -5.0, 5.0)], STOPPING, rosenbrock).unwrap();
        assert!(held.at[0] == 0.5 && (held.at[1] - 0.25).abs() < 1e-8);
    }

    #[test]
    fn zero_is_left_unless_it_is_the_minimum() {
        let search = |start, target: f64| {
            minimize(&[variable(start, 0.0, 9.0)], STOPPING, |x| {
                squares(&[x[0] * x[0] - target, 1.0], &[2.0 * x[0], 0.0])
            })
            .unwrap()
        };
        assert!((search(0.0, 4.0).at[0] - 2.0).abs() < 1e-8);
        let at_zero = search(3.0, -1.0);
        assert!(at_zero.at == [0.0] && at_zero.flat.is_empty());
    }

    #[test]
    fn a_flat_direction_is_reported() {
        let variables = [variable(1.0, -5.0, 5.0), variable(1.0, -5.0, 5.0), variable(5.0, -5.0, 5.0)];
        let found = minimize(&variables, STOPPING, |x| squares(&[x[0] - 2.0], &[1.0, 0.0, 0.0])).unwrap();
        assert_eq!(found.flat, [1, 2]);
    }

    #[test]
    fn a_search_that_cannot_move_does_not_return_its_start() {
        let fails_elsewhere =
            |x: &[f64]| if x[0] == 1.0 { squares(&[x[0]], &[1.0]) } else { Err(Failure::new("x", "why")) };
        assert_eq!(
            minimize(&[variable(1.0, -5.0, 5.0)], STOPPING, fails_elsewhere).unwrap_err().status,
            "not_converged"
        );
        let impatient = Stopping { max_evaluations: 2, ..STOPPING };
        let variables = [variable(-1.2, -5.0, 5.0), variable(1.0, -5.0, 5.0)];
        assert_eq!(minimize(&variables, impatient, rosenbrock).unwrap_err().status, "not_converged");
    }
}
