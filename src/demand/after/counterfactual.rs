//! Prices and shares after a change, and how they differ from those observed.

use super::analysis::{Baseline, Point, Totals};
use super::choice_set::{ChoiceSet, pick};
use super::request::{CHANGES, COSTS, Change};
use crate::data::Table;
use crate::demand::market::{MarketSpace, Markets, NoPrices};
use crate::error::Result;
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::sample;

pub(super) struct Counterfactual<'a> {
    pub name: &'a str,
    pub set: ChoiceSet<'a>,
    change: &'a Change,
    markets: &'a Markets,
    /// What the formula of the costs or the prices reads, in market order.
    table: Table,
}

/// A counterfactual at one point.
pub(super) struct Found {
    /// Of the products on sale.
    pub prices: Vec<f64>,
    shares: Vec<f64>,
    /// One for each of [`CHANGES`].
    pub changes: [Result<f64, Failure>; CHANGES.len()],
}

impl<'a> Counterfactual<'a> {
    pub fn new(
        name: &'a str,
        change: &'a Change,
        set: ChoiceSet<'a>,
        table: &Table,
        markets: &'a Markets,
    ) -> Result<Self> {
        let formula = change.prices.as_ref().or(change.costs.as_ref());
        let read = formula.map(|formula| [formula.columns(), vec!["market_ids", "firm_ids"]].concat());
        let table = table.project(&read.unwrap_or_default()).select(&markets.rows);
        if let Some(formula) = formula.filter(|formula| !formula.columns().contains(&COSTS)) {
            formula.values(&table)?;
        }
        Ok(Self { name, set, change, markets, table })
    }

    pub fn changes_nothing(&self, observed: &ChoiceSet) -> bool {
        self.change.prices.is_none() && self.change.costs.is_none() && self.set.is_like(observed)
    }

    /// A formula of the data and the implied costs, for the products on sale.
    fn values(&self, formula: &Formula, baseline: &Baseline) -> Result<Vec<f64>, Failure> {
        let mut table = self.table.clone();
        if formula.columns().contains(&COSTS) {
            table.insert(COSTS, baseline.costs.clone()?)?;
        }
        let values = formula.values(&table).map_err(|error| error.at(format!("counterfactual `{}`", self.name)))?;
        Ok(pick(&values, &self.set.positions))
    }

    /// The search for prices begins at `start`, or else at the observed ones.
    pub fn at(&self, point: &Point, baseline: &Baseline, start: Option<&[f64]>) -> Result<Found, Failure> {
        let set = &self.set;
        let (mut prices, costs) = match (&self.change.prices, &self.change.costs) {
            (Some(given), _) => (self.values(given, baseline)?, None),
            (None, formula) => {
                let costs = match formula {
                    Some(formula) => self.values(formula, baseline)?,
                    None => pick(baseline.costs.as_ref().map_err(Failure::clone)?, &set.positions),
                };
                (start.unwrap_or(&set.prices).to_vec(), Some(costs))
            }
        };
        let mut shares = Vec::with_capacity(prices.len());
        let mut totals = Totals::new();
        let mut space = MarketSpace::default();
        let mut offer = set.blank_offer();
        for (index, range) in set.ranges.iter().enumerate() {
            if range.is_empty() {
                totals.concentration.push(None);
                continue;
            }
            let mut market = set.consumers(index, point, &mut space);
            let owners = &set.owners[index];
            let prices = &mut prices[range.clone()];
            if let Some(costs) = &costs {
                let reprice = |prices: &[f64], offer: &mut _| set.reprice(index, point, prices, offer);
                let found = market.equilibrium(owners, &costs[range.clone()], prices, &mut offer, reprice);
                prices.copy_from_slice(&found.map_err(|reason| self.no_prices(index, reason))?);
            } else {
                set.reprice(index, point, prices, &mut offer).ok_or_else(|| self.undefined(index))?;
                market.load(&offer);
            }
            shares.extend(&market.shares);
            totals.add(set, &market, &offer, owners);
        }
        Ok(Found { changes: self.changes(&prices, totals, &baseline.totals), prices, shares })
    }

    fn changes(&self, prices: &[f64], after: Totals, before: &Totals) -> [Result<f64, Failure>; CHANGES.len()] {
        let markets = self.markets.ranges.len() as f64;
        let rises: Vec<f64> = prices.iter().zip(&self.set.prices).map(|(new, old)| new / old - 1.0).collect();
        let indices = after.concentration.iter().zip(&before.concentration);
        let concentration: Vec<f64> = indices.filter_map(|(&new, &old)| Some(new? - old?)).collect();
        [
            Ok(sample::mean(&rises)),
            Ok((after.inside_share - before.inside_share) / markets),
            after.surplus.and_then(|new| Ok((new - before.surplus.clone()?) / markets)),
            Ok(sample::mean(&concentration)),
        ]
    }

    /// For `products.csv`. A withdrawn product has no price, and a share of zero.
    pub fn columns(&self, found: &Found) -> [(String, Vec<f64>); 2] {
        [("prices", &found.prices, f64::NAN), ("shares", &found.shares, 0.0)].map(|(column, values, withdrawn)| {
            let mut all = vec![withdrawn; self.markets.rows.len()];
            self.set.positions.iter().zip(values).for_each(|(&i, &value)| all[i] = value);
            (format!("{}.{column}", self.name), all)
        })
    }

    fn place(&self, market: usize) -> String {
        format!("`{}`, market {}", self.name, self.markets.labels[market])
    }

    fn undefined(&self, market: usize) -> Failure {
        Failure::new(
            "not_finite",
            format!("{}: a term of utility has no value at the given prices", self.place(market)),
        )
    }

    fn no_prices(&self, market: usize, reason: NoPrices) -> Failure {
        let reason = match reason {
            NoPrices::RisingDemand => {
                "the search reached prices at which a product's demand no longer falls with its own"
            }
            NoPrices::Undefined => {
                "the search reached prices at which demand has no value, as when a firm gains without limit"
            }
            NoPrices::Unsettled => "the prices did not settle",
        };
        Failure::new("prices_not_converged", format!("{}: {reason}", self.place(market)))
    }
}
