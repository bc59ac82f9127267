//! `add_zeros`: the rows with no sales that a file of sales leaves out.

use std::collections::{BTreeMap, HashSet};

use indexmap::IndexSet;

use super::columns::{self, crossed};
use super::panel::{Neighbours, ProductPanel};
use super::{Recipe, SALES};
use crate::data::{Column, Table, matches};
use crate::error::{Error, Result};
use crate::limits;

/// The products that the file lists in each market, before any row is dropped.
#[derive(Default)]
pub(super) struct Listed {
    labels: IndexSet<String>,
    pairs: HashSet<[usize; 2]>,
}

impl Listed {
    fn contains(&self, market: &str, product: &str) -> bool {
        let pair = self.labels.get_index_of(market).zip(self.labels.get_index_of(product));
        pair.is_some_and(|pair| self.pairs.contains(&<[usize; 2]>::from(pair)))
    }
}

/// A row to add, by the rows that it takes its values from.
struct Absent {
    /// Any row of its market.
    market: usize,
    /// Its product's last sale before it, and first sale after it.
    earlier: usize,
    later: usize,
}

impl Absent {
    fn mean(&self, values: &[f64]) -> f64 {
        let known = |row: usize| Some(row).filter(|&row| !values[row].is_nan());
        Neighbours { earlier: known(self.earlier), later: known(self.later) }.mean(values).unwrap_or(f64::NAN)
    }
}

impl Recipe<'_> {
    /// A row that a filter drops had its own sales, and must not come back with none.
    pub(super) fn listed(&self, file: &Table) -> Result<Listed> {
        let mut table = file.clone();
        let needed = self.with_ancestors(["market_ids", "product_ids"]);
        for (name, sources) in self.config.columns.iter().filter(|(name, _)| needed.contains(name.as_str())) {
            columns::make(&self.settings, &mut table, name, sources)?;
        }
        let column = |name: &str| table.column(name).map_err(|error| self.settings.locate("add_zeros", error));
        let ids = [column("market_ids")?, column("product_ids")?];
        let mut listed = Listed::default();
        for row in 0..table.rows() {
            listed.pairs.insert(ids.map(|ids| listed.labels.insert_full(ids.text(row)).0));
        }
        Ok(listed)
    }

    pub(super) fn add_zeros(&self, table: &mut Table, listed: &Listed) -> Result<()> {
        let panel = self.panel(table)?;
        let absent = self.absent_rows(table, &panel, listed)?;

        // Each new row starts as a copy of the product's last sale, which is right for what belongs to the product.
        let rows_from =
            |source: fn(&Absent) -> usize| (0..table.rows()).chain(absent.iter().map(source)).collect::<Vec<_>>();
        let mut grown = table.select(&rows_from(|row| row.earlier));
        let market_rows = rows_from(|row| row.market);
        let markets = table.groups("market_ids")?.members();
        let sales_inputs = self.with_ancestors(SALES);
        let price_inputs = self.with_ancestors(["prices"]);
        let mut averaged = Vec::new();
        let mut carried = Vec::new();
        for name in table.names() {
            let column = table.column(name)?;
            let extended = |value: &dyn Fn(&Absent) -> f64| {
                Ok::<_, Error>(column.numbers()?.iter().copied().chain(absent.iter().map(value)).collect::<Vec<f64>>())
            };
            let is_sales = SALES.iter().any(|&sales| name == sales || self.is_another_name(sales, name));
            if is_sales {
                grown.insert(name, extended(&|_| 0.0)?)?;
            } else if is_constant_in(column, &panel.series) {
                continue;
            } else if is_constant_in(column, &markets) {
                grown.insert_column(name.to_string(), column.select(&market_rows));
            } else if sales_inputs.contains(name) && !price_inputs.contains(name) && column.numbers().is_ok() {
                grown.insert(name, extended(&|_| 0.0)?)?;
            } else {
                // The mean of two codes or dummies is no value of theirs.
                let is_amount =
                    price_inputs.contains(name) || self.config.fill.iter().any(|wanted| matches(wanted, name));
                match column.numbers() {
                    Ok(values) if is_amount || values.iter().any(|value| value.fract().abs() > 0.0) => {
                        grown.insert(name, extended(&|row| row.mean(values))?)?;
                        averaged.push(format!("`{name}`"));
                    }
                    _ => carried.push(format!("`{name}`")),
                }
            }
        }

        let mut note = format!("added {} rows with no sales, between each product's first and last sale", absent.len());
        for (names, source) in [(averaged, "the mean of the sales before and after"), (carried, "the sale before")] {
            if !names.is_empty() && !absent.is_empty() {
                note += &format!("; they take {} from {source}", names.join(", "));
            }
        }
        grown.note(note);
        *table = grown;
        Ok(())
    }

    /// Whether the study makes `column` by renaming `source`.
    fn is_another_name(&self, column: &str, source: &str) -> bool {
        self.config.columns.get(column).is_some_and(|sources| sources == &[source])
    }

    /// For each product, the markets of its store between two of its sales in which the file does not list it.
    fn absent_rows(&self, table: &Table, panel: &ProductPanel, listed: &Listed) -> Result<Vec<Absent>> {
        let sales =
            table.numbers_or_nan(self.sales_name(table)).map_err(|error| self.settings.locate("add_zeros", error))?;
        let markets = table.groups("market_ids")?;
        let products = table.groups("product_ids")?;
        let stores = crossed(table, &self.store_columns())?;
        let place = |row: usize| (stores.codes[row], panel.periods.codes[row]);

        let mut market_at = BTreeMap::new();
        for row in 0..table.rows() {
            let first = *market_at.entry(place(row)).or_insert(row);
            if markets.codes[first] != markets.codes[row] {
                let cause = format!("another market has the same period, at {}", table.place(first));
                let fix = "make the market of its parts, as in `market_ids = [\"store\", \"week\"]`";
                return Err(table.error(row, "market_ids", cause).hint(fix));
            }
        }

        let room = limits::ROWS.min(limits::CELLS / table.names().count()).saturating_sub(table.rows());
        let mut absent = Vec::new();
        for rows in &panel.series {
            let sold: Vec<usize> = rows.iter().copied().filter(|&row| sales[row] > 0.0).collect();
            for (&earlier, &later) in sold.iter().zip(sold.iter().skip(1)) {
                let between = market_at.range(place(earlier)..place(later)).skip(1).map(|(_, &market)| market);
                let unlisted =
                    between.filter(|&market| !listed.contains(markets.label_of(market), products.label_of(earlier)));
                absent.extend(unlisted.map(|market| Absent { market, earlier, later }));
            }
            if absent.len() > room {
                let cause =
                    format!("the added rows would pass the limit of {} rows or {} cells", limits::ROWS, limits::CELLS);
                return Err(self.settings.error("add_zeros", cause, "use fewer stores, products or periods"));
            }
        }
        Ok(absent)
    }
}

/// Whether a column has one value in each of the `groups` of rows.
fn is_constant_in(column: &Column, groups: &[Vec<usize>]) -> bool {
    let is_same = |pair: &[usize]| match column {
        Column::Numbers(values, _) => values[pair[0]].total_cmp(&values[pair[1]]).is_eq(),
        _ => column.text(pair[0]) == column.text(pair[1]),
    };
    groups.iter().all(|rows| rows.windows(2).all(is_same))
}
