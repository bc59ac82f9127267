//! The products on sale, as observed or in a counterfactual, and their utilities at any prices.

use std::borrow::Cow;
use std::ops::Range;

use super::analysis::Point;
use super::request::Change;
use super::terms::{Curve, Terms};
use crate::data::{Groups, Table};
use crate::demand::market::{Demand, MarketSpace, Markets, Offer, OneMarket, Ownership, Slopes};
use crate::demand::model::PRICES;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::numeric::kernels::add_scaled;

pub(super) struct ChoiceSet<'a> {
    /// For each product on sale, its position among those observed.
    pub positions: Vec<usize>,
    /// Each market's products. A market may have none left.
    pub ranges: Vec<Range<usize>>,
    /// As observed.
    pub prices: Vec<f64>,
    pub owners: Vec<Ownership>,
    demand: Cow<'a, Demand>,
    linear: usize,
    /// For each term, how far the changed characteristics move it at the observed prices.
    shifts: Vec<Option<Vec<f64>>>,
    /// For each term that reads the price, its curve and its values at the observed prices.
    curves: Vec<Option<(Curve, Vec<f64>)>>,
}

impl<'a> ChoiceSet<'a> {
    pub fn new(terms: &Terms, table: &Table, markets: &Markets, demand: &'a Demand, change: &Change) -> Result<Self> {
        // Withdraw the products that are not kept.
        let kept = change.keep.as_ref().map(|keep| keep.values(table)).transpose()?;
        let mut positions = Vec::new();
        let mut ranges = Vec::new();
        for range in &markets.ranges {
            let start = positions.len();
            positions.extend(range.clone().filter(|&i| kept.as_ref().is_none_or(|kept| kept[markets.rows[i]] != 0.0)));
            ranges.push(start..positions.len());
        }
        if positions.is_empty() {
            return Err(
                Error::input("`keep` withdraws every product").hint("make it hold in the rows that stay on sale")
            );
        }
        let rows: Vec<usize> = positions.iter().map(|&i| markets.rows[i]).collect();

        // Follow the new characteristics and the price through each term.
        let changing: Vec<&str> = change.characteristics.iter().map(|(name, _)| name.as_str()).collect();
        let new_values = |(_, formula): &(String, Formula)| Ok(pick(&formula.values(table)?, &rows));
        let new_values = change.characteristics.iter().map(new_values).collect::<Result<Vec<_>>>()?;
        let new_columns: Vec<(&str, Vec<f64>)> = changing.iter().copied().zip(new_values).collect();
        let mut shifts = vec![None; terms.all.len()];
        let mut curves = Vec::new();
        for (shift, term) in shifts.iter_mut().zip(terms.written_out(table, &changing)?) {
            let Some(observed) = term.map(|term| term.select(&rows)) else {
                curves.push(None);
                continue;
            };
            let changed = observed.changed(&new_columns)?;
            let values = changed.values()?;
            if changing.iter().any(|column| observed.reads(column)) {
                *shift = Some(values.iter().zip(observed.values()?).map(|(new, old)| new - old).collect());
            }
            curves.push(changed.curve(&ranges)?.map(|curve| (curve, values)));
        }

        let firms = change.firms.as_ref().map_or_else(|| Groups::of_firms(table), |firms| firms.groups(table))?;
        let firms = firms.select(&rows);
        let is_priced = curves.iter().any(Option::is_some);
        Ok(Self {
            prices: if is_priced { pick(table.numbers(PRICES)?, &rows) } else { vec![0.0; rows.len()] },
            owners: ranges.iter().map(|range| Ownership::within(&firms, range)).collect(),
            demand: if rows.len() < markets.rows.len() {
                Cow::Owned(demand.among(&positions))
            } else {
                Cow::Borrowed(demand)
            },
            linear: terms.linear,
            positions,
            ranges,
            shifts,
            curves,
        })
    }

    /// Whether a term's coefficient matters, given the observed δ.
    pub fn moves(&self, term: usize) -> bool {
        self.shifts[term].is_some() || self.curves[term].is_some()
    }

    /// Whether consumers and firms face all that they face in `other`.
    pub fn is_like(&self, other: &Self) -> bool {
        let has_same_firms =
            |(a, b): (&Ownership, &Ownership)| a.firms.is_within(&b.firms) && b.firms.is_within(&a.firms);
        self.positions == other.positions
            && self.shifts.iter().flatten().flatten().all(|&shift| shift == 0.0)
            && self.owners.iter().zip(&other.owners).all(has_same_firms)
    }

    pub fn consumers<'s>(&'s self, market: usize, point: &Point, space: &'s mut MarketSpace) -> OneMarket<'s> {
        self.demand.market(market, &self.ranges[market], &point.theta, space)
    }

    /// Space for [`ChoiceSet::reprice`] to fill in.
    pub fn blank_offer(&self) -> Offer {
        let random = &self.curves[self.linear..];
        let terms = random.iter().map(|curve| curve.as_ref().map(|_| Vec::new())).collect();
        let slopes = Slopes { utility: Vec::new(), terms };
        Offer { mean_utility: Vec::new(), characteristics: vec![Vec::new(); random.len()], slopes }
    }

    /// Makes `offer` that of one market at `prices`. `None` if a term has no value there.
    pub fn reprice(&self, market: usize, point: &Point, prices: &[f64], offer: &mut Offer) -> Option<()> {
        let range = &self.ranges[market];
        offer.mean_utility.clear();
        offer.mean_utility.extend(self.positions[range.clone()].iter().map(|&i| point.mean_utility[i]));
        offer.slopes.utility.clear();
        offer.slopes.utility.resize(range.len(), 0.0);
        for (k, &coefficient) in point.coefficients.iter().enumerate() {
            self.add_term(k, coefficient, market, prices, &mut offer.mean_utility, &mut offer.slopes.utility)?;
        }
        for (k, observed) in self.demand.characteristics().iter().enumerate() {
            let values = &mut offer.characteristics[k];
            observed[range.clone()].clone_into(values);
            let slopes: &mut [f64] = match &mut offer.slopes.terms[k] {
                Some(slopes) => {
                    slopes.clear();
                    slopes.resize(range.len(), 0.0);
                    slopes
                }
                None => &mut [],
            };
            self.add_term(self.linear + k, 1.0, market, prices, values, slopes)?;
        }
        Some(())
    }

    /// Adds `weight` times term k's change from what was observed to `values`, and times its slope in the price to `slopes`.
    fn add_term(
        &self,
        k: usize,
        weight: f64,
        market: usize,
        prices: &[f64],
        values: &mut [f64],
        slopes: &mut [f64],
    ) -> Option<()> {
        let range = &self.ranges[market];
        if let Some(shift) = &self.shifts[k] {
            add_scaled(values, weight, &shift[range.clone()]);
        }
        match &self.curves[k] {
            None => {}
            Some((Curve::Straight(own), _)) => {
                for (j, i) in range.clone().enumerate() {
                    values[j] += weight * own[i] * (prices[j] - self.prices[i]);
                    slopes[j] += weight * own[i];
                }
            }
            Some((Curve::Bent(pieces), before)) => {
                add_scaled(values, weight, &pieces[market].at(prices).ok()?);
                add_scaled(values, -weight, &before[range.clone()]);
                add_scaled(slopes, weight, &pieces[market].slopes(prices).ok()?);
            }
        }
        Some(())
    }

    /// Whether each term is linear in the price, as surplus needs.
    pub fn is_straight(&self) -> bool {
        self.curves.iter().flatten().all(|(curve, _)| matches!(curve, Curve::Straight(_)))
    }
}

pub(super) fn pick(values: &[f64], places: &[usize]) -> Vec<f64> {
    places.iter().map(|&place| values[place]).collect()
}
