//! The settings that define the GMM moments, and those moments on one data set.

use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;

use super::moments::{Errors, Moments};
use super::solver::Solver;
use super::zeros::ZeroRule;
use crate::config::standard_errors::ErrorChoice;
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::demand::market::{Demand, Inner, Inversion, Markets, Sales};
use crate::demand::model::{Model, Search};
use crate::error::{Error, Result};
use crate::numeric::minimize::Stopping;
use crate::traits::Context;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Whether the variance and the efficient weight include the noise of random integration nodes.
    simulation_variance: Option<bool>,
    /// How a parameter that is estimated on a bound enters the standard errors.
    #[serde(default)]
    at_bound: AtBound,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum AtBound {
    /// As known, since the usual theory fails there. It has no standard error.
    #[default]
    Fixed,
    /// As any other, unless the moments do not move with it.
    Free,
}

pub(in crate::demand) fn keys() -> Keys {
    Keys::of::<Config>()
        .and(crate::demand::model::keys())
        .and(super::solver::keys())
        .and(super::zeros::keys())
        .and(crate::config::standard_errors::keys())
}

pub(in crate::demand) struct Setup {
    pub model: Model,
    pub solver: Solver,
    zeros: ZeroRule,
    errors: ErrorChoice,
    at_bound: AtBound,
    simulation_variance: Option<bool>,
    corrects_draws: bool,
    is_simulated: bool,
}

/// One data set, made ready for the search.
pub(in crate::demand) struct Problem {
    pub markets: Markets,
    pub demand: Demand,
    pub search: Search,
    pub inner: Inner,
    pub stopping: Stopping,
    pub notes: Vec<String>,
    pub(super) at_bound: AtBound,
    shares: Vec<f64>,
    errors: Errors,
    simulation_variance: bool,
}

/// The covariance of the summed moments.
pub(in crate::demand) struct Covariance {
    pub sampling: DMatrix<f64>,
    /// The part from the integration nodes, if it is wanted.
    pub simulation: Option<DMatrix<f64>>,
}

impl Covariance {
    pub fn total(&self) -> DMatrix<f64> {
        self.simulation.iter().fold(self.sampling.clone(), |sum, part| sum + part)
    }
}

impl Setup {
    /// With `corrects_draws`, the simulation variance is on by default for the `monte-carlo` rule.
    pub fn read(settings: &Settings, corrects_draws: bool) -> Result<Self> {
        let Config { simulation_variance, at_bound } = settings.read()?;
        let (solver, model) = (Solver::read(settings)?, Model::read(settings)?);
        let (moments, parameters) = (model.exogenous.len() + model.excluded.len(), model.names().len());
        if moments < parameters {
            let cause = format!("there are fewer moments ({moments}) than parameters ({parameters})");
            let fix = format!("add at least {} excluded instruments", parameters - moments);
            return Err(settings.error("instruments", cause, fix));
        }
        Ok(Self {
            solver,
            zeros: ZeroRule::read(settings)?,
            errors: ErrorChoice::read(settings)?,
            is_simulated: settings.is_simulated,
            at_bound,
            simulation_variance,
            corrects_draws,
            model,
        })
    }

    fn has_simulation_variance(&self, data: &Dataset) -> Result<bool> {
        let rule = self.model.form.scheme().filter(|_| data.agents.is_none());
        let refusal = |cause: &str, fix: &str| Err(Error::input(format!("`simulation_variance` {cause}")).hint(fix));
        match self.simulation_variance {
            None => Ok(self.corrects_draws && rule.is_some_and(|rule| rule.is_monte_carlo())),
            Some(true) if rule.is_some_and(|rule| !rule.is_random()) => {
                refusal("needs nodes that are draws", "use the `monte-carlo` or `halton` rule, or remove the key")
            }
            Some(true) if self.is_simulated && data.agents.is_some() => {
                refusal("is zero here, since the methods use the very agents that the DGP drew", "remove the key")
            }
            Some(chosen) => Ok(chosen),
        }
    }

    pub fn prepare(&self, data: &Dataset, context: &Context) -> Result<(Problem, Moments)> {
        let (table, model, simulation_variance) = (&data.table, &self.model, self.has_simulation_variance(data)?);
        let (markets, shares) = self.zeros.apply(table, Sales::of(table)?)?;
        let demand = model.form.demand(
            table,
            data.agents.as_ref(),
            &data.node_terms,
            &markets,
            &mut context.rng("integration"),
        )?;
        let (search, moments) = (model.parameters.search(&demand)?, Moments::of_model(model, table, &markets)?);
        let mut notes: Vec<String> = moments.notes.iter().cloned().chain(model.form.notes(data)).collect();
        let is_unshared = matches!(&demand, Demand::Mixed(mixture) if !mixture.integration.shares_draws());
        notes.extend((simulation_variance && is_unshared && data.agents.is_some()).then(|| {
            "the agents' nodes differ between markets, so the simulation variance takes the markets' agents as \
             independent; it is too small if they share some nodes or demographics"
                .into()
        }));
        let errors = match self.errors.clusters(table, |clusters| clusters.select(&markets.rows))? {
            Some(clusters) => {
                let is_few = clusters.count() <= model.names().len();
                notes.extend(is_few.then(|| {
                    "there are no more clusters than parameters, so the standard errors are too small".into()
                }));
                Errors::Clustered(clusters)
            }
            None if self.errors.classical => Errors::Classical,
            None => Errors::Robust,
        };
        let (inner, stopping, at_bound) = (model.parameters.inner, model.parameters.stopping, self.at_bound);
        Ok((
            Problem { markets, demand, search, inner, stopping, notes, at_bound, shares, errors, simulation_variance },
            moments,
        ))
    }
}

impl Problem {
    pub fn inversion(&self, parallel: bool) -> Result<Inversion<'_>> {
        Inversion::new(&self.markets, &self.demand, &self.shares, self.inner, parallel)
    }

    /// At the δ that belongs to `free`. See [`Moments::covariance`] for `centered`.
    pub fn covariance(
        &self,
        moments: &Moments,
        mean_utility: &[f64],
        free: &[f64],
        beta: &[f64],
        centered: bool,
    ) -> Result<Covariance> {
        let sampling = moments.covariance(&moments.residuals(mean_utility, beta)?, &self.errors, centered);
        let simulation = self.simulation_variance.then(|| match &self.demand {
            Demand::Mixed(mixture) => {
                mixture.simulation_covariance(&self.markets, mean_utility, &self.search.theta(free), moments.basis())
            }
            _ => &sampling * 0.0,
        });
        Ok(Covariance { sampling, simulation })
    }
}
