//! Price elasticities of a demand model, fitted or true.

use super::prices::Repriced;
use crate::data::Table;
use crate::demand::market::{Demand, Markets, MeanUtilities, Slopes};
use crate::error::{Error, Result};
use crate::formula::{Formula, Lineage};
use crate::limits;
use crate::numeric::kernels::add_scaled;
use crate::numeric::sample;
use crate::traits::Estimate;

pub(crate) const MEAN_ELASTICITY: &str = "elasticity.mean";
/// A column that limits the summaries to the rows where it is not zero.
const CHOSEN: &str = "elasticity_rows";
pub(crate) const QUANTILES: [(&str, f64); 7] =
    [("min", 0.0), ("p10", 0.1), ("p25", 0.25), ("p50", 0.5), ("p75", 0.75), ("p90", 0.9), ("max", 1.0)];

/// The names of the rows that [`Fitted::rows`] gives.
pub(super) fn names(cross: bool) -> impl Iterator<Item = String> {
    let own = ["mean"].into_iter().chain(QUANTILES.map(|(name, _)| name)).chain(["inelastic"]);
    own.chain(cross.then_some("cross")).map(|name| format!("elasticity.{name}"))
}

/// How each term of utility moves with the product's log price. A term without the price has `None`.
pub(crate) struct Elasticities {
    free: Vec<Option<Vec<f64>>>,
    /// The sum over the terms with a fixed coefficient, times that coefficient.
    fixed: Vec<f64>,
    random: Vec<Option<Vec<f64>>>,
    /// The positions that the summaries cover.
    chosen: Vec<usize>,
    has_cross: bool,
}

/// The elasticities at some estimates.
pub(crate) struct Fitted {
    /// The own-price ones of the chosen rows.
    values: Vec<f64>,
    cross: Option<f64>,
    /// Of their mean, by each free linear coefficient and then each free element of θ.
    pub gradient: Vec<f64>,
}

impl Elasticities {
    /// `linear` has each term with its coefficient, unless that is free. Terms are differentiated
    /// numerically, so the price may enter by any smooth formula.
    pub fn new<'a>(
        linear: impl Iterator<Item = (&'a Formula, Option<f64>)>,
        random: impl Iterator<Item = &'a Formula>,
        lineage: &Lineage,
        table: &Table,
        markets: &Markets,
        has_cross: bool,
    ) -> Result<Self> {
        const STEP: f64 = 1e-5;
        let moved = Repriced::new(table, markets, lineage, |price| [price * (1.0 - STEP), price * (1.0 + STEP)])?;
        let slope = |term: &Formula| moved.slopes(term, 2.0 * STEP);
        let mut free = Vec::new();
        let mut fixed = vec![0.0; markets.rows.len()];
        for (term, coefficient) in linear {
            match (slope(term)?, coefficient) {
                (slopes, None) => free.push(slopes),
                (Some(slopes), Some(coefficient)) => add_scaled(&mut fixed, coefficient, &slopes),
                (None, Some(_)) => {}
            }
        }
        let flags = table.has(CHOSEN).then(|| table.numbers(CHOSEN)).transpose()?;
        let chosen: Vec<usize> =
            (0..fixed.len()).filter(|&i| flags.is_none_or(|flags| flags[markets.rows[i]] != 0.0)).collect();
        if chosen.is_empty() {
            return Err(
                Error::input(format!("`{CHOSEN}` is zero in every row")).hint("make it 1 in the rows to summarise")
            );
        }
        Ok(Self { free, fixed, random: random.map(slope).collect::<Result<_>>()?, chosen, has_cross })
    }

    fn slopes(&self, beta: &[f64]) -> Slopes {
        let mut utility = self.fixed.clone();
        for (slopes, &coefficient) in self.free.iter().zip(beta) {
            slopes.iter().for_each(|slopes| add_scaled(&mut utility, coefficient, slopes));
        }
        Slopes { utility, terms: self.random.clone() }
    }

    /// The own-price elasticities, and the derivative of their mean by each free linear coefficient,
    /// in which they are linear.
    pub fn at(&self, demand: &Demand, markets: &Markets, mean_utility: &[f64], theta: &[f64], beta: &[f64]) -> Fitted {
        self.compute(demand, markets, mean_utility, theta, beta, false)
    }

    /// Like [`Elasticities::at`], with the mean cross elasticity if that is wanted.
    pub fn whole(
        &self,
        demand: &Demand,
        markets: &Markets,
        mean_utility: &[f64],
        theta: &[f64],
        beta: &[f64],
    ) -> Fitted {
        self.compute(demand, markets, mean_utility, theta, beta, self.has_cross)
    }

    fn compute(
        &self,
        demand: &Demand,
        markets: &Markets,
        utility: &[f64],
        theta: &[f64],
        beta: &[f64],
        cross: bool,
    ) -> Fitted {
        let mut own = Vec::new();
        let mut to_utility = Vec::new();
        let mut to_all = Vec::new();
        let mut rivals = Vec::new();
        demand.each_market(markets, utility, theta, &self.slopes(beta), |range, slopes, mut market| {
            to_utility.extend(market.by_own_utility());
            let parts = slopes.utility.iter().zip(&to_utility[range.clone()]).zip(market.by_own_terms(slopes));
            own.extend(parts.map(|((slope, response), through_terms)| slope * response + through_terms));
            if cross {
                to_all.extend(market.by_all(slopes));
                rivals.resize(range.end, range.len() as f64 - 1.0);
            }
        });
        let sum = |value: &dyn Fn(usize) -> f64| self.chosen.iter().map(|&i| value(i)).sum::<f64>();
        let derivative = |slopes: &Option<Vec<f64>>| {
            slopes.as_ref().map_or(0.0, |slopes| sum(&|i| slopes[i] * to_utility[i]) / self.chosen.len() as f64)
        };
        Fitted {
            values: self.chosen.iter().map(|&i| own[i]).collect(),
            cross: cross.then(|| sum(&|i| to_all[i] - own[i]) / sum(&|i| rivals[i])),
            gradient: self.free.iter().map(derivative).collect(),
        }
    }

    /// Like [`Elasticities::whole`], with the gradient by the free elements of θ too.
    pub fn with_gradient(
        &self,
        demand: &Demand,
        markets: &Markets,
        utilities: &MeanUtilities,
        search: &super::Search,
        free: &[f64],
        beta: &[f64],
    ) -> Fitted {
        let mut fitted = self.whole(demand, markets, &utilities.values, &search.theta(free), beta);
        let slopes = search
            .differentiate(utilities, free, |values, theta| [self.at(demand, markets, values, theta, beta).mean()]);
        fitted.gradient.extend(slopes.concat());
        fitted
    }

    /// The own-price elasticity of every row, chosen or not.
    pub fn by_row(
        mut self,
        demand: &Demand,
        markets: &Markets,
        utility: &[f64],
        theta: &[f64],
        beta: &[f64],
    ) -> Vec<f64> {
        self.chosen = (0..utility.len()).collect();
        self.at(demand, markets, utility, theta, beta).values
    }

    /// The weighted sum of the rows' elasticities to a rise in all the prices of the rows that have a weight.
    pub fn of_group(
        &self,
        demand: &Demand,
        markets: &Markets,
        utility: &[f64],
        theta: &[f64],
        beta: &[f64],
        weights: &[f64],
    ) -> f64 {
        let mut slopes = self.slopes(beta);
        for column in slopes.terms.iter_mut().flatten().chain([&mut slopes.utility]) {
            column.iter_mut().zip(weights).for_each(|(slope, &weight)| *slope *= f64::from(weight > 0.0));
        }
        let mut total = 0.0;
        demand.each_market(markets, utility, theta, &slopes, |range, slopes, mut market| {
            total += market.by_all(slopes).iter().zip(&weights[range]).map(|(own, weight)| own * weight).sum::<f64>();
        });
        total
    }

    /// One row for each product and each price in its market.
    pub fn matrix(
        &self,
        table: &Table,
        demand: &Demand,
        markets: &Markets,
        utility: &[f64],
        theta: &[f64],
        beta: &[f64],
    ) -> Result<Table> {
        let pairs: usize = markets.ranges.iter().map(|range| range.len().pow(2)).sum();
        if pairs > limits::ROWS {
            let cause = format!("{pairs} cross elasticities pass the limit of {} rows", limits::ROWS);
            return Err(Error::input(cause).hint("set `cross_elasticities = false`"));
        }
        let mut shares = Vec::new();
        let mut prices = Vec::new();
        let mut values = Vec::new();
        demand.each_market(markets, utility, theta, &self.slopes(beta), |range, slopes, mut market| {
            let columns: Vec<Vec<f64>> = (0..range.len()).map(|k| market.by_one(slopes, k)).collect();
            for (j, &row) in markets.rows[range.clone()].iter().enumerate() {
                shares.resize(shares.len() + range.len(), row);
                prices.extend(&markets.rows[range.clone()]);
                values.extend(columns.iter().map(|column| column[j]));
            }
        });
        let mut ids = table.project(&["market_ids", "product_ids"]);
        if !ids.has("product_ids") {
            ids.insert("product_ids", (1..=table.rows()).map(|row| row as f64).collect())?;
        }
        let mut matrix = ids.select(&shares);
        matrix.adopt("price_of", &ids.select(&prices), "product_ids")?;
        matrix.insert("elasticity", values)?;
        Ok(matrix)
    }
}

impl Fitted {
    pub fn mean(&self) -> f64 {
        sample::mean(&self.values)
    }

    /// The mean first, then quantiles over the rows, the fraction of rows above -1, and the mean cross elasticity.
    pub fn rows(&self) -> Vec<Estimate> {
        let mut values = self.values.clone();
        let sorted = sample::sort(&mut values);
        let inelastic = sorted.iter().filter(|&&value| value > -1.0).count() as f64 / sorted.len() as f64;
        let quantiles = QUANTILES.map(|(_, p)| sample::quantile(sorted, p));
        let figures = [self.mean()].into_iter().chain(quantiles).chain([inelastic]).chain(self.cross);
        names(self.cross.is_some()).zip(figures).map(|(name, value)| Estimate::point(name, value)).collect()
    }
}
