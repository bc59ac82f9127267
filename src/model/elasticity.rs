//! Own-price elasticities of a fitted demand model.

use super::Model;
use crate::data::Table;
use crate::demand::{Demand, Markets, MeanUtilities};
use crate::error::Result;
use crate::formula::Formula;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::sample;
use crate::outcome::Estimate;

pub(super) const PRICES: &str = "prices";
pub(crate) const MEAN_ELASTICITY: &str = "elasticity.mean";
const PERCENTILES: [u32; 3] = [10, 50, 90];
const INELASTIC: &str = "elasticity.inelastic";

/// The names of the rows that [`Elasticities::rows`] gives.
pub(super) fn names() -> impl Iterator<Item = String> {
    let percentiles = PERCENTILES.iter().map(|percentile| format!("elasticity.p{percentile}"));
    [MEAN_ELASTICITY.to_string()].into_iter().chain(percentiles).chain([INELASTIC.to_string()])
}

/// How each term of utility moves with the product's log price. A term without the price has `None`.
pub(crate) struct Elasticities {
    free: Vec<Option<Vec<f64>>>,
    /// The sum over the terms with a fixed coefficient, times that coefficient.
    fixed: Vec<f64>,
    random: Vec<Option<Vec<f64>>>,
}

/// The elasticities at some estimates.
pub(crate) struct Fitted {
    values: Vec<f64>,
    /// Of their mean, by each free linear coefficient and then each free element of θ.
    pub gradient: Vec<f64>,
}

impl Elasticities {
    /// Terms are differentiated numerically, so the price may enter by any smooth formula.
    pub fn new(model: &Model, table: &Table, markets: &Markets) -> Result<Self> {
        const STEP: f64 = 1e-5;
        let moved = |factor: f64| {
            let mut moved = table.clone();
            moved.insert(PRICES, table.numbers(PRICES)?.iter().map(|price| price * factor).collect()).map(|()| moved)
        };
        let (up, down) = (moved(1.0 + STEP)?, moved(1.0 - STEP)?);
        let slope = |term: &Formula| {
            let difference = || {
                Ok(term
                    .values(&up)?
                    .iter()
                    .zip(term.values(&down)?)
                    .map(|(up, down)| (up - down) / (2.0 * STEP))
                    .collect::<Vec<_>>())
            };
            term.columns().contains(&PRICES).then(|| difference().map(|slopes| markets.arrange(&slopes))).transpose()
        };
        let mut fixed = vec![0.0; markets.rows.len()];
        for (term, coefficient) in
            model.linear.iter().zip(&model.parameters.fixed_linear).filter_map(|(term, fixed)| Some((term, (*fixed)?)))
        {
            slope(term)?.inspect(|slopes| add_scaled(&mut fixed, coefficient, slopes));
        }
        let (free, random) = (model.free_linear().map(slope), model.form.random_terms().map(slope));
        Ok(Self { free: free.collect::<Result<_>>()?, fixed, random: random.collect::<Result<_>>()? })
    }

    /// Each row's elasticity, and the derivative of their mean by each free linear coefficient, in
    /// which they are linear.
    pub fn at(&self, demand: &Demand, markets: &Markets, mean_utility: &[f64], theta: &[f64], beta: &[f64]) -> Fitted {
        let responses = demand.responses(markets, mean_utility, theta);
        let mut values = self.fixed.clone();
        for (slopes, &coefficient) in self.free.iter().zip(beta) {
            slopes.iter().for_each(|slopes| add_scaled(&mut values, coefficient, slopes));
        }
        values.iter_mut().zip(&responses.to_utility).for_each(|(value, response)| *value *= response);
        for (slopes, responses) in self.random.iter().zip(&responses.to_terms) {
            values
                .iter_mut()
                .zip(slopes.iter().flatten().zip(responses))
                .for_each(|(value, (slope, response))| *value += slope * response);
        }
        let derivative = |slopes: &Option<Vec<f64>>| {
            slopes.as_ref().map_or(0.0, |slopes| dot(slopes, &responses.to_utility) / slopes.len() as f64)
        };
        Fitted { values, gradient: self.free.iter().map(derivative).collect() }
    }

    /// Like [`Elasticities::at`], with the gradient by the free elements of θ too.
    pub fn with_gradient(
        &self,
        demand: &Demand,
        markets: &Markets,
        utilities: &MeanUtilities,
        search: &super::Search,
        free: &[f64],
        beta: &[f64],
    ) -> Fitted {
        let mut fitted = self.at(demand, markets, &utilities.values, &search.theta(free), beta);
        let slopes = search
            .differentiate(utilities, free, |values, theta| [self.at(demand, markets, values, theta, beta).mean()]);
        fitted.gradient.extend(slopes.concat());
        fitted
    }
}

impl Fitted {
    pub fn mean(&self) -> f64 {
        sample::mean(&self.values)
    }

    /// The mean first, then percentiles over the rows, then the fraction of rows above -1.
    pub fn rows(&self) -> Vec<Estimate> {
        let mut values = self.values.clone();
        let sorted = sample::sort(&mut values);
        let inelastic = sorted.iter().filter(|&&value| value > -1.0).count() as f64 / sorted.len() as f64;
        let percentiles = PERCENTILES.iter().map(|&percentile| sample::quantile(sorted, f64::from(percentile) / 100.0));
        let figures = [self.mean()].into_iter().chain(percentiles).chain([inelastic]);
        names().zip(figures).map(|(name, value)| Estimate::point(name, value)).collect()
    }
}
