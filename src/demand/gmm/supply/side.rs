//! The supply side on one data set: the marginal costs that the parameters imply.

use crate::data::{Groups, Table};
use crate::demand::gmm::{LinearMoments, MarketData, Setup};
use crate::demand::market::{DemandState, Oligopoly, PriceSlopes};
use crate::demand::model::{CostEquation, InstrumentSpace, Model, PRICES, Search};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::numeric::covariance::ErrorModel;
use crate::traits::Context;
use crate::warning::Warning;

pub(in crate::demand::gmm) struct SupplySide {
    /// With the study's instruments.
    pub(super) moments: LinearMoments,
    pub(super) errors: ErrorModel,
    /// The places of the α among the estimated β.
    pub(super) price_places: Vec<usize>,
    pub(super) prices: Vec<f64>,
    pub(super) slopes: PriceSlopes,
    pub(super) firms: Groups,
    pub(super) is_log: bool,
    oligopoly: Oligopoly,
    floor: f64,
    /// The label of each row's market, for messages.
    markets: Groups,
    parallel: bool,
}

/// The left side of the cost equation: c, or log c.
pub(super) struct Costs {
    pub values: Vec<f64>,
    /// Its derivatives by the free elements of θ, then by each α.
    pub jacobian: Vec<Vec<f64>>,
    /// The rows that were raised to the floor.
    floored: usize,
    /// The rows whose cost exceeds their price.
    above_price: usize,
}

/// The moments of the cost equation with these `instruments`.
pub(super) fn cost_moments(
    model: &Model,
    equation: &CostEquation,
    table: &Table,
    data: &MarketData,
    instruments: impl Iterator<Item = Result<(String, Vec<f64>)>>,
) -> Result<LinearMoments> {
    let linear = model.cost_part(equation, table, &data.markets)?;
    let instruments = InstrumentSpace::new(instruments, &linear.effects)?;
    LinearMoments::of_terms(model.free_cost_terms().map(Some), instruments, linear)
        .map_err(|error| error.at("`cost_instruments`"))
}

impl SupplySide {
    pub fn new(
        setup: &Setup,
        equation: &CostEquation,
        table: &Table,
        data: &mut MarketData,
        of_demand: &LinearMoments,
        context: &Context,
    ) -> Result<Self> {
        let model = &setup.model;
        let markets = &data.markets;
        let instruments =
            model.cost_instruments().map(|term| Ok((term.name().to_string(), markets.arrange(&term.values(table)?))));
        let moments = cost_moments(model, equation, table, data, instruments)?;
        let notes = moments.instruments.notes().into_iter().map(|note| format!("in the cost equation, {note}"));
        let notes: Vec<String> = notes.collect();
        let count = of_demand.instruments.size() + moments.instruments.size();
        let parameters = model.names().len();
        if count < parameters {
            let dropped = [of_demand.instruments.notes(), notes].concat().join("; ");
            let cause = format!("there are fewer moments ({count}) than parameters ({parameters}): {dropped}");
            return Err(Error::input(cause).hint("add instruments that vary independently"));
        }

        let firms = Groups::of_firms(table)?.select(&markets.rows);
        let owners = match table.has("firm_ids") {
            true => format!("the {} firms of `firm_ids`", firms.count()),
            false => "the products, each a firm, since there is no `firm_ids`".to_string(),
        };
        let kind = if equation.is_log { "log" } else { "linear" };
        context.describe(format!("Supply: {kind} costs, and Bertrand competition among {owners}."));

        let prices = markets.arrange(table.numbers(PRICES)?);
        let slopes = model.price_slopes(table, markets, &prices)?;
        let side = Self {
            errors: data.errors.with_effects(setup.corrected(&moments.linear.effects)),
            price_places: model.price_places(),
            oligopoly: Oligopoly::new(&data.demand, markets, &firms, &slopes),
            is_log: equation.is_log,
            floor: equation.floor.unwrap_or(f64::NEG_INFINITY),
            markets: table.groups("market_ids")?.select(&markets.rows),
            parallel: context.is_parallel(),
            moments,
            prices,
            slopes,
            firms,
        };
        data.notes.extend(notes);
        Ok(side)
    }

    /// At `free`, the free elements of θ and then the α. There are derivatives if δ comes with its `jacobian`.
    pub(super) fn costs(
        &self,
        search: &Search,
        mean_utility: &[f64],
        jacobian: Option<&[Vec<f64>]>,
        free: &[f64],
    ) -> Result<Costs, Failure> {
        let at = DemandState {
            mean_utility,
            theta: &search.theta(free),
            alpha: &free[search.indices.len()..],
            moving: jacobian.map(|jacobian| (jacobian, &search.indices[..])),
        };
        let markups = self.oligopoly.markups(at, self.parallel)?;
        let above_price = markups.values.iter().filter(|&&markup| markup < 0.0).count();
        let mut costs = Costs { above_price, values: markups.values, jacobian: markups.jacobian, floored: 0 };
        for (i, (value, price)) in costs.values.iter_mut().zip(&self.prices).enumerate() {
            let is_floored = price - *value < self.floor;
            let cost = if is_floored { self.floor } else { price - *value };
            if self.is_log && cost <= 0.0 {
                let detail = format!(
                    "market {}: a markup exceeds its price, so the cost has no log; start where demand is more elastic, \
                     or set `cost_floor`",
                    self.markets.label_of(i)
                );
                return Err(Failure::new("negative_cost", detail));
            }
            *value = if self.is_log { libm::log(cost) } else { cost };
            let by_markup = match (is_floored, self.is_log) {
                (true, _) => 0.0,
                (false, true) => -1.0 / cost,
                (false, false) => -1.0,
            };
            costs.jacobian.iter_mut().for_each(|column| column[i] *= by_markup);
            costs.floored += usize::from(is_floored);
        }
        Ok(costs)
    }

    /// Warns of the `costs` at the estimates that the floor has replaced or that exceed their price, and counts
    /// those that are negative.
    pub(super) fn doubt(&self, costs: &Costs, context: &Context) {
        let rows = costs.values.len();
        if costs.floored > 0 {
            let text = format!(
                "{} of {rows} implied costs are below `cost_floor` at the estimates, which therefore depend on the \
                 floor; demand may be too inelastic for Bertrand pricing",
                costs.floored
            );
            context.warn(Warning::new("cost_floor", text));
        }
        if costs.above_price > 0 {
            let text = format!(
                "{} of {rows} implied markups are negative at the estimates, as when demand rises with the price; a \
                 \"negative-lognormal\" price coefficient rules that out",
                costs.above_price
            );
            context.warn(Warning::new("negative_markups", text));
        }
        let negative = costs.values.iter().filter(|&&cost| cost < 0.0 && !self.is_log).count();
        if negative > 0 {
            context.describe(format!("Implied costs below zero: {negative} of {rows}."));
        }
    }
}
