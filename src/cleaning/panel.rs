//! The rows of each product in order of time, from which a missing value can be filled.

use super::Recipe;
use super::columns::crossed;
use crate::data::{Groups, Table};
use crate::error::Result;

pub(super) struct ProductPanel {
    /// Each row's period, numbered in order of time.
    pub periods: Groups,
    /// The rows of each product in each store, in order of time.
    pub series: Vec<Vec<usize>>,
}

/// The nearest earlier and the nearest later row of a series that have a value.
#[derive(Clone, Copy, Default)]
pub(super) struct Neighbours {
    pub earlier: Option<usize>,
    pub later: Option<usize>,
}

impl Neighbours {
    /// The mean of their `values`, or the one that there is.
    pub fn mean(self, values: &[f64]) -> Option<f64> {
        match (self.earlier, self.later) {
            (Some(earlier), Some(later)) => Some((values[earlier] + values[later]) / 2.0),
            (earlier, later) => earlier.or(later).map(|row| values[row]),
        }
    }
}

impl ProductPanel {
    /// For each row, its neighbours among those that `is_known` accepts. Such a row is its own neighbour.
    pub fn neighbours(&self, is_known: impl Fn(usize) -> bool) -> Vec<Neighbours> {
        let mut neighbours = vec![Neighbours::default(); self.periods.codes.len()];
        for rows in &self.series {
            let mut earlier = None;
            for &row in rows {
                earlier = if is_known(row) { Some(row) } else { earlier };
                neighbours[row].earlier = earlier;
            }
            let mut later = None;
            for &row in rows.iter().rev() {
                later = if is_known(row) { Some(row) } else { later };
                neighbours[row].later = later;
            }
        }
        neighbours
    }
}

impl Recipe<'_> {
    /// Whether any value is to be taken from neighbouring periods.
    pub(super) fn needs_panel(&self) -> bool {
        self.fills_prices() || self.config.add_zeros
    }

    /// The columns that a market id is made of, if it is made of several.
    fn market_parts(&self) -> &[String] {
        self.config.columns.get("market_ids").filter(|parts| parts.len() > 1).map_or(&[], Vec::as_slice)
    }

    /// The parts of a market id other than the period, such as the store.
    pub(super) fn store_columns(&self) -> Vec<&str> {
        let others = self.market_parts().iter().filter(|&part| Some(part) != self.config.period.as_ref());
        others.map(String::as_str).collect()
    }

    /// What stays the same as the periods pass.
    pub(super) fn series_columns(&self) -> Vec<&str> {
        std::iter::once("product_ids").chain(self.store_columns()).collect()
    }

    pub(super) fn check_period(&self) -> Result<()> {
        let parts = self.market_parts();
        let fix = "set `period` to the column of the week, month or date";
        match &self.config.period {
            None if self.fills_prices() => {
                Err(self.settings.error("zero_prices", "filling needs the order of the periods", fix))
            }
            None if self.config.add_zeros => {
                Err(self.settings.error("add_zeros", "adding rows needs the order of the periods", fix))
            }
            // The part that holds the time would count as the store, and leave each row with no neighbour.
            Some(period) if !parts.is_empty() && !parts.contains(period) => Err(self.settings.error(
                "period",
                format!("`{period}` is not a part of `market_ids`"),
                format!("choose from: {}", parts.join(", ")),
            )),
            _ => Ok(()),
        }
    }

    pub(super) fn panel(&self, table: &Table) -> Result<ProductPanel> {
        let period = self.config.period.as_deref().unwrap_or_default();
        let periods = periods(table, period).map_err(|error| self.settings.locate("period", error))?;
        let mut series = crossed(table, &self.series_columns())?.members();
        for rows in &mut series {
            rows.sort_by_key(|&row| periods.codes[row]);
            if let Some(pair) = rows.windows(2).find(|pair| periods.codes[pair[0]] == periods.codes[pair[1]]) {
                let cause = format!("the product stands twice in this period, first at {}", table.place(pair[0]));
                let fix = "remove one row, or make the market of its parts, as in `market_ids = [\"store\", \"week\"]`";
                return Err(table.error(pair[1], period, cause).hint(fix));
            }
        }
        Ok(ProductPanel { periods, series })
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
