//! The `gmm` method: Berry, Levinsohn and Pakes's estimator, by nested fixed point.

mod moments;
mod zeros;

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::errors::ErrorChoice;
use super::{Context, Method};
use crate::config::Settings;
use crate::data::Dataset;
use crate::demand::{Demand, Inversion, Markets, Sales};
use crate::error::Result;
use crate::model::{Model, Search};
use crate::numeric::minimize::minimize;
use crate::outcome::{Estimate, Failure, Fit};
use moments::{Errors, Moments};
use zeros::ZeroRule;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Config {
    solver: Solver,
    /// 1, the default, for the 2SLS weight; 2 to go on to the efficient weight.
    steps: Option<usize>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Solver {
    #[default]
    Nfp,
}

struct Gmm {
    model: Model,
    zeros: ZeroRule,
    steps: usize,
    errors: ErrorChoice,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { solver: Solver::Nfp, steps } = settings.read()?;
    let model = Model::read(settings)?;
    let (moments, parameters) = (model.exogenous.len() + model.excluded.len(), model.names().len());
    if moments < parameters {
        let cause = format!("there are fewer moments ({moments}) than parameters ({parameters})");
        return Err(settings.error(
            "instruments",
            cause,
            format!("add at least {} excluded instruments", parameters - moments),
        ));
    }
    Ok(Box::new(Gmm {
        model,
        zeros: ZeroRule::read(settings)?,
        steps: settings.within("steps", steps.unwrap_or(1), 1..=2)?,
        errors: ErrorChoice::read(settings)?,
    }))
}

/// One data set, made ready for the search.
struct Problem {
    markets: Markets,
    shares: Vec<f64>,
    demand: Demand,
    search: Search,
    moments: Moments,
    errors: Errors,
}

impl Gmm {
    fn prepare(&self, data: &Dataset, context: &Context) -> Result<Problem> {
        let table = &data.table;
        let (markets, shares) = self.zeros.apply(table, Sales::of(table)?)?;
        let demand = self.model.form.demand(table, data.agents.as_ref(), &markets, &mut context.rng("integration"))?;
        let errors = match &self.errors.cluster {
            Some(column) => Errors::Clustered(table.groups(column)?.select(&markets.rows)),
            None if self.errors.classical => Errors::Classical,
            None => Errors::Robust,
        };
        let (search, moments) = (self.model.parameters.search(&demand)?, Moments::new(&self.model, table, &markets)?);
        Ok(Problem { markets, shares, demand, search, moments, errors })
    }
}

impl Method for Gmm {
    fn parameters(&self) -> Vec<String> {
        self.model.reported()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.prepare(data, context).map(drop)
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let Problem { markets, shares, demand, search, moments, errors } = self.prepare(data, context)?;
        let parameters = &self.model.parameters;
        let mut inversion =
            Inversion::new(&markets, &demand, &shares, parameters.inner_tolerance, context.is_parallel())?;
        let mut criterion = moments.weighted(None)?;
        let mut variables = search.variables.clone();
        let (mut evaluations, mut step) = (0, 1);
        let (minimum, solution, covariance) = loop {
            let minimum = search.identified(minimize(&variables, parameters.stopping, |free| {
                let point = criterion.concentrate(inversion.at(&search.theta(free))?, &search.indices).point;
                context.trace(|| search.describe(free, &point));
                Ok(point)
            })?)?;
            evaluations += minimum.evaluations;
            let utilities = inversion.at(&search.theta(&minimum.at))?;
            let solution = criterion.concentrate(utilities, &search.indices);
            let covariance =
                moments.covariance(&moments.residuals(&utilities.values, &solution.beta)?, &errors, step < self.steps);
            if step == self.steps {
                break (minimum, solution, covariance);
            }
            (criterion, variables, step) = (moments.weighted(Some(covariance))?, search.from(&minimum.at), step + 1);
        };

        // On a bound the usual theory fails, so such a parameter counts as fixed and has no error.
        let held: Vec<bool> =
            search.variables.iter().zip(&minimum.at).map(|(variable, &value)| variable.is_at_bound(value)).collect();
        let interior: Vec<usize> = (0..held.len()).filter(|&i| !held[i]).collect();
        let variance: Option<DMatrix<f64>> = criterion.variance(&solution, &interior, &covariance);
        let mut standard_errors =
            variance.iter().flat_map(|variance| (0..variance.nrows()).map(|i| variance[(i, i)].max(0.0).sqrt()));
        let values = solution.beta.iter().map(|&beta| (beta, false)).chain(minimum.at.iter().copied().zip(held));
        let mut estimates = Vec::new();
        for (name, (value, at_bound)) in self.model.names().into_iter().zip(values) {
            let mut row = Estimate::point(name, value)
                .with("at_bound", f64::from(at_bound))
                .with("objective", solution.objective);
            row.extra.extend(minimum.diagnostic());
            if let Some(se) = (!at_bound).then(|| standard_errors.next()).flatten() {
                row = self.model.with_se(row, se);
            }
            estimates.push(row);
        }
        if let Some(elasticities) = self.model.elasticities(&data.table, &markets)? {
            let (utilities, beta) = (inversion.at(&search.theta(&minimum.at))?, solution.beta.as_slice());
            let fitted = elasticities.with_gradient(&demand, &markets, utilities, &search, &minimum.at, beta);
            let moving = (0..beta.len()).chain(interior.iter().map(|i| beta.len() + i));
            let gradient = DVector::from_vec(moving.map(|k| fitted.gradient[k]).collect());
            let mut rows = fitted.rows();
            if let Some(variance) = &variance {
                rows[0] = self.model.with_se(rows[0].clone(), gradient.dot(&(variance * &gradient)).max(0.0).sqrt());
            }
            estimates.extend(rows);
        }
        let mut notes = moments.notes.clone();
        notes.extend(
            variance
                .is_none()
                .then(|| "the covariance of the estimates is singular, so there are no standard errors".to_string()),
        );
        Ok(Fit { estimates, notes, evaluations })
    }
}
