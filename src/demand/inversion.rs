//! Mean utilities from shares, for all markets, as θ moves.

use rayon::prelude::*;

use super::mixed::{MixedMarket, Task, Workspace};
use super::{Demand, Markets};
use crate::error::Result;
use crate::numeric::normal;
use crate::outcome::Failure;

/// δ and its derivatives at one θ.
#[derive(Clone, Debug, Default)]
pub(crate) struct MeanUtilities {
    pub values: Vec<f64>,
    /// ∂δ/∂θ, by parameter.
    pub jacobian: Vec<Vec<f64>>,
}

/// The inverse demand δ(s, θ) of fixed, positive shares.
pub(crate) struct Inversion<'a> {
    markets: &'a Markets,
    demand: &'a Demand,
    tolerance: f64,
    parallel: bool,
    /// δ where θ is zero or absent.
    base: Vec<f64>,
    mixed: Vec<MixedMarket>,
    workspace: Workspace,
    current: MeanUtilities,
    current_theta: Option<Vec<f64>>,
}

impl<'a> Inversion<'a> {
    /// `tolerance` bounds the error in each log share. `parallel` spreads the markets over the
    /// threads, which changes no result.
    pub fn new(
        markets: &'a Markets,
        demand: &'a Demand,
        shares: &[f64],
        tolerance: f64,
        parallel: bool,
    ) -> Result<Self> {
        let outside = markets.outside_shares(shares)?;
        let base = match demand {
            Demand::Probit => shares.iter().map(|&share| normal::quantile(share)).collect(),
            _ => markets.map(|market, i| libm::log(shares[i] / outside[market])),
        };
        let mut mixed = Vec::new();
        let jacobian = match demand {
            // With nests, δ = log(s / s₀) + ρ·log(nest's share / s).
            Demand::Logit | Demand::Probit | Demand::Nested(_) => {
                let slopes = |totals: Vec<f64>| {
                    totals.iter().zip(shares).map(|(total, share)| libm::log(total / share)).collect()
                };
                demand.nest_totals(markets, shares).map(slopes).into_iter().collect()
            }
            Demand::Mixed(mixture) => {
                let parameters = mixture.distributions.iter().map(|distribution| distribution.parameters().len()).sum();
                mixed.extend(markets.ranges.iter().map(|range| {
                    MixedMarket::new(
                        mixture.characteristics_in(range),
                        &shares[range.clone()],
                        &base[range.clone()],
                        parameters,
                    )
                }));
                vec![vec![0.0; shares.len()]; parameters]
            }
        };
        let current = MeanUtilities { values: base.clone(), jacobian };
        Ok(Self {
            markets,
            demand,
            tolerance,
            parallel,
            base,
            mixed,
            workspace: Workspace::default(),
            current,
            current_theta: None,
        })
    }

    /// A copy that goes on, on one thread, from the current solution.
    pub fn fork(&self) -> Self {
        Self {
            parallel: false,
            base: self.base.clone(),
            mixed: self.mixed.clone(),
            workspace: Workspace::default(),
            current: self.current.clone(),
            current_theta: self.current_theta.clone(),
            ..*self
        }
    }

    /// # Errors
    /// With `inversion_failed` and the first market that could not be solved.
    pub fn at(&mut self, theta: &[f64]) -> Result<&MeanUtilities, Failure> {
        if self.current_theta.as_deref() != Some(theta) {
            self.current_theta = None;
            self.solve(theta)?;
            self.current_theta = Some(theta.to_vec());
        }
        Ok(&self.current)
    }

    fn solve(&mut self, theta: &[f64]) -> Result<(), Failure> {
        let MeanUtilities { values, jacobian } = &mut self.current;
        let mixture = match self.demand {
            Demand::Logit | Demand::Probit => return Ok(()),
            Demand::Nested(_) => {
                *values = self.base.iter().zip(&jacobian[0]).map(|(base, slope)| base + theta[0] * slope).collect();
                return Ok(());
            }
            Demand::Mixed(mixture) => mixture,
        };
        let task = Task { distributions: &mixture.distributions, theta, tolerance: self.tolerance };
        let solve = |workspace: &mut Workspace, (index, market): (usize, &mut MixedMarket)| {
            market.solve(task, mixture.integration.of(index), workspace)
        };
        // Every market is tried even after one fails, so that later starts do not depend on threads.
        let solved: Vec<bool> = if self.parallel {
            self.mixed.par_iter_mut().enumerate().map_init(Workspace::default, solve).collect()
        } else {
            self.mixed.iter_mut().enumerate().map(|market| solve(&mut self.workspace, market)).collect()
        };
        if let Some(market) = solved.iter().position(|solved| !solved) {
            let label = &self.markets.labels[market];
            let detail =
                format!("market {label}: no mean utilities reproduce the shares at the nonlinear parameters {theta:?}");
            return Err(Failure::new("inversion_failed", detail));
        }
        for (market, range) in self.mixed.iter().zip(&self.markets.ranges) {
            values[range.clone()].copy_from_slice(&market.mean_utility);
            for (column, part) in jacobian.iter_mut().zip(&market.jacobian) {
                column[range.clone()].copy_from_slice(part);
            }
        }
        Ok(())
    }
}
