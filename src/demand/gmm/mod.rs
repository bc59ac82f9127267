//! The `gmm` method: Berry, Levinsohn and Pakes's estimator.

mod hansen;
mod inference;
mod moments;
mod mpec;
mod optimal;
mod setup;
mod solver;
mod supply;
mod weighted;
mod zeros;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::write::rounded_text;
use crate::data::{Dataset, Table};
use crate::demand::market::Inversion;
use crate::demand::model::{CostEquation, cost_keys};
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::minimize::Variable;
use crate::traits::{Context, Estimate, Fit, Method};
use solver::Found;
use supply::SupplySide;

pub(super) use hansen::HansenTest;
pub(super) use inference::{Estimates, shown_columns};
pub(super) use moments::{LinearMoments, Objective};
pub(super) use setup::{MarketData, Setup, keys as setup_keys};
pub(super) use weighted::Concentrated;

/// The rows that `diagnostics` adds.
const DIAGNOSTICS: [&str; 3] = ["objective", "evaluations", "share_evaluations"];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// 1, the default, for the 2SLS weight; 2 to go on to the efficient weight.
    steps: Option<usize>,
    /// Whether the first step's weight is the efficient one at the starting values, in place of the 2SLS weight.
    initial_update: bool,
    /// Whether to estimate again, with approximate optimal instruments built from the first estimates.
    optimal_instruments: bool,
    /// Whether the objective and the counts of evaluations get rows, so that tables can summarise them.
    diagnostics: bool,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(setup_keys()).and(cost_keys())
}

struct Gmm {
    setup: Setup,
    steps: usize,
    initial_update: bool,
    optimal_instruments: bool,
    diagnostics: bool,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { steps, initial_update, optimal_instruments, diagnostics } = settings.read()?;
    let setup = Setup::read(settings, CostEquation::read(settings)?, false)?;
    let steps = settings.within("steps", settings.or_default("steps", steps, 1), 1..=2)?;
    Ok(Box::new(Gmm { setup, steps, initial_update, optimal_instruments, diagnostics }))
}

/// The last step's minimum under one set of instruments.
struct Solved {
    found: Found,
    estimates: Estimates,
    /// The objective there, with its slopes.
    at: Concentrated,
    /// Of the objective, in all steps.
    evaluations: u64,
}

impl Gmm {
    fn prepare(&self, dataset: &Dataset, context: &Context) -> Result<(MarketData, LinearMoments, Option<SupplySide>)> {
        let (mut data, moments) = self.setup.prepare(dataset, context)?;
        let supply = |equation| SupplySide::new(&self.setup, equation, &dataset.table, &mut data, &moments, context);
        let supply = self.setup.model.costs.as_ref().map(supply).transpose()?;
        Ok((data, moments, supply))
    }

    /// The estimates from the moments of demand alone, and Hansen's test of the study's instruments.
    fn solve_demand(
        &self,
        table: &Table,
        data: &MarketData,
        moments: &LinearMoments,
        inversion: &mut Inversion,
        context: &Context,
    ) -> Result<(Solved, Option<HansenTest>), Failure> {
        // Estimate with the study's instruments, and test them.
        let mut solved = self.solve(data, moments, inversion, data.search.variables.clone(), context)?;
        let hansen_test = self.hansen_test(data, moments, inversion, &solved)?;

        // Estimate again with the optimal instruments that those estimates imply.
        if self.optimal_instruments {
            let optimal = optimal::moments(&self.setup.model, table, data, moments, inversion, &solved.estimates)?;
            let start = data.search.from(&solved.estimates.free);
            let earlier = solved.evaluations;
            solved = self.solve(data, &optimal, inversion, start, context)?;
            solved.evaluations += earlier;
        }
        Ok((solved, hansen_test))
    }

    /// One or two steps of GMM.
    fn solve(
        &self,
        data: &MarketData,
        moments: &LinearMoments,
        inversion: &mut Inversion,
        mut start: Vec<Variable>,
        context: &Context,
    ) -> Result<Solved, Failure> {
        let search = &data.search;
        let mut objective = moments.weighted(None)?;
        if self.initial_update {
            let free: Vec<f64> = start.iter().map(|variable| variable.start).collect();
            let utilities = inversion.at(&search.theta(&free))?;
            let beta = objective.concentrate(utilities, &search.indices).beta;
            let covariance = data.covariance(moments, &utilities.values, &free, beta.as_slice(), true)?;
            objective = moments.weighted(Some(covariance.total()))?;
        }
        let mut evaluations = 0;
        let mut step = 1;
        loop {
            // Search for θ, with β concentrated out.
            let mut found = self.setup.solver.minimize(data, inversion, &objective, start, context)?;
            found.minimum = data.identified(found.minimum)?;
            evaluations += found.minimum.evaluations;

            // Recover δ and β at that θ, and from them the covariance of the moments.
            let free = found.minimum.at.clone();
            let utilities = inversion.at(&search.theta(&free))?;
            let at = objective.concentrate(utilities, &search.indices);
            let beta = at.beta.as_slice().to_vec();
            let is_last = step == self.steps;
            let covariance = data.covariance(moments, &utilities.values, &free, &beta, !is_last)?;

            // The covariance gives the last step its standard errors, and the next step its weight.
            if is_last {
                let estimates = Estimates::new(data, &objective, &at, &covariance, beta, free);
                return Ok(Solved { found, estimates, at, evaluations });
            }
            objective = moments.weighted(Some(covariance.total()))?;
            start = search.from(&free);
            step += 1;
        }
    }

    /// `None` if there are no more moments than parameters, or too few clusters to weight them.
    fn hansen_test(
        &self,
        data: &MarketData,
        moments: &LinearMoments,
        inversion: &mut Inversion,
        solved: &Solved,
    ) -> Result<Option<HansenTest>, Failure> {
        let Estimates { beta, free, .. } = &solved.estimates;
        if self.steps == 2 {
            return Ok(HansenTest::new(data, &solved.at, free));
        }
        if moments.basis().len() == beta.len() + free.len() {
            return Ok(None);
        }
        // The test needs the efficient weight, which one step has not made.
        let utilities = inversion.at(&data.search.theta(free))?;
        let covariance = data.covariance(moments, &utilities.values, free, beta, true)?;
        let Ok(efficient) = moments.weighted(Some(covariance.total())) else { return Ok(None) };
        Ok(HansenTest::new(data, &efficient.concentrate(utilities, &data.search.indices), free))
    }
}

impl Method for Gmm {
    fn parameters(&self) -> Vec<String> {
        let diagnostics = DIAGNOSTICS.into_iter().filter(|_| self.diagnostics).map(String::from);
        self.setup.model.reported().into_iter().chain(self.setup.after.names()).chain(diagnostics).collect()
    }

    fn shown_columns(&self) -> Vec<String> {
        shown_columns()
    }

    fn check(&self, dataset: &Dataset, context: &Context) -> Result<()> {
        self.prepare(dataset, context).map(|prepared| context.keep(self, prepared))
    }

    fn fit(&self, dataset: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let model = &self.setup.model;
        let table = &dataset.table;
        let (data, moments, supply) = context.kept(self, || self.prepare(dataset, context))?;
        let mut inversion = data.inversion(context.is_parallel())?;

        let (solved, hansen_test) = match &supply {
            Some(supply) => self.solve_with_supply(table, (&data, &moments, supply), &mut inversion, context)?,
            None => self.solve_demand(table, &data, &moments, &mut inversion, context)?,
        };

        // Report each parameter and the elasticities, with how the search went and any doubts.
        let Solved { found, estimates, at, evaluations } = solved;
        let mut rows = estimates.rows(model, table, &data, &mut inversion, context)?;
        let parameters = &mut rows[..model.names().len()];
        for row in parameters.iter_mut() {
            row.extra.insert(1, ("objective".to_string(), at.objective));
            row.extra.splice(2..2, found.diagnostics());
        }
        found.describe(evaluations, context);
        context.describe(format!("Objective: {}.", rounded_text(at.objective)));
        if let Some(test) = hansen_test {
            test.report(parameters, context);
        }
        let unbounded = at.unbounded(&estimates.free);
        model.doubt_estimates(&data.search, &estimates.free, Some(&unbounded), &mut rows, context);
        rows.extend(estimates.after(&self.setup, dataset, &data, &mut inversion, context)?);
        if self.diagnostics {
            let figures = [at.objective, evaluations as f64, inversion.share_evaluations()];
            rows.extend(DIAGNOSTICS.into_iter().zip(figures).map(|(name, value)| Estimate::point(name, value)));
        }
        let notes = data.notes.iter().cloned().chain(estimates.note()).collect();
        Ok(Fit { estimates: rows, notes, evaluations })
    }
}
