//! How shares respond when products' utilities move: the core of elasticities.

use std::ops::Range;

use super::choices::Choices;
use super::tastes::Tastes;
use super::{Demand, Markets};
use crate::data::Groups;
use crate::numeric::normal;

/// How far each row's utility moves, as with its price.
pub(crate) struct Slopes {
    /// In mean utility.
    pub utility: Vec<f64>,
    /// In each random term that moves at all.
    pub terms: Vec<Option<Vec<f64>>>,
}

impl Slopes {
    pub(super) fn within(&self, range: &Range<usize>) -> Self {
        let part = |values: &Vec<f64>| values[range.clone()].to_vec();
        Self { utility: part(&self.utility), terms: self.terms.iter().map(|term| term.as_ref().map(part)).collect() }
    }

    /// Mean utility, then each term that moves with its coefficient by consumer type.
    pub(super) fn parts<'a>(&'a self, tastes: &'a Tastes) -> impl Iterator<Item = (&'a [f64], Option<&'a [f64]>)> {
        let terms = self.terms.iter().zip(&tastes.coefficients);
        let moving = terms.filter_map(|(slopes, tilt)| Some((slopes.as_deref()?, Some(&tilt[..]))));
        [(&self.utility[..], None)].into_iter().chain(moving)
    }
}

/// One market at one δ and θ.
pub(crate) struct Local<'a>(Kind<'a>);

enum Kind<'a> {
    /// The derivative of the log share by mean utility.
    Probit(f64),
    /// Plain logit has ρ = 0.
    Nested {
        nests: Groups,
        rho: f64,
        shares: Vec<f64>,
    },
    Mixed(&'a mut Choices, &'a Tastes),
}

impl Local<'_> {
    /// The change in each product's log share when its own mean utility rises by 1.
    pub fn by_own_utility(&mut self) -> Vec<f64> {
        match &mut self.0 {
            Kind::Probit(response) => vec![*response],
            Kind::Nested { nests, rho, shares } => {
                let totals = nests.spread(&nests.sums(shares.iter().copied()));
                let response = |(share, total): (&f64, f64)| {
                    if *rho == 0.0 { 1.0 - share } else { (1.0 - *rho * share / total) / (1.0 - *rho) - share }
                };
                shares.iter().zip(totals).map(response).collect()
            }
            Kind::Mixed(choices, _) => choices.own_response(None),
        }
    }

    /// The change in each product's log share when its own random terms move by `slopes`.
    pub fn by_own_terms(&mut self, slopes: &Slopes) -> Vec<f64> {
        let mut sums = vec![0.0; slopes.utility.len()];
        if let Kind::Mixed(choices, tastes) = &mut self.0 {
            for (slopes, tilt) in slopes.parts(tastes).skip(1) {
                let responses = slopes.iter().zip(choices.own_response(tilt));
                sums.iter_mut().zip(responses).for_each(|(sum, (slope, response))| *sum += slope * response);
            }
        }
        sums
    }

    /// The change in each product's log share when all products move by `slopes` together.
    pub fn by_all(&mut self, slopes: &Slopes) -> Vec<f64> {
        let moves = &slopes.utility;
        match &mut self.0 {
            Kind::Probit(response) => vec![*response * moves[0]],
            Kind::Nested { nests, rho, shares } => {
                let weighted = nests.sums(shares.iter().zip(moves).map(|(share, slope)| share * slope));
                let totals = nests.sums(shares.iter().copied());
                let overall = weighted.iter().sum::<f64>();
                let response = |(slope, &nest): (&f64, &u32)| {
                    let in_nest = if *rho == 0.0 { 0.0 } else { weighted[nest as usize] / totals[nest as usize] };
                    (slope - *rho * in_nest) / (1.0 - *rho) - overall
                };
                moves.iter().zip(&nests.codes).map(response).collect()
            }
            Kind::Mixed(choices, tastes) => {
                let mut sums = vec![0.0; moves.len()];
                let mut part = vec![0.0; moves.len()];
                for (slopes, tilt) in slopes.parts(tastes) {
                    choices.log_share_response(slopes, tilt, &mut part);
                    sums.iter_mut().zip(&part).for_each(|(sum, part)| *sum += part);
                }
                sums
            }
        }
    }

    /// The change in each product's log share when product `k` alone moves by its `slopes`.
    pub fn by_one(&mut self, slopes: &Slopes, k: usize) -> Vec<f64> {
        let only = |values: &Vec<f64>| (0..values.len()).map(|j| if j == k { values[j] } else { 0.0 }).collect();
        let terms = slopes.terms.iter().map(|term| term.as_ref().map(only)).collect();
        self.by_all(&Slopes { utility: only(&slopes.utility), terms })
    }
}

impl Demand {
    /// Shows `visit` each market's positions, its part of `slopes`, and its responses.
    pub fn each_market(
        &self,
        markets: &Markets,
        mean_utility: &[f64],
        theta: &[f64],
        slopes: &Slopes,
        mut visit: impl FnMut(Range<usize>, &Slopes, Local),
    ) {
        let mut choices = Choices::default();
        let mut tastes = Tastes::default();
        for (market, range) in markets.ranges.iter().enumerate() {
            let utility = &mean_utility[range.clone()];
            let kind = match self {
                Self::Probit => Kind::Probit(normal::density(utility[0]) / normal::cdf(utility[0])),
                Self::Mixed(mixture) => {
                    mixture.load(market, range, utility, theta, &mut choices, &mut tastes);
                    Kind::Mixed(&mut choices, &tastes)
                }
                _ => {
                    let (nests, rho) = self.nests_and_rho(range, theta);
                    Kind::Nested { shares: super::system::nested_logit(utility, &nests, rho), nests, rho }
                }
            };
            visit(range.clone(), &slopes.within(range), Local(kind));
        }
    }
}
