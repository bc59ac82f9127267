//! How the terms of utility move with the price.

use crate::data::Table;
use crate::demand::market::Markets;
use crate::error::Result;
use crate::formula::Formula;

pub(crate) const PRICES: &str = "prices";

pub(crate) fn uses_prices(term: &Formula) -> bool {
    term.columns().contains(&PRICES)
}

/// A table at two sets of prices.
pub(crate) struct Repriced<'a> {
    table: &'a Table,
    tables: [Table; 2],
    markets: &'a Markets,
}

impl<'a> Repriced<'a> {
    /// `moved` gives the lower and the higher price in place of each of `prices`.
    pub fn new(
        table: &'a Table,
        markets: &'a Markets,
        prices: &[f64],
        moved: impl Fn(f64) -> [f64; 2],
    ) -> Result<Self> {
        let mut tables = [table.clone(), table.clone()];
        for (side, table) in tables.iter_mut().enumerate() {
            table.insert(PRICES, prices.iter().map(|&price| moved(price)[side]).collect())?;
        }
        Ok(Self { table, tables, markets })
    }

    /// The change in a term over `step`, in market order. `None` if it does not use the price.
    pub fn slopes(&self, term: &Formula, step: f64) -> Result<Option<Vec<f64>>> {
        if !uses_prices(term) {
            return Ok(None);
        }
        // One product's price hardly moves a summary such as mean(prices), but all prices together would.
        let term = term.held(self.table)?;
        let (low, high) = (term.values(&self.tables[0])?, term.values(&self.tables[1])?);
        Ok(Some(self.markets.rows.iter().map(|&row| (high[row] - low[row]) / step).collect()))
    }
}
