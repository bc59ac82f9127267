//! What is asked for, on one data set, as a function of the parameters.

use std::ops::Range;

use super::choice_set::ChoiceSet;
use super::counterfactual::Counterfactual;
use super::request::{CHANGES, Change, Request};
use super::terms::{Term, Terms, derivatives};
use crate::data::Table;
use crate::demand::market::{Demand, MarketSpace, Markets, Offer, OneMarket, Ownership, Slopes};
use crate::demand::model::QUANTILES;
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::sample;
use crate::traits::Context;
use crate::warning::Warning;

/// One value of the parameters, with the δ that goes with it.
pub(super) struct Point {
    pub mean_utility: Vec<f64>,
    /// Of every linear term, estimated or not.
    pub coefficients: Vec<f64>,
    pub theta: Vec<f64>,
}

pub(super) struct Analysis<'a> {
    pub request: &'a Request,
    pub table: &'a Table,
    pub markets: &'a Markets,
    observed: ChoiceSet<'a>,
    counterfactuals: Vec<Counterfactual<'a>>,
    /// For each column of `elasticities_to`, how each term that reads it moves with its logarithm.
    log_slopes: Vec<Vec<Option<Vec<f64>>>>,
}

/// All the results at one point.
#[derive(Default)]
pub(super) struct Outcome {
    /// One for each of [`Request::names`].
    pub summaries: Vec<Result<f64, Failure>>,
    /// For `products.csv`, in market order.
    pub columns: Vec<(String, Vec<f64>)>,
    pub warnings: Vec<Warning>,
    /// Whether some consumers' utility rises with the price.
    pub has_perverse_tastes: bool,
    /// Each counterfactual's prices, from which a search at a nearby point starts.
    prices: Vec<Option<Vec<f64>>>,
}

/// The markets as observed, against which a counterfactual is measured.
pub(super) struct Baseline {
    pub costs: Result<Vec<f64>, Failure>,
    pub totals: Totals,
    diversion: Vec<f64>,
    elasticities: Vec<Vec<f64>>,
    /// The products whose demand does not fall with their price.
    rising: usize,
}

/// Figures of whole markets, summed over the markets.
pub(super) struct Totals {
    pub inside_share: f64,
    pub surplus: Result<f64, Failure>,
    /// The weight of the consumers whose utility does not fall with the price.
    perverse: f64,
    /// The Herfindahl–Hirschman index of each market that has a product.
    pub concentration: Vec<Option<f64>>,
}

impl Totals {
    pub fn new() -> Self {
        Self { inside_share: 0.0, surplus: Ok(0.0), perverse: 0.0, concentration: Vec::new() }
    }

    /// Adds a market that has loaded `offer`.
    pub fn add(&mut self, set: &ChoiceSet, market: &OneMarket, offer: &Offer, owners: &Ownership) {
        let inside: f64 = market.shares.iter().sum();
        let of_firms = owners.firms.sums(market.shares.iter().map(|share| share / inside));
        self.inside_share += inside;
        self.concentration.push(Some(1e4 * of_firms.iter().map(|share| share * share).sum::<f64>()));
        let Ok(total) = &mut self.surplus else { return };
        match set.is_straight().then(|| market.surplus(offer)).flatten() {
            Some(surplus) => {
                *total += surplus.value;
                self.perverse += surplus.perverse;
            }
            None => {
                let detail =
                    "surplus needs utility to be linear in the price, with one slope for all products of a market";
                self.surplus = Err(Failure::new("no_surplus", detail));
            }
        }
    }
}

impl<'a> Analysis<'a> {
    pub fn new(
        request: &'a Request,
        terms: Terms,
        table: &'a Table,
        markets: &'a Markets,
        demand: &'a Demand,
    ) -> Result<Self> {
        let counterfactual = |(name, change): (&'a String, &'a Change)| {
            let set = ChoiceSet::new(&terms, table, markets, demand, change);
            set.and_then(|set| Counterfactual::new(name, change, set, table, markets))
                .map_err(|error| error.at(format!("counterfactual `{name}`")))
        };
        let log_slopes = |column: &String| {
            let values = table.numbers(column)?;
            let of_term = |term: Term| {
                // A step in proportion to the value leaves a zero at zero, where a term may have no derivative.
                let scaled =
                    |factors: &[f64]| values.iter().zip(factors).map(|(value, factor)| value * factor).collect();
                let slopes =
                    derivatives(&vec![1.0; values.len()], |by| term.changed(&[(column, scaled(by))])?.values());
                slopes.map(|slopes| markets.arrange(&slopes))
            };
            let written_out = terms.written_out(table, &[column])?.into_iter();
            written_out.map(|term| term.filter(|term| term.reads(column)).map(of_term).transpose()).collect()
        };
        Ok(Self {
            observed: ChoiceSet::new(&terms, table, markets, demand, &Change::default())?,
            counterfactuals: request.counterfactuals.iter().map(counterfactual).collect::<Result<_>>()?,
            log_slopes: request.elasticities_to.iter().map(log_slopes).collect::<Result<_>>()?,
            request,
            table,
            markets,
        })
    }

    /// Says what is assumed, and warns of a counterfactual that changes nothing.
    pub fn review(&self, context: &Context) {
        if self.request.needs_costs() {
            context.describe(match self.table.has("firm_ids") {
                true => "Costs: Bertrand competition among the `firm_ids`.",
                false => "Costs: Bertrand competition with each product as a firm, since the data have no `firm_ids`.",
            });
        }
        for idle in self.counterfactuals.iter().filter(|each| each.changes_nothing(&self.observed)) {
            let reason = "it changes no term of utility, and no market's products or owners";
            context.warn(Warning::no_effect(format!("the counterfactual `{}`", idle.name), reason));
        }
    }

    /// Whether any result depends on a linear term's coefficient, given the observed δ.
    pub fn moves(&self, term: usize) -> bool {
        self.observed.moves(term)
            || self.counterfactuals.iter().any(|counterfactual| counterfactual.set.moves(term))
            || self.log_slopes.iter().any(|slopes| slopes[term].is_some())
    }

    /// How one market's utilities move with the logarithm of the column at `place` in `elasticities_to`.
    pub fn slopes_in(&self, place: usize, point: &Point, range: &Range<usize>) -> Slopes {
        let (linear, random) = self.log_slopes[place].split_at(point.coefficients.len());
        let mut utility = vec![0.0; range.len()];
        for (slopes, &coefficient) in linear.iter().zip(&point.coefficients) {
            if let Some(slopes) = slopes {
                add_scaled(&mut utility, coefficient, &slopes[range.clone()]);
            }
        }
        let part = |slopes: &Option<Vec<f64>>| slopes.as_ref().map(|slopes| slopes[range.clone()].to_vec());
        Slopes { utility, terms: random.iter().map(part).collect() }
    }

    /// Shows `visit` each market's place, and its consumers with the observed offer loaded.
    pub fn each_market(
        &self,
        point: &Point,
        mut visit: impl FnMut(usize, &mut OneMarket, &Offer),
    ) -> Result<(), Failure> {
        let set = &self.observed;
        let mut space = MarketSpace::default();
        let mut offer = set.blank_offer();
        for (index, range) in set.ranges.iter().enumerate() {
            if set.reprice(index, point, &set.prices[range.clone()], &mut offer).is_none() {
                let detail = format!("market {}: a term has no derivative by the price", self.markets.labels[index]);
                return Err(Failure::new("not_finite", detail));
            }
            let mut market = set.consumers(index, point, &mut space);
            market.load(&offer);
            visit(index, &mut market, &offer);
        }
        Ok(())
    }

    fn baseline(&self, point: &Point) -> Result<Baseline, Failure> {
        let request = self.request;
        let set = &self.observed;
        let mut found = Baseline {
            costs: Ok(Vec::new()),
            totals: Totals::new(),
            diversion: Vec::new(),
            elasticities: vec![Vec::new(); self.log_slopes.len()],
            rising: 0,
        };
        self.each_market(point, |index, market, offer| {
            let range = &set.ranges[index];
            let owners = &set.owners[index];
            for (place, elasticities) in found.elasticities.iter_mut().enumerate() {
                elasticities.extend(market.own_responses(&self.slopes_in(place, point, range)));
            }
            if request.diversion {
                found.diversion.extend(market.diversion_outside(&offer.slopes));
            }
            if request.needs_surplus() {
                found.totals.add(set, market, offer, owners);
            }
            if let (true, Ok(costs)) = (request.needs_costs(), &mut found.costs) {
                found.rising += market.own_responses(&offer.slopes).iter().filter(|&&slope| slope >= 0.0).count();
                match market.markups(&offer.slopes, owners) {
                    Some(markups) => costs.extend(range.clone().zip(markups).map(|(i, markup)| set.prices[i] - markup)),
                    None => {
                        let market = &self.markets.labels[index];
                        let detail = format!("market {market}: the firms' first-order conditions are singular");
                        found.costs = Err(Failure::new("no_costs", detail));
                    }
                }
            }
        })?;
        if found.rising == set.positions.len() {
            found.costs =
                Err(Failure::new("no_costs", "demand does not fall with the price, so no price is a firm's best"));
        }
        Ok(found)
    }

    /// Searches for new prices start from those of `near`, or else from the observed ones.
    pub fn at(&self, point: &Point, near: Option<&Outcome>) -> Outcome {
        let request = self.request;
        let mut outcome = Outcome::default();
        let baseline = match self.baseline(point) {
            Ok(baseline) => baseline,
            Err(failure) => return Outcome { summaries: vec![Err(failure); request.names().len()], ..outcome },
        };
        for (column, values) in request.elasticities_to.iter().zip(&baseline.elasticities) {
            outcome.add_spread(&format!("elasticity.{column}"), values.clone());
        }
        match &baseline.costs {
            _ if !request.markups => {}
            Ok(costs) => {
                let markups = self.observed.prices.iter().zip(costs).map(|(price, cost)| (price - cost) / price);
                outcome.columns.push(("cost".to_string(), costs.clone()));
                outcome.add_spread("markup", markups.collect());
                outcome.summaries.extend([sample::mean(costs), negatives(costs) as f64 / costs.len() as f64].map(Ok));
            }
            Err(failure) => outcome.summaries.extend(vec![Err(failure.clone()); 3 + QUANTILES.len()]),
        }
        if request.diversion {
            outcome.summaries.push(Ok(sample::mean(&baseline.diversion)));
            outcome.columns.push(("diversion_outside".to_string(), baseline.diversion.clone()));
        }
        if request.surplus {
            outcome
                .summaries
                .push(baseline.totals.surplus.clone().map(|total| total / self.markets.ranges.len() as f64));
        }
        for (i, counterfactual) in self.counterfactuals.iter().enumerate() {
            let start = near.map(|near| near.prices.get(i).and_then(Option::as_deref));
            let found = match start {
                // A search that failed is slow, and would fail again so close by.
                Some(None) => Err(Failure::new("prices_not_converged", "")),
                _ => counterfactual.at(point, &baseline, start.flatten()),
            };
            match &found {
                Ok(found) => {
                    outcome.summaries.extend(found.changes.clone());
                    outcome.columns.extend(counterfactual.columns(found));
                }
                Err(failure) => outcome.summaries.extend(vec![Err(failure.clone()); CHANGES.len()]),
            }
            outcome.prices.push(found.ok().map(|found| found.prices));
        }
        outcome.warnings = self.doubts(&baseline);
        outcome.has_perverse_tastes = baseline.totals.perverse > 0.0;
        outcome
    }

    fn doubts(&self, baseline: &Baseline) -> Vec<Warning> {
        let rows = self.markets.rows.len();
        let mut warnings = Vec::new();
        let negative = baseline.costs.as_deref().map_or(0, negatives);
        if negative > 0 {
            let text = format!(
                "the marginal cost is negative in {negative} of {rows} rows: demand there is too inelastic for the \
                 prices to be those of Bertrand competition"
            );
            warnings.push(Warning::new("negative_costs", text));
        }
        if baseline.rising > 0 && baseline.costs.is_ok() {
            let text = format!(
                "demand rises with the price in {} of {rows} rows, so the costs in their markets mean nothing",
                baseline.rising
            );
            warnings.push(Warning::new("rising_demand", text));
        }
        if baseline.totals.perverse > 0.0 && baseline.totals.surplus.is_ok() {
            let percent = 100.0 * baseline.totals.perverse / self.markets.ranges.len() as f64;
            let text = format!(
                "utility rises with the price for {}% of consumers, so surplus means little, and firms could gain \
                 without limit; a \"negative-lognormal\" coefficient rules that out",
                crate::data::write::rounded_text(percent)
            );
            warnings.push(Warning::new("rising_demand", text));
        }
        warnings
    }
}

impl Outcome {
    /// Adds a column, with its mean and its quantiles as summaries.
    fn add_spread(&mut self, name: &str, values: Vec<f64>) {
        let mut sorted = values.clone();
        let sorted = sample::sort(&mut sorted);
        self.summaries.push(Ok(sample::mean(&values)));
        self.summaries.extend(QUANTILES.map(|(_, p)| Ok(sample::quantile(sorted, p))));
        self.columns.push((name.to_string(), values));
    }
}

fn negatives(costs: &[f64]) -> usize {
    costs.iter().filter(|&&cost| cost < 0.0).count()
}
