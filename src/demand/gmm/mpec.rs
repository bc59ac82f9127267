//! The GMM problem as a mathematical program with equilibrium constraints (Dubé, Fox and Su 2012).
//!
//! The unknowns are θ and δ, and the constraints are log s(δ, θ) = log S. No share is ever inverted:
//! iterates miss the constraints until the end. Each step of this trust-region SQP linearises them,
//! eliminates the change in δ market by market, and solves what is left, a small problem in θ. It is
//! accepted on an ℓ₁ merit function, with a second-order correction if need be.

use nalgebra::{DMatrix, DVector};

use super::MarketData;
use super::solver::Minimand;
use crate::demand::market::{Inversion, Linearization, MeanUtilities};
use crate::demand::model::Trail;
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::minimize::{Minimum, Point, Variable, not_converged};
use crate::numeric::region::{Region, SMALLEST_RADIUS, STEPS_IN_NOISE, Step, update_correction};
use crate::numeric::sample::largest_magnitude;
use crate::traits::Context;

/// A mean error in log shares below this is mostly rounding, and says nothing of the multipliers.
const ROUNDING: f64 = 1e-13;
/// While a log share or a δ is further off than this, θ waits: the linearisation would throw it into a poor minimum.
const FAR: f64 = 1.0;

struct Iterate {
    /// θ, in units of its scale.
    at: DVector<f64>,
    mean_utility: Vec<f64>,
    constraints: Linearization,
    /// The criterion at this δ.
    value: f64,
    /// The mean and the largest absolute error in log shares.
    violation: f64,
    largest: f64,
}

/// The part of a step that moves δ towards the constraints, with θ held.
struct Restoration {
    /// Where it leads, with the Jacobian of the constraints' tangent.
    utilities: MeanUtilities,
    /// The fall in the violation that it promises.
    removed: f64,
}

impl Iterate {
    fn merit(&self, penalty: f64) -> f64 {
        self.value + penalty * self.violation
    }

    /// Each market takes its Newton step, or as much of it as moves no δ further than `reach`.
    fn restoration(&self, data: &MarketData, reach: f64) -> Restoration {
        let Linearization { gap, step, jacobian } = &self.constraints;
        let mut values = self.mean_utility.clone();
        let mut removed = 0.0;
        for range in &data.markets.ranges {
            let length = (reach / largest_magnitude(&step[range.clone()])).min(1.0);
            add_scaled(&mut values[range.clone()], length, &step[range.clone()]);
            removed += length * gap[range.clone()].iter().map(|gap| gap.abs()).sum::<f64>();
        }
        Restoration {
            utilities: MeanUtilities { values, jacobian: jacobian.clone() },
            removed: removed / gap.len() as f64,
        }
    }
}

/// The ℓ₁ merit function's verdict on the trial points of one step.
struct Merit<'a> {
    current: &'a Iterate,
    penalty: f64,
    /// The fall that the linearisation promises.
    predicted: f64,
    /// The fall that rounding alone could explain.
    noise: f64,
}

impl Merit<'_> {
    fn fall(&self, trial: &Iterate) -> f64 {
        self.current.merit(self.penalty) - trial.merit(self.penalty)
    }

    /// Whether `trial` achieves this `share` of the promised fall, and misses no constraint by much more than before.
    fn accepts(&self, trial: &Iterate, share: f64) -> bool {
        let is_lost_in_noise = self.predicted <= self.noise && self.fall(trial) >= -self.noise;
        trial.largest <= self.current.largest.max(1.0) * 1.5
            && (self.fall(trial) > share * self.predicted || is_lost_in_noise)
    }
}

/// What is minimised, and under which constraints.
struct Program<'a, 'b> {
    data: &'a MarketData,
    inversion: &'a mut Inversion<'b>,
    objective: &'a dyn Minimand,
    region: &'a Region<'a>,
    /// The linearisations so far.
    evaluations: &'a mut u64,
}

impl Program<'_, '_> {
    fn theta(&self, at: &DVector<f64>) -> Vec<f64> {
        self.data.search.theta(self.region.values(at).as_slice())
    }

    fn evaluate(&mut self, at: DVector<f64>, mean_utility: Vec<f64>) -> Result<Iterate, Failure> {
        *self.evaluations += 1;
        let constraints = self.inversion.linearize(&self.theta(&at), &mean_utility)?;
        let violation = constraints.gap.iter().map(|gap| gap.abs()).sum::<f64>() / mean_utility.len() as f64;
        let value = self.objective.value(&mean_utility, self.region.values(&at).as_slice())?;
        let largest = largest_magnitude(&constraints.gap);
        Ok(Iterate { at, mean_utility, constraints, value, violation, largest })
    }

    /// Takes θ to the end of `step`, and the `restored` δ along the constraints' tangent with it.
    fn try_step(
        &mut self,
        step: &Step,
        restored: MeanUtilities,
        merit: &Merit,
        reach: f64,
    ) -> Result<Iterate, Failure> {
        let mut moved = restored.values;
        let changes = self.region.values(&(&step.to - &merit.current.at));
        for (&index, &change) in self.data.search.indices.iter().zip(&changes) {
            add_scaled(&mut moved, change, &restored.jacobian[index]);
        }
        let first = self.evaluate(step.to.clone(), moved)?;
        if merit.accepts(&first, 0.6) {
            return Ok(first);
        }
        // The constraints' curvature can make a good step look bad. One more move of δ removes that.
        match self.evaluate(step.to.clone(), first.restoration(self.data, reach).utilities.values) {
            Ok(corrected) if merit.fall(&corrected) > merit.fall(&first) => Ok(corrected),
            _ => Ok(first),
        }
    }
}

/// Adds each linearisation to `evaluations`.
pub(super) fn minimize(
    data: &MarketData,
    inversion: &mut Inversion,
    objective: &dyn Minimand,
    variables: &[Variable],
    context: &Context,
    trail: &mut Trail,
    evaluations: &mut u64,
) -> Result<Minimum, Failure> {
    let size = variables.len();
    let region = &Region::new(variables);
    let limit = *evaluations + data.stopping.max_evaluations as u64;
    let mut program = Program { data, inversion, objective, region, evaluations };
    let search = objective.wider_search().unwrap_or(&data.search);
    let theta = program.theta(&region.start);
    let first = objective.first_utility(program.inversion, &theta)?;
    let mut current = program.evaluate(region.start.clone(), first)?;

    // How far θ and δ may move in one step, and the weight of the constraints in the merit function.
    let mut radius = 1.0;
    let mut reach = 2.0;
    let mut penalty = 0.0;
    // The secant correction of the curvature, and the last step that it can learn from.
    let mut correction = DMatrix::zeros(size, size);
    let mut previous: Option<(DVector<f64>, Point)> = None;
    let mut steps_in_noise = 0;
    let mut last_failure = None;

    while *program.evaluations < limit && radius >= SMALLEST_RADIUS {
        // Move δ towards the constraints with θ held, and model the objective from there.
        let Restoration { utilities, removed } = current.restoration(data, reach);
        let free = region.values(&current.at);
        let point = match objective.point(&utilities, search, free.as_slice()) {
            Ok(point) => point,
            Err(failure) if reach < SMALLEST_RADIUS => return Err(failure),
            // A supply side may have no costs there, though it has at the current δ.
            Err(_) => {
                reach = reach.min(largest_magnitude(&current.constraints.step)) / 2.0;
                continue;
            }
        };
        context.trace(|| {
            let line = search.describe(free.as_slice(), &point);
            format!("{line}, largest error in a log share {:.1e}", current.largest)
        });
        trail.visit(region.values(&current.at).as_slice(), &point);
        trail.check_flat()?;
        let point = region.scaled(point)?;
        if let Some((change, from)) = previous.take() {
            update_correction(&mut correction, &change, &from, &point);
        }

        // Find the step in θ. Stop if there is none to take, and the constraints hold.
        let mut step = region.step(&current.at, &point, &correction, radius, data.stopping);
        let is_settled = step.is_final || steps_in_noise >= STEPS_IN_NOISE;
        if is_settled && current.largest <= data.inner.tolerance_at(largest_magnitude(&current.mean_utility)) {
            return Ok(region.minimum(&current.at, &point, 0));
        }

        // Only δ moves once θ has settled, or while the constraints are far off.
        let is_far = current.largest.max(largest_magnitude(&current.constraints.step)) > FAR;
        let is_held = is_settled || is_far;
        if is_held {
            step.change = DVector::zeros(size);
            step.to = current.at.clone();
            step.predicted = 0.0;
        }

        // Set the penalty, which must outweigh what the objective gains from missing the constraints.
        let rise = point.value - current.value;
        if removed > ROUNDING {
            let needed = 2.0 * rise.abs() / removed;
            penalty = f64::max(needed, (penalty + needed) / 2.0);
        }
        let predicted = step.predicted - rise + penalty * removed;
        let merit = Merit { current: &current, penalty, predicted, noise: step.noise + penalty * ROUNDING };

        match program.try_step(&step, utilities, &merit, reach) {
            // The merit fell: go there, and reach further if the linearisation predicted well.
            Ok(trial) if merit.accepts(&trial, 1e-4) => {
                let gain = merit.fall(&trial) / predicted;
                if step.predicted <= step.noise && !step.held_back {
                    steps_in_noise += usize::from(current.largest < 1e-6 && !is_far);
                } else if !is_far {
                    radius = step.next_radius(radius, gain);
                }
                if gain > 0.6 {
                    reach = f64::min(2.0 * reach, 20.0);
                }
                // Far from the constraints, gradients say little about their curvature.
                previous = (!is_held && current.largest.max(trial.largest) < 0.3).then_some((step.change, point));
                current = trial;
            }
            // A step too small to matter still went uphill: θ is as settled as rounding allows.
            Ok(_) if predicted <= 100.0 * merit.noise && !step.held_back && !is_held => steps_in_noise = STEPS_IN_NOISE,
            // The step failed: stay, forget the correction, and shorten the next one.
            rejected => {
                last_failure = rejected.err();
                correction.fill(0.0);
                radius = if is_held { radius } else { step.change.amax() } / 4.0;
                if current.largest > 0.3 || is_held {
                    reach = reach.min(largest_magnitude(&current.constraints.step)) / 2.0;
                }
            }
        }
    }
    Err(not_converged(last_failure, radius < SMALLEST_RADIUS, data.stopping))
}
