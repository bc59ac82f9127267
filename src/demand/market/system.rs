//! The forms of demand, and their shares.

use std::ops::Range;

use super::choices::{Choices, Utilities};
use super::nodes::Nodes;
use super::tastes::{Distribution, Tastes};
use super::{Integration, Markets, Nests, ThetaLayout};
use crate::data::Groups;
use crate::numeric::normal;

/// How mean utilities become shares. [`ThetaLayout`] orders its parameters θ.
#[derive(Clone, Debug)]
pub(crate) enum Demand {
    Logit,
    /// One product a market.
    Probit,
    /// With each product's nest, and one ρ. A ρ for each nest makes a [`Mixture`], even if no term is random.
    Nested(Groups),
    Mixed(Mixture),
}

/// Random-coefficient logit.
#[derive(Clone, Debug)]
pub(crate) struct Mixture {
    pub characteristics: Vec<Vec<f64>>,
    pub distributions: Vec<Distribution>,
    pub layout: ThetaLayout,
    pub integration: Integration,
    pub nests: Option<Nests>,
}

impl Mixture {
    /// Puts one market's tastes on the full rule in `tastes`, and returns that rule.
    pub(super) fn tastes(&self, market: usize, theta: &[f64], tastes: &mut Tastes) -> &Nodes {
        let quadrature = self.integration.of(market);
        let nodes = quadrature.nodes(quadrature.full_level());
        tastes.set(self, theta, nodes);
        nodes
    }

    /// Like [`Mixture::tastes`], and puts the market's choices in `choices`.
    pub(super) fn load(
        &self,
        market: usize,
        range: &Range<usize>,
        utility: &[f64],
        theta: &[f64],
        choices: &mut Choices,
        tastes: &mut Tastes,
    ) -> &Nodes {
        let nodes = self.tastes(market, theta, tastes);
        let characteristics = &self.characteristics_in(range);
        choices.load(Utilities::new(characteristics, self.nests_in(range).as_ref(), tastes, &nodes.weights), utility);
        nodes
    }

    pub(super) fn nests_in(&self, range: &Range<usize>) -> Option<Nests> {
        self.nests.as_ref().map(|nests| nests.within(range))
    }

    pub(super) fn characteristics_in(&self, range: &Range<usize>) -> Vec<Vec<f64>> {
        self.characteristics.iter().map(|column| column[range.clone()].to_vec()).collect()
    }
}

impl Demand {
    /// For each ρ, its place in θ and the `values` with zeros in the rows of the nests that have another.
    pub fn split_by_rho(&self, values: &[f64]) -> Vec<(usize, Vec<f64>)> {
        match self {
            Self::Nested(_) => vec![(0, values.to_vec())],
            Self::Mixed(Mixture { nests: Some(nests), layout, .. }) => {
                let first = layout.first_rho();
                let part = |index: usize| {
                    let rows = values.iter().zip(&nests.rho_places);
                    (index, rows.map(|(&value, place)| if first + place == index { value } else { 0.0 }).collect())
                };
                (first..layout.count()).map(part).collect()
            }
            _ => Vec::new(),
        }
    }

    /// For each row, the sum of `values` over its nest in its market. `None` without nests.
    pub fn nest_totals(&self, markets: &Markets, values: &[f64]) -> Option<Vec<f64>> {
        let (Self::Nested(nests) | Self::Mixed(Mixture { nests: Some(Nests { groups: nests, .. }), .. })) = self else {
            return None;
        };
        let totals = |range: &Range<usize>| {
            let nests = nests_in(nests, range);
            nests.spread(&nests.sums(values[range.clone()].iter().copied()))
        };
        Some(markets.ranges.iter().flat_map(totals).collect())
    }

    /// For each ρ, its place in θ and the slope of δ in it if nothing is random: the log of a nest's share over the row's.
    pub fn log_nest_ratios(&self, markets: &Markets, shares: &[f64]) -> Vec<(usize, Vec<f64>)> {
        let Some(totals) = self.nest_totals(markets, shares) else { return Vec::new() };
        let ratios: Vec<f64> = totals.iter().zip(shares).map(|(total, share)| libm::log(total / share)).collect();
        self.split_by_rho(&ratios)
    }

    /// One market's nests and ρ. Plain logit is one nest with ρ = 0.
    pub(super) fn nests_and_rho(&self, range: &Range<usize>, theta: &[f64]) -> (Groups, f64) {
        match self {
            Self::Nested(nests) => (nests_in(nests, range), theta[0]),
            _ => (Groups::single(range.len()), 0.0),
        }
    }

    /// Choice probabilities, on the full integration rule.
    pub fn shares(&self, markets: &Markets, mean_utility: &[f64], theta: &[f64]) -> Vec<f64> {
        let mut shares = Vec::with_capacity(mean_utility.len());
        let mut choices = Choices::default();
        let mut tastes = Tastes::default();
        for (market, range) in markets.ranges.iter().enumerate() {
            let utility = &mean_utility[range.clone()];
            match self {
                Self::Logit => shares.extend(logit(utility)),
                Self::Probit => shares.extend(utility.iter().map(|&value| normal::cdf(value))),
                Self::Nested(nests) => shares.extend(nested_logit(utility, &nests_in(nests, range), theta[0])),
                Self::Mixed(mixture) => {
                    mixture.load(market, range, utility, theta, &mut choices, &mut tastes);
                    shares.extend(&choices.shares);
                }
            }
        }
        shares
    }
}

/// The nests, or other groups, of one market's products.
pub(super) fn nests_in(nests: &Groups, range: &Range<usize>) -> Groups {
    Groups::of_numbers(&nests.codes[range.clone()].iter().map(|&code| f64::from(code)).collect::<Vec<_>>())
}

fn log_sum_exp(values: impl Iterator<Item = f64> + Clone) -> f64 {
    let largest = values.clone().fold(f64::NEG_INFINITY, f64::max);
    largest + libm::log(values.map(|value| libm::exp(value - largest)).sum())
}

fn logit(utility: &[f64]) -> Vec<f64> {
    let total = log_sum_exp(utility.iter().copied().chain([0.0]));
    utility.iter().map(|value| libm::exp(value - total)).collect()
}

pub(super) fn nested_logit(utility: &[f64], nests: &Groups, rho: f64) -> Vec<f64> {
    let scaled = |j: usize| utility[j] / (1.0 - rho);
    let inclusive: Vec<f64> =
        nests.members().iter().map(|members| log_sum_exp(members.iter().map(|&j| scaled(j)))).collect();
    let nest_shares = logit(&inclusive.iter().map(|value| (1.0 - rho) * value).collect::<Vec<_>>());
    let share =
        |(j, &nest): (usize, &u32)| nest_shares[nest as usize] * libm::exp(scaled(j) - inclusive[nest as usize]);
    nests.codes.iter().enumerate().map(share).collect()
}
