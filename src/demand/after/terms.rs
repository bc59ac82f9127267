//! The terms of utility as functions of the price and of the characteristics that may change.

use std::ops::Range;

use crate::data::Table;
use crate::demand::model::{Model, PRICES, with_indices};
use crate::error::Result;
use crate::formula::{Formula, Lineage};

/// The terms of a fitted or a true model.
pub(super) struct Terms<'a> {
    /// The linear ones, then the random ones.
    pub all: Vec<&'a Formula>,
    pub linear: usize,
    pub lineage: &'a Lineage,
}

/// One term, written out in the columns that may change. A summary such as `mean(x)` stays as observed.
pub(super) struct Term {
    formula: Formula,
    /// The columns that it reads, as observed.
    table: Table,
    /// The column of which the price is a function, with that function, if the term reads it.
    origin: Option<(String, Formula)>,
}

/// How a term's values move with their products' prices.
pub(super) enum Curve {
    /// The slope at each position.
    Straight(Vec<f64>),
    /// The term on each market's rows.
    Bent(Vec<Term>),
}

impl<'a> Terms<'a> {
    pub fn of_model(model: &'a Model) -> Self {
        let all = model.linear.iter().chain(model.form.random_terms()).collect();
        Self { all, linear: model.linear.len(), lineage: &model.lineage }
    }

    /// Each term that moves with the price or with one of the `changing` columns.
    pub fn written_out(&self, table: &Table, changing: &[&str]) -> Result<Vec<Option<Term>>> {
        let origin = self.lineage.origin(PRICES);
        let kept = [changing, &[PRICES, origin]].concat();
        let written_out = |term: &&Formula| {
            if !kept.iter().any(|column| self.lineage.reads(term, column)) {
                return Ok(None);
            }
            let formula = self.lineage.written_in(term, &kept);
            let table = with_indices(table, &formula)?;
            let formula = formula.held(&table)?;
            let reads_origin = origin != PRICES && formula.columns().contains(&origin);
            let price = || self.lineage.inlined(&Formula::column(PRICES), origin, None);
            Ok(Some(Term {
                table: table.project(&[&formula.columns()[..], &[PRICES]].concat()),
                origin: reads_origin.then(|| (origin.to_string(), price())),
                formula,
            }))
        };
        self.all.iter().map(written_out).collect()
    }
}

impl Term {
    pub fn reads(&self, column: &str) -> bool {
        self.formula.columns().contains(&column)
    }

    pub fn values(&self) -> Result<Vec<f64>> {
        self.formula.values(&self.table)
    }

    /// The term with new values in some columns.
    pub fn changed(&self, columns: &[(&str, Vec<f64>)]) -> Result<Self> {
        let mut table = self.table.clone();
        for (name, values) in columns {
            table.insert(*name, values.clone())?;
        }
        Ok(Self { formula: self.formula.clone(), table, origin: self.origin.clone() })
    }

    /// The term in these rows alone.
    pub fn select(&self, rows: &[usize]) -> Self {
        Self { formula: self.formula.select(rows), table: self.table.select(rows), origin: self.origin.clone() }
    }

    /// `None` if the term does not read the price. `ranges` has each market's rows.
    pub fn curve(&self, ranges: &[Range<usize>]) -> Result<Option<Curve>> {
        if self.origin.is_none() && !self.reads(PRICES) {
            return Ok(None);
        }
        if self.origin.is_none() && self.formula.is_linear_in(PRICES) {
            let free = self.at(&vec![0.0; self.table.rows()])?;
            let slopes = self.at(&vec![1.0; self.table.rows()])?.iter().zip(free).map(|(a, b)| a - b).collect();
            return Ok(Some(Curve::Straight(slopes)));
        }
        let in_market = |range: &Range<usize>| self.select(&range.clone().collect::<Vec<_>>());
        Ok(Some(Curve::Bent(ranges.iter().map(in_market).collect())))
    }

    /// Its values at other prices.
    pub fn at(&self, prices: &[f64]) -> Result<Vec<f64>> {
        let mut table = self.table.clone();
        table.insert(PRICES, prices.to_vec())?;
        if let Some((origin, price)) = &self.origin {
            table.insert(origin, self.origin_at(origin, price, prices)?)?;
        }
        self.formula.values(&table)
    }

    /// Its derivatives by the price, at `prices`.
    pub fn slopes(&self, prices: &[f64]) -> Result<Vec<f64>> {
        derivatives(prices, |prices| self.at(prices))
    }

    /// The values of the column `origin` that give `prices`, by Newton's method.
    fn origin_at(&self, origin: &str, price: &Formula, prices: &[f64]) -> Result<Vec<f64>> {
        let price_at = |values: &[f64]| {
            let mut table = Table::new(values.len());
            table.insert(origin, values.to_vec())?;
            price.values(&table)
        };
        let mut values = self.table.numbers(origin)?.to_vec();
        for _ in 0..50 {
            let reached = price_at(&values)?;
            if reached.iter().zip(prices).all(|(reached, price)| (reached - price).abs() <= 1e-15 * price.abs()) {
                break;
            }
            for (j, slope) in derivatives(&values, price_at)?.into_iter().enumerate() {
                values[j] += (prices[j] - reached[j]) / slope;
            }
        }
        Ok(values)
    }
}

/// The derivative of each row's value by its own argument. Five-point differences are exact enough for prices to settle on.
pub(super) fn derivatives(at: &[f64], values: impl Fn(&[f64]) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
    let step = |value: f64| if value == 0.0 { 1e-3 } else { 1e-3 * value.abs() };
    let mut slopes = vec![0.0; at.len()];
    for (distance, weight) in [(1.0, 8.0), (2.0, -1.0)] {
        let moved = |steps: f64| values(&at.iter().map(|&value| value + steps * step(value)).collect::<Vec<_>>());
        let low = moved(-distance)?;
        for (j, high) in moved(distance)?.into_iter().enumerate() {
            slopes[j] += weight * (high - low[j]) / (12.0 * step(at[j]));
        }
    }
    Ok(slopes)
}
