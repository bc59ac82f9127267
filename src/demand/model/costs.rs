//! The supply side of a model: the terms and the instruments of marginal cost.

use schemars::JsonSchema;
use serde::Deserialize;

use super::prices::{PRICES, Repriced};
use super::{Form, LinearPart, Model};
use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::demand::market::{Markets, PriceSlopes, Slopes};
use crate::error::Result;
use crate::formula::Formula;
use crate::numeric::kernels::add_scaled;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The terms of marginal cost. With any, the moments of Bertrand pricing join those of demand.
    cost_terms: Vec<String>,
    /// The excluded instruments of the cost equation.
    cost_instruments: Vec<String>,
    /// Whether the terms explain the log of marginal cost.
    log_costs: bool,
    /// Columns whose groups each have a fixed effect in the cost equation.
    cost_absorb: Vec<String>,
    /// An implied cost below this is raised to it, so that a search with `log_costs` can pass through such points.
    cost_floor: Option<f64>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>()
}

/// c, or log c, is Σ γ·term + ω.
pub(crate) struct CostEquation {
    pub terms: Vec<Formula>,
    pub excluded: Vec<Formula>,
    pub is_log: bool,
    pub absorb: Vec<String>,
    pub floor: Option<f64>,
}

impl CostEquation {
    /// `None` if there are no cost terms.
    pub fn read(settings: &Settings) -> Result<Option<Self>> {
        let config: Config = settings.read()?;
        if config.cost_terms.is_empty() {
            let keys = ["cost_instruments", "log_costs", "cost_absorb", "cost_floor"];
            settings.no_effect(&keys, "there are no `cost_terms`");
            return Ok(None);
        }
        let lowest = if config.log_costs { 0.0 } else { f64::NEG_INFINITY };
        Ok(Some(Self {
            terms: settings.formulas("cost_terms", &config.cost_terms)?,
            excluded: settings.formulas("cost_instruments", &config.cost_instruments)?,
            is_log: config.log_costs,
            absorb: config
                .cost_absorb
                .iter()
                .map(|name| settings.column("cost_absorb", name))
                .collect::<Result<_>>()?,
            floor: config
                .cost_floor
                .map(|floor| settings.between("cost_floor", floor, lowest, f64::INFINITY))
                .transpose()?,
        }))
    }

    pub(super) fn gamma_names(&self) -> impl Iterator<Item = String> {
        self.terms.iter().map(|term| format!("gamma.{}", term.name()))
    }
}

impl Model {
    /// Refuses a cost equation that does not go with this model of demand.
    pub(super) fn check_costs(&self, settings: &Settings) -> Result<()> {
        let Some(costs) = &self.costs else { return Ok(()) };
        let refusal = |cause: &str, fix: &str| Err(settings.error("cost_terms", cause, fix));
        if matches!(self.form, Form::Probit) {
            return refusal("supply moments need logit errors", "remove `link` or `cost_terms`");
        }
        if !self.linear.iter().chain(self.form.random_terms()).any(|term| self.uses_prices(term)) {
            return refusal("there are no markups, since demand ignores the price", "add `prices` to `linear`");
        }
        if let Some(term) = costs.terms.iter().find(|term| self.uses_prices(term) && term.columns() == [PRICES]) {
            return refusal(&format!("the cost term `{}` is a function of the price", term.name()), "remove it");
        }
        match self.free_cost_terms().find(|term| term.columns().is_empty() && !costs.absorb.is_empty()) {
            Some(term) => refusal(&format!("the fixed effects absorb the constant `{}`", term.name()), "remove it"),
            None => Ok(()),
        }
    }

    pub fn free_cost_terms(&self) -> impl Iterator<Item = &Formula> {
        let terms = self.costs.iter().flat_map(|costs| &costs.terms);
        terms.zip(&self.parameters.fixed_gamma).filter(|(_, fixed)| fixed.is_none()).map(|(term, _)| term)
    }

    /// Sales move with ω, so a term for returns to scale needs an instrument.
    pub fn is_endogenous_cost(&self, term: &Formula) -> bool {
        self.is_endogenous(term) || ["shares", "quantity"].iter().any(|sales| self.lineage.reads(term, sales))
    }

    /// The exogenous cost terms, then the excluded instruments of the cost equation.
    pub fn cost_instruments(&self) -> impl Iterator<Item = &Formula> {
        self.costs
            .iter()
            .flat_map(|costs| costs.terms.iter().filter(|term| !self.is_endogenous_cost(term)).chain(&costs.excluded))
    }

    pub fn cost_part(&self, costs: &CostEquation, table: &Table, markets: &Markets) -> Result<LinearPart> {
        LinearPart::new("cost", &costs.terms, &self.parameters.fixed_gamma, &costs.absorb, table, markets)
    }

    /// The places, among the estimated linear terms, of those that use the price. Their coefficients are the α.
    pub fn price_places(&self) -> Vec<usize> {
        self.free_linear().enumerate().filter(|(_, term)| self.uses_prices(term)).map(|(place, _)| place).collect()
    }

    /// How the terms change as each product's price goes from one value to another. The `prices` are in market order.
    pub fn price_changes(&self, table: &Table, markets: &Markets, prices: [&[f64]; 2]) -> Result<PriceSlopes> {
        let in_table_order = |prices: &[f64]| {
            let mut column = table.numbers(PRICES)?.to_vec();
            markets.rows.iter().zip(prices).for_each(|(&row, &price)| column[row] = price);
            Ok::<_, crate::error::Error>(column)
        };
        let moved =
            Repriced::between(table, markets, &self.lineage, [in_table_order(prices[0])?, in_table_order(prices[1])?]);
        let mut utility = vec![0.0; markets.rows.len()];
        let mut estimated = Vec::new();
        for (term, fixed) in self.linear.iter().zip(&self.parameters.fixed_linear) {
            match (moved.slopes(term, 1.0)?, fixed) {
                (Some(changes), Some(coefficient)) => add_scaled(&mut utility, *coefficient, &changes),
                (changes, _) => estimated.extend(changes),
            }
        }
        let terms = self.form.random_terms().map(|term| moved.slopes(term, 1.0)).collect::<Result<_>>()?;
        Ok(PriceSlopes { known: Slopes { utility, terms }, estimated })
    }

    /// The derivatives of the terms at `prices`. They are numerical, so the price may enter by any smooth formula.
    pub fn price_slopes(&self, table: &Table, markets: &Markets, prices: &[f64]) -> Result<PriceSlopes> {
        let step = |price: f64| if price == 0.0 { 1e-5 } else { 1e-5 * price.abs() };
        let [low, high] =
            [-1.0, 1.0].map(|side| prices.iter().map(|&price| price + side * step(price)).collect::<Vec<_>>());
        let mut slopes = self.price_changes(table, markets, [&low, &high])?;
        let PriceSlopes { known: Slopes { utility, terms }, estimated } = &mut slopes;
        for changes in terms.iter_mut().flatten().chain(estimated).chain([utility]) {
            changes.iter_mut().zip(high.iter().zip(&low)).for_each(|(change, (high, low))| *change /= high - low);
        }
        Ok(slopes)
    }
}
