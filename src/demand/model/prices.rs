//! How the terms of utility move with the price, directly or through columns that were made from it.

use crate::config::Settings;
use crate::data::Table;
use crate::demand::market::Markets;
use crate::error::Result;
use crate::formula::{Formula, Lineage};

pub(crate) const PRICES: &str = "prices";
/// The product and market numbers, which a DGP's formulas see and methods do not, each with the ids that it counts.
pub(crate) const INDICES: [(&str, &str); 2] = [("j", "product_ids"), ("t", "market_ids")];

/// How the study made the `columns`.
pub(crate) fn lineage(settings: &Settings, columns: &[String]) -> Lineage {
    let indices = INDICES.into_iter().map(|(index, _)| index).filter(|index| settings.constant(index).is_none());
    settings.lineage(&columns.iter().cloned().chain(indices.map(String::from)).collect::<Vec<_>>())
}

pub(crate) fn uses_prices(term: &Formula, lineage: &Lineage) -> bool {
    lineage.reads(term, lineage.origin(PRICES))
}

/// A term with the columns that were made from the price written out.
fn inlined(term: &Formula, lineage: &Lineage) -> Formula {
    lineage.inlined(term, lineage.origin(PRICES), Some(PRICES))
}

/// Whether a term is a function of the row's own price and of nothing else.
pub(super) fn is_price_alone(term: &Formula, lineage: &Lineage) -> bool {
    let term = inlined(term, lineage);
    let is_price = |column: &&str| [PRICES, lineage.origin(PRICES)].contains(column);
    term.is_row_wise() && !term.columns().is_empty() && term.columns().iter().all(is_price)
}

/// The table, with the product and market numbers if `term` reads them.
pub(crate) fn with_indices(table: &Table, term: &Formula) -> Result<Table> {
    let mut table = table.clone();
    for (index, ids) in INDICES {
        if term.columns().contains(&index) && !table.has(index) {
            table.insert(index, table.groups(ids)?.codes.iter().map(|&code| f64::from(code + 1)).collect())?;
        }
    }
    Ok(table)
}

/// Whether the formulas behind a term's columns still give its values. They may not, if rows were dropped after a
/// summary was taken or a column was replaced after it was read.
pub(crate) fn follows_formulas(term: &Formula, lineage: &Lineage, table: &Table) -> bool {
    let written_out = inlined(term, lineage);
    if written_out.columns() == term.columns() {
        return true;
    }
    let again = with_indices(table, &written_out).and_then(|table| written_out.values(&table));
    let (Ok(values), Ok(again)) = (term.values(table), again) else { return false };
    values.iter().zip(again).all(|(value, again)| (value - again).abs() <= 1e-6 * (1.0 + value.abs()))
}

/// A table at two sets of prices.
pub(crate) struct Repriced<'a> {
    table: &'a Table,
    markets: &'a Markets,
    lineage: &'a Lineage,
    /// The lower prices and the higher ones.
    prices: [Vec<f64>; 2],
}

impl<'a> Repriced<'a> {
    /// `moved` gives the lower and the higher price in place of each price.
    pub fn new(
        table: &'a Table,
        markets: &'a Markets,
        lineage: &'a Lineage,
        moved: impl Fn(f64) -> [f64; 2],
    ) -> Result<Self> {
        let prices = table.numbers(PRICES)?;
        let prices = [0, 1].map(|side| prices.iter().map(|&price| moved(price)[side]).collect());
        Ok(Self { table, markets, lineage, prices })
    }

    /// From one set of `prices` to another, both in the order of the table.
    pub fn between(table: &'a Table, markets: &'a Markets, lineage: &'a Lineage, prices: [Vec<f64>; 2]) -> Self {
        Self { table, markets, lineage, prices }
    }

    /// The change in a term over `step`, in market order. `None` if it does not use the price.
    pub fn slopes(&self, term: &Formula, step: f64) -> Result<Option<Vec<f64>>> {
        if !uses_prices(term, self.lineage) {
            return Ok(None);
        }
        let term = inlined(term, self.lineage);
        let table = with_indices(self.table, &term)?;
        // One product's price hardly moves a summary such as mean(prices), but all prices together would.
        let term = term.held(&table)?;
        let origin = self.lineage.origin(PRICES);
        let values_at = |prices: &Vec<f64>| {
            let mut moved = table.clone();
            moved.insert(PRICES, prices.clone())?;
            if origin != PRICES && term.columns().contains(&origin) {
                moved.insert(origin, self.origin_at(origin, prices)?)?;
            }
            term.values(&moved)
        };
        let low = values_at(&self.prices[0])?;
        let high = values_at(&self.prices[1])?;
        Ok(Some(self.markets.rows.iter().map(|&row| (high[row] - low[row]) / step).collect()))
    }

    /// The values of the column that the price was made from which give `prices`, to first order.
    fn origin_at(&self, origin: &str, prices: &[f64]) -> Result<Vec<f64>> {
        let price = self.lineage.inlined(&Formula::column(PRICES), origin, None);
        let values = self.table.numbers(origin)?;
        let step = |value: f64| 1e-5 * value.abs().max(1e-3);
        let prices_after = |direction: f64| {
            let mut moved = self.table.project(&[]);
            moved.insert(origin, values.iter().map(|&value| value + direction * step(value)).collect())?;
            price.values(&moved)
        };
        let low = prices_after(-1.0)?;
        let high = prices_after(1.0)?;
        let actual = self.table.numbers(PRICES)?;
        let moved = |row: usize| {
            let slope = (high[row] - low[row]) / (2.0 * step(values[row]));
            values[row] + (prices[row] - actual[row]) / slope
        };
        Ok((0..values.len()).map(moved).collect())
    }
}
