//! The moments E[z·ξ] = 0 and E[z·ω] = 0 together.
//!
//! Markups depend on θ and on the coefficients α of the terms that use the price, so the search is for both. The other
//! β, and γ, enter linearly and are concentrated out.

use nalgebra::{DMatrix, DVector};

use super::side::{Costs, SupplySide};
use crate::demand::gmm::solver::Minimand;
use crate::demand::gmm::weighted::{Concentrated, Weighted};
use crate::demand::gmm::{LinearMoments, MarketData};
use crate::demand::market::{Inversion, MeanUtilities};
use crate::demand::model::Search;
use crate::failure::Failure;
use crate::numeric::covariance::Equation;
use crate::numeric::minimize::Point;

/// One set of instruments for each equation.
#[derive(Clone, Copy)]
pub(super) struct JointMoments<'a> {
    pub data: &'a MarketData,
    pub supply: &'a SupplySide,
    pub of_demand: &'a LinearMoments,
    pub of_costs: &'a LinearMoments,
    /// For the free elements of θ, then the α.
    pub search: &'a Search,
}

/// Those moments under one weight.
pub(super) struct JointObjective<'a> {
    moments: JointMoments<'a>,
    pub weighted: Weighted,
}

/// All parameters at one point of the search, and the residuals there.
pub(super) struct JointFit {
    pub at: Concentrated,
    pub beta: Vec<f64>,
    pub gamma: Vec<f64>,
    /// Net of the fixed effects.
    pub xi: Vec<f64>,
    pub omega: Vec<f64>,
    pub unweighted: Unweighted,
}

/// The moments at one point with the concentrated coefficients at zero, their derivatives, and the costs behind them.
pub(super) struct Unweighted {
    target: DVector<f64>,
    jacobian: DMatrix<f64>,
    pub costs: Costs,
}

fn stacked(upper: &DVector<f64>, lower: &DVector<f64>) -> DVector<f64> {
    DVector::from_iterator(upper.len() + lower.len(), upper.iter().chain(lower).copied())
}

impl<'a> JointMoments<'a> {
    pub fn size(&self) -> usize {
        self.of_demand.instruments.size() + self.of_costs.instruments.size()
    }

    /// The criterion with the inverse of `covariance` as its weight, or without one the 2SLS weight of each equation.
    pub fn weighted(self, covariance: Option<DMatrix<f64>>) -> Result<JointObjective<'a>, Failure> {
        let demand = self.of_demand.regressors.clone().remove_columns_at(&self.supply.price_places);
        let costs = &self.of_costs.regressors;
        let mut regressors = DMatrix::zeros(self.size(), demand.ncols() + costs.ncols());
        regressors.view_mut((0, 0), demand.shape()).copy_from(&demand);
        regressors.view_mut(demand.shape(), costs.shape()).copy_from(costs);
        Ok(JointObjective {
            moments: self,
            weighted: Weighted::new(&regressors, covariance, self.data.markets.rows.len())?,
        })
    }

    /// As in PyBLP, the moments are `centered` for a weight, and not for standard errors.
    pub fn covariance(&self, fit: &JointFit, centered: bool) -> DMatrix<f64> {
        let demand = Equation { errors: &self.data.errors, instruments: self.of_demand.basis(), residuals: &fit.xi };
        let costs = Equation { errors: &self.supply.errors, instruments: self.of_costs.basis(), residuals: &fit.omega };
        demand.joint_covariance(&costs, centered)
    }

    /// The moments with the concentrated coefficients at zero.
    fn target(&self, mean_utility: &[f64], costs: &[f64], free: &[f64]) -> DVector<f64> {
        let mut demand = self.of_demand.target(mean_utility);
        for (&place, &alpha) in self.supply.price_places.iter().zip(&free[self.search.indices.len()..]) {
            demand -= self.of_demand.regressors.column(place) * alpha;
        }
        stacked(&demand, &self.of_costs.target(costs))
    }
}

impl JointObjective<'_> {
    pub fn concentrate(&self, moments: &Unweighted) -> Concentrated {
        self.weighted.concentrate(moments.target.clone(), moments.jacobian.clone())
    }

    fn unweighted(&self, utilities: &MeanUtilities, free: &[f64]) -> Result<Unweighted, Failure> {
        let JointMoments { supply, of_demand, of_costs, search, .. } = self.moments;
        let costs = supply.costs(search, &utilities.values, Some(&utilities.jacobian), free)?;
        let by_theta =
            search.indices.iter().map(|&index| of_demand.instruments.basis.coordinates(&utilities.jacobian[index]));
        let by_alpha = supply.price_places.iter().map(|&place| -of_demand.regressors.column(place));
        let mut jacobian = DMatrix::zeros(self.moments.size(), free.len());
        for (k, (demand, costs)) in by_theta.chain(by_alpha).zip(&costs.jacobian).enumerate() {
            jacobian.set_column(k, &stacked(&demand, &of_costs.instruments.basis.coordinates(costs)));
        }
        let target = self.moments.target(&utilities.values, &costs.values, free);
        Ok(Unweighted { target, jacobian, costs })
    }

    pub fn fit(&self, inversion: &mut Inversion, free: &[f64]) -> Result<JointFit, Failure> {
        let JointMoments { supply, of_demand, of_costs, search, .. } = self.moments;
        let utilities = inversion.at(&search.theta(free))?;
        let unweighted = self.unweighted(utilities, free)?;
        let at = self.concentrate(&unweighted);
        let mut beta = at.beta.as_slice().to_vec();
        let gamma = beta.split_off(beta.len() - of_costs.regressors.ncols());
        for (&place, &alpha) in supply.price_places.iter().zip(&free[search.indices.len()..]) {
            beta.insert(place, alpha);
        }
        let xi = of_demand.residuals(&utilities.values, &beta)?;
        let omega = of_costs.residuals(&unweighted.costs.values, &gamma)?;
        Ok(JointFit { at, beta, gamma, xi, omega, unweighted })
    }
}

impl Minimand for JointObjective<'_> {
    fn wider_search(&self) -> Option<&Search> {
        Some(self.moments.search)
    }

    fn value(&self, mean_utility: &[f64], free: &[f64]) -> Result<f64, Failure> {
        let costs = self.moments.supply.costs(self.moments.search, mean_utility, None, free)?;
        Ok(self.weighted.value(self.moments.target(mean_utility, &costs.values, free)))
    }

    fn point(&self, utilities: &MeanUtilities, _: &Search, free: &[f64]) -> Result<Point, Failure> {
        Ok(self.concentrate(&self.unweighted(utilities, free)?).point)
    }

    /// The logit's δ gives other shares than the observed ones, at which there may be no costs.
    fn first_utility(&self, inversion: &mut Inversion, theta: &[f64]) -> Result<Vec<f64>, Failure> {
        Ok(inversion.at(theta)?.values.clone())
    }
}
