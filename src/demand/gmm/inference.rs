//! From estimates to rows: standard errors, intervals and elasticities.

use nalgebra::{DMatrix, DVector};

use super::setup::{AtBound, Covariance};
use super::weighted::Weighted;
use super::{Concentrated, MarketData, Objective, Setup};
use crate::data::{Dataset, Table};
use crate::demand::after::{self, Fitted};
use crate::demand::market::Inversion;
use crate::demand::model::{FirstStages, Model};
use crate::failure::Failure;
use crate::traits::{Context, Estimate};

/// Estimates of β and the free elements of θ, with their sandwich variances.
pub(in crate::demand) struct Estimates {
    pub beta: Vec<f64>,
    pub free: Vec<f64>,
    /// The coefficients of the cost terms, with a supply side.
    pub gamma: Vec<f64>,
    /// The places, among β, θ and γ, of those that have a variance.
    moving: Vec<usize>,
    /// `None` if it is singular.
    usual: Option<DMatrix<f64>>,
    /// With the simulation variance, if that is wanted.
    corrected: Option<DMatrix<f64>>,
}

/// The columns of [`Estimates::rows`] that `estimate` prints.
pub(in crate::demand) fn shown_columns() -> Vec<String> {
    ["se.usual", "p_value"].into_iter().chain(FirstStages::COLUMNS).map(String::from).collect()
}

/// The free elements of θ that have a variance.
fn counted(data: &MarketData, weighted: &Weighted, at: &Concentrated, free: &[f64]) -> Vec<usize> {
    let counts = |&i: &usize| {
        let variable = &data.search.variables[i];
        !variable.is_at_bound(free[i])
            || (data.at_bound == AtBound::Free && weighted.response(at, i) * variable.scale > 1e-7)
    };
    (0..free.len()).filter(counts).collect()
}

impl Estimates {
    /// `at` is the criterion at `free`.
    pub fn new(
        data: &MarketData,
        objective: &Objective,
        at: &Concentrated,
        covariance: &Covariance,
        beta: Vec<f64>,
        free: Vec<f64>,
    ) -> Self {
        if data.is_under_identified {
            return Self { beta, free, gamma: Vec::new(), moving: Vec::new(), usual: None, corrected: None };
        }
        let objective = &objective.weighted;
        let counted = counted(data, objective, at, &free);
        let corrected = covariance.simulation.as_ref().map(|_| objective.variance(at, &counted, &covariance.total()));
        Self {
            moving: (0..beta.len()).chain(counted.iter().map(|i| beta.len() + i)).collect(),
            // The usual errors must not stand in for corrected ones that do not exist.
            usual: objective.variance(at, &counted, &covariance.sampling).filter(|_| !matches!(corrected, Some(None))),
            corrected: corrected.flatten(),
            beta,
            free,
            gamma: Vec::new(),
        }
    }

    /// Those of demand and supply together. `at` is the criterion at the free elements of θ and then the α, which have
    /// the `price_places` among β. It concentrates out the other β, and then γ.
    pub(super) fn joint(
        data: &MarketData,
        weighted: &Weighted,
        at: &Concentrated,
        covariance: &DMatrix<f64>,
        price_places: &[usize],
        [beta, free, gamma]: [Vec<f64>; 3],
    ) -> Self {
        let mut counted = counted(data, weighted, at, &free);
        let mut moving: Vec<usize> = (0..beta.len()).filter(|place| !price_places.contains(place)).collect();
        moving.extend((0..gamma.len()).map(|k| beta.len() + free.len() + k));
        moving.extend(counted.iter().map(|i| beta.len() + i));
        moving.extend(price_places);
        counted.extend(free.len()..free.len() + price_places.len());
        Self { usual: weighted.variance(at, &counted, covariance), corrected: None, moving, beta, free, gamma }
    }

    pub fn note(&self) -> Option<String> {
        // An under-identified model has a warning of its own.
        (self.usual.is_none() && !self.moving.is_empty())
            .then(|| "the covariance of the estimates is singular, so there are no standard errors".into())
    }

    /// Adds the errors and intervals of a function of the estimates that has this `gradient`, which may leave out γ.
    fn with_errors(&self, model: &Model, row: Estimate, gradient: &[f64]) -> Estimate {
        let gradient = DVector::from_iterator(
            self.moving.len(),
            self.moving.iter().map(|&k| gradient.get(k).copied().unwrap_or(0.0)),
        );
        let se = |variance: &DMatrix<f64>| gradient.dot(&(variance * &gradient)).max(0.0).sqrt();
        let Some(usual) = self.usual.as_ref().map(se) else { return row };
        let Some(corrected) = self.corrected.as_ref().map(se) else { return model.with_se(row, usual) };
        [("usual", usual), ("corrected", corrected)].into_iter().fold(
            model.with_se(row, corrected),
            |row, (name, se)| {
                let other = row.clone().with_se(se, model.level);
                row.with(format!("se.{name}"), se)
                    .with(format!("lower.{name}"), other.lower.unwrap_or(f64::NAN))
                    .with(format!("upper.{name}"), other.upper.unwrap_or(f64::NAN))
            },
        )
    }

    /// The rows of what follows the fit, and its files.
    pub fn after(
        &self,
        Setup { model, after, .. }: &Setup,
        data: &Dataset,
        MarketData { markets, demand, search, .. }: &MarketData,
        inversion: &mut Inversion,
        context: &Context,
    ) -> Result<Vec<Estimate>, Failure> {
        if after.is_idle(model) {
            return Ok(Vec::new());
        }
        let Self { beta, free, gamma, .. } = self;
        let utilities = inversion.at(&search.theta(free))?;
        let fitted =
            Fitted { model, data, markets, demand, search, utilities, beta, free, gamma, effects: None, unknown: &[] };
        let matrix = self.usual.as_ref().map(|usual| self.corrected.as_ref().unwrap_or(usual).clone());
        let covariance =
            matrix.map(|matrix| after::Covariance { places: self.moving.clone(), matrix, sets: Vec::new() });
        let with_errors = &mut |row, gradient: &[f64]| match self
            .moving
            .iter()
            .any(|&k| gradient.get(k).is_some_and(|&slope| slope != 0.0))
        {
            true => self.with_errors(model, row, gradient),
            false => row,
        };
        after.report(&fitted, covariance.as_ref(), Some(with_errors), context)
    }

    /// One row for each of [`Model::reported`].
    pub fn rows(
        &self,
        model: &Model,
        table: &Table,
        MarketData { markets, demand, search, first_stages, .. }: &MarketData,
        inversion: &mut Inversion,
        context: &Context,
    ) -> Result<Vec<Estimate>, Failure> {
        let names = model.names();
        let theta = search.theta(&self.free);
        let row = |(k, (name, &value)): (usize, (&String, &f64))| {
            let at_bound = k
                .checked_sub(self.beta.len())
                .and_then(|i| search.variables.get(i))
                .is_some_and(|variable| variable.is_at_bound(value));
            let row = Estimate::point(name, value).with("at_bound", f64::from(at_bound));
            let unit: Vec<f64> = (0..names.len()).map(|i| f64::from(i == k)).collect();
            if self.moving.contains(&k) { self.with_errors(model, row, &unit) } else { row }
        };
        let mut rows: Vec<Estimate> =
            names.iter().zip(self.beta.iter().chain(&self.free).chain(&self.gamma)).enumerate().map(row).collect();
        first_stages.add_to(&mut rows);
        if let Some(elasticities) = model.elasticities(table, markets)? {
            let utilities = inversion.at(&theta)?;
            let fitted = elasticities.with_gradient(demand, markets, utilities, search, &self.free, &self.beta);
            rows.extend(fitted.rows());
            rows[names.len()] = self.with_errors(model, rows[names.len()].clone(), &fitted.gradient);
            if model.has_matrix && !search.rejects_nests(&self.free) {
                let matrix = elasticities.matrix(table, demand, markets, &utilities.values, &theta, &self.beta)?;
                context.attach("elasticities", matrix);
            }
        }
        Ok(rows)
    }
}
