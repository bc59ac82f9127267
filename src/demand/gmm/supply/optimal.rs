//! Approximate optimal instruments for demand and supply together, as PyBLP builds them (Conlon and Gortmaker 2020).
//!
//! They are the derivatives of (ξ, ω) by θ and α, times the inverse covariance of (ξ, ω). The derivatives are taken at
//! the prices that firms would set if ξ and ω were zero.

use nalgebra::Matrix2;

use super::moments::{JointFit, JointMoments};
use super::side::cost_moments;
use crate::data::Table;
use crate::demand::gmm::optimal::beside_zero;
use crate::demand::gmm::{LinearMoments, MarketData};
use crate::demand::market::{Demand, DemandState, Inversion, Oligopoly, PriceSlopes, Slopes};
use crate::demand::model::{CostEquation, InstrumentSpace, Model};
use crate::error::Result;
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::sample::{self, largest_magnitude};

/// Utility that is not linear in the price is linearised anew at most so often.
const MAX_ROUNDS: usize = 500;

/// The markets at some prices.
#[derive(Clone)]
struct Offer {
    prices: Vec<f64>,
    demand: Demand,
    mean_utility: Vec<f64>,
}

impl Offer {
    /// Moves mean utility by `utility`, and each random term that has `terms` by those.
    fn shift(&mut self, utility: &[f64], terms: &[Option<Vec<f64>>]) {
        add_scaled(&mut self.mean_utility, 1.0, utility);
        if let Demand::Mixed(mixture) = &mut self.demand {
            for (values, changes) in mixture.characteristics.iter_mut().zip(terms) {
                changes.iter().for_each(|changes| add_scaled(values, 1.0, changes));
            }
        }
    }
}

/// The first estimates, from which the instruments are built.
pub(super) struct FirstEstimates<'a> {
    pub model: &'a Model,
    pub equation: &'a CostEquation,
    pub table: &'a Table,
    pub moments: JointMoments<'a>,
    pub fit: &'a JointFit,
    /// The free elements of θ, then the α.
    pub free: &'a [f64],
}

impl FirstEstimates<'_> {
    fn alpha(&self) -> &[f64] {
        &self.free[self.moments.search.indices.len()..]
    }

    fn values(&self, term: &Formula) -> Result<Vec<f64>> {
        Ok(self.moments.data.markets.arrange(&term.values(self.table)?))
    }

    /// The moments of demand, and those of costs.
    pub fn optimal_moments(&self, inversion: &mut Inversion) -> Result<[LinearMoments; 2], Failure> {
        let Self { model, equation, table, moments: JointMoments { data, supply, search, .. }, .. } = *self;
        let MarketData { markets, inner, .. } = data;

        // Take ξ out of δ and ω out of the costs, and let the firms set their prices.
        let mean_utility = inversion.at(&search.theta(self.free))?.values.clone();
        let costs = self.expected_costs()?;
        let observed = self.expected_offer(mean_utility)?;
        let theta = &search.theta(&beside_zero(self.free, &search.variables));
        let (offer, changes) = self.equilibrium(&observed, &costs, theta)?;

        // The derivatives of ξ and ω there.
        let shares = offer.demand.shares(markets, &offer.mean_utility, theta);
        let mut inversion = Inversion::new(markets, &offer.demand, &shares, *inner, false)?;
        let jacobian = &inversion.at(theta)?.jacobian;
        let mut of_xi: Vec<Vec<f64>> = search.indices.iter().map(|&index| jacobian[index].clone()).collect();
        for (&place, changes) in supply.price_places.iter().zip(&changes.estimated) {
            let values = &self.moments.of_demand.linear.columns[place];
            of_xi.push(values.iter().zip(changes).map(|(value, change)| -value - change).collect());
        }
        let slopes = model.price_slopes(table, markets, &offer.prices)?;
        let moving = Some((&jacobian[..], &search.indices[..]));
        let at = DemandState { mean_utility: &offer.mean_utility, theta, alpha: self.alpha(), moving };
        let mut of_omega = Oligopoly::new(&offer.demand, markets, &supply.firms, &slopes).markups(at, false)?.jacobian;
        for column in &mut of_omega {
            column.iter_mut().zip(&costs).for_each(|(slope, cost)| *slope /= if supply.is_log { -cost } else { -1.0 });
        }

        // Each equation gets its row of the weighted derivatives, and the exogenous terms of both.
        let precision = self.precision()?;
        let weighted = |equation: usize| {
            search.names.iter().zip(of_xi.iter().zip(&of_omega)).map(move |(name, (of_xi, of_omega))| {
                let cells = of_xi.iter().zip(of_omega);
                let column = cells.map(|(xi, omega)| precision[(equation, 0)] * xi + precision[(equation, 1)] * omega);
                Ok((format!("optimal for {name}"), column.collect()))
            })
        };
        let named = |term: &Formula| Ok((term.name().to_string(), self.values(term)?));
        let (of_utility, of_costs) = self.exogenous_terms();
        let fitted_linear = model.free_linear().filter(|term| model.is_endogenous(term) && !model.uses_prices(term));
        let instruments = with_shifters(&of_utility, &of_costs).map(named);
        let instruments =
            instruments.chain(fitted_linear.map(|term| self.fitted(term, self.moments.of_demand))).chain(weighted(0));
        let linear = model.linear_part(table, markets)?;
        let demand = LinearMoments::new(model, InstrumentSpace::new(instruments, &linear.effects)?, linear)?;
        let fitted_costs = model.free_cost_terms().filter(|term| model.is_endogenous_cost(term));
        let instruments = with_shifters(&of_costs, &of_utility).map(named);
        let instruments =
            instruments.chain(fitted_costs.map(|term| self.fitted(term, self.moments.of_costs))).chain(weighted(1));
        Ok([demand, cost_moments(model, equation, table, data, instruments)?])
    }

    fn exogenous_terms(&self) -> (Vec<&Formula>, Vec<&Formula>) {
        let of_costs = self.equation.terms.iter().filter(|term| !self.model.is_endogenous_cost(term));
        (self.model.exogenous.iter().collect(), of_costs.collect())
    }

    /// A term's fit from the `first` instruments.
    fn fitted(&self, term: &Formula, first: &LinearMoments) -> Result<(String, Vec<f64>)> {
        let mut values = self.values(term)?;
        let surprise = first.unexplained(&values)?;
        add_scaled(&mut values, -1.0, &surprise);
        Ok((format!("the fit of {}", term.name()), values))
    }

    /// Marginal costs with ω at zero, and each endogenous term at its fit.
    fn expected_costs(&self) -> Result<Vec<f64>> {
        let JointMoments { supply, of_costs, .. } = self.moments;
        let mut costs = self.fit.unweighted.costs.values.clone();
        add_scaled(&mut costs, -1.0, &self.fit.omega);
        for (term, gamma) in
            with_coefficients(&self.equation.terms, &self.model.parameters.fixed_gamma, &self.fit.gamma)
        {
            if self.model.is_endogenous_cost(term) {
                add_scaled(&mut costs, -gamma, &of_costs.unexplained(&self.values(term)?)?);
            }
        }
        Ok(if supply.is_log { costs.into_iter().map(libm::exp).collect() } else { costs })
    }

    /// Demand at the observed prices with ξ at zero, and each other endogenous term at its fit.
    fn expected_offer(&self, mean_utility: Vec<f64>) -> Result<Offer> {
        let model = self.model;
        let JointMoments { data, supply, of_demand, .. } = self.moments;
        let to_fit = |term: &Formula| -> Result<Option<Vec<f64>>> {
            if !model.is_endogenous(term) || model.uses_prices(term) {
                return Ok(None);
            }
            Ok(Some(of_demand.unexplained(&self.values(term)?)?.into_iter().map(|surprise| -surprise).collect()))
        };
        let mut change: Vec<f64> = self.fit.xi.iter().map(|xi| -xi).collect();
        for (term, beta) in with_coefficients(&model.linear, &model.parameters.fixed_linear, &self.fit.beta) {
            to_fit(term)?.iter().for_each(|changes| add_scaled(&mut change, beta, changes));
        }
        let mut offer = Offer { prices: supply.prices.clone(), demand: data.demand.clone(), mean_utility };
        offer.shift(&change, &model.form.random_terms().map(to_fit).collect::<Result<Vec<_>>>()?);
        Ok(offer)
    }

    /// The Bertrand equilibrium at these `costs`, and how far the terms have moved from those `observed`.
    fn equilibrium(&self, observed: &Offer, costs: &[f64], theta: &[f64]) -> Result<(Offer, PriceSlopes), Failure> {
        let markets = &self.moments.data.markets;
        let failure = |cause: &str| {
            Failure::new("no_equilibrium", format!("optimal instruments need expected prices, but {cause}"))
        };
        let mut offer = observed.clone();
        for _ in 0..MAX_ROUNDS {
            // Solve for the prices with utility linear in them, from the offer at cost.
            let slopes = self.model.price_slopes(self.table, markets, &offer.prices)?;
            let slopes = Slopes { utility: slopes.utility(self.alpha()), terms: slopes.known.terms };
            let to_cost = |slopes: &Vec<f64>| {
                (0..costs.len()).map(|i| slopes[i] * (costs[i] - offer.prices[i])).collect::<Vec<f64>>()
            };
            let mut at_cost = offer.clone();
            at_cost.shift(
                &to_cost(&slopes.utility),
                &slopes.terms.iter().map(|term| term.as_ref().map(to_cost)).collect::<Vec<_>>(),
            );
            let solved =
                at_cost.demand.bertrand(markets, &self.moments.supply.firms, &at_cost.mean_utility, theta, &slopes);
            let mut prices = solved.map_err(|error| failure(&error.one_line()))?.markups;
            add_scaled(&mut prices, 1.0, costs);

            // Go there by the terms themselves. If they are linear, the next round finds the same prices.
            let changes = self.model.price_changes(self.table, markets, [&observed.prices, &prices])?;
            let size = largest_magnitude(&prices);
            let is_settled = prices.iter().zip(&offer.prices).all(|(new, old)| (new - old).abs() <= 1e-8 * size);
            offer = Offer { prices, ..observed.clone() };
            offer.shift(&changes.utility(self.alpha()), &changes.known.terms);
            if is_settled {
                return Ok((offer, changes));
            }
        }
        Err(failure("they did not settle"))
    }

    /// The inverse covariance of ξ and ω, up to a factor.
    fn precision(&self) -> Result<Matrix2<f64>, Failure> {
        let errors = [&self.fit.xi, &self.fit.omega];
        let rows = self.fit.xi.len() as f64;
        let covariance =
            |a: usize, b: usize| dot(errors[a], errors[b]) / rows - sample::mean(errors[a]) * sample::mean(errors[b]);
        let singular = || {
            Failure::new(
                "singular_weight",
                "the covariance of ξ and ω is singular, so there are no optimal instruments",
            )
        };
        Matrix2::from_fn(covariance).try_inverse().ok_or_else(singular)
    }
}

/// Each term with its `fixed` coefficient, or else the next of the `estimates`.
fn with_coefficients<'a>(terms: &'a [Formula], fixed: &[Option<f64>], estimates: &[f64]) -> Vec<(&'a Formula, f64)> {
    let mut estimates = estimates.iter().copied();
    terms.iter().zip(fixed).filter_map(|(term, fixed)| Some((term, fixed.or_else(|| estimates.next())?))).collect()
}

/// An equation's `own` exogenous terms, then those of the `other` but for a constant.
fn with_shifters<'a>(own: &'a [&Formula], other: &'a [&Formula]) -> impl Iterator<Item = &'a Formula> {
    own.iter().chain(other.iter().filter(|term| !term.columns().is_empty())).copied()
}
