//! Inverts one market's shares under random coefficients.

use std::ops::Range;

use super::choices::Utilities;
use super::iteration::Inner;
use super::newton::Newton;
use super::nodes::Quadrature;
use super::tastes::Tastes;
use super::{Element, Mixture, Nests};
use crate::numeric::kernels::add_scaled;
use crate::numeric::sample::largest_magnitude;

/// The largest gap in log shares allowed between a compressed rule and the next larger one.
const COMPRESSION_TOLERANCE: f64 = 1e-10;
/// A rule that passed its check serves until some parameter has moved by this fraction.
const CHECK_REACH: f64 = 0.02;

#[derive(Default)]
pub(super) struct Workspace {
    tastes: Tastes,
    newton: Newton,
}

/// What all markets share at one θ.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub mixture: &'a Mixture,
    pub theta: &'a [f64],
    pub inner: Inner,
}

impl Task<'_> {
    fn value(self, element: Element) -> f64 {
        self.mixture.layout.value(element, self.theta)
    }
}

/// One market, with its last solution as the start of the next.
#[derive(Clone)]
pub(super) struct MixedMarket {
    /// Its place among the markets.
    pub index: usize,
    pub characteristics: Vec<Vec<f64>>,
    pub shares: Vec<f64>,
    nests: Option<Nests>,
    /// The solution when nothing is random: its value at ρ = 0, and the place in θ and the slope of each ρ.
    logit: (Vec<f64>, Vec<(usize, Vec<f64>)>),
    pub mean_utility: Vec<f64>,
    /// ∂δ/∂θ, by parameter.
    pub jacobian: Vec<Vec<f64>>,
    /// Observed less predicted log shares, and Newton's step for δ, where the market was last linearised.
    pub gap: Vec<f64>,
    pub step: Vec<f64>,
    /// How often its shares have been computed.
    pub evaluations: u64,
    solved_at: Option<Vec<f64>>,
    /// The θ at which a level last passed its check, and that level.
    checked: Option<(Vec<f64>, usize)>,
}

impl MixedMarket {
    pub fn new(
        mixture: &Mixture,
        index: usize,
        range: &Range<usize>,
        shares: &[f64],
        (logit, to_rho): (&[f64], &[(usize, Vec<f64>)]),
    ) -> Self {
        Self {
            index,
            characteristics: mixture.characteristics_in(range),
            shares: shares[range.clone()].to_vec(),
            nests: mixture.nests_in(range),
            logit: (
                logit[range.clone()].to_vec(),
                to_rho.iter().map(|(index, slopes)| (*index, slopes[range.clone()].to_vec())).collect(),
            ),
            mean_utility: logit[range.clone()].to_vec(),
            jacobian: vec![vec![0.0; range.len()]; mixture.layout.count()],
            gap: Vec::new(),
            step: Vec::new(),
            evaluations: 0,
            solved_at: None,
            checked: None,
        }
    }

    pub fn is_solved(&self) -> bool {
        self.solved_at.is_some()
    }

    /// Notes a solution at `theta` that took so many `evaluations`, if there is one.
    pub fn record(&mut self, theta: &[f64], evaluations: Option<u64>) {
        self.evaluations += evaluations.unwrap_or(0);
        self.solved_at = evaluations.map(|_| theta.to_vec());
    }

    fn restart(&mut self, task: Task) {
        self.mean_utility.copy_from_slice(&self.logit.0);
        for (index, to_rho) in &self.logit.1 {
            add_scaled(&mut self.mean_utility, task.theta[*index], to_rho);
        }
    }

    /// Moves δ along its Jacobian to `theta`. Without a last solution it goes to the logit's, and returns false.
    pub fn predict(&mut self, task: Task) -> bool {
        let Some(previous) = self.solved_at.take() else {
            self.restart(task);
            return false;
        };
        for ((column, to), from) in self.jacobian.iter().zip(task.theta).zip(previous) {
            add_scaled(&mut self.mean_utility, to - from, column);
        }
        true
    }

    /// Solves for the mean utilities and their Jacobian.
    pub fn solve(&mut self, task: Task, workspace: &mut Workspace) {
        let quadrature = task.mixture.integration.of(self.index);
        workspace.newton.evaluations = 0;
        let solved = (self.predict(task) && self.solve_on_smallest(task, quadrature, workspace)) || {
            self.restart(task);
            self.solve_on_smallest(task, quadrature, workspace)
        };
        self.record(task.theta, solved.then_some(workspace.newton.evaluations));
    }

    /// Stands at `mean_utility`, solved or not, for [`MixedMarket::linearize`].
    pub fn place(&mut self, theta: &[f64], mean_utility: &[f64]) {
        self.mean_utility.copy_from_slice(mean_utility);
        self.gap.resize(mean_utility.len(), 0.0);
        self.step.resize(mean_utility.len(), 0.0);
        self.record(theta, Some(1));
    }

    /// Fills in `gap`, `step` and `jacobian` on the full rule. A failure leaves NaN in `step`.
    pub fn linearize(&mut self, task: Task, workspace: &mut Workspace) {
        let Workspace { tastes, newton } = workspace;
        let nodes = task.mixture.tastes(self.index, task.theta, tastes);
        let error = newton.begin(
            Utilities::new(&self.characteristics, self.nests.as_ref(), tastes, &nodes.weights),
            &self.shares,
            &self.mean_utility,
        );
        self.gap.copy_from_slice(&newton.gap);
        let left = newton.choices.solve(&self.gap, 1e-9 * error, &mut self.step);
        if !(left <= 1e-3 * error && self.differentiate(workspace)) {
            self.step.fill(f64::NAN);
        }
    }

    /// Solves on ever larger rules until one agrees with the next, or is the full rule.
    fn solve_on_smallest(&mut self, task: Task, quadrature: &Quadrature, workspace: &mut Workspace) -> bool {
        let is_near = |theta: &[f64]| theta.iter().zip(task.theta).all(|(a, b)| (a - b).abs() <= CHECK_REACH * a.abs());
        if let Some(&(_, level)) = self.checked.as_ref().filter(|(theta, _)| is_near(theta)) {
            return self.solve_on(level, task, quadrature, workspace);
        }
        // The check cannot be sharper than the solution that it is made at.
        let tolerance = COMPRESSION_TOLERANCE.max(2.0 * task.inner.tolerance);
        for level in self.first_level(task, quadrature)..quadrature.full_level() {
            if !self.solve_on(level, task, quadrature, workspace) {
                self.restart(task);
                break;
            }
            let larger = quadrature.nodes(level + 1);
            workspace.tastes.set(task.mixture, task.theta, larger);
            let choices = &mut workspace.newton.choices;
            choices.load(
                Utilities::new(&self.characteristics, self.nests.as_ref(), &workspace.tastes, &larger.weights),
                &self.mean_utility,
            );
            if choices.shares.iter().zip(&self.shares).all(|(a, b)| (a - b).abs() <= tolerance * b) {
                self.checked = Some((task.theta.to_vec(), level));
                return true;
            }
        }
        self.checked = Some((task.theta.to_vec(), quadrature.full_level()));
        self.solve_on(quadrature.full_level(), task, quadrature, workspace)
    }

    /// A guess at the level that will pass, from how widely utilities vary. Only speed depends on it.
    fn first_level(&self, task: Task, quadrature: &Quadrature) -> usize {
        // Only a rule for a single random term has levels.
        let sigma = task.value(Element::Sigma { term: 0 }).abs();
        quadrature.level_of(match task.mixture.layout.elements() {
            [Element::Sigma { .. }] => 20.0 + 8.0 * sigma * largest_magnitude(&self.characteristics[0]),
            // A lognormal coefficient rescales its term, so the term's size hardly matters.
            [Element::Mu { .. }, ..] => 9.0 + 30.0 * sigma,
            // Nests sharpen choices, as 1 / (1 − ρ) scales every utility.
            _ => 9.0 + 30.0 * largest_magnitude(task.mixture.layout.rhos(task.theta)),
        })
    }

    fn solve_on(&mut self, level: usize, task: Task, quadrature: &Quadrature, workspace: &mut Workspace) -> bool {
        let Workspace { tastes, newton } = workspace;
        let nodes = quadrature.nodes(level);
        tastes.set(task.mixture, task.theta, nodes);
        let market = Utilities::new(&self.characteristics, self.nests.as_ref(), tastes, &nodes.weights);
        newton.solve(market, &self.shares, task.inner, &mut self.mean_utility) && self.differentiate(workspace)
    }

    /// The implicit function theorem: δ moves so as to undo each parameter's effect on shares.
    fn differentiate(&mut self, Workspace { tastes, newton }: &mut Workspace) -> bool {
        self.jacobian.iter_mut().enumerate().all(|(parameter, column)| {
            let response = &mut newton.gap;
            let choices = &mut newton.choices;
            if let Some((term, slope)) = tastes.slopes.get(parameter) {
                choices.log_share_response(&self.characteristics[*term], Some(slope), response);
            } else if let Some(nesting) = &choices.nesting {
                let to_rho = &nesting.to_rho[parameter - tastes.slopes.len()];
                *response = to_rho.iter().zip(&choices.shares).map(|(slope, share)| slope / share).collect();
            }
            response.iter_mut().for_each(|value| *value = -*value);
            let size = largest_magnitude(response);
            newton.choices.solve(response, 1e-11 * size, column) <= 1e-7 * size
        })
    }
}
