//! The `gmm` method: Berry, Levinsohn and Pakes's estimator.

mod inference;
mod moments;
mod mpec;
mod optimal;
mod problem;
mod solver;
mod zeros;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::demand::market::Inversion;
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::minimize::Variable;
use crate::traits::{Context, Estimate, Fit, Method};
use solver::Found;

pub(super) use inference::Estimates;
pub(super) use moments::{Concentrated, Criterion, Moments};
pub(super) use problem::{Problem, Setup, keys as setup_keys};

/// The rows that `diagnostics` adds.
const DIAGNOSTICS: [&str; 3] = ["objective", "evaluations", "share_evaluations"];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// 1, the default, for the 2SLS weight; 2 to go on to the efficient weight.
    steps: Option<usize>,
    /// Whether to estimate again, with approximate optimal instruments built from the first estimates.
    optimal_instruments: bool,
    /// Whether the objective and the counts of evaluations get rows, so that tables can summarise them.
    diagnostics: bool,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(setup_keys())
}

struct Gmm {
    setup: Setup,
    steps: usize,
    optimal_instruments: bool,
    diagnostics: bool,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { steps, optimal_instruments, diagnostics } = settings.read()?;
    let setup = Setup::read(settings, false)?;
    let steps = settings.within("steps", steps.unwrap_or(1), 1..=2)?;
    Ok(Box::new(Gmm { setup, steps, optimal_instruments, diagnostics }))
}

/// The last step's minimum under one set of instruments.
struct Solved {
    found: Found,
    estimates: Estimates,
    objective: f64,
}

impl Gmm {
    fn solve(
        &self,
        (problem, moments): (&Problem, &Moments),
        inversion: &mut Inversion,
        mut start: Vec<Variable>,
        context: &Context,
    ) -> Result<Solved, Failure> {
        let (search, mut criterion) = (&problem.search, moments.weighted(None)?);
        let (mut evaluations, mut step) = (0, 1);
        loop {
            let mut found = self.setup.solver.minimize(problem, inversion, &criterion, start, context)?;
            found.minimum = search.identified(found.minimum)?;
            evaluations += found.minimum.evaluations;
            let free = found.minimum.at.clone();
            let utilities = inversion.at(&search.theta(&free))?;
            let solution = criterion.concentrate(utilities, &search.indices);
            let beta = solution.beta.as_slice().to_vec();
            let covariance = problem.covariance(moments, &utilities.values, &free, &beta, step < self.steps)?;
            if step == self.steps {
                found.minimum.evaluations = evaluations;
                let estimates = Estimates::new(problem, &criterion, &solution, &covariance, beta, free);
                return Ok(Solved { found, estimates, objective: solution.objective });
            }
            (criterion, start, step) = (moments.weighted(Some(covariance.total()))?, search.from(&free), step + 1);
        }
    }
}

impl Method for Gmm {
    fn parameters(&self) -> Vec<String> {
        let diagnostics = DIAGNOSTICS.into_iter().filter(|_| self.diagnostics).map(String::from);
        self.setup.model.reported().into_iter().chain(diagnostics).collect()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.setup.prepare(data, context).map(|prepared| context.keep(self, prepared))
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let (problem, moments) = context.kept(self, || self.setup.prepare(data, context))?;
        let (model, mut inversion) = (&self.setup.model, problem.inversion(context.is_parallel())?);
        let mut solved = self.solve((&problem, &moments), &mut inversion, problem.search.variables.clone(), context)?;
        let (mut notes, mut evaluations) = (problem.notes.clone(), solved.found.minimum.evaluations);
        if self.optimal_instruments {
            let moments = optimal::moments(model, &data.table, &problem, &moments, &mut inversion, &solved.estimates)?;
            solved =
                self.solve((&problem, &moments), &mut inversion, problem.search.from(&solved.estimates.free), context)?;
            evaluations += solved.found.minimum.evaluations;
        }
        let Solved { found, estimates, objective } = solved;
        let mut rows = estimates.rows(model, &data.table, &problem, &mut inversion, context)?;
        for row in &mut rows[..model.names().len()] {
            row.extra.insert(1, ("objective".to_string(), objective));
            row.extra.splice(2..2, found.diagnostics());
        }
        let figures = [objective, evaluations as f64, inversion.share_evaluations()];
        let diagnostics = DIAGNOSTICS.into_iter().zip(figures).filter(|_| self.diagnostics);
        rows.extend(diagnostics.map(|(name, value)| Estimate::point(name, value)));
        notes.extend(estimates.note());
        Ok(Fit { estimates: rows, notes, evaluations })
    }
}
