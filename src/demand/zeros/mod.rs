//! Moment inequalities from bounds on mean utility: what the `bound` and `profile` methods share.

pub(crate) mod bound;
mod conditioning;
mod criterion;
mod eta;
mod inverse;
mod probit;
pub(crate) mod profile;
mod shift;

use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::demand::market::{Demand, Inner, Markets, MeanUtilities, Sales};
use crate::demand::model::{Elasticities, InstrumentSpace, LinearPart, Model, Search};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::numeric::covariance::{ErrorModel, Errors};
use crate::numeric::kernels::add_scaled;
use crate::traits::{Context, Estimate};
use crate::warning::Warning;
use conditioning::{Choice, Conditioning, Evidence};
use shift::{Shifted, Shifts, Width};

use criterion::{Criterion, Hold, Position, Profile};
use inverse::{Exact, InverseDemand, Panels};
use shift::Family;

/// The settings that decide the inequalities.
struct Inequalities {
    pub model: Model,
    conditioning: Conditioning,
    shifts: Shifts,
    /// Whether the method gives point estimates, which can be biased where a test stays valid.
    is_estimator: bool,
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
    probit_utilities: Option<MeanUtilities>,
    /// Each row's weight in the elasticity of a group of products, if that is wanted in place of the mean.
    group: Option<Vec<f64>>,
    pub shifted: Shifted,
    inner: Inner,
    choice: Choice,
    /// What [`crate::cubes::Cubes::scales`] gives.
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
            is_estimator: preferred == Family::Iota,
            model,
        })
    }

    pub fn prepare(&self, data: &Dataset, context: &Context) -> Result<Problem> {
        let model = &self.model;
        let table = &data.table;
        let sales = Sales::of(table)?;
        let markets = &sales.markets;
        let rng = &mut context.rng("integration");
        let demand = model.form.demand(table, data.agents.as_ref(), &data.node_terms, markets, rng)?;
        let mut shifted = self.shifts.apply(&sales, &demand, Width::Papers)?;
        let search = model.parameters.search(&demand)?;
        let linear = model.linear_part(table, markets)?;

        // Say what is assumed, and settle the cubes.
        model.review_with_zeros(data, &sales, &self.conditioning.excluded, context)?;
        let few_markets = Warning::of_clusters(markets.ranges.len()).filter(|_| !model.is_simulated);
        let linked = self.conditioning.linked_markets(model, sales.zero_share()).filter(|_| !self.is_estimator);
        for warning in [few_markets, self.conditioning.endogeneity(model), linked].into_iter().flatten() {
            context.warn(warning);
        }
        let shares = &shifted.shares;
        let iotas = self.shifts.iotas().filter(|_| self.is_estimator);
        let evidence = Evidence {
            model,
            table,
            sales: &sales,
            demand: &demand,
            search: &search,
            linear: &linear,
            shares,
            iotas,
            context,
        };
        let centred = || self.shifts.apply(&sales, &demand, Width::Centred);
        let choice = self.conditioning.choose(&evidence, || Ok(centred()?.gap))?;
        let parameters = linear.columns.len() + search.variables.len();
        if choice.cubes.len() < parameters {
            let cause = format!("there are fewer cubes ({}) than parameters ({parameters})", choice.cubes.len());
            return Err(Error::input(cause).hint("raise `r_bar`, or add instruments"));
        }
        self.check_first_stages(&evidence, &choice)?;
        let elasticities = model.elasticities(table, markets)?;
        let probit_utilities = if elasticities.is_some() { self.probit_utilities(&evidence)? } else { None };
        if choice.is_separate() {
            shifted = centred()?;
        }

        add_scaled(&mut shifted.upper, -1.0, &linear.offset);
        let (scales, normaliser) = choice.cubes.scales();
        Ok(Problem {
            scales,
            inner: model.parameters.inner,
            markets: sales.markets,
            demand,
            search,
            linear,
            elasticities,
            probit_utilities,
            group: None,
            shifted,
            choice,
            normaliser,
        })
    }

    /// Warns of weak instruments, by the F of a linear first stage with errors clustered by market.
    fn check_first_stages(&self, evidence: &Evidence, choice: &Choice) -> Result<()> {
        /// Cubes with less bias than this have found a strong first stage, whether or not it is linear.
        const STRONG: f64 = 0.2;
        let Evidence { model, table, sales: Sales { markets, .. }, linear, .. } = evidence;
        let excluded: Vec<&Formula> = self.conditioning.numeric_excluded(model).collect();
        if excluded.is_empty() || choice.largest_bias() < STRONG {
            return Ok(());
        }
        let space = InstrumentSpace::of_terms(model.exogenous.iter().chain(excluded), table, markets, &linear.effects)?;
        let clusters = table.groups("market_ids")?.select(&markets.rows);
        let errors = ErrorModel::new(Errors::Clustered(clusters), markets.rows.len(), &[]);
        let within_nest = evidence.demand.log_nest_ratios(markets, evidence.shares);
        model.first_stages(table, markets, linear, &space, &errors, within_nest)?.warn_if_weak(evidence.context);
        Ok(())
    }

    /// The mean utilities for probit's elasticities, if some market sold too little to show its own.
    fn probit_utilities(&self, evidence: &Evidence) -> Result<Option<MeanUtilities>> {
        let Evidence { model, table, sales, linear, context, .. } = evidence;
        let sizes = sales.sizes()?;
        let is_thin = |(share, size): (&f64, &f64)| share.min(1.0 - share) * size < probit::ENOUGH;
        if !matches!(evidence.demand, Demand::Probit) || !sales.shares.iter().zip(sizes).any(is_thin) {
            return Ok(None);
        }
        let terms = model.linear.iter().chain(self.conditioning.numeric_excluded(model));
        let values = |term: &Formula| Ok(sales.markets.arrange(&term.values(table)?));
        let columns: Vec<Vec<f64>> = terms.map(values).collect::<Result<_>>()?;
        let (values, has_settled) = probit::mean_utilities(&sales.shares, sizes, &columns, &linear.effects);
        context.describe(
            "Where few sales leave δ in doubt, elasticities use its prediction from the terms and instruments.",
        );
        if !has_settled {
            let text = "some markets' mean utilities cannot be predicted, as when a whole group has no sales, so the \
                        elasticities are not reliable; leave those rows out with `elasticity_rows`";
            context.warn(Warning::new("many_zeros", text));
        }
        Ok(Some(MeanUtilities { values, jacobian: Vec::new() }))
    }
}

impl Problem {
    /// Σ μ(g)·violation², with each cube's moment a weighted sum over rows, from a criterion's value.
    pub fn unscaled(&self, value: f64) -> f64 {
        2.0 * value * self.normaliser * self.normaliser
    }

    /// The mean utilities that elasticities are taken at, given those that the shifted shares invert to.
    pub fn for_elasticities<'a>(&'a self, inverted: &'a MeanUtilities) -> &'a MeanUtilities {
        self.probit_utilities.as_ref().unwrap_or(inverted)
    }

    /// Adds `bias_in_se` to a row: that of the `parameter` at this place, or else the largest.
    /// If the rule turned the papers' cubes down, also says which it took.
    pub fn add_cube_columns(&self, row: &mut Estimate, parameter: Option<usize>) {
        let choice = &self.choice;
        let bias = parameter.and_then(|place| choice.bias.get(place).copied()).unwrap_or(choice.largest_bias());
        row.extra.push(("bias_in_se".to_string(), bias));
        if choice.departure.is_some() {
            row.extra.push(("cubes.separate".to_string(), f64::from(choice.is_separate())));
            row.extra.push(("cubes.r_bar".to_string(), choice.r_bar as f64));
        }
    }

    /// Their texts hold no figures, so that a run can count them.
    pub fn notes(&self) -> impl Iterator<Item = String> {
        let floored = "a market had too few outside purchases to move every share, so its upper bounds were floored";
        let departed = match self.choice.is_separate() {
            true => "the papers' cubes do not suit these data, so separate ones were used",
            false => "the papers' cubes do not suit these data, so coarser ones were used",
        };
        let floored = self.shifted.floored.is_some_and(|rows| rows > 0).then_some(floored);
        let outer =
            "under random coefficients the η bounds are outer ones, so sets are wider than the paper's would be";
        let outer = self.shifted.is_outer.then_some(outer);
        floored.into_iter().chain(self.choice.departure.as_ref().map(|_| departed)).chain(outer).map(String::from)
    }
}
