//! Mean utilities from shares, for all markets, as θ moves.

use rayon::prelude::*;

use super::group::{GroupWorkspace, MarketGroup};
use super::mixed::{MixedMarket, Task};
use super::{Demand, Inner, Markets, Mixture};
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::normal;

/// δ and its derivatives at one θ.
#[derive(Clone, Debug, Default)]
pub(crate) struct MeanUtilities {
    pub values: Vec<f64>,
    /// ∂δ/∂θ, by parameter.
    pub jacobian: Vec<Vec<f64>>,
}

/// The share equations near a δ that need not solve them.
#[derive(Clone, Debug, Default)]
pub(crate) struct Linearization {
    /// Observed less predicted log shares.
    pub gap: Vec<f64>,
    /// Newton's step for δ.
    pub step: Vec<f64>,
    /// How δ must move with each parameter to leave the gap as it is.
    pub jacobian: Vec<Vec<f64>>,
}

/// The inverse demand δ(s, θ) of fixed, positive shares.
pub(crate) struct Inversion<'a> {
    markets: &'a Markets,
    demand: &'a Demand,
    inner: Inner,
    parallel: bool,
    /// δ where θ is zero or absent.
    base: Vec<f64>,
    /// The place in θ of each ρ, and the slope in it.
    to_rho: Vec<(usize, Vec<f64>)>,
    groups: Vec<MarketGroup>,
    workspace: GroupWorkspace,
    current: MeanUtilities,
    current_theta: Option<Vec<f64>>,
}

impl<'a> Inversion<'a> {
    /// `parallel` spreads the markets over the threads, which changes no result.
    pub fn new(markets: &'a Markets, demand: &'a Demand, shares: &[f64], inner: Inner, parallel: bool) -> Result<Self> {
        let outside = markets.outside_shares(shares)?;
        let base = match demand {
            Demand::Probit => shares.iter().map(|&share| normal::quantile(share)).collect(),
            _ => markets.map(|market, i| libm::log(shares[i] / outside[market])),
        };
        let mut groups = Vec::new();
        // With nests and nothing random, δ = log(s / s₀) + ρ·log(nest's share / s).
        let to_rho = demand.log_nest_ratios(markets, shares);
        let jacobian = if let Demand::Mixed(mixture) = demand {
            let market = |(index, range)| MixedMarket::new(mixture, index, range, shares, (&base, &to_rho));
            groups = MarketGroup::all(markets.ranges.iter().enumerate().map(market).collect(), mixture);
            vec![vec![0.0; shares.len()]; mixture.layout.count()]
        } else {
            to_rho.iter().map(|(_, slopes)| slopes.clone()).collect()
        };
        let current = MeanUtilities { values: base.clone(), jacobian };
        Ok(Self {
            markets,
            demand,
            inner,
            parallel,
            base,
            to_rho,
            groups,
            workspace: GroupWorkspace::default(),
            current,
            current_theta: None,
        })
    }

    /// A copy that goes on, on one thread, from the current solution.
    pub fn fork(&self) -> Self {
        self.with_groups(self.groups.clone())
    }

    /// A fork that solves only the markets that are wanted. The others keep their current values.
    pub fn among(&self, is_wanted: impl Fn(usize) -> bool) -> Self {
        let Demand::Mixed(mixture) = self.demand else { return self.fork() };
        let members = self.members().filter(|market| is_wanted(market.index)).cloned().collect();
        self.with_groups(MarketGroup::all(members, mixture))
    }

    fn with_groups(&self, groups: Vec<MarketGroup>) -> Self {
        Self {
            parallel: false,
            base: self.base.clone(),
            to_rho: self.to_rho.clone(),
            groups,
            workspace: GroupWorkspace::default(),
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
        let mixture = match self.demand {
            Demand::Logit | Demand::Probit => return Ok(()),
            Demand::Nested(_) => {
                self.current.values = self.logit(theta);
                return Ok(());
            }
            Demand::Mixed(mixture) => mixture,
        };
        // Every market is tried even after one fails, so that later starts do not depend on threads.
        self.each_group(mixture, theta, MarketGroup::solve);
        if let Some(label) = self.first_market(|market| !market.is_solved()) {
            let detail =
                format!("market {label}: no mean utilities reproduce the shares at the nonlinear parameters {theta:?}");
            return Err(Failure::new("inversion_failed", detail));
        }
        for market in self.groups.iter().flat_map(|group| &group.members) {
            let range = &self.markets.ranges[market.index];
            self.current.values[range.clone()].copy_from_slice(&market.mean_utility);
            for (column, part) in self.current.jacobian.iter_mut().zip(&market.jacobian) {
                column[range.clone()].copy_from_slice(part);
            }
        }
        Ok(())
    }

    /// δ at the ρ of `theta`, if nothing were random.
    pub fn logit(&self, theta: &[f64]) -> Vec<f64> {
        let mut values = self.base.clone();
        for (index, slopes) in &self.to_rho {
            values.iter_mut().zip(slopes).for_each(|(value, slope)| *value += theta[*index] * slope);
        }
        values
    }

    /// Takes `mean_utility` as the first guess at `theta`.
    pub fn start_from(&mut self, theta: &[f64], mean_utility: &[f64]) {
        self.current_theta = None;
        for market in self.groups.iter_mut().flat_map(|group| &mut group.members) {
            market.place(theta, &mean_utility[self.markets.ranges[market.index].clone()]);
        }
    }

    /// Linearises the share equations at `mean_utility`, from which the next inversion starts.
    ///
    /// # Errors
    /// With `inversion_failed` and the first market whose equations are singular there.
    pub fn linearize(&mut self, theta: &[f64], mean_utility: &[f64]) -> Result<Linearization, Failure> {
        let Demand::Mixed(mixture) = self.demand else {
            // These forms have δ in closed form, so their equations are taken as linear in it.
            let MeanUtilities { values, jacobian } = self.at(theta)?;
            let gap: Vec<f64> = values.iter().zip(mean_utility).map(|(solution, value)| solution - value).collect();
            return Ok(Linearization { step: gap.clone(), gap, jacobian: jacobian.clone() });
        };
        self.start_from(theta, mean_utility);
        self.each_group(mixture, theta, MarketGroup::linearize);
        if let Some(label) = self.first_market(|market| !market.step.iter().sum::<f64>().is_finite()) {
            let detail =
                format!("market {label}: the shares do not respond to δ at the nonlinear parameters {theta:?}");
            return Err(Failure::new("inversion_failed", detail));
        }
        let zeros = vec![0.0; mean_utility.len()];
        let mut all = Linearization { gap: zeros.clone(), step: zeros.clone(), jacobian: vec![zeros; theta.len()] };
        for market in self.members() {
            let columns = [&mut all.gap, &mut all.step].into_iter().chain(&mut all.jacobian);
            for (column, part) in columns.zip([&market.gap, &market.step].into_iter().chain(&market.jacobian)) {
                column[self.markets.ranges[market.index].clone()].copy_from_slice(part);
            }
        }
        Ok(all)
    }

    /// How often a market's shares have been computed, on average.
    pub fn share_evaluations(&self) -> f64 {
        self.members().map(|market| market.evaluations).sum::<u64>() as f64 / self.markets.ranges.len() as f64
    }

    fn members(&self) -> impl Iterator<Item = &MixedMarket> {
        self.groups.iter().flat_map(|group| &group.members)
    }

    fn first_market(&self, is_wanted: impl Fn(&MixedMarket) -> bool) -> Option<&str> {
        let first = self.members().filter(|market| is_wanted(market)).map(|market| market.index).min()?;
        Some(&self.markets.labels[first])
    }

    fn each_group(&mut self, mixture: &Mixture, theta: &[f64], work: fn(&mut MarketGroup, Task, &mut GroupWorkspace)) {
        let task = Task { mixture, theta, inner: self.inner };
        if self.parallel {
            self.groups.par_iter_mut().for_each_init(GroupWorkspace::default, |space, group| work(group, task, space));
        } else {
            self.groups.iter_mut().for_each(|group| work(group, task, &mut self.workspace));
        }
    }
}
