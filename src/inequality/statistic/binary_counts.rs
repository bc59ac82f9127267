//! The random-coefficient model Y₁ = 1{β₀ + β₁Y₂ ≥ 0}: Andrews and Shi (2016), equations (8.6) and (8.7).
//!
//! An observation confines β to a half-plane, known by the angle of its normal. A test set is the
//! union of the half-planes at two angles of a grid, and holds those at the angles between them.

use std::f64::consts::TAU;
use std::sync::Arc;

use super::block::{Block, Lanes};
use super::moments::{Partition, Shape, Space, Visitor};
use crate::numeric::normal;

pub(crate) const PARAMETERS: [&str; 4] = ["alpha0", "alpha1", "gamma0", "gamma1"];

/// Those of an exogenous regressor's coefficient, β₂ = α₂ + γ₂e₀ + γ₃e₁ + √γ₄·e₂.
pub(crate) const FURTHER_PARAMETERS: [&str; 4] = ["alpha2", "gamma2", "gamma3", "gamma4"];

/// θ, in the order of [`PARAMETERS`]: β₀ = α₀ + e₀ and β₁ = α₁ + γ₀e₀ + √γ₁·e₁, for standard normal e.
pub(crate) type Theta = [f64; 4];

/// The mean of a·β₀ + b·β₁, and its loadings on e.
pub(super) fn index([alpha0, alpha1, gamma0, gamma1]: Theta, a: f64, b: f64) -> (f64, [f64; 2]) {
    (a * alpha0 + b * alpha1, [a + b * gamma0, b * gamma1.sqrt()])
}

/// The test sets of a grid of angles from 0 to 2π, both included.
#[derive(Clone, Debug)]
pub(crate) struct TestSets {
    /// The steps of the grid in a full turn.
    pub(super) steps: usize,
    /// For each set, the step at which its arc starts, and the steps that it spans.
    pub(super) arcs: Vec<(usize, usize)>,
}

impl TestSets {
    /// Opposite half-planes cover the plane, so their moment is zero and they are left out.
    pub fn new(points: usize) -> Self {
        let steps = points - 1;
        let pairs = (0..points).flat_map(|second| (0..=second).map(move |first| (first, second)));
        let arc = |(first, second): (usize, usize)| match (2 * (second - first)).cmp(&steps) {
            std::cmp::Ordering::Less => Some((first % steps, second - first)),
            std::cmp::Ordering::Equal => None,
            std::cmp::Ordering::Greater => Some((second % steps, steps - (second - first))),
        };
        Self { steps, arcs: pairs.filter_map(arc).collect() }
    }

    pub fn len(&self) -> usize {
        self.arcs.len()
    }

    /// F_β of each set.
    pub fn probabilities(&self, theta: Theta) -> Vec<f64> {
        self.probabilities_of(|cos, sin| index(theta, cos, sin))
    }

    /// F_β of each set, for the rows whose exogenous regressor is `x`. Its term joins the intercept.
    pub fn probabilities_given(&self, [alpha0, alpha1, gamma0, gamma1]: Theta, further: [f64; 4], x: f64) -> Vec<f64> {
        let [alpha2, gamma2, gamma3, gamma4] = further;
        // In the plane of the intercept's and the slope's loadings, the slope lies along the first axis.
        let slope_sd = (gamma0 * gamma0 + gamma1).sqrt();
        let loadings = [1.0 + x * gamma2, x * gamma3];
        let along = (loadings[0] * gamma0 + loadings[1] * gamma1.sqrt()) / slope_sd;
        let across = (loadings[0] * gamma1.sqrt() - loadings[1] * gamma0) / slope_sd;
        // Where the intercept has no part of its own, the sets' probabilities are the limits as that part vanishes.
        let across = libm::hypot(across, x * gamma4.sqrt()).max(1e-9);
        self.probabilities_of(|cos, sin| {
            (cos * (alpha0 + x * alpha2) + sin * alpha1, [cos * along + sin * slope_sd, cos * across])
        })
    }

    /// `index` gives the mean and the loadings of cos·intercept + sin·slope.
    fn probabilities_of(&self, index: impl Fn(f64, f64) -> (f64, [f64; 2])) -> Vec<f64> {
        let standardized = |step: usize| {
            let angle = TAU * step as f64 / self.steps as f64;
            let (mean, [a, b]) = index(libm::cos(angle), libm::sin(angle));
            let sd = libm::hypot(a, b);
            [mean / sd, a / sd, b / sd]
        };
        let probability = |&(start, span): &(usize, usize)| {
            let [m1, a1, b1] = standardized(start);
            let [m2, a2, b2] = standardized(start + span);
            if span == 0 { normal::cdf(m1) } else { 1.0 - normal::bivariate_cdf(-m1, -m2, a1 * a2 + b1 * b2) }
        };
        self.arcs.iter().map(probability).collect()
    }

    /// Where an observation's angle lies: 2k on step k of the grid, and 2k + 1 between it and the next.
    pub fn place(&self, outcome: bool, regressor: f64) -> usize {
        let steps = self.steps as f64;
        // The half turn is added last, so that it cannot round a small angle onto the grid.
        let half_steps = 2.0 * steps * (libm::atan(regressor) / TAU);
        let whole = half_steps.floor() + if outcome { 0.0 } else { steps };
        let place = whole.rem_euclid(2.0 * steps) as usize;
        if half_steps.fract() == 0.0 { place } else { place | 1 }
    }

    /// F_β - 1{contained}, by set, function and row.
    pub fn values(&self, probabilities: &[f64], places: &[usize]) -> Vec<Vec<Vec<f64>>> {
        self.values_by_row(|set, _| probabilities[set], places)
    }

    /// The same, where F_β is `probability(set, row)`.
    pub fn values_by_row(&self, probability: impl Fn(usize, usize) -> f64, places: &[usize]) -> Vec<Vec<Vec<f64>>> {
        let turn = 2 * self.steps;
        let of_set = |(set, &(start, span)): (usize, &(usize, usize))| {
            let is_contained = |row: usize| (places[row] + turn - 2 * start) % turn <= 2 * span;
            vec![(0..places.len()).map(|row| probability(set, row) - f64::from(is_contained(row))).collect()]
        };
        self.arcs.iter().enumerate().map(of_set).collect()
    }
}

/// By counting. The weight in a cube and the weight that a set contains do not depend on θ.
pub(crate) struct Counted {
    pub(super) cells: Arc<Partition>,
    sets: TestSets,
    /// By θ and set.
    probabilities: Vec<Vec<f64>>,
    /// Each row's cell and place. Slot 0 of a cell stays empty, to start the running sums.
    slots: Vec<u32>,
}

impl Counted {
    pub fn new(cells: Arc<Partition>, sets: TestSets, probabilities: Vec<Vec<f64>>, places: &[usize]) -> Self {
        let slot = |(&cell, place): (&u32, &usize)| (cell as usize * (2 * sets.steps + 1) + place + 1) as u32;
        let slots = cells.of_row.iter().zip(places).map(slot).collect();
        Self { cells, sets, probabilities, slots }
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { points: self.probabilities.len(), taus: self.sets.len(), inequalities: 1, functions: 1 }
    }

    #[inline(always)]
    pub(super) fn scan<const N: usize>(&self, block: &Block, space: &mut Space<N>, visitor: &mut impl Visitor<N>) {
        let turn = 2 * self.sets.steps;
        let mut running = vec![Lanes::ZERO; self.cells.sets() * (turn + 1)];
        block.scatter(&self.slots, &mut running);
        self.cells.gather(turn + 1, &mut running);
        for cube in running.chunks_exact_mut(turn + 1) {
            for place in 1..=turn {
                cube[place] = Lanes::from_fn(|i| cube[place - 1][i] + cube[place][i]);
            }
        }
        let by_set = self.cells.room(1, &mut space.real);
        let sets = self.probabilities.iter().flat_map(|probabilities| self.sets.arcs.iter().zip(probabilities));
        for (number, (&(start, span), &probability)) in sets.enumerate() {
            let from = 2 * start;
            let to = 2 * (start + span) + 1;
            let (turns, to) = if to > turn { (1.0, to - turn) } else { (0.0, to) };
            let rest = 1.0 - probability;
            for &place in &self.cells.places {
                let cube = &running[place * (turn + 1)..];
                let totals = &mut by_set[place];
                let all = &cube[turn];
                let from = &cube[from];
                let to = &cube[to];
                let inside = Lanes::from_fn(|i| turns * all[i] + to[i] - from[i]);
                let above = Lanes::from_fn(|i| probability * (all[i] - inside[i]));
                let below = Lanes::from_fn(|i| rest * inside[i]);
                totals[0] = Lanes::from_fn(|i| above[i] - below[i]);
                if let Some(squares) = totals.get_mut(1) {
                    *squares = Lanes::from_fn(|i| probability * above[i] + rest * below[i]);
                }
            }
            visitor.visit(number, 1, by_set);
        }
    }
}
