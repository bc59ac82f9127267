//! The `laplace` method: Hong, Li and Li's mean or quantile of the GMM quasi-posterior.
//!
//! The density is exp(−ḡ′V⁻¹ḡ) times the prior, with V the covariance of ḡ at a first-step estimate.
//! Given θ it is normal in β, so only θ is sampled.

mod draws;
mod prior;
mod sampling;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::gmm::{Estimates, HansenTest, Setup};
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::demand::model::Search;
use crate::error::Result;
use crate::failure::Failure;
use crate::traits::{Context, Estimate, Fit, Method};
use draws::Marginal;
use sampling::{Posterior, Sampler};

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Which summary of the quasi-posterior is the estimate.
    point: Summary,
    /// A quantile of each parameter's quasi-posterior to take as its estimate, in place of `point`.
    quantile: Option<f64>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::gmm::setup_keys()).and(sampling::keys()).and(prior::keys())
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Summary {
    #[default]
    Mean,
    Median,
}

struct Laplace {
    setup: Setup,
    sampler: Sampler,
    point: Summary,
    quantile: Option<f64>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { mut point, quantile } = settings.read()?;
    let quantile = quantile.map(|level| settings.between("quantile", level, 0.0, 1.0)).transpose()?;
    if quantile.is_some() {
        settings.no_effect(&["point"], "`quantile` gives the estimate");
        // Another quantile is off the truth by a multiple of the standard error, so intervals stay around the median.
        point = Summary::Median;
    }
    let setup = Setup::read(settings, None, true)?;
    Ok(Box::new(Laplace { sampler: Sampler::read(settings, &setup.model)?, setup, point, quantile }))
}

impl Method for Laplace {
    fn parameters(&self) -> Vec<String> {
        [self.setup.model.reported(), self.setup.after.names()].concat()
    }

    fn shown_columns(&self) -> Vec<String> {
        super::gmm::shown_columns().into_iter().chain(["r_hat", "ess"].map(String::from)).collect()
    }

    fn check(&self, dataset: &Dataset, context: &Context) -> Result<()> {
        self.setup.prepare(dataset, context).map(|prepared| context.keep(self, prepared))
    }

    fn fit(&self, dataset: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let model = &self.setup.model;
        let (data, moments) = context.kept(self, || self.setup.prepare(dataset, context))?;
        let search = &data.search;
        let mut inversion = data.inversion(context.is_parallel())?;

        // One step of GMM gives the weight of the quasi-posterior, and Hansen's test.
        let unweighted = moments.weighted(None)?;
        let found =
            self.setup.solver.minimize(&data, &mut inversion, &unweighted, search.variables.clone(), context)?;
        let first = data.identified(found.minimum)?;
        let utilities = inversion.at(&search.theta(&first.at))?;
        let at_first = unweighted.concentrate(utilities, &search.indices);
        let weight = data.covariance(&moments, &utilities.values, &first.at, at_first.beta.as_slice(), true)?.total();
        let objective = moments.weighted(Some(weight))?;
        let hansen_test = HansenTest::new(&data, &objective.concentrate(utilities, &search.indices), &first.at);

        // Draw θ, and summarise each parameter's marginal.
        let likelihood = self.sampler.prior.integrate(&objective)?;
        let posterior = self.sampler.run(search, &inversion, &likelihood, context)?;
        let marginals = posterior.draws.marginals(&likelihood.spreads);
        let point = |marginal: &Marginal| if self.point == Summary::Mean { marginal.mean } else { marginal.median };
        let mut beta: Vec<f64> = marginals.iter().map(point).collect();
        let free = beta.split_off(marginals.len() - search.variables.len());

        // The standard errors are those of the GMM sandwich at that point.
        let utilities = inversion.at(&search.theta(&free))?;
        let covariance = data.covariance(&moments, &utilities.values, &free, &beta, false)?;
        let at = objective.concentrate(utilities, &search.indices);
        let estimates = Estimates::new(&data, &objective, &at, &covariance, beta, free);

        // Report each parameter and the elasticities, with how the chains went and any doubts.
        let mut rows = estimates.rows(model, &dataset.table, &data, &mut inversion, context)?;
        add_posterior_columns(&mut rows, &marginals, &posterior, estimates.beta.len());
        posterior.describe(context);
        if let Some(level) = self.quantile {
            for (k, row) in rows[..marginals.len()].iter_mut().enumerate() {
                let spread = likelihood.spreads.get(k).copied().unwrap_or(0.0);
                row.estimate = Some(posterior.draws.quantile(k, spread, level));
            }
            context
                .describe(format!("Estimates are {level} quantiles. Intervals and elasticities are at the medians."));
        }
        if let Some(test) = hansen_test {
            test.report(&mut rows[..marginals.len()], context);
        }
        // A posterior mean never reaches a bound, so it is the first step that shows whether one binds.
        model.doubt_estimates(search, &first.at, Some(&at_first.unbounded(&first.at)), &mut rows, context);
        rows.extend(estimates.after(&self.setup, dataset, &data, &mut inversion, context)?);
        let notes = data.notes.iter().cloned().chain(estimates.note()).chain(prior_notes(search, &first.at)).collect();
        Ok(Fit { estimates: rows, notes, evaluations: first.evaluations + posterior.evaluations })
    }
}

/// The first `linear` of the `marginals` are those of β.
fn add_posterior_columns(rows: &mut [Estimate], marginals: &[Marginal], posterior: &Posterior, linear: usize) {
    for (k, (row, marginal)) in rows.iter_mut().zip(marginals).enumerate() {
        let own =
            [("posterior_mean", marginal.mean), ("posterior_median", marginal.median), ("posterior_sd", marginal.sd)];
        let columns = own.into_iter().chain(posterior.diagnostics(k.checked_sub(linear)));
        row.extra.extend(columns.map(|(name, value)| (name.to_string(), value)));
    }
}

/// A note for each element of θ that the `first` step leaves on a bound other than zero.
fn prior_notes(search: &Search, first: &[f64]) -> Vec<String> {
    let cut_off = (0..first.len()).filter(|&i| search.variables[i].is_at_bound(first[i]) && first[i] != 0.0);
    let note = |i: usize| {
        format!("the first step ends on a bound of `{}`, so the prior shapes the estimates", search.names[i])
    };
    cut_off.map(note).collect()
}
