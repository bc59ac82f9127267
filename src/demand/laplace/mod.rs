//! The `laplace` method: Hong, Li and Li's mean or median of the GMM quasi-posterior.
//!
//! The density is exp(−ḡ′V⁻¹ḡ) under a flat prior, with V the covariance of ḡ at a first-step estimate.
//! Given θ it is normal in β, so only θ is sampled.

mod draws;
mod sampling;

use schemars::JsonSchema;
use serde::Deserialize;

use super::gmm::{Estimates, Setup};
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::error::Result;
use crate::failure::Failure;
use crate::traits::{Context, Fit, Method};
use sampling::Sampler;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Which summary of the quasi-posterior is the estimate.
    point: Summary,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::gmm::setup_keys()).and(sampling::keys())
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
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
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { point } = settings.read()?;
    let setup = Setup::read(settings, true)?;
    Ok(Box::new(Laplace { sampler: Sampler::read(settings, &setup.model)?, setup, point }))
}

impl Method for Laplace {
    fn parameters(&self) -> Vec<String> {
        self.setup.model.reported()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.setup.prepare(data, context).map(|prepared| context.keep(self, prepared))
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let (problem, moments) = context.kept(self, || self.setup.prepare(data, context))?;
        let (search, mut inversion) = (&problem.search, problem.inversion(context.is_parallel())?);
        let first = moments.weighted(None)?;
        let start =
            self.setup.solver.minimize(&problem, &mut inversion, &first, search.variables.clone(), context)?.minimum;
        let start = search.identified(start)?;
        let utilities = inversion.at(&search.theta(&start.at))?;
        let beta = first.concentrate(utilities, &[]).beta;
        let weight = problem.covariance(&moments, &utilities.values, &start.at, beta.as_slice(), true)?.total();
        let criterion = moments.weighted(Some(weight))?;

        let posterior = self.sampler.run(search, &inversion, &criterion, context)?;
        let marginals = posterior.draws.marginals(&criterion.conditional_spread());
        let mut beta: Vec<f64> = marginals
            .iter()
            .map(|marginal| if self.point == Summary::Mean { marginal.mean } else { marginal.median })
            .collect();
        let free = beta.split_off(marginals.len() - search.variables.len());
        let utilities = inversion.at(&search.theta(&free))?;
        let covariance = problem.covariance(&moments, &utilities.values, &free, &beta, false)?;
        let at = criterion.concentrate(utilities, &search.indices);
        let estimates = Estimates::new(&problem, &criterion, &at, &covariance, beta, free);

        let mut rows = estimates.rows(&self.setup.model, &data.table, &problem, &mut inversion, context)?;
        for (k, (row, marginal)) in rows.iter_mut().zip(&marginals).enumerate() {
            let own = [
                ("posterior_mean", marginal.mean),
                ("posterior_median", marginal.median),
                ("posterior_sd", marginal.sd),
            ];
            let columns = own.into_iter().chain(posterior.diagnostics(k.checked_sub(estimates.beta.len())));
            row.extra.extend(columns.map(|(name, value)| (name.to_string(), value)));
        }
        let first_step = search.names.iter().zip(&search.variables).zip(&start.at);
        let cut_off = first_step.filter(|((_, variable), value)| variable.is_at_bound(**value) && **value != 0.0);
        let cut_off = cut_off.map(|((name, _), _)| {
            format!("the first step ends on a bound of `{name}`, so the prior shapes the estimates")
        });
        let notes = problem.notes.iter().cloned().chain(estimates.note()).chain(cut_off).collect();
        Ok(Fit { estimates: rows, notes, evaluations: start.evaluations + posterior.evaluations })
    }
}
