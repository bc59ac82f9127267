//! Scanner files work out a price as revenue over units, and so write 0 where nothing was sold.

use schemars::JsonSchema;
use serde::Deserialize;

use super::columns::crossed;
use super::filters::drop_rows;
use super::{Recipe, sales_column};
use crate::data::{Groups, Table};
use crate::error::Result;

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

    pub(super) fn price_inputs(&self) -> impl Iterator<Item = &str> {
        let filling = self.series().into_iter().chain(self.config.period.as_deref()).filter(|_| self.fills_prices());
        let has_both = ["shares", "quantity"].iter().all(|name| self.config.columns.contains_key(*name));
        // Quantities show the zeros, so there is no need to wait for shares that are made from them.
        ["prices", "quantity"].into_iter().chain((!has_both).then_some("shares")).chain(filling)
    }

    /// The columns that a market id is made of, if it is made of several.
    fn market_parts(&self) -> &[String] {
        self.config.columns.get("market_ids").filter(|parts| parts.len() > 1).map_or(&[], Vec::as_slice)
    }

    pub(super) fn check_period(&self) -> Result<()> {
        let parts = self.market_parts();
        match &self.config.period {
            None if self.fills_prices() => Err(self.settings.error(
                "zero_prices",
                "filling needs the order of the periods",
                "set `period` to the column of the week, month or date",
            )),
            // The part that holds the time would count as the store, and leave each row with no neighbour.
            Some(period) if !parts.is_empty() && !parts.contains(period) => Err(self.settings.error(
                "period",
                format!("`{period}` is not a part of `market_ids`"),
                format!("choose from: {}", parts.join(", ")),
            )),
            _ => Ok(()),
        }
    }

    /// What stays the same as the periods pass: the product, and the rest of the market, such as the store.
    fn series(&self) -> Vec<&str> {
        let others = self.market_parts().iter().filter(|&part| Some(part) != self.config.period.as_ref());
        std::iter::once("product_ids").chain(others.map(String::as_str)).collect()
    }

    pub(super) fn treat_zero_prices(&self, table: &mut Table) -> Result<()> {
        let sales = if self.config.columns.contains_key("quantity") { Some("quantity") } else { sales_column(table) };
        let columns = table
            .numbers_or_nan("prices")
            .and_then(|prices| Ok((prices, table.numbers_or_nan(sales.unwrap_or("shares"))?)));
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
            (Some(rule), Some(_)) => self.fill(table, &gaps, rule)?,
            (_, None) => {}
        }
        if free > 0 {
            table.note(format_args!("the price is 0 in {free} of the rows with sales, and is left so"));
        }
        Ok(())
    }

    /// A gap gets the mean of the nearest price before it and the nearest after it, or the one that there is.
    fn fill(&self, table: &mut Table, gaps: &[usize], rule: ZeroPrices) -> Result<()> {
        let period = self.config.period.as_deref().unwrap_or_default();
        let located = |error| self.settings.locate("period", error);
        let (periods, series) = (periods(table, period).map_err(located)?, crossed(table, &self.series())?);
        let prices = table.numbers_or_nan("prices")?;
        let mut neighbours = vec![(0.0, 0.0); table.rows()];
        for mut rows in series.members() {
            rows.sort_by_key(|&row| periods.codes[row]);
            if let Some(pair) = rows.windows(2).find(|pair| periods.codes[pair[0]] == periods.codes[pair[1]]) {
                let cause = format!("the product stands twice in this period, first at {}", table.place(pair[0]));
                let fix = "remove one row, or make the market of its parts, as in `market_ids = [\"store\", \"week\"]`";
                return Err(table.error(pair[1], period, cause).hint(fix));
            }
            for _direction in 0..2 {
                let mut last = None;
                for &row in &rows {
                    last = Some(prices[row]).filter(|&price| price > 0.0).or(last);
                    let (sum, count) = &mut neighbours[row];
                    (*sum, *count) = last.map_or((*sum, *count), |price| (*sum + price, *count + 1.0));
                }
                rows.reverse();
            }
        }
        let (mut filled, mut stays) = (prices.to_vec(), vec![true; table.rows()]);
        for &row in gaps {
            let (sum, count) = neighbours[row];
            (filled[row], stays[row]) = (sum / count, count > 0.0);
        }
        let unpriced: Vec<usize> = gaps.iter().copied().filter(|&row| !stays[row]).collect();
        if let (ZeroPrices::Fill, [first, others @ ..]) = (rule, &unpriced[..]) {
            let cause = format!("the product has a price in no period{}", table.likewise(others.iter().copied()));
            return Err(table
                .error(*first, "prices", cause)
                .hint("set `zero_prices = \"fill-or-drop\"` to drop such rows"));
        }
        table.insert("prices", filled)?;
        let count = gaps.len() - unpriced.len();
        table.note(format_args!("filled the price in {count} of the rows with no sales, from neighbouring periods"));
        if unpriced.is_empty() {
            Ok(())
        } else {
            drop_rows(table, &stays, "of products that have a price in no period")
        }
    }
}

/// The periods in order of time. Text sorts that way only if it starts with the year and is of one shape.
fn periods(table: &Table, name: &str) -> Result<Groups> {
    let labels = table.groups(name)?;
    if let Ok(numbers) = table.numbers(name) {
        return Ok(Groups::of_numbers(numbers));
    }
    let shape = |label: &str| label.replace(|c: char| c.is_ascii_digit(), "0");
    let first = shape(labels.label_of(0));
    match (0..table.rows()).find(|&row| !first.starts_with("0000") || shape(labels.label_of(row)) != first) {
        Some(row) => Err(table
            .error(row, name, format!("the place of `{}` in time is not clear", labels.label_of(row)))
            .hint("number the periods, or write them like 2024-01-31, 2024-W05 or 2024Q1")),
        None => Ok(labels),
    }
}
