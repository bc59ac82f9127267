//! The parts of a trust-region step within bounds.

use nalgebra::{DMatrix, DVector};

use super::linear::Semidefinite;
use super::minimize::{Minimum, Point, Stopping, Variable};
use crate::failure::Failure;

/// How far inside zero an even variable stays during the search, in units of its scale.
const INSIDE: f64 = 1e-5;
/// After this many steps whose gain is lost in rounding, the minimum is as exact as it can be.
pub(crate) const STEPS_IN_NOISE: usize = 6;
/// A search whose radius falls below this has stalled.
pub(crate) const SMALLEST_RADIUS: f64 = 1e-13;

/// The best step within the bounds and the radius, by the quadratic model.
pub(crate) struct Step {
    pub change: DVector<f64>,
    /// Where it leads.
    pub to: DVector<f64>,
    /// The fall in the criterion that the model expects.
    pub predicted: f64,
    /// The fall that rounding alone could explain.
    pub noise: f64,
    /// Whether the radius cut it short.
    pub held_back: bool,
    /// Whether it is too small to take.
    pub is_final: bool,
}

impl Step {
    /// The radius after this step achieved the fraction `gain` of the fall expected.
    pub fn next_radius(&self, radius: f64, gain: f64) -> f64 {
        match gain {
            ..0.25 => self.change.amax() / 2.0,
            _ if gain > 0.6 => radius.max(3.0 * self.change.amax()),
            _ => radius,
        }
    }
}

/// The bounds and the start, in units of each variable's scale.
pub(crate) struct Region<'a> {
    variables: &'a [Variable],
    scale: DVector<f64>,
    pub start: DVector<f64>,
    lower: DVector<f64>,
    upper: DVector<f64>,
}

impl<'a> Region<'a> {
    pub fn new(variables: &'a [Variable]) -> Self {
        let each = |f: &dyn Fn(&Variable) -> f64| DVector::from_iterator(variables.len(), variables.iter().map(f));
        let upper = each(&|v| v.upper / v.scale);
        let lower = each(&|v| if v.even && v.lower == 0.0 { INSIDE } else { v.lower / v.scale }).inf(&upper);
        let start =
            each(&|v| if v.even && v.start == 0.0 { INSIDE } else { v.start / v.scale }).sup(&lower).inf(&upper);
        Self { variables, scale: each(&|v| v.scale), start, lower, upper }
    }

    /// The variables in their own units.
    pub fn values(&self, at: &DVector<f64>) -> DVector<f64> {
        at.component_mul(&self.scale)
    }

    /// `correction` is added to the curvature unless that would make it indefinite.
    pub fn step(
        &self,
        at: &DVector<f64>,
        point: &Point,
        correction: &DMatrix<f64>,
        radius: f64,
        stopping: Stopping,
    ) -> Step {
        let corrected = &point.curvature + correction;
        let model = if corrected.clone().cholesky().is_some() { corrected } else { point.curvature.clone() };
        let (below, above) = self.room(at, radius);
        let change = solve_in_box(&model, &point.gradient, &below, &above);
        let is_small = (0..at.len()).all(|i| change[i].abs() <= stopping.tolerance * (1.0 + at[i].abs()));
        let held_back = change.amax() >= radius;
        Step {
            to: (at + &change).sup(&self.lower).inf(&self.upper),
            predicted: -change.dot(&(&point.gradient + &model * &change / 2.0)),
            noise: 1e-11 * point.value.sqrt() + 1e-14 * point.value,
            held_back,
            is_final: is_small && !held_back,
            change,
        }
    }

    pub fn scaled(&self, point: Point) -> Result<Point, Failure> {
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

    pub fn minimum(&self, at: &DVector<f64>, point: &Point, evaluations: usize) -> Minimum {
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
            value: point.value,
            evaluations: evaluations as u64,
            gradient: point.gradient.select_rows(&free).amax(),
            flat: flat.map(|(&i, _)| i).collect(),
        }
    }
}

/// Makes the curvature plus `correction` explain the change in gradient along `step`.
pub(crate) fn update_correction(correction: &mut DMatrix<f64>, step: &DVector<f64>, from: &Point, to: &Point) {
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
