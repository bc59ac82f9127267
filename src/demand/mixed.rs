//! Inverts one market's shares under random coefficients.

use super::choices::{Choices, Utilities};
use super::nodes::Ladder;
use super::tastes::{Distribution, Tastes};
use crate::numeric::kernels::add_scaled;
use crate::numeric::sample::largest_magnitude;

/// The largest gap in log shares allowed between a compressed rule and the next larger one.
const COMPRESSION_TOLERANCE: f64 = 1e-10;
/// A rule that passed its check serves until some parameter has moved by this fraction.
const CHECK_REACH: f64 = 0.02;
const MAX_STEPS: usize = 1000;

#[derive(Default)]
pub(super) struct Workspace {
    tastes: Tastes,
    newton: Newton,
}

/// What all markets share at one θ.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub distributions: &'a [Distribution],
    pub theta: &'a [f64],
    /// The largest error allowed in a log share.
    pub tolerance: f64,
}

/// One market, with its last solution as the start of the next.
#[derive(Clone)]
pub(super) struct MixedMarket {
    characteristics: Vec<Vec<f64>>,
    shares: Vec<f64>,
    /// The solution when nothing is random.
    logit: Vec<f64>,
    pub mean_utility: Vec<f64>,
    /// ∂δ/∂θ, by parameter.
    pub jacobian: Vec<Vec<f64>>,
    solved_at: Option<Vec<f64>>,
    /// The θ at which a rung last passed its check, and that rung.
    checked: Option<(Vec<f64>, usize)>,
}

impl MixedMarket {
    pub fn new(characteristics: Vec<Vec<f64>>, shares: &[f64], logit: &[f64], parameters: usize) -> Self {
        Self {
            characteristics,
            shares: shares.to_vec(),
            logit: logit.to_vec(),
            mean_utility: logit.to_vec(),
            jacobian: vec![vec![0.0; shares.len()]; parameters],
            solved_at: None,
            checked: None,
        }
    }

    /// Solves for the mean utilities and their Jacobian, or returns false.
    pub fn solve(&mut self, task: Task, ladder: &Ladder, workspace: &mut Workspace) -> bool {
        let previous = self.solved_at.take();
        let warm = previous.is_some_and(|previous| {
            for ((column, to), from) in self.jacobian.iter().zip(task.theta).zip(previous) {
                add_scaled(&mut self.mean_utility, to - from, column);
            }
            self.climb(task, ladder, workspace)
        });
        let solved = warm || {
            self.mean_utility.copy_from_slice(&self.logit);
            self.climb(task, ladder, workspace)
        };
        self.solved_at = solved.then(|| task.theta.to_vec());
        solved
    }

    /// Solves on ever larger rules until one agrees with the next, or is the full rule.
    fn climb(&mut self, task: Task, ladder: &Ladder, workspace: &mut Workspace) -> bool {
        let is_near = |theta: &[f64]| theta.iter().zip(task.theta).all(|(a, b)| (a - b).abs() <= CHECK_REACH * a.abs());
        if let Some(&(_, rung)) = self.checked.as_ref().filter(|(theta, _)| is_near(theta)) {
            return self.solve_on(rung, task, ladder, workspace);
        }
        for rung in self.first_rung(task, ladder)..ladder.top() {
            if !self.solve_on(rung, task, ladder, workspace) {
                self.mean_utility.copy_from_slice(&self.logit);
                break;
            }
            let larger = ladder.nodes(rung + 1);
            workspace.tastes.set(task.distributions, task.theta, larger);
            let choices = &mut workspace.newton.choices;
            choices.load(utilities(&self.characteristics, &workspace.tastes, &larger.weights), &self.mean_utility);
            if choices.shares.iter().zip(&self.shares).all(|(a, b)| (a - b).abs() <= COMPRESSION_TOLERANCE * b) {
                self.checked = Some((task.theta.to_vec(), rung));
                return true;
            }
        }
        self.checked = Some((task.theta.to_vec(), ladder.top()));
        self.solve_on(ladder.top(), task, ladder, workspace)
    }

    /// A guess at the rung that will pass, from how widely utilities vary. Only speed depends on it.
    fn first_rung(&self, task: Task, ladder: &Ladder) -> usize {
        ladder.rung_of(match *task.theta {
            [sigma] => 20.0 + 8.0 * sigma.abs() * largest_magnitude(&self.characteristics[0]),
            // A lognormal coefficient rescales its term, so the term's size hardly matters.
            [_, sigma, ..] => 9.0 + 30.0 * sigma.abs(),
            [] => 0.0,
        })
    }

    fn solve_on(&mut self, rung: usize, task: Task, ladder: &Ladder, workspace: &mut Workspace) -> bool {
        let Workspace { tastes, newton } = workspace;
        let nodes = ladder.nodes(rung);
        tastes.set(task.distributions, task.theta, nodes);
        let market = utilities(&self.characteristics, tastes, &nodes.weights);
        if !newton.solve(market, &self.shares, task.tolerance, &mut self.mean_utility) {
            return false;
        }
        // The implicit function theorem: δ moves so as to undo the parameter's effect on shares.
        tastes.slopes.iter().zip(&mut self.jacobian).all(|((term, slope), column)| {
            let response = &mut newton.gap;
            newton.choices.log_share_response(&self.characteristics[*term], slope, response);
            response.iter_mut().for_each(|value| *value = -*value);
            let size = largest_magnitude(response);
            newton.choices.solve(response, 1e-11 * size, column) <= 1e-7 * size
        })
    }
}

fn utilities<'a>(characteristics: &'a [Vec<f64>], tastes: &'a Tastes, weights: &'a [f64]) -> Utilities<'a> {
    Utilities { characteristics, coefficients: &tastes.coefficients, weights }
}

/// Newton's method on log shares, with Berry's contraction where a Newton step does not help.
#[derive(Default)]
struct Newton {
    choices: Choices,
    /// Observed less predicted log shares.
    gap: Vec<f64>,
    step: Vec<f64>,
    trial: Vec<f64>,
}

impl Newton {
    fn solve(&mut self, market: Utilities, observed: &[f64], tolerance: f64, mean_utility: &mut [f64]) -> bool {
        for vector in [&mut self.gap, &mut self.step, &mut self.trial] {
            vector.resize(observed.len(), 0.0);
        }
        self.choices.load(market, mean_utility);
        let mut error = self.measure(observed);
        for _ in 0..MAX_STEPS {
            // Utilities in the thousands carry rounding errors above the usual tolerance.
            let tolerance = tolerance.max(4.0 * f64::EPSILON * largest_magnitude(mean_utility));
            if error <= tolerance || !error.is_finite() {
                return error <= tolerance;
            }
            // Far from the solution a rough step does as well as an exact one.
            self.choices.solve(&self.gap, (0.02 * error * error.min(1.0)).max(0.2 * tolerance), &mut self.step);
            error = self
                .search(market, observed, error, mean_utility)
                .unwrap_or_else(|| self.contract(market, observed, mean_utility));
        }
        false
    }

    /// Takes the longest part of the Newton step that lowers the error, and returns the new error.
    fn search(&mut self, market: Utilities, observed: &[f64], error: f64, mean_utility: &mut [f64]) -> Option<f64> {
        let mut length = 1.0;
        for _ in 0..12 {
            self.trial.copy_from_slice(mean_utility);
            add_scaled(&mut self.trial, length, &self.step);
            self.choices.shift(market, &self.trial);
            let reached = self.measure(observed);
            if reached < (1.0 - 0.1 * length) * error {
                mean_utility.copy_from_slice(&self.trial);
                return Some(reached);
            }
            length /= 3.0;
        }
        None
    }

    fn contract(&mut self, market: Utilities, observed: &[f64], mean_utility: &mut [f64]) -> f64 {
        self.choices.load(market, mean_utility);
        self.measure(observed);
        add_scaled(mean_utility, 1.0, &self.gap);
        self.choices.shift(market, mean_utility);
        self.measure(observed)
    }

    fn measure(&mut self, observed: &[f64]) -> f64 {
        for ((gap, observed), predicted) in self.gap.iter_mut().zip(observed).zip(&self.choices.shares) {
            let excess = observed / predicted - 1.0;
            // Near the solution the series is exact to rounding, and far cheaper than a logarithm.
            *gap = if excess.abs() < 1e-4 {
                excess * (1.0 - excess * (0.5 - excess / 3.0))
            } else {
                libm::log(observed / predicted)
            };
        }
        largest_magnitude(&self.gap)
    }
}
