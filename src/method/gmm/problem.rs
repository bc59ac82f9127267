//! The settings that define the GMM moments, and those moments on one data set.

use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;

use super::moments::{Errors, Moments};
use super::solver::Solver;
use super::zeros::ZeroRule;
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::demand::{Demand, Inner, Inversion, Markets, Sales};
use crate::error::{Error, Result};
use crate::method::Context;
use crate::method::errors::ErrorChoice;
use crate::model::{Model, Search};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Whether the variance and the efficient weight include the noise of random integration nodes.
    simulation_variance: Option<bool>,
}

pub(in crate::method) fn keys() -> Keys {
    Keys::of::<Config>()
        .and(crate::model::keys())
        .and(super::solver::keys())
        .and(super::zeros::keys())
        .and(crate::method::errors::keys())
}

pub(in crate::method) struct Setup {
    pub model: Model,
    pub solver: Solver,
    zeros: ZeroRule,
    errors: ErrorChoice,
    simulation_variance: bool,
}

/// One data set, made ready for the search.
pub(in crate::method) struct Problem {
    pub markets: Markets,
    pub demand: Demand,
    pub search: Search,
    pub inner: Inner,
    shares: Vec<f64>,
    errors: Errors,
    simulation_variance: bool,
}

/// The covariance of the summed moments.
pub(in crate::method) struct Covariance {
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
    /// With `corrects_draws`, the simulation variance is on by default where the rule is one of draws.
    pub fn read(settings: &Settings, corrects_draws: bool) -> Result<Self> {
        let Config { simulation_variance } = settings.read()?;
        let model = Model::read(settings)?;
        let (moments, parameters) = (model.exogenous.len() + model.excluded.len(), model.names().len());
        if moments < parameters {
            let cause = format!("there are fewer moments ({moments}) than parameters ({parameters})");
            let fix = format!("add at least {} excluded instruments", parameters - moments);
            return Err(settings.error("instruments", cause, fix));
        }
        Ok(Self {
            solver: Solver::read(settings, &model)?,
            zeros: ZeroRule::read(settings)?,
            errors: ErrorChoice::read(settings)?,
            simulation_variance: simulation_variance
                .unwrap_or(corrects_draws && model.form.has_random_nodes() == Some(true)),
            model,
        })
    }

    pub fn prepare(&self, data: &Dataset, context: &Context) -> Result<(Problem, Moments)> {
        let (table, model) = (&data.table, &self.model);
        if self.simulation_variance && data.agents.is_none() && model.form.has_random_nodes() == Some(false) {
            return Err(Error::input("`simulation_variance` needs nodes that are draws")
                .hint("use the `monte-carlo` or `halton` rule, or remove the key"));
        }
        let (markets, shares) = self.zeros.apply(table, Sales::of(table)?)?;
        let demand = model.form.demand(table, data.agents.as_ref(), &markets, &mut context.rng("integration"))?;
        let errors = match &self.errors.cluster {
            Some(column) => Errors::Clustered(table.groups(column)?.select(&markets.rows)),
            None if self.errors.classical => Errors::Classical,
            None => Errors::Robust,
        };
        let (search, moments) = (model.parameters.search(&demand)?, Moments::of_model(model, table, &markets)?);
        let (inner, simulation_variance) = (model.parameters.inner, self.simulation_variance);
        Ok((Problem { markets, demand, search, inner, shares, errors, simulation_variance }, moments))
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
