//! The identified set of the binary-outcome model when Y₂ = δ₁X + δ₂U₀ + δ₃U₁ + δ₄V: Andrews and
//! Shi (2016), equation (8.8) and footnote 12, with quadrature in place of simulation.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::binary_counts::{TestSets, Theta, index};
use crate::numeric::normal;
use crate::numeric::quadrature::integrate;

/// The normal density is below 1e-17 this many standard deviations out.
const REACH: f64 = 9.0;

pub(crate) struct IdentifiedSet<'a> {
    sets: &'a TestSets,
    truth: Theta,
    /// For each test set, the largest probability over X that it contains the observed half-plane.
    contained: Vec<f64>,
}

/// P(the observation's angle lies in each step of the grid | X = x).
pub(super) fn step_probabilities(steps: usize, truth: Theta, delta: [f64; 4], x: f64) -> Vec<f64> {
    let center = delta[0] * x;
    let (_, loadings) = index(truth, delta[1], delta[2]);
    let sd = libm::hypot(libm::hypot(loadings[0], loadings[1]), delta[3]);
    // The index β₀ + β₁y is normal given that Y₂ = y, which lies z standard deviations out.
    let density = |z: f64, sign: f64| {
        let (mean, [a, b]) = index(truth, 1.0, center + sd * z);
        let explained = (a * loadings[0] + b * loadings[1]) / sd;
        normal::density(z) * normal::cdf(sign * (mean + explained * z) / (a * a + b * b - explained * explained).sqrt())
    };
    let z_at = |angle: f64| ((libm::tan(angle.clamp(-FRAC_PI_2, FRAC_PI_2)) - center) / sd).clamp(-REACH, REACH);
    let of_step = |step: usize| {
        // Angles within a quarter turn of 0 or 2π have Y₁ = 1, and those around π have Y₁ = 0.
        let part = |(middle, sign): (f64, f64)| {
            let [from, to] = [step, step + 1].map(|step| z_at(TAU * step as f64 / steps as f64 - middle));
            integrate(|z| density(z, sign), from, to)
        };
        [(0.0, 1.0), (PI, -1.0), (TAU, 1.0)].into_iter().map(part).sum()
    };
    (0..steps).map(of_step).collect()
}

impl<'a> IdentifiedSet<'a> {
    /// The inequalities are imposed at each of the `instruments`. δ₄ is not zero.
    pub fn new(sets: &'a TestSets, truth: Theta, delta: [f64; 4], instruments: &[f64]) -> Self {
        let mut contained = vec![0.0_f64; sets.len()];
        for &x in instruments {
            let by_step = step_probabilities(sets.steps, truth, delta, x);
            for (largest, &(start, span)) in contained.iter_mut().zip(&sets.arcs) {
                *largest = largest.max((start..start + span).map(|step| by_step[step % sets.steps]).sum());
            }
        }
        Self { sets, truth, contained }
    }

    fn holds(&self, theta: Theta) -> bool {
        const QUADRATURE_ERROR: f64 = 1e-10;
        let is_met = |(probability, contained): (&f64, &f64)| probability + QUADRATURE_ERROR >= *contained;
        theta[3] > 0.0 && self.sets.probabilities(theta).iter().zip(&self.contained).all(is_met)
    }

    /// How far one parameter can move down and up from the truth, with the others held there.
    pub fn ends(&self, parameter: usize) -> [f64; 2] {
        const FURTHEST: f64 = 1e6;
        [-1.0, 1.0].map(|direction: f64| {
            let value = |distance: f64| self.truth[parameter] + direction * distance;
            let holds = |distance: f64| {
                self.holds(std::array::from_fn(|i| if i == parameter { value(distance) } else { self.truth[i] }))
            };
            let mut inside = 0.0;
            let mut outside = 0.01;
            while holds(outside) {
                if outside > FURTHEST {
                    return direction * f64::INFINITY;
                }
                (inside, outside) = (outside, 1.25 * outside);
            }
            while outside - inside > 1e-8 * (1.0 + inside) {
                let middle = 0.5 * (inside + outside);
                *(if holds(middle) { &mut inside } else { &mut outside }) = middle;
            }
            value(inside)
        })
    }
}
