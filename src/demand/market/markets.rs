//! Which rows form each market, and what was sold there.

use std::collections::HashMap;
use std::ops::Range;

use crate::data::{Groups, Table};
use crate::error::{Error, Result};

/// Shares that sum to one on paper can miss it by rounding.
const NONE_LEFT: f64 = 1e-13;

/// A table's rows in market order. Every vector in the demand code is in this order.
#[derive(Clone, Debug)]
pub(crate) struct Markets {
    /// The table row behind each position.
    pub rows: Vec<usize>,
    pub ranges: Vec<Range<usize>>,
    pub labels: Vec<String>,
}

impl Markets {
    /// Refuses a product that stands twice in a market.
    pub fn of(table: &Table) -> Result<Self> {
        let markets = Self::from_groups(table.groups("market_ids")?);
        if table.has("product_ids") {
            let products = table.groups("product_ids")?;
            let mut seen = HashMap::new();
            let mut repeats = Vec::new();
            for (range, market) in markets.ranges.iter().zip(&markets.labels) {
                seen.clear();
                for &row in &markets.rows[range.clone()] {
                    repeats.extend(seen.insert(products.codes[row], row).map(|first| (row, first, market)));
                }
            }
            if let [(row, first, market), others @ ..] = &repeats[..] {
                let cause = format!(
                    "product {} stands twice in market {market}, first at {}{}",
                    products.label_of(*row),
                    table.place(*first),
                    table.likewise(others.iter().map(|&(row, ..)| row))
                );
                let fix = "add the rows up or remove one; under [data], `drop_duplicates = true` keeps the first, and \
                           `columns.market_ids` can be a list, such as [\"store\", \"week\"]";
                return Err(table.error(*row, "product_ids", cause).hint(fix));
            }
        }
        Ok(markets)
    }

    pub fn from_groups(groups: Groups) -> Self {
        Self::from_members(groups.members().into_iter().zip(groups.labels))
    }

    fn from_members(members: impl Iterator<Item = (Vec<usize>, String)>) -> Self {
        let mut markets = Self { rows: Vec::new(), ranges: Vec::new(), labels: Vec::new() };
        for (rows, label) in members.filter(|(rows, _)| !rows.is_empty()) {
            markets.ranges.push(markets.rows.len()..markets.rows.len() + rows.len());
            markets.rows.extend(rows);
            markets.labels.push(label);
        }
        markets
    }

    /// Only the positions that `keep` accepts. A market left empty goes too.
    pub fn retain(&self, keep: impl Fn(usize) -> bool) -> Self {
        let kept = |range: &Range<usize>| range.clone().filter(|&i| keep(i)).map(|i| self.rows[i]).collect();
        Self::from_members(self.ranges.iter().map(kept).zip(self.labels.iter().cloned()))
    }

    /// A table column in market order.
    pub fn arrange(&self, column: &[f64]) -> Vec<f64> {
        self.rows.iter().map(|&row| column[row]).collect()
    }

    /// Values in market order, back in the order of the table.
    pub fn restore(&self, values: &[f64]) -> Vec<f64> {
        let mut column = vec![0.0; values.len()];
        self.rows.iter().zip(values).for_each(|(&row, &value)| column[row] = value);
        column
    }

    /// One value a position, from `value(market, position)`.
    pub fn map(&self, value: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let positions =
            self.ranges.iter().enumerate().flat_map(|(market, range)| range.clone().map(move |i| (market, i)));
        positions.map(|(market, i)| value(market, i)).collect()
    }

    /// Each market's share of the outside good, which must be positive.
    pub fn outside_shares(&self, shares: &[f64]) -> Result<Vec<f64>> {
        let outside = |(range, label): (&Range<usize>, &String)| match 1.0 - shares[range.clone()].iter().sum::<f64>() {
            share if share > NONE_LEFT => Ok(share),
            share => Err(Error::input(format!(
                "the shares sum to {:.6}, which leaves an outside share of zero or less",
                1.0 - share
            ))
            .at(format!("market {label}"))
            .hint("in data, raise the market size; in a study, lower the intercept")),
        };
        self.ranges.iter().zip(&self.labels).map(outside).collect()
    }

    /// The one positive value that a column takes in each market.
    pub fn sizes(&self, table: &Table, name: &str, column: &[f64]) -> Result<Vec<f64>> {
        let size = |range: &Range<usize>| {
            let rows = &self.rows[range.clone()];
            let size = column[rows[0]];
            if !(size > 0.0 && size.is_finite()) {
                return Err(table.error(rows[0], name, format!("the market size is {size}, but must be positive")));
            }
            match rows.iter().find(|&&row| column[row] != size) {
                Some(&row) => {
                    Err(table.error(row, name, format!("{} differs from the {size} of the same market", column[row])))
                }
                None => Ok(size),
            }
        };
        self.ranges.iter().map(size).collect()
    }
}

/// Observed shares, checked.
#[derive(Clone, Debug)]
pub(crate) struct Sales {
    pub markets: Markets,
    pub shares: Vec<f64>,
    /// The number of consumers in each market, if the data have it.
    sizes: Option<Vec<f64>>,
}

impl Sales {
    pub fn of(table: &Table) -> Result<Self> {
        let markets = Markets::of(table)?;
        let counted = !table.has("shares") && table.has("quantity");
        let sizes = (counted || table.has("market_size"))
            .then(|| markets.sizes(table, "market_size", table.numbers("market_size")?))
            .transpose()?;
        let column = if counted { "quantity" } else { "shares" };
        let values = markets.arrange(table.numbers(column)?);
        let shares = match &sizes {
            Some(sizes) if counted => markets.map(|market, i| values[i] / sizes[market]),
            _ => values.clone(),
        };
        if let Some(i) = shares.iter().position(|share| !(0.0..=1.0).contains(share)) {
            let (fault, fix) = match (shares[i] < 0.0, counted) {
                (true, _) => ("is negative", format!("correct it, or set `keep = \"{column} >= 0\"` under [data]")),
                (false, true) => ("is above the market size", "correct it, or raise `market_size`".to_string()),
                (false, false) => (
                    "is above 1; shares are fractions, not percentages",
                    "for percentages, set `shares = \"shares / 100\"` under [data.columns]".to_string(),
                ),
            };
            let is_alike = |&j: &usize| if shares[i] < 0.0 { shares[j] < 0.0 } else { shares[j] > 1.0 };
            let others = table.likewise((i + 1..shares.len()).filter(is_alike).map(|j| markets.rows[j]));
            return Err(table.error(markets.rows[i], column, format!("{} {fault}{others}", values[i])).hint(fix));
        }
        markets.outside_shares(&shares).map_err(|error| {
            let is_full = |range: &&Range<usize>| 1.0 - shares[(*range).clone()].iter().sum::<f64>() <= NONE_LEFT;
            let first = markets.ranges.iter().find(is_full).map_or(0, |range| markets.rows[range.start]);
            error.at(format!("{}, column `{column}`", table.place(first)))
        })?;
        Ok(Self { markets, shares, sizes })
    }

    pub fn sizes(&self) -> Result<&[f64]> {
        self.sizes.as_deref().ok_or_else(|| {
            Error::input("the method needs the number of consumers in each market")
                .hint("give the data a `market_size` column, or set `consumers` in `[dgp]`")
        })
    }

    /// The fraction of rows with no sales.
    pub fn zero_share(&self) -> f64 {
        self.shares.iter().filter(|&&share| share == 0.0).count() as f64 / self.shares.len() as f64
    }
}
