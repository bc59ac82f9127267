//! Linear regressions on the instruments: what they predict of sales, and what they leave of the
//! endogenous regressors.

use rand::RngExt;

use super::{Conditioning, Evidence, is_suspect};
use crate::cubes::Regressors;
use crate::demand::market::{Inner, Inversion};
use crate::demand::model::Model;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::numeric::effects::Projection;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::norm;
use crate::numeric::sample;

/// The copies of the first-stage residuals behind `bias_in_se`.
const COPIES: usize = 10;
/// A diagnostic needs few digits of ∂δ/∂θ.
const INVERSION_TOLERANCE: f64 = 1e-3;

pub(super) struct ReducedForm {
    /// The values of the exogenous terms, and of the excluded instruments.
    pub exogenous: Vec<Vec<f64>>,
    pub excluded: Vec<Vec<f64>>,
    projection: Projection,
    /// Each row's log sales as the instruments and fixed effects predict them, and the errors of that.
    pub predicted: Vec<f64>,
    errors: Vec<f64>,
}

/// What `bias_in_se` is computed from.
pub(super) struct Diagnostic<'a> {
    pub regressors: Regressors<'a>,
    /// For each regressor, exogenous ones first, its place among the estimated parameters.
    pub places: Vec<usize>,
}

impl ReducedForm {
    pub fn new(conditioning: &Conditioning, evidence: &Evidence) -> Result<Self> {
        let Evidence { model, table, sales, linear, .. } = evidence;
        let markets = &sales.markets;
        let values = |term: &Formula| Ok(markets.arrange(&term.values(table)?));
        let exogenous: Vec<Vec<f64>> = model.exogenous.iter().map(values).collect::<Result<_>>()?;
        let excluded: Vec<Vec<f64>> = conditioning.numeric_excluded(model).map(values).collect::<Result<_>>()?;
        let mut projection = Projection::new(linear.effects.clone(), markets.rows.len());
        projection.extend(&exogenous)?;
        let is_idle = projection.extend(&excluded)?.is_empty();
        let is_all_there_is = excluded.len() == conditioning.excluded.len();
        if let Some(term) = super::instrumented(model).next().filter(|_| is_idle && is_all_there_is) {
            let cause = format!(
                "`{}` is endogenous, and the exogenous terms and fixed effects explain every excluded instrument",
                term.name()
            );
            return Err(Error::input(cause).hint("list an instrument that varies apart from them"));
        }

        // Half a sale keeps the logarithm finite, and about unbiased.
        let sizes = sales.sizes()?;
        let log_shares = markets.map(|t, i| libm::log(sales.shares[i] + 0.5 / sizes[t]));
        let errors = projection.residual(log_shares.clone())?;
        let predicted = markets.map(|t, i| log_shares[i] - errors[i] + libm::log(sizes[t]));
        Ok(Self { exogenous, excluded, projection, predicted, errors })
    }

    /// The spread of log sales about their prediction.
    pub fn spread(&self) -> f64 {
        sample::sd(&self.errors)
    }

    /// The regression with the square and the cube of each exogenous random term, if there is one.
    ///
    /// Sales and ∂δ/∂θ are curved in such a term. The cubes follow that curve, so it is no error.
    fn with_curvature(&self, evidence: &Evidence) -> Result<Option<Projection>> {
        let Evidence { model, table, sales, linear, .. } = evidence;
        let mut powers: Vec<Vec<f64>> = Vec::new();
        for term in model.form.random_terms().filter(|term| !model.is_endogenous(term)) {
            let values = sales.markets.arrange(&term.values(table)?);
            let mean = sample::mean(&values);
            powers.extend([1, 2, 3].map(|power| values.iter().map(|value| (value - mean).powi(power)).collect()));
        }
        if powers.is_empty() {
            return Ok(None);
        }
        let mut projection = Projection::new(linear.effects.clone(), sales.markets.rows.len());
        for columns in [&self.exogenous, &self.excluded, &powers] {
            projection.extend(columns)?;
        }
        Ok(Some(projection))
    }

    /// The model as linear in β and θ, or `None` if nothing in it is endogenous.
    pub fn diagnostic<'a>(&self, evidence: &Evidence<'a>) -> Result<Option<Diagnostic<'a>>> {
        let Evidence { model, sales, linear, context, .. } = evidence;
        let markets = &sales.markets;
        let rng = &mut context.rng("cubes");
        let mut signs = || markets.ranges.iter().map(|_| if rng.random() { 1.0 } else { -1.0 }).collect();
        let mut regressors = Regressors {
            exogenous: Vec::new(),
            endogenous: Vec::new(),
            residuals: Vec::new(),
            effects: &linear.effects,
            clusters: &markets.ranges,
            signs: (0..COPIES).map(|_| signs()).collect(),
        };

        // The linear terms.
        let mut exogenous_places = Vec::new();
        let mut endogenous_places = Vec::new();
        for (place, (term, column)) in model.free_linear().zip(&linear.columns).enumerate() {
            if model.is_endogenous(term) {
                regressors.residuals.push(self.projection.residual(column.clone())?);
                regressors.endogenous.push(column.clone());
                endogenous_places.push(place);
            } else {
                regressors.exogenous.push(column.clone());
                exogenous_places.push(place);
            }
        }

        // ∂δ/∂θ is a regressor too, and is made from the shares. Only the part of it that moves with
        // the row's own errors, in sales and in the endogenous terms, can move with ξ.
        let curved = self.with_curvature(evidence)?;
        let projection = curved.as_ref().unwrap_or(&self.projection);
        let mut own_errors = Projection::new(Vec::new(), markets.rows.len());
        own_errors.extend(regressors.residuals.iter().chain([&projection.residual(self.errors.clone())?]))?;
        for (i, slope) in slopes_at_start(evidence)?.into_iter().enumerate() {
            if norm(&slope) <= 1e-9 * (slope.len() as f64).sqrt() / evidence.search.variables[i].scale {
                continue;
            }
            let mut residual = projection.residual(slope.clone())?;
            let unrelated = own_errors.residual(residual.clone())?;
            add_scaled(&mut residual, -1.0, &unrelated);
            regressors.residuals.push(residual);
            regressors.endogenous.push(slope);
            endogenous_places.push(linear.columns.len() + i);
        }
        let places = [exogenous_places, endogenous_places].concat();
        Ok((!regressors.endogenous.is_empty()).then_some(Diagnostic { regressors, places }))
    }
}

impl Conditioning {
    /// The excluded instruments that can stand in a linear first stage.
    pub fn numeric_excluded<'a>(&'a self, model: &'a Model) -> impl Iterator<Item = &'a Formula> {
        let is_among = |terms: &[Formula], term: &Formula| terms.iter().any(|other| other.name() == term.name());
        self.excluded.iter().filter(move |term| {
            is_among(&model.excluded, term) || (is_among(&self.continuous, term) && !is_suspect(model, term))
        })
    }
}

/// ∂δ/∂θ for each free element of θ, where the search begins. If no δ is found there, the search will say so.
fn slopes_at_start(evidence: &Evidence) -> Result<Vec<Vec<f64>>> {
    let Evidence { model, sales, demand, search, shares, context, .. } = evidence;
    if search.variables.is_empty() {
        return Ok(Vec::new());
    }
    let inner = Inner { tolerance: INVERSION_TOLERANCE, ..model.parameters.inner };
    let mut inversion = Inversion::new(&sales.markets, demand, shares, inner, context.is_parallel())?;
    let start: Vec<f64> = search.variables.iter().map(|variable| variable.start).collect();
    let Ok(utilities) = inversion.at(&search.theta(&start)) else { return Ok(Vec::new()) };
    Ok(search.indices.iter().map(|&index| utilities.jacobian[index].clone()).collect())
}
