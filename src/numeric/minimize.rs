//! Minimises a sum of squares within bounds.
//!
//! A trust-region method on the Gauss-Newton curvature, with the secant correction of Dennis, Gay
//! and Welsch (1981). The correction keeps convergence fast when the residuals stay large, as they
//! do for a misspecified model. A trial point that cannot be evaluated only shrinks the region.

use nalgebra::{DMatrix, DVector};

use super::linear::Semidefinite;
use crate::outcome::Failure;

/// How far inside zero an even variable stays during the search, in units of its scale.
const INSIDE: f64 = 1e-5;
/// After this many steps whose gain is lost in rounding, the minimum is as exact as it can be.
const STEPS_IN_NOISE: usize = 6;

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
}

/// # Errors
/// If the start cannot be evaluated, or with `not_converged`.
pub(crate) fn minimize(
    variables: &[Variable],
    stopping: Stopping,
    mut criterion: impl FnMut(&[f64]) -> Result<Point, Failure>,
) -> Result<Minimum, Failure> {
    if variables.is_empty() {
        return Ok(Minimum { at: Vec::new(), evaluations: 1, gradient: 0.0, flat: Vec::new() });
    }
    let region = Region::new(variables);
    let mut evaluate = |u: &DVector<f64>| region.scaled(criterion(u.component_mul(&region.scale).as_slice())?);
    let size = variables.len();
    let mut at = region.start.clone();
    let mut point = evaluate(&at)?;
    let mut correction = DMatrix::zeros(size, size);
    let (mut radius, mut steps_in_noise, mut last_failure) = (1.0, 0, None);
    for evaluations in 1..=stopping.max_evaluations {
        let corrected = &point.curvature + &correction;
        let model = if corrected.clone().cholesky().is_some() { corrected } else { point.curvature.clone() };
        let (below, above) = region.room(&at, radius);
        let step = solve_in_box(&model, &point.gradient, &below, &above);
        let is_small = (0..size).all(|i| step[i].abs() <= stopping.tolerance * (1.0 + at[i].abs()));
        let held_back = step.amax() >= radius;
        if (is_small && !held_back) || steps_in_noise == STEPS_IN_NOISE {
            return Ok(region.minimum(&at, &point, evaluations));
        }
        let predicted = -step.dot(&(&point.gradient + &model * &step / 2.0));
        let noise = 1e-11 * point.value.sqrt() + 1e-14 * point.value;
        if radius < 1e-13 || evaluations == stopping.max_evaluations {
            break;
        }
        let trial = (&at + &step).sup(&region.lower).inf(&region.upper);
        match evaluate(&trial) {
            Ok(next) if next.value < point.value || (predicted <= noise && next.value <= point.value + noise) => {
                let gain = (point.value - next.value) / predicted;
                if predicted <= noise && !held_back {
                    steps_in_noise += 1;
                } else if gain < 0.25 {
                    radius = step.amax() / 2.0;
                } else if gain > 0.6 {
                    radius = radius.max(3.0 * step.amax());
                }
                update_correction(&mut correction, &step, &point, &next);
                (at, point) = (trial, next);
            }
            rejected => {
                // A step too small to matter that still goes uphill has met the criterion's rounding.
                if predicted <= 100.0 * noise && !held_back && rejected.is_ok() {
                    return Ok(region.minimum(&at, &point, evaluations + 1));
                }
                last_failure = rejected.err();
                correction.fill(0.0);
                radius = step.amax() / 4.0;
            }
        }
    }
    let reason = match last_failure {
        Some(failure) => format!("the search stalled next to a point that fails: {}", failure.detail),
        None if radius < 1e-13 => "the search stalled before the gradient vanished".to_string(),
        None => format!("no minimum within `max_evaluations` = {}", stopping.max_evaluations),
    };
    Err(Failure::new("not_converged", reason))
}

/// The bounds and the start, in units of each variable's scale.
struct Region<'a> {
    variables: &'a [Variable],
    scale: DVector<f64>,
    start: DVector<f64>,
    lower: DVector<f64>,
    upper: DVector<f64>,
}

impl<'a> Region<'a> {
    fn new(variables: &'a [Variable]) -> Self {
        let each = |f: &dyn Fn(&Variable) -> f64| DVector::from_iterator(variables.len(), variables.iter().map(f));
        let upper = each(&|v| v.upper / v.scale);
        let lower = each(&|v| if v.even && v.lower == 0.0 { INSIDE } else { v.lower / v.scale }).inf(&upper);
        let start =
            each(&|v| if v.even && v.start == 0.0 { INSIDE } else { v.start / v.scale }).sup(&lower).inf(&upper);
        Self { variables, scale: each(&|v| v.scale), start, lower, upper }
    }

    fn scaled(&self, point: Point) -> Result<Point, Failure> {
        if !(point.value + point.gradient.sum() + point.curvature.sum()).is_finite() {
            return Err(Failure::new("not_finite", "the criterion or its gradient is not finite"));
        }
        Ok(Point {
            value: point.value,
            gradient: point.gradient.component_mul(&self.scale),
            curvature: point.curvature.component_mul(&(&self.scale * self.scale.transpose())),
        })
    }

    /// The box that the next step must stay in.
    fn room(&self, at: &DVector<f64>, radius: f64) -> (DVector<f64>, DVector<f64>) {
        let below = DVector::from_fn(at.len(), |i, _| {
            let distance = at[i] - self.lower[i];
            // One leap to zero could pass over a better minimum on the way.
            let allowed = if self.variables[i].even && distance > 0.01 { 0.9 * distance } else { distance };
            -allowed.min(radius)
        });
        (below, (&self.upper - at).map(|distance| distance.min(radius)))
    }

    fn minimum(&self, at: &DVector<f64>, point: &Point, evaluations: usize) -> Minimum {
        const NO_CURVATURE: f64 = 1e-18;
        let on = |bound: f64, i: usize| (at[i] - bound).abs() <= 1e-14 * at[i].abs();
        // A bound holds a variable only if the criterion presses against it.
        let held = |i: usize| {
            (on(self.lower[i], i) && point.gradient[i] > NO_CURVATURE)
                || (on(self.upper[i], i) && point.gradient[i] < -NO_CURVATURE)
        };
        let free: Vec<usize> = (0..at.len()).filter(|&i| !held(i)).collect();
        let curvature = point.curvature.select_rows(&free).select_columns(&free);
        let dependent = Semidefinite::new(curvature).undetermined();
        let flat =
            free.iter().zip(dependent).filter(|&(&i, dependent)| dependent || point.curvature[(i, i)] < NO_CURVATURE);
        let value = |(i, variable): (usize, &Variable)| match (on(self.lower[i], i), on(self.upper[i], i)) {
            (true, _) => variable.lower,
            (_, true) => variable.upper,
            _ => at[i] * variable.scale,
        };
        Minimum {
            at: self.variables.iter().enumerate().map(value).collect(),
            evaluations: evaluations as u64,
            gradient: point.gradient.select_rows(&free).amax(),
            flat: flat.map(|(&i, _)| i).collect(),
        }
    }
}

/// Makes the curvature plus `correction` explain the change in gradient along `step`.
fn update_correction(correction: &mut DMatrix<f64>, step: &DVector<f64>, from: &Point, to: &Point) {
    let change = &to.gradient - &from.gradient;
    let along = change.dot(step);
    if along <= 0.0 {
        correction.fill(0.0);
        return;
    }
    let unexplained = &change - (&from.curvature + &to.curvature) * step / 2.0;
    let claimed = step.dot(&(&*correction * step)).abs();
    if claimed > 0.0 {
        *correction *= (step.dot(&unexplained).abs() / claimed).min(1.0);
    }
    let gap = unexplained - &*correction * step;
    let outer = &gap * change.transpose() / along;
    *correction += &outer + outer.transpose() - &change * change.transpose() * (gap.dot(step) / along / along);
}

/// Minimises `gradient·s + s'·curvature·s / 2` over `below ≤ s ≤ above`, by active sets.
fn solve_in_box(
    curvature: &DMatrix<f64>,
    gradient: &DVector<f64>,
    below: &DVector<f64>,
    above: &DVector<f64>,
) -> DVector<f64> {
    let size = gradient.len();
    let mut step = DVector::zeros(size);
    let mut held = vec![false; size];
    for _ in 0..10 * size + 10 {
        let free: Vec<usize> = (0..size).filter(|&i| !held[i]).collect();
        let mut direction = -(gradient + curvature * &step).select_rows(&free);
        Semidefinite::new(curvature.select_rows(&free).select_columns(&free)).solve(direction.as_mut_slice());
        let wall = |k: usize| if direction[k] < 0.0 { below[free[k]] } else { above[free[k]] };
        let reach =
            (0..free.len()).filter(|&k| direction[k] != 0.0).map(|k| ((wall(k) - step[free[k]]) / direction[k], k));
        let blocked = reach.filter(|&(length, _)| length < 1.0).min_by(|a, b| a.0.total_cmp(&b.0));
        for (k, &i) in free.iter().enumerate() {
            step[i] += blocked.map_or(1.0, |(length, _)| length) * direction[k];
        }
        if let Some((_, k)) = blocked {
            (step[free[k]], held[free[k]]) = (wall(k), true);
            continue;
        }
        let slope = gradient + curvature * &step;
        let pulls_inward = |&i: &usize| {
            held[i] && if slope[i] < 0.0 { step[i] < above[i] } else { slope[i] > 0.0 && step[i] > below[i] }
        };
        match (0..size).find(pulls_inward) {
            Some(i) => held[i] = false,
            None => break,
        }
    }
    step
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
