//! The markups that Bertrand competition implies at the observed prices, with their derivatives: what supply moments need.

use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::conditions::Space;
use super::system::nests_in;
use super::{Demand, Integration, Markets, Mixture, Nests, Quadrature, Slopes, ThetaLayout};
use crate::data::Groups;
use crate::failure::Failure;
use crate::numeric::kernels::add_scaled;
use crate::numeric::quadrature::Rule;

/// How utility moves with each product's own price, before the estimated coefficients are known.
pub(crate) struct PriceSlopes {
    /// Through the random terms, and the linear terms with a fixed coefficient.
    pub known: Slopes,
    /// Of each linear term that has the price and an estimated coefficient α.
    pub estimated: Vec<Vec<f64>>,
}

impl PriceSlopes {
    /// The slope of mean utility.
    pub fn utility(&self, alpha: &[f64]) -> Vec<f64> {
        let mut utility = self.known.utility.clone();
        self.estimated.iter().zip(alpha).for_each(|(slopes, &alpha)| add_scaled(&mut utility, alpha, slopes));
        utility
    }
}

/// Where markups are wanted.
#[derive(Clone, Copy)]
pub(crate) struct DemandState<'a> {
    pub mean_utility: &'a [f64],
    pub theta: &'a [f64],
    pub alpha: &'a [f64],
    /// ∂δ/∂θ and the places of the elements of θ to differentiate by, if derivatives are wanted.
    pub moving: Option<(&'a [Vec<f64>], &'a [usize])>,
}

/// Prices less marginal costs.
pub(crate) struct Markups {
    pub values: Vec<f64>,
    /// Their derivatives by the moving elements of θ, and then by each α.
    pub jacobian: Vec<Vec<f64>>,
}

/// All markets, with their firms.
pub(crate) struct Oligopoly {
    mixture: Mixture,
    markets: Vec<Market>,
}

pub(super) struct Market {
    pub index: usize,
    pub label: String,
    pub range: Range<usize>,
    pub characteristics: Vec<Vec<f64>>,
    pub nests: Option<Nests>,
    /// The products of each firm.
    pub firms: Vec<Vec<usize>>,
    pub slopes: PriceSlopes,
}

/// Logit and nested logit are mixtures of one type.
fn as_mixture(demand: &Demand) -> Mixture {
    let nests = match demand {
        Demand::Mixed(mixture) => return mixture.clone(),
        Demand::Nested(groups) => Some(Nests { rho_places: vec![0; groups.codes.len()], groups: groups.clone() }),
        Demand::Logit | Demand::Probit => None,
    };
    Mixture {
        characteristics: Vec::new(),
        distributions: Vec::new(),
        layout: ThetaLayout::new(&[], &[], usize::from(nests.is_some())),
        integration: Integration::Shared(Arc::new(Quadrature::new(Rule::one_type(), false))),
        nests,
    }
}

impl Oligopoly {
    /// `demand` has logit errors.
    pub fn new(demand: &Demand, markets: &Markets, firms: &Groups, slopes: &PriceSlopes) -> Self {
        let mixture = as_mixture(demand);
        let market = |(index, range): (usize, &Range<usize>)| Market {
            index,
            label: markets.labels[index].clone(),
            range: range.clone(),
            characteristics: mixture.characteristics_in(range),
            nests: mixture.nests_in(range),
            firms: nests_in(firms, range).members(),
            slopes: PriceSlopes {
                known: slopes.known.within(range),
                estimated: slopes.estimated.iter().map(|slopes| slopes[range.clone()].to_vec()).collect(),
            },
        };
        Self { markets: markets.ranges.iter().enumerate().map(market).collect(), mixture }
    }

    /// `parallel` spreads the markets over the threads, which changes no result.
    ///
    /// # Errors
    /// With `no_markups` and the first market whose prices no markups explain.
    pub fn markups(&self, at: DemandState, parallel: bool) -> Result<Markups, Failure> {
        let solve = |space: &mut Space, market: &Market| space.solve(&self.mixture, market, at);
        let parts: Vec<Result<DMatrix<f64>, &str>> = if parallel {
            self.markets.par_iter().map_init(Space::default, solve).collect()
        } else {
            let mut space = Space::default();
            self.markets.iter().map(|market| solve(&mut space, market)).collect()
        };
        let mut columns = vec![Vec::with_capacity(at.mean_utility.len()); 1 + at.derivatives()];
        for (part, market) in parts.into_iter().zip(&self.markets) {
            let part = part.map_err(|cause| Failure::new("no_markups", format!("market {}: {cause}", market.label)))?;
            for (column, values) in columns.iter_mut().zip(part.as_slice().chunks_exact(market.range.len())) {
                column.extend_from_slice(values);
            }
        }
        Ok(Markups { values: columns.remove(0), jacobian: columns })
    }
}

impl DemandState<'_> {
    pub(super) fn derivatives(&self) -> usize {
        self.moving.map_or(0, |(_, indices)| indices.len() + self.alpha.len())
    }
}
