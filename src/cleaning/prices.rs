//! Scanner files work out a price as revenue over units, and so write 0 where nothing was sold.

use schemars::JsonSchema;
use serde::Deserialize;

use super::filters::drop_rows;
use super::panel::ProductPanel;
use super::{Recipe, STANDARD, sales_column};
use crate::data::{Table, matches};
use crate::error::{Error, Result};

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ZeroPrices {
    Keep,
    Fill,
    /// Also drops the rows of a product that has no price in any period.
    FillOrDrop,
}

/// Whether `values` are 0 or missing in all the `unsold` rows, and hardly ever 0 in a row with `sales`.
pub(crate) fn is_unrecorded(values: &[f64], unsold: &[usize], sales: &[f64]) -> bool {
    /// The share of rows with sales in which a recorded value, such as a margin, may really be 0.
    const TRUE_ZEROS: f64 = 0.02;
    if unsold.is_empty() || !unsold.iter().all(|&row| values[row] == 0.0 || values[row].is_nan()) {
        return false;
    }
    let sold = || values.iter().zip(sales).filter(|(_, sales)| **sales > 0.0);
    (sold().filter(|(value, _)| **value == 0.0).count() as f64) < TRUE_ZEROS * sold().count() as f64
}

impl Recipe<'_> {
    pub(super) fn fills_prices(&self) -> bool {
        self.config.zero_prices.is_some_and(|rule| rule != ZeroPrices::Keep)
    }

    /// The columns that must be final before zero prices are treated and rows are added.
    pub(super) fn price_inputs(&self) -> impl Iterator<Item = &str> {
        let mut inputs = vec!["prices", "quantity"];
        // Quantities show the zeros, so there is no need to wait for shares that are made from them.
        if !["shares", "quantity"].iter().all(|name| self.config.columns.contains_key(*name)) {
            inputs.push("shares");
        }
        if self.needs_panel() {
            inputs.extend(self.series_columns());
            inputs.extend(self.config.period.iter().chain(&self.config.fill).map(String::as_str));
        }
        if self.config.add_zeros {
            inputs.push("market_ids");
        }
        inputs.into_iter()
    }

    /// Whether the columns that `pattern` names are to be filled, and so are not final until they have been.
    pub(super) fn is_to_fill(&self, pattern: &str) -> bool {
        let mut filled = self.config.fill.iter().map(String::as_str).chain(["prices"]);
        self.fills_prices() && filled.any(|name| matches(pattern, name) || matches(name, pattern))
    }

    /// The column that shows which rows had no sales.
    pub(super) fn sales_name(&self, table: &Table) -> &'static str {
        if self.config.columns.contains_key("quantity") { "quantity" } else { sales_column(table).unwrap_or("shares") }
    }

    pub(super) fn treat_zero_prices(&self, table: &mut Table) -> Result<()> {
        if let Some(unknown) = self.config.fill.iter().find(|wanted| !table.names().any(|name| matches(wanted, name))) {
            return Err(self.settings.locate("fill", Error::unknown("column", unknown, table.names())));
        }
        let columns = table
            .numbers_or_nan("prices")
            .and_then(|prices| Ok((prices, table.numbers_or_nan(self.sales_name(table))?)));
        let (prices, sales) = match columns {
            Ok(columns) => columns,
            Err(error) if self.fills_prices() => return Err(self.settings.locate("zero_prices", error)),
            Err(_) => return Ok(()),
        };
        let is_gap =
            |&row: &usize| sales[row] == 0.0 && (prices[row] == 0.0 || (prices[row].is_nan() && self.fills_prices()));
        let gaps: Vec<usize> = (0..table.rows()).filter(is_gap).collect();
        let free = (0..table.rows()).filter(|&row| prices[row] == 0.0 && sales[row] > 0.0).count();
        match (self.config.zero_prices, gaps.first()) {
            (None, Some(&first)) => {
                let cause = format!(
                    "the price is 0 in a row with no sales, so it was most likely not recorded{}",
                    table.likewise(gaps[1..].iter().copied())
                );
                return Err(table.error(first, "prices", cause).hint(
                    "under [data], set `zero_prices = \"fill\"` and `period` to take it from the product's \
                     neighbouring periods, or `zero_prices = \"keep\"` if it is real",
                ));
            }
            (Some(ZeroPrices::Keep), _) => return Ok(()),
            (Some(rule), _) if !(gaps.is_empty() && self.config.fill.is_empty()) => self.fill(table, &gaps, rule)?,
            _ => {}
        }
        if free > 0 {
            table.note(format_args!("the price is 0 in {free} of the rows with sales, and is left so"));
        }
        Ok(())
    }

    /// A gap gets the mean of the nearest price before it and the nearest after it, or the one that there is.
    fn fill(&self, table: &mut Table, gaps: &[usize], rule: ZeroPrices) -> Result<()> {
        let panel = self.panel(table)?;
        let prices = table.numbers_or_nan("prices")?;
        let neighbours = panel.neighbours(|row| prices[row] > 0.0);
        let mut filled = prices.to_vec();
        let mut stays = vec![true; table.rows()];
        for &row in gaps {
            match neighbours[row].mean(prices) {
                Some(price) => filled[row] = price,
                None => stays[row] = false,
            }
        }
        let unpriced: Vec<usize> = gaps.iter().copied().filter(|&row| !stays[row]).collect();
        if let (ZeroPrices::Fill, [first, others @ ..]) = (rule, &unpriced[..]) {
            let cause = format!("the product has a price in no period{}", table.likewise(others.iter().copied()));
            return Err(table
                .error(*first, "prices", cause)
                .hint("set `zero_prices = \"fill-or-drop\"` to drop such rows"));
        }
        table.insert("prices", filled)?;
        if !gaps.is_empty() {
            let count = gaps.len() - unpriced.len();
            table
                .note(format_args!("filled the price in {count} of the rows with no sales, from neighbouring periods"));
        }
        self.fill_others(table, &panel, gaps)?;
        if unpriced.is_empty() {
            Ok(())
        } else {
            drop_rows(table, &stays, "of products that have a price in no period")
        }
    }

    /// Fills the columns that `fill` lists, and those that went unrecorded with the price and feed a column that is
    /// made from it: the shelf price and the margin of `cost = "shelf * (1 - margin)"`.
    fn fill_others(&self, table: &mut Table, panel: &ProductPanel, gaps: &[usize]) -> Result<()> {
        let sales = table.numbers_or_nan(self.sales_name(table))?.to_vec();
        let related = self.with_ancestors(self.made_from_filled());
        let untouched = self.with_ancestors(STANDARD.into_iter().filter(|&name| name != "prices"));
        let unsold: Vec<usize> = (0..table.rows()).filter(|&row| sales[row] == 0.0).collect();
        for name in super::names_of(table).iter().filter(|&name| name != "prices") {
            let is_listed = self.config.fill.iter().any(|wanted| matches(wanted, name));
            if untouched.contains(name.as_str()) {
                if self.config.fill.contains(name) {
                    let cause = format!("`{name}` decides the sales, the market size or an id, so it cannot be filled");
                    return Err(self.settings.error("fill", cause, "remove it from the list"));
                }
                continue;
            }
            let (values, rows) = match table.numbers_or_nan(name) {
                Ok(values) if is_listed => (values, &unsold[..]),
                Ok(values) if related.contains(name.as_str()) && is_unrecorded(values, gaps, &sales) => (values, gaps),
                Err(error) if self.config.fill.contains(name) => return Err(self.settings.locate("fill", error)),
                _ => continue,
            };
            let is_known = |row: usize| !values[row].is_nan() && (values[row] != 0.0 || sales[row] > 0.0);
            let neighbours = panel.neighbours(is_known);
            let mut filled = values.to_vec();
            let mut count = 0;
            for &row in rows.iter().filter(|&&row| !is_known(row)) {
                if let Some(value) = neighbours[row].mean(values) {
                    filled[row] = value;
                    count += 1;
                }
            }
            table.insert(name, filled)?;
            table.note(format_args!("filled `{name}` in {count} of the rows with no sales, from neighbouring periods"));
        }
        Ok(())
    }
}
