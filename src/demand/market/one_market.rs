//! One market at a time, as its products' prices and characteristics change.

use std::ops::Range;

use super::choices::{Choices, Utilities};
use super::pricing::{self, Conditions};
use super::system::{nested_logit, nests_in};
use super::tastes::Tastes;
use super::{Demand, Nests, Slopes};
use crate::data::Groups;
use crate::numeric::kernels::{self, add_scaled};
use crate::numeric::normal;

/// What one market's consumers choose among.
pub(crate) struct Offer {
    pub mean_utility: Vec<f64>,
    /// The values of each random term.
    pub characteristics: Vec<Vec<f64>>,
    /// How both move with each product's own price.
    pub slopes: Slopes,
}

/// Which products of one market share a profit.
pub(crate) struct Ownership {
    pub firms: Groups,
    pub(super) members: Vec<Vec<usize>>,
}

impl Ownership {
    /// The part of `firms` that falls in one market.
    pub fn within(firms: &Groups, range: &Range<usize>) -> Self {
        Self::new(nests_in(firms, range))
    }

    pub(super) fn new(firms: Groups) -> Self {
        Self { members: firms.members(), firms }
    }
}

/// Working space, reused from market to market.
#[derive(Default)]
pub(crate) struct MarketSpace {
    choices: Choices,
    tastes: Tastes,
}

/// One market's consumers at one θ, facing the offer that was loaded last.
pub(crate) struct OneMarket<'a> {
    kind: Kind<'a>,
    pub shares: Vec<f64>,
}

enum Kind<'a> {
    /// The derivative of the log share by mean utility.
    Probit(f64),
    /// Plain logit has ρ = 0.
    Nested {
        nests: Groups,
        rho: f64,
    },
    Mixed {
        choices: &'a mut Choices,
        tastes: &'a Tastes,
        weights: &'a [f64],
        nests: Option<Nests>,
    },
}

/// The consumers' expected gain from a market, in the units of the price.
pub(crate) struct Surplus {
    pub value: f64,
    /// The weight of the consumer types whose utility does not fall with the price.
    pub perverse: f64,
}

impl Demand {
    /// The market at place `index`, whose products have the positions `range`.
    pub fn market<'a>(
        &'a self,
        index: usize,
        range: &Range<usize>,
        theta: &[f64],
        MarketSpace { choices, tastes }: &'a mut MarketSpace,
    ) -> OneMarket<'a> {
        let kind = match self {
            Self::Probit => Kind::Probit(0.0),
            Self::Mixed(mixture) => {
                let weights = &mixture.tastes(index, theta, tastes).weights;
                Kind::Mixed { choices, tastes, weights, nests: mixture.nests_in(range) }
            }
            _ => {
                let (nests, rho) = self.nests_and_rho(range, theta);
                Kind::Nested { nests, rho }
            }
        };
        OneMarket { kind, shares: Vec::new() }
    }

    /// The values of each random term, in market order.
    pub fn characteristics(&self) -> &[Vec<f64>] {
        if let Self::Mixed(mixture) = self { &mixture.characteristics } else { &[] }
    }

    /// The same consumers, with only the products at `positions`.
    pub fn among(&self, positions: &[usize]) -> Self {
        let mut fewer = self.clone();
        let nests = match &mut fewer {
            Self::Logit | Self::Probit => None,
            Self::Nested(nests) => Some(nests),
            Self::Mixed(mixture) => {
                for values in &mut mixture.characteristics {
                    *values = positions.iter().map(|&i| values[i]).collect();
                }
                mixture.nests.as_mut().map(|nests| {
                    nests.rho_places = positions.iter().map(|&i| nests.rho_places[i]).collect();
                    &mut nests.groups
                })
            }
        };
        // A nest keeps its number even if it is left empty.
        if let Some(nests) = nests {
            nests.codes = positions.iter().map(|&i| nests.codes[i]).collect();
        }
        fewer
    }
}

impl OneMarket<'_> {
    pub fn load(&mut self, offer: &Offer) {
        let utility = &offer.mean_utility;
        match &mut self.kind {
            Kind::Probit(response) => {
                self.shares = vec![normal::cdf(utility[0])];
                *response = normal::density(utility[0]) / self.shares[0];
            }
            Kind::Nested { nests, rho } => self.shares = nested_logit(utility, nests, *rho),
            Kind::Mixed { choices, tastes, weights, nests } => {
                choices.load(Utilities::new(&offer.characteristics, nests.as_ref(), tastes, weights), utility);
                self.shares.clone_from(&choices.shares);
            }
        }
    }

    /// The parts of `Σ_k markups[k] ∂s_k/∂x_j / s_j` over the k of j's firm, where x moves utility by `slopes`.
    pub(super) fn conditions(&mut self, slopes: &Slopes, owners: &Ownership, markups: &[f64]) -> Conditions {
        match &mut self.kind {
            Kind::Probit(response) => Conditions { direct: vec![*response * slopes.utility[0]], rivalry: vec![0.0] },
            Kind::Nested { nests, rho } => {
                let siblings = if nests.count() > 1 { &siblings(&owners.firms, nests) } else { &owners.firms };
                pricing::nested([&owners.firms, nests, siblings], *rho, &self.shares, &slopes.utility, markups)
            }
            // As with a random coefficient on the price itself. One pass then serves mean utility and all the terms.
            Kind::Mixed { choices, tastes, weights, .. } if is_even(slopes, 0.0) => {
                let tilt = by_type(slopes, tastes, weights.len());
                let rivalry = choices.overlap(&owners.members, markups, Some(&tilt));
                Conditions { direct: choices.buyers_mean(Some(&tilt)), rivalry }
            }
            Kind::Mixed { choices, tastes, .. } => pricing::mixed(choices, tastes, slopes, &owners.members, markups),
        }
    }

    /// Small and Rosen's surplus for the `offer` that is loaded. `None` if a unit of money is worth more in one product
    /// than in another, for then it has no closed form.
    pub fn surplus(&self, offer: &Offer) -> Option<Surplus> {
        let Offer { mean_utility, slopes, .. } = offer;
        if !is_even(slopes, 1e-9) {
            return None;
        }
        let alone = |utility: f64| Surplus {
            value: utility / -slopes.utility[0],
            perverse: f64::from(slopes.utility[0] >= 0.0),
        };
        Some(match &self.kind {
            Kind::Probit(_) => alone(mean_utility[0] * self.shares[0] + normal::density(mean_utility[0])),
            Kind::Nested { nests, rho } => {
                let utilities = mean_utility.iter().map(|&utility| vec![utility]).collect();
                alone(inclusive_values(utilities, nests, |_| *rho)[0])
            }
            Kind::Mixed { tastes, weights, nests, .. } => mixed_surplus(offer, tastes, weights, nests.as_ref()),
        })
    }
}

/// Whether all products have the same slopes, to within a relative `tolerance`.
fn is_even(slopes: &Slopes, tolerance: f64) -> bool {
    let is_even = |part: &Vec<f64>| part.iter().all(|slope| (slope - part[0]).abs() <= tolerance * slope.abs());
    slopes.terms.iter().flatten().chain([&slopes.utility]).all(is_even)
}

/// How each consumer type's utility of the first product moves.
fn by_type(slopes: &Slopes, tastes: &Tastes, types: usize) -> Vec<f64> {
    let mut sums = vec![slopes.utility[0]; types];
    for (slopes, coefficients) in slopes.terms.iter().zip(&tastes.coefficients) {
        if let Some(slopes) = slopes {
            add_scaled(&mut sums, slopes[0], coefficients);
        }
    }
    sums
}

/// The products of one firm in one nest. They need no labels, which would take most of the time.
fn siblings(firms: &Groups, nests: &Groups) -> Groups {
    let width = nests.count() as u32;
    let codes = firms.codes.iter().zip(&nests.codes).map(|(firm, nest)| firm * width + nest).collect();
    Groups { codes, labels: vec![String::new(); firms.count() * nests.count()] }
}

fn mixed_surplus(offer: &Offer, tastes: &Tastes, weights: &[f64], nests: Option<&Nests>) -> Surplus {
    let products = offer.mean_utility.len();
    let of_product = |j: usize| {
        let mut utilities = vec![offer.mean_utility[j]; weights.len()];
        for (values, coefficients) in offer.characteristics.iter().zip(&tastes.coefficients) {
            add_scaled(&mut utilities, values[j], coefficients);
        }
        utilities
    };
    let utilities = (0..products).map(of_product).collect();
    let inclusive = match nests {
        Some(nests) => inclusive_values(utilities, &nests.groups, |j| tastes.rhos[nests.rho_places[j]]),
        None => inclusive_values(utilities, &Groups::single(products), |_| 0.0),
    };

    // Each type's utility becomes money at its own price coefficient.
    let to_price = by_type(&offer.slopes, tastes, weights.len());
    let mut surplus = Surplus { value: 0.0, perverse: 0.0 };
    for r in (0..weights.len()).filter(|&r| weights[r] != 0.0) {
        surplus.value += weights[r] * inclusive[r] / -to_price[r];
        if to_price[r] >= 0.0 {
            surplus.perverse += weights[r].abs();
        }
    }
    surplus
}

/// Each type's expected utility from its best choice, less that of the outside good. `utilities` is by product,
/// as is `rho_of`.
fn inclusive_values(mut utilities: Vec<Vec<f64>>, nests: &Groups, rho_of: impl Fn(usize) -> f64) -> Vec<f64> {
    let outside = vec![0.0; utilities[0].len()];
    let of_nest = |members: &Vec<usize>| {
        log_sums(members.iter().map(|&j| std::mem::take(&mut utilities[j])).collect(), 1.0 - rho_of(members[0]))
    };
    log_sums(nests.members().iter().map(of_nest).chain([outside]).collect(), 1.0)
}

/// `scale · log Σ exp(row / scale)`, for each column.
fn log_sums(rows: Vec<Vec<f64>>, scale: f64) -> Vec<f64> {
    let mut largest = rows[0].clone();
    for row in &rows {
        largest.iter_mut().zip(row).for_each(|(largest, value)| *largest = largest.max(*value));
    }
    let mut totals = vec![0.0; largest.len()];
    for mut row in rows {
        row.iter_mut().zip(&largest).for_each(|(value, largest)| *value = (*value - largest) / scale);
        kernels::exp(&mut row);
        add_scaled(&mut totals, 1.0, &row);
    }
    largest.iter().zip(totals).map(|(largest, total)| largest + scale * libm::log(total)).collect()
}
