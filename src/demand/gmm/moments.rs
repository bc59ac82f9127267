//! The linear algebra of the moments E[z·ξ] = 0.
//!
//! The instruments are replaced by an orthonormal basis Q of their span. That changes no estimate,
//! makes the 2SLS weight the identity, and keeps badly scaled instruments from costing precision.

use nalgebra::{DMatrix, DVector};

use super::solver::Minimand;
use super::weighted::{Concentrated, Weighted};
use crate::data::Table;
use crate::demand::market::{Markets, MeanUtilities};
use crate::demand::model::{InstrumentSpace, LinearPart, Model, Search};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::effects::absorb;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Basis, norm};
use crate::numeric::minimize::Point;

/// The moments as a linear function of δ and β, or likewise of cost and γ.
pub(in crate::demand) struct LinearMoments {
    pub(super) instruments: InstrumentSpace,
    pub(super) linear: LinearPart,
    /// Q'X.
    pub(super) regressors: DMatrix<f64>,
    /// The same of the terms with a fixed coefficient.
    offset: DVector<f64>,
}

impl LinearMoments {
    /// With the model's exogenous terms and excluded instruments.
    pub fn of_model(model: &Model, table: &Table, markets: &Markets) -> Result<Self> {
        let linear = model.linear_part(table, markets)?;
        let terms = model.exogenous.iter().chain(&model.excluded);
        Self::new(model, InstrumentSpace::of_terms(terms, table, markets, &linear.effects)?, linear)
    }

    /// Refuses instruments that cannot identify the parameters. With a supply side, its moments may do part of that.
    pub fn new(model: &Model, instruments: InstrumentSpace, linear: LinearPart) -> Result<Self> {
        let has_supply = model.costs.is_some();
        let moments = instruments.size();
        let parameters = model.names().len();
        let may_lack_moments = has_supply || (model.may_lack_moments && moments > 0);
        if moments < parameters.max(1) && !may_lack_moments {
            let dropped = instruments.notes().join("; ");
            let cause = format!("there are fewer moments ({moments}) than parameters ({parameters}): {dropped}");
            return Err(Error::input(cause).hint("add instruments that vary independently"));
        }
        let terms = model.free_linear().map(|term| Some(term).filter(|term| !(has_supply && model.uses_prices(term))));
        Self::of_terms(terms, instruments, linear)
    }

    /// `terms` has an entry for each column of `linear`. The instruments must move those that are not `None`.
    pub(super) fn of_terms<'a>(
        terms: impl Iterator<Item = Option<&'a Formula>>,
        instruments: InstrumentSpace,
        linear: LinearPart,
    ) -> Result<Self> {
        let mut regressors = DMatrix::zeros(instruments.size(), linear.columns.len());
        let mut explained = Basis::default();
        for (k, (column, term)) in linear.columns.iter().zip(terms).enumerate() {
            regressors.set_column(k, &instruments.basis.coordinates(column));
            let Some(term) = term else { continue };
            if !explained.add(regressors.column(k).iter().copied().collect(), norm(column)) {
                return Err(Error::input(format!("the instruments do not move the term `{}`", term.name()))
                    .hint("add one that does"));
            }
        }
        Ok(Self { offset: instruments.basis.coordinates(&linear.offset), instruments, linear, regressors })
    }

    /// The moments at β = 0.
    pub(super) fn target(&self, mean_utility: &[f64]) -> DVector<f64> {
        self.instruments.basis.coordinates(mean_utility) - &self.offset
    }

    pub fn basis(&self) -> &[Vec<f64>] {
        &self.instruments.basis.columns
    }

    /// What neither the instruments nor the fixed effects explain of `values`.
    pub fn unexplained(&self, values: &[f64]) -> Result<Vec<f64>> {
        self.instruments.unexplained(values, &self.linear.effects)
    }

    /// The criterion with the inverse of `covariance` as its weight, or the 2SLS weight without one.
    pub fn weighted(&self, covariance: Option<DMatrix<f64>>) -> Result<Objective<'_>, Failure> {
        Ok(Objective {
            moments: self,
            weighted: Weighted::new(&self.regressors, covariance, self.linear.offset.len())?,
        })
    }

    /// ξ, net of the fixed effects.
    pub fn residuals(&self, mean_utility: &[f64], beta: &[f64]) -> Result<Vec<f64>> {
        let mut residuals = mean_utility.to_vec();
        add_scaled(&mut residuals, -1.0, &self.linear.offset);
        self.linear.columns.iter().zip(beta).for_each(|(column, &beta)| add_scaled(&mut residuals, -beta, column));
        absorb(residuals, &self.linear.effects)
    }
}

/// The moments of demand under one weight.
pub(in crate::demand) struct Objective<'a> {
    moments: &'a LinearMoments,
    pub weighted: Weighted,
}

impl Objective<'_> {
    /// The number of moments.
    pub fn size(&self) -> usize {
        self.moments.offset.len()
    }

    /// `free` lists the elements of θ to differentiate by.
    pub fn concentrate(&self, utilities: &MeanUtilities, free: &[usize]) -> Concentrated {
        let mut jacobian = DMatrix::zeros(self.size(), free.len());
        for (k, &index) in free.iter().enumerate() {
            jacobian.set_column(k, &self.moments.instruments.basis.coordinates(&utilities.jacobian[index]));
        }
        self.weighted.concentrate(self.moments.target(&utilities.values), jacobian)
    }
}

impl Minimand for Objective<'_> {
    fn value(&self, mean_utility: &[f64], _: &[f64]) -> Result<f64, Failure> {
        Ok(self.weighted.value(self.moments.target(mean_utility)))
    }

    fn point(&self, utilities: &MeanUtilities, search: &Search, _: &[f64]) -> Result<Point, Failure> {
        Ok(self.concentrate(utilities, &search.indices).point)
    }
}
