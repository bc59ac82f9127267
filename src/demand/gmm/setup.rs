//! The settings that define the GMM moments, and those moments on one data set.

use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::moments::LinearMoments;
use super::solver::Solver;
use super::zeros::ZeroRule;
use crate::config::standard_errors::ErrorChoice;
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Groups, Table};
use crate::demand::after::AfterFit;
use crate::demand::market::{Demand, Inner, Inversion, Markets, Sales};
use crate::demand::model::{CostEquation, FirstStages, Model, Search};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::covariance::{ErrorModel, Errors};
use crate::numeric::minimize::{Minimum, Stopping};
use crate::traits::Context;
use crate::warning::Warning;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Whether the variance and the efficient weight include the noise of random integration nodes.
    simulation_variance: Option<bool>,
    /// How a parameter that is estimated on a bound enters the standard errors.
    #[serde(default)]
    at_bound: AtBound,
    /// Whether variances make up for what absorbed effects take from the residuals. On by default; PyBLP's do not.
    effects_correction: Option<bool>,
    /// Whether a model with fewer moments than parameters may run. Its estimates are arbitrary, and have no errors.
    under_identified: Option<bool>,
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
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
        .and(crate::demand::after::keys())
        .and(super::solver::keys())
        .and(super::zeros::keys())
        .and(crate::config::standard_errors::keys())
}

pub(in crate::demand) struct Setup {
    pub model: Model,
    pub after: AfterFit,
    pub solver: Solver,
    zeros: ZeroRule,
    errors: ErrorChoice,
    effects_correction: bool,
    at_bound: AtBound,
    simulation_variance: Option<bool>,
    is_simulated: bool,
}

/// One data set, made ready for the search.
pub(in crate::demand) struct MarketData {
    pub markets: Markets,
    pub demand: Demand,
    pub search: Search,
    pub inner: Inner,
    pub stopping: Stopping,
    pub notes: Vec<String>,
    /// Whether there are fewer moments than parameters.
    pub(super) is_under_identified: bool,
    pub(super) first_stages: FirstStages,
    pub(super) at_bound: AtBound,
    pub(super) errors: ErrorModel,
    shares: Vec<f64>,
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
    pub fn read(settings: &Settings, costs: Option<CostEquation>, corrects_draws: bool) -> Result<Self> {
        let Config { simulation_variance, at_bound, effects_correction, under_identified } = settings.read()?;
        let solver = Solver::read(settings)?;
        let mut model = Model::with_costs(settings, costs)?;
        if model.costs.is_some() && simulation_variance == Some(true) {
            let fix = "remove it and use enough nodes, or give each market its own draws and cluster by market";
            return Err(settings.error("simulation_variance", "it does not cover supply moments", fix));
        }
        model.may_lack_moments = settings.or_default("under_identified", under_identified, false);
        if model.costs.is_some() && model.may_lack_moments {
            return Err(settings.error("under_identified", "it does not cover supply moments", "remove it"));
        }
        refuse_too_few_moments(settings, &model)?;
        // Where the draws are corrected for by default, that depends on the data, so no value stands for the default.
        let simulation_variance = match corrects_draws {
            true => simulation_variance,
            false => Some(settings.or_default("simulation_variance", simulation_variance, false)),
        };
        Ok(Self {
            solver,
            after: AfterFit::read(settings, &model)?,
            zeros: ZeroRule::read(settings)?,
            errors: ErrorChoice::read(settings)?,
            effects_correction: settings.or_default("effects_correction", effects_correction, true),
            is_simulated: settings.is_simulated,
            at_bound,
            simulation_variance,
            model,
        })
    }

    fn has_simulation_variance(&self, data: &Dataset) -> Result<bool> {
        let rule = self.model.form.scheme(data.agents.as_ref());
        let refusal = |cause: &str, fix: &str| Err(Error::input(format!("`simulation_variance` {cause}")).hint(fix));
        match self.simulation_variance {
            None => Ok(rule.is_some_and(|rule| rule.is_monte_carlo())),
            Some(true) if rule.is_some_and(|rule| !rule.is_random()) => {
                refusal("needs nodes that are draws", "use the `monte-carlo` or `halton` rule, or remove the key")
            }
            Some(true) if self.is_simulated && data.agents.is_some() => {
                refusal("is zero here, since the methods use the very agents that the DGP drew", "remove the key")
            }
            Some(chosen) => Ok(chosen),
        }
    }

    pub fn prepare(&self, data: &Dataset, context: &Context) -> Result<(MarketData, LinearMoments)> {
        let table = &data.table;
        let model = &self.model;
        let simulation_variance = self.has_simulation_variance(data)?;

        // The rows and shares to invert, the demand system on them, and its moments.
        let (markets, shares) = self.zeros.apply(table, Sales::of(table)?)?;
        let rng = &mut context.rng("integration");
        let demand = model.form.demand(table, data.agents.as_ref(), &data.node_terms, &markets, rng)?;
        let search = model.parameters.search(&demand)?;
        let moments = LinearMoments::of_model(model, table, &markets)?;

        // Say what is assumed, and check it.
        let is_used = |term: &&Formula| !moments.instruments.dropped.iter().any(|name| name == term.name());
        let excluded: Vec<Formula> = model.excluded.iter().filter(is_used).cloned().collect();
        model.review(data, &markets, &excluded, context);
        self.after.check(model, table, &markets, &demand, context)?;
        let errors = self.error_model(table, &markets, &moments.linear.effects, context)?;
        let within_nest = demand.log_nest_ratios(&markets, &shares);
        let first_stages =
            model.first_stages(table, &markets, &moments.linear, &moments.instruments, &errors, within_nest)?;
        first_stages.warn_if_weak(context);

        let mut notes = moments.instruments.notes();
        notes.extend(model.form.notes(data));
        let is_unshared = matches!(&demand, Demand::Mixed(mixture) if !mixture.integration.shares_draws());
        if simulation_variance && is_unshared && data.agents.is_some() {
            let note = "the agents' nodes differ between markets, so the simulation variance takes the markets' agents \
                        as independent; it is too small if they share some nodes or demographics";
            notes.push(note.to_string());
        }
        let prepared = MarketData {
            markets,
            demand,
            search,
            inner: model.parameters.inner,
            stopping: model.parameters.stopping,
            notes,
            is_under_identified: model.may_lack_moments && warn_if_under_identified(model, &moments, context),
            first_stages,
            at_bound: self.at_bound,
            errors,
            shares,
            simulation_variance,
        };
        Ok((prepared, moments))
    }

    fn error_model(
        &self,
        table: &Table,
        markets: &Markets,
        effects: &[Groups],
        context: &Context,
    ) -> Result<ErrorModel> {
        let errors = match self.errors.clusters(table, |clusters| clusters.select(&markets.rows))? {
            Some(clusters) => Errors::Clustered(clusters),
            None if self.errors.classical => Errors::Classical,
            None => Errors::Robust,
        };
        let kind = match &errors {
            Errors::Classical => "classical".to_string(),
            Errors::Robust => "robust".to_string(),
            Errors::Clustered(clusters) => format!("clustered, in {} clusters", clusters.count()),
        };
        context.describe(format!("Errors: {kind}."));
        match &errors {
            Errors::Clustered(clusters) => self.doubt_clusters(clusters.count(), context),
            _ if table.has("clustering_ids") => {
                let text = "the column `clustering_ids`, by which PyBLP clusters, is unused; set \
                            `cluster = \"clustering_ids\"` to cluster by it";
                context.warn(Warning::new("unused_clustering_ids", text));
            }
            _ => {}
        }
        Ok(ErrorModel::new(errors, markets.rows.len(), self.corrected(effects)))
    }

    /// Those of the absorbed `effects` that variances make up for.
    pub(super) fn corrected<'a>(&self, effects: &'a [Groups]) -> &'a [Groups] {
        if self.effects_correction { effects } else { &[] }
    }

    fn doubt_clusters(&self, count: usize, context: &Context) {
        if count <= self.model.names().len() {
            let text = "there are no more clusters than parameters, so the standard errors are too small; cluster by \
                        finer groups";
            context.warn(Warning::new("few_clusters", text));
        } else if let Some(warning) = Warning::of_clusters(count) {
            context.warn(warning);
        }
    }
}

fn refuse_too_few_moments(settings: &Settings, model: &Model) -> Result<()> {
    let moments = model.exogenous.len() + model.excluded.len() + model.cost_instruments().count();
    let parameters = model.names().len();
    if moments >= parameters || model.may_lack_moments {
        return Ok(());
    }
    let mut cause = format!("there are fewer moments ({moments}) than parameters ({parameters})");
    let endogenous = model.free_linear().filter(|term| model.is_endogenous(term));
    let endogenous: Vec<String> = endogenous.map(|term| format!("`{}`", term.name())).collect();
    if !endogenous.is_empty() {
        cause += &format!(", with {} endogenous", endogenous.join(" and "));
    }
    Err(settings.error("instruments", cause, format!("add at least {} excluded instruments", parameters - moments)))
}

fn warn_if_under_identified(model: &Model, moments: &LinearMoments, context: &Context) -> bool {
    let count = moments.basis().len();
    let parameters = model.names().len();
    if count < parameters {
        let text = format!(
            "there are {count} moments for {parameters} parameters, so a ridge of values fits as well: the estimates \
             reflect the start or the prior, and have no standard errors; add instruments"
        );
        context.warn(Warning::new("under_identified", text));
    }
    count < parameters
}

impl MarketData {
    /// Refuses a minimum on a flat stretch, unless the study has asked for a model that must have one.
    pub fn identified(&self, minimum: Minimum) -> Result<Minimum, Failure> {
        if self.is_under_identified { Ok(minimum) } else { self.search.identified(minimum) }
    }

    pub fn inversion(&self, parallel: bool) -> Result<Inversion<'_>> {
        Inversion::new(&self.markets, &self.demand, &self.shares, self.inner, parallel)
    }

    /// At the δ that belongs to `free`. As in PyBLP, the moments are `centered` for a weight, and not for standard errors.
    pub fn covariance(
        &self,
        moments: &LinearMoments,
        mean_utility: &[f64],
        free: &[f64],
        beta: &[f64],
        centered: bool,
    ) -> Result<Covariance> {
        let sampling = self.errors.covariance(moments.basis(), &moments.residuals(mean_utility, beta)?, centered);
        let simulation = self.simulation_variance.then(|| match &self.demand {
            Demand::Mixed(mixture) => {
                mixture.simulation_covariance(&self.markets, mean_utility, &self.search.theta(free), moments.basis())
            }
            _ => &sampling * 0.0,
        });
        Ok(Covariance { sampling, simulation })
    }
}
