//! What follows a fit of demand: costs, diversion, surplus, counterfactuals, Wald tests and the files of `estimate`.

mod analysis;
mod choice_set;
mod counterfactual;
mod files;
mod pairs;
mod request;
mod terms;
mod truth;
mod wald;

use nalgebra::DMatrix;

use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::demand::market::{Demand, Markets, MeanUtilities};
use crate::demand::model::{MEAN_ELASTICITY, Model, Search};
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::sample::largest_magnitude;
use crate::traits::{Context, Estimate};
use analysis::{Analysis, Outcome, Point};
use request::{NEGATIVE_COSTS, Request};
use terms::Terms;
use wald::{Quantity, WaldTest};

pub(super) use truth::TrueDemand;

/// The step of the numerical gradients, as the change that it makes in utility.
const STEP: f64 = 1e-4;
/// A summary that such a step changes by less than this part of itself does not depend on the parameter.
const ROUNDING: f64 = 1e-9;

pub(super) fn keys() -> Keys {
    request::keys().and(wald::keys())
}

/// What a method is asked to work out from its estimates.
pub(super) struct AfterFit {
    request: Request,
    tests: Vec<WaldTest>,
}

/// A demand model with its estimates.
pub(super) struct Fitted<'a> {
    pub model: &'a Model,
    pub data: &'a Dataset,
    pub markets: &'a Markets,
    pub demand: &'a Demand,
    pub search: &'a Search,
    pub utilities: &'a MeanUtilities,
    pub beta: &'a [f64],
    /// The estimated elements of θ.
    pub free: &'a [f64],
    /// The coefficients of a supply side. No summary depends on them, so gradients may leave them out.
    pub gamma: &'a [f64],
    /// Every fixed effect, if the method estimates them. Otherwise they are those of least squares.
    pub effects: Option<Vec<f64>>,
    /// The positions whose δ only stands in for one that the data do not show.
    pub unknown: &'a [usize],
}

/// The covariance of the estimates that have one.
pub(super) struct Covariance {
    /// Their places among [`Model::names`].
    pub places: Vec<usize>,
    pub matrix: DMatrix<f64>,
    /// The places of the estimates that stand for a set of values, which no Wald test can use.
    pub sets: Vec<usize>,
}

/// Adds its errors and intervals to the row of a function of β and θ that has this gradient.
pub(super) type WithErrors<'a> = &'a mut dyn FnMut(Estimate, &[f64]) -> Estimate;

impl AfterFit {
    pub fn read(settings: &Settings, model: &Model) -> Result<Self> {
        let request = Request::read(settings, model)?;
        let mean_elasticity = model.has_elasticities.then(|| MEAN_ELASTICITY.to_string());
        let summaries = request.names().into_iter().filter(|name| name != NEGATIVE_COSTS);
        let testable: Vec<String> = model.names().into_iter().chain(mean_elasticity).chain(summaries).collect();
        Ok(Self { tests: WaldTest::read(settings, &testable, model.level)?, request })
    }

    /// The rows that [`AfterFit::report`] gives.
    pub fn names(&self) -> Vec<String> {
        self.request.names().into_iter().chain(self.tests.iter().map(|test| test.name.clone())).collect()
    }

    pub fn has_tests(&self) -> bool {
        !self.tests.is_empty()
    }

    /// Whether there is neither a row to give nor a file to write.
    pub fn is_idle(&self, model: &Model) -> bool {
        model.is_simulated && self.request.is_empty() && self.tests.is_empty()
    }

    /// Refuses data on which no estimates could give what is asked for, and says what is assumed.
    pub fn check(
        &self,
        model: &Model,
        table: &Table,
        markets: &Markets,
        demand: &Demand,
        context: &Context,
    ) -> Result<()> {
        if !self.request.is_empty() {
            Analysis::new(&self.request, Terms::of_model(model), table, markets, demand)?.review(context);
        }
        Ok(())
    }

    /// Every row with the same reason in place of a result.
    pub fn failed(&self, failure: &Failure) -> Vec<Estimate> {
        self.names().into_iter().map(|name| Estimate::failed(name, failure.clone())).collect()
    }

    /// The rows of the summaries and the tests. On a user's data it attaches the files too.
    pub fn report(
        &self,
        fitted: &Fitted,
        covariance: Option<&Covariance>,
        mut with_errors: Option<WithErrors>,
        context: &Context,
    ) -> Result<Vec<Estimate>, Failure> {
        let Fitted { model, data, markets, demand, search, free, .. } = *fitted;
        if self.is_idle(model) {
            return Ok(Vec::new());
        }
        let mut quantities = Vec::new();
        let mut columns = Vec::new();
        if search.rejects_nests(free) {
            let failure = Failure::new("rho_at_bound", "what follows the fit would only reflect the bound on `rho`");
            quantities.extend(self.request.names().into_iter().map(|name| Quantity::failed(name, &failure)));
        } else if !self.request.is_empty() {
            // Work out each summary at the estimates.
            let analysis = Analysis::new(&self.request, Terms::of_model(model), &data.table, markets, demand)?;
            let point = fitted.point();
            let outcome = analysis.at(&point, None);
            analysis.review(context);
            outcome.warnings.iter().for_each(|warning| context.warn(warning.clone()));
            truth::report(&self.request, data, context);
            if !model.is_simulated {
                pairs::attach(&analysis, &point, model.has_matrix, context)?;
            }

            // Their gradients give the standard errors, by the delta method.
            let gradients =
                with_errors.is_some().then(|| fitted.gradients(&analysis, &outcome, context)).transpose()?;
            let mut gradients = gradients.into_iter().flatten();
            for (name, value) in self.request.names().into_iter().zip(outcome.summaries) {
                let gradient = gradients.next().flatten().filter(|_| name != NEGATIVE_COSTS);
                quantities.push(Quantity { name, value, gradient });
            }
            columns = outcome.columns;
        }
        if !model.is_simulated {
            files::attach(fitted, columns, covariance, context)?;
        }

        let is_held = search.variables.iter().zip(free).any(|(variable, &at)| variable.is_at_bound(at) && at != 0.0);
        let mut row = |Quantity { name, value, gradient }: &Quantity| {
            let mut row = match value {
                Ok(value) => Estimate::point(name, *value),
                Err(failure) => return Estimate::failed(name, failure.clone()),
            };
            // What the shares alone decide, such as a logit's diversion, has no error from the estimates.
            let gradient = gradient.as_ref().filter(|gradient| gradient.iter().any(|&slope| slope != 0.0));
            if let (Some(gradient), Some(with_errors)) = (gradient, &mut with_errors) {
                row = with_errors(row, gradient);
            }
            if is_held { row.with("at_bound", 1.0) } else { row }
        };
        let mut rows: Vec<Estimate> = quantities.iter().map(&mut row).collect();
        if self.has_tests() {
            quantities.extend(fitted.quantities()?);
            rows.extend(self.tests.iter().map(|test| test.row(&quantities, covariance)));
        }
        Ok(rows)
    }
}

impl Fitted<'_> {
    fn point(&self) -> Point {
        let mut beta = self.beta.iter().copied();
        let fixed = self.model.parameters.fixed_linear.iter();
        Point {
            mean_utility: self.utilities.values.clone(),
            coefficients: fixed.map(|fixed| fixed.or_else(|| beta.next()).unwrap_or_default()).collect(),
            theta: self.search.theta(self.free),
        }
    }

    /// For each summary, its central differences by β and θ, unless it has no value beside the estimates.
    ///
    /// The shares stay as observed. So ξ takes up a change in β, and δ moves with θ along its Jacobian.
    fn gradients(&self, analysis: &Analysis, at: &Outcome, context: &Context) -> Result<Vec<Option<Vec<f64>>>> {
        let model = self.model;
        let terms: Vec<usize> =
            (0..model.linear.len()).filter(|&k| model.parameters.fixed_linear[k].is_none()).collect();
        let mut steps = Vec::new();
        for &k in &terms {
            let size = largest_magnitude(&model.linear[k].values(&self.data.table)?);
            steps.push(analysis.moves(k).then_some(STEP / size));
        }
        steps.extend(self.search.variables.iter().map(|variable| Some(STEP * variable.scale)));
        let beside = |parameter: usize, step: f64| {
            let mut point = self.point();
            if let Some(&k) = terms.get(parameter) {
                point.coefficients[k] += step;
            } else {
                let index = self.search.indices[parameter - terms.len()];
                point.theta[index] += step;
                add_scaled(&mut point.mean_utility, step, &self.utilities.jacobian[index]);
            }
            analysis.at(&point, Some(at)).summaries
        };
        let sides = context.each(steps.len(), |i| steps[i].map(|step| (step, beside(i, step), beside(i, -step))));
        let gradient = |summary: usize| {
            let slope = |parameter: usize| {
                let Some((step, up, down)) = &sides[parameter] else { return Some(0.0) };
                let up = up[summary].as_ref().ok()?;
                let change = up - down[summary].as_ref().ok()?;
                Some(if change.abs() <= ROUNDING * up.abs() { 0.0 } else { change / (2.0 * step) })
            };
            (0..steps.len()).map(slope).collect::<Option<Vec<f64>>>()
        };
        let gradients: Vec<_> = (0..at.summaries.len()).map(gradient).collect();
        if gradients.iter().zip(&at.summaries).any(|(gradient, value)| gradient.is_none() && value.is_ok()) {
            context.describe("A summary that has no value just beside the estimates has no standard error.");
        }
        Ok(gradients)
    }

    /// The parameters and the mean elasticity, as a test needs them.
    fn quantities(&self) -> Result<Vec<Quantity>> {
        let Self { model, data, markets, demand, search, utilities, beta, free, .. } = *self;
        let names = model.names();
        let count = names.len();
        let parameter = |(k, (name, &value)): (usize, (String, &f64))| Quantity {
            name,
            value: Ok(value),
            gradient: Some((0..count).map(|i| f64::from(i == k)).collect()),
        };
        let mut all: Vec<Quantity> =
            names.into_iter().zip(beta.iter().chain(free).chain(self.gamma)).enumerate().map(parameter).collect();
        if let Some(elasticities) = model.elasticities(&data.table, markets)?.filter(|_| !search.rejects_nests(free)) {
            let found = elasticities.with_gradient(demand, markets, utilities, search, free, beta);
            all.push(Quantity {
                name: MEAN_ELASTICITY.into(),
                value: Ok(found.mean()),
                gradient: Some(found.gradient),
            });
        }
        Ok(all)
    }
}
