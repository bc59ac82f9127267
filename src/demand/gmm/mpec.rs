//! The GMM problem as a mathematical program with equilibrium constraints (Dubé, Fox and Su 2012).
//!
//! The unknowns are θ and δ, and the constraints are log s(δ, θ) = log S. No share is ever inverted:
//! iterates miss the constraints until the end. Each step of this trust-region SQP linearises them,
//! eliminates the change in δ market by market, and solves what is left, a small problem in θ. It is
//! accepted on an ℓ₁ merit function, with a second-order correction if need be.

use nalgebra::{DMatrix, DVector};

use super::{MarketData, Objective};
use crate::demand::market::{Inversion, Linearization, MeanUtilities};
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::minimize::{Minimum, Point, Variable, not_converged};
use crate::numeric::region::{Region, SMALLEST_RADIUS, STEPS_IN_NOISE, update_correction};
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
        let (mut values, mut removed) = (self.mean_utility.clone(), 0.0);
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

/// Starts δ at the logit's, and adds each linearisation to `evaluations`.
pub(super) fn minimize(
    data: &MarketData,
    inversion: &mut Inversion,
    objective: &Objective,
    variables: &[Variable],
    context: &Context,
    evaluations: &mut u64,
) -> Result<Minimum, Failure> {
    let (search, stopping, region, size) = (&data.search, data.stopping, Region::new(variables), variables.len());
    let logit = inversion.logit(&search.theta(region.values(&region.start).as_slice()));
    let limit = *evaluations + stopping.max_evaluations as u64;
    let mut evaluate = |at: DVector<f64>, mean_utility: Vec<f64>, count: &mut u64| {
        *count += 1;
        let constraints = inversion.linearize(&search.theta(region.values(&at).as_slice()), &mean_utility)?;
        let violation = constraints.gap.iter().map(|gap| gap.abs()).sum::<f64>() / mean_utility.len() as f64;
        let (value, largest) = (objective.value(&mean_utility), largest_magnitude(&constraints.gap));
        Ok::<_, Failure>(Iterate { at, mean_utility, constraints, value, violation, largest })
    };
    let mut current = evaluate(region.start.clone(), logit, evaluations)?;
    let (mut correction, mut previous) = (DMatrix::zeros(size, size), None::<(DVector<f64>, Point)>);
    let (mut radius, mut reach, mut penalty) = (1.0, 2.0, 0.0);
    let (mut steps_in_noise, mut last_failure) = (0, None);
    while *evaluations < limit && radius >= SMALLEST_RADIUS {
        let Restoration { utilities, removed } = current.restoration(data, reach);
        let point = objective.concentrate(&utilities, &search.indices).point;
        context.trace(|| {
            let line = search.describe(region.values(&current.at).as_slice(), &point);
            format!("{line}, largest error in a log share {:.1e}", current.largest)
        });
        let point = region.scaled(point)?;
        if let Some((change, from)) = previous.take() {
            update_correction(&mut correction, &change, &from, &point);
        }
        let mut step = region.step(&current.at, &point, &correction, radius, stopping);
        let is_settled = step.is_final || steps_in_noise >= STEPS_IN_NOISE;
        if is_settled && current.largest <= data.inner.tolerance_at(largest_magnitude(&current.mean_utility)) {
            return Ok(region.minimum(&current.at, &point, 0));
        }
        let is_far = current.largest.max(largest_magnitude(&current.constraints.step)) > FAR;
        let is_held = is_settled || is_far;
        if is_held {
            (step.change, step.to, step.predicted) = (DVector::zeros(size), current.at.clone(), 0.0);
        }

        // The penalty must outweigh what the criterion gains from missing the constraints.
        let rise = point.value - current.value;
        if removed > ROUNDING {
            let needed = 2.0 * rise.abs() / removed;
            penalty = f64::max(needed, (penalty + needed) / 2.0);
        }
        let (predicted, noise) = (step.predicted - rise + penalty * removed, step.noise + penalty * ROUNDING);
        let fall = |trial: &Iterate| current.merit(penalty) - trial.merit(penalty);
        let is_good = |trial: &Iterate, share: f64| {
            trial.largest <= current.largest.max(1.0) * 1.5
                && (fall(trial) > share * predicted || (predicted <= noise && fall(trial) >= -noise))
        };

        let mut moved = utilities.values;
        for (&index, change) in search.indices.iter().zip(&region.values(&(&step.to - &current.at))) {
            add_scaled(&mut moved, *change, &utilities.jacobian[index]);
        }
        let mut trial = evaluate(step.to.clone(), moved, evaluations);
        // The constraints' curvature can make a good step look bad. One more move of δ removes that.
        if let Some(first) = trial.as_ref().ok().filter(|first| !is_good(first, 0.6)) {
            let corrected = evaluate(step.to.clone(), first.restoration(data, reach).utilities.values, evaluations);
            if corrected.as_ref().is_ok_and(|corrected| fall(corrected) > fall(first)) {
                trial = corrected;
            }
        }
        let is_in_noise = step.predicted <= step.noise && !step.held_back;
        match trial {
            Ok(trial) if is_good(&trial, 1e-4) => {
                let gain = fall(&trial) / predicted;
                if is_in_noise {
                    steps_in_noise += usize::from(current.largest < 1e-6 && !is_far);
                } else if !is_far {
                    radius = step.next_radius(radius, gain);
                }
                reach = if gain > 0.6 { f64::min(2.0 * reach, 20.0) } else { reach };
                // Far from the constraints, gradients say little about their curvature.
                previous = (!is_held && current.largest.max(trial.largest) < 0.3).then_some((step.change, point));
                current = trial;
            }
            rejected => {
                if predicted <= 100.0 * noise && !step.held_back && !is_held && rejected.is_ok() {
                    steps_in_noise = STEPS_IN_NOISE;
                    continue;
                }
                last_failure = rejected.err();
                correction.fill(0.0);
                radius = if is_held { radius } else { step.change.amax() } / 4.0;
                if current.largest > 0.3 || is_held {
                    reach = reach.min(largest_magnitude(&current.constraints.step)) / 2.0;
                }
            }
        }
    }
    Err(not_converged(last_failure, radius < SMALLEST_RADIUS, stopping))
}
