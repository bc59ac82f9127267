//! Moment inequalities from bounds on mean utility: what the `bound` and `profile` methods share.

pub(crate) mod bound;
mod conditioning;
mod criterion;
mod inverse;
pub(crate) mod profile;
mod shift;

use crate::config::{Keys, Settings};
use crate::cubes::Cubes;
use crate::data::Dataset;
use crate::demand::market::{Demand, Inner, Markets, Sales};
use crate::demand::model::{Elasticities, LinearPart, Model, Search};
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::norm;
use crate::traits::Context;
use conditioning::Conditioning;
use shift::{Shifted, Shifts};

use criterion::{Criterion, Hold, Position, Profile};
use inverse::{Exact, InverseDemand, Panels};
use shift::Family;

/// The settings that decide the inequalities.
struct Inequalities {
    pub model: Model,
    conditioning: Conditioning,
    shifts: Shifts,
}

fn keys() -> Keys {
    crate::demand::model::keys().and(conditioning::keys()).and(shift::keys())
}

/// One data set, made ready for the search. Resamples share it.
struct Problem {
    pub markets: Markets,
    pub demand: Demand,
    pub search: Search,
    pub linear: LinearPart,
    pub elasticities: Option<Elasticities>,
    pub shifted: Shifted,
    inner: Inner,
    cubes: Cubes,
    /// √μ(g) over `normaliser`, which makes a violation of 1 in every row a criterion of ½.
    scales: Vec<f64>,
    normaliser: f64,
}

impl Inequalities {
    /// `preferred` gives the bounds unless the settings, or the form of demand, call for the others.
    pub fn read(settings: &Settings, preferred: Family) -> Result<Self> {
        let model = Model::read(settings)?;
        Ok(Self {
            conditioning: Conditioning::read(settings, &model)?,
            shifts: Shifts::read(settings, &model.form, preferred)?,
            model,
        })
    }

    pub fn prepare(&self, data: &Dataset, context: &Context) -> Result<Problem> {
        let (table, model) = (&data.table, &self.model);
        let sales = Sales::of(table)?;
        let demand = model.form.demand(
            table,
            data.agents.as_ref(),
            &data.node_terms,
            &sales.markets,
            &mut context.rng("integration"),
        )?;
        model.review_with_zeros(data, &sales, &model.excluded, context)?;
        let mut shifted = self.shifts.apply(&sales, &demand)?;
        let markets = sales.markets;
        let (search, linear) = (model.parameters.search(&demand)?, model.linear_part(table, &markets)?);
        let effects: usize = linear.effects.iter().map(|groups| groups.count()).sum();
        if effects > limits::EFFECTS {
            return Err(Error::input(format!(
                "{effects} fixed effects pass this method's limit of {}",
                limits::EFFECTS
            )));
        }
        let cubes = self.conditioning.cubes(self.conditioning.instruments(table, &markets)?)?;
        let parameters = linear.columns.len() + search.variables.len();
        if cubes.len() < parameters {
            let cause = format!("there are fewer cubes ({}) than parameters ({parameters})", cubes.len());
            return Err(Error::input(cause).hint("raise `r_bar`, or add instruments"));
        }
        add_scaled(&mut shifted.upper, -1.0, &linear.offset);
        let roots: Vec<f64> = cubes.weights.iter().map(|weight| weight.sqrt()).collect();
        let normaliser =
            norm(&cubes.members().zip(&roots).map(|(rows, root)| rows.len() as f64 * root).collect::<Vec<_>>());
        Ok(Problem {
            elasticities: model.elasticities(table, &markets)?,
            inner: model.parameters.inner,
            scales: roots.into_iter().map(|root| root / normaliser).collect(),
            markets,
            demand,
            search,
            linear,
            shifted,
            cubes,
            normaliser,
        })
    }
}

impl Problem {
    /// Σ μ(g)·violation², with each cube's moment a weighted sum over rows, from a criterion's value.
    pub fn unscaled(&self, value: f64) -> f64 {
        2.0 * value * self.normaliser * self.normaliser
    }

    pub fn floor_note(&self) -> Option<String> {
        let note = "a market had too few outside purchases to move every share, so its upper bounds were floored";
        self.shifted.floored.filter(|&rows| rows > 0).map(|_| note.to_string())
    }
}
