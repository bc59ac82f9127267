//! The linear algebra of the moments E[z·ξ] = 0.
//!
//! The instruments are replaced by an orthonormal basis Q of their span. That changes no estimate,
//! makes the 2SLS weight the identity, and keeps badly scaled instruments from costing precision.

use nalgebra::{DMatrix, DVector};

use crate::data::Table;
use crate::demand::market::{Markets, MeanUtilities};
use crate::demand::model::{InstrumentSpace, LinearPart, Model};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::numeric::effects::absorb;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Basis, Semidefinite, norm};
use crate::numeric::minimize::Point;

/// The moments as a linear function of δ and β.
pub(in crate::demand) struct LinearMoments {
    pub(super) instruments: InstrumentSpace,
    pub(super) linear: LinearPart,
    /// Q'X.
    regressors: DMatrix<f64>,
}

impl LinearMoments {
    /// With the model's exogenous terms and excluded instruments.
    pub fn of_model(model: &Model, table: &Table, markets: &Markets) -> Result<Self> {
        let linear = model.linear_part(table, markets)?;
        let terms = model.exogenous.iter().chain(&model.excluded);
        Self::new(model, InstrumentSpace::of_terms(terms, table, markets, &linear.effects)?, linear)
    }

    /// Refuses instruments that cannot identify the parameters.
    pub fn new(model: &Model, instruments: InstrumentSpace, linear: LinearPart) -> Result<Self> {
        let moments = instruments.size();
        let parameters = model.names().len();
        if moments < parameters.max(1) {
            let dropped = instruments.notes().join("; ");
            let cause = format!("there are fewer moments ({moments}) than parameters ({parameters}): {dropped}");
            return Err(Error::input(cause).hint("add instruments that vary independently"));
        }
        let mut regressors = DMatrix::zeros(moments, linear.columns.len());
        let mut explained = Basis::default();
        for (k, (column, term)) in linear.columns.iter().zip(model.free_linear()).enumerate() {
            regressors.set_column(k, &instruments.basis.coordinates(column));
            if !explained.add(regressors.column(k).iter().copied().collect(), norm(column)) {
                return Err(Error::input(format!("the instruments do not move the term `{}`", term.name()))
                    .hint("add one that does"));
            }
        }
        Ok(Self { instruments, linear, regressors })
    }

    fn rows(&self) -> f64 {
        self.linear.offset.len() as f64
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
        let count = self.instruments.size();
        // The weight is scaled to a mean variance of 1, so that the criterion stays in units of δ.
        let variance = covariance.as_ref().map_or(1.0, |covariance| covariance.trace() / count as f64);
        let weight = Semidefinite::new(
            covariance.map_or_else(|| DMatrix::identity(count, count), |covariance| covariance / variance),
        );
        if !weight.is_regular() {
            let detail = "the covariance of the moments is singular, so there is no second step; are there fewer clusters than moments?";
            return Err(Failure::new("singular_weight", detail));
        }
        let regressors = whitened(&weight, self.regressors.clone());
        let qr = regressors.clone().qr();
        Ok(Objective {
            moments: self,
            offset: self.instruments.basis.coordinates(&self.linear.offset),
            weight,
            variance,
            regressors,
            q: qr.q(),
            r: qr.r(),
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

fn whitened(weight: &Semidefinite, mut columns: DMatrix<f64>) -> DMatrix<f64> {
    let rows = columns.nrows();
    columns.as_mut_slice().chunks_exact_mut(rows).for_each(|column| weight.whiten(column));
    columns
}

/// The moments under one weight.
pub(in crate::demand) struct Objective<'a> {
    moments: &'a LinearMoments,
    offset: DVector<f64>,
    weight: Semidefinite,
    variance: f64,
    /// The weighted Q'X, and its QR factors.
    regressors: DMatrix<f64>,
    q: DMatrix<f64>,
    r: DMatrix<f64>,
}

/// The criterion at one θ, with the best β for it.
pub(in crate::demand) struct Concentrated {
    pub point: Point,
    pub beta: DVector<f64>,
    /// N·ḡ'Wḡ, as PyBLP reports it.
    pub objective: f64,
    /// The weighted moments, whose squares sum to the objective, and their derivatives by θ.
    pub residual: DVector<f64>,
    pub slopes: DMatrix<f64>,
    /// The weighted Q'∂δ/∂θ.
    jacobian: DMatrix<f64>,
}

impl Concentrated {
    /// Where one Gauss–Newton step from `free` would lead without bounds. It is exact if δ is linear in θ.
    pub fn unbounded(&self, free: &[f64]) -> Vec<f64> {
        let mut step = self.slopes.tr_mul(&self.residual);
        Semidefinite::new(self.slopes.tr_mul(&self.slopes)).solve(step.as_mut_slice());
        free.iter().zip(&step).map(|(value, step)| value - step).collect()
    }
}

impl Objective<'_> {
    /// The number of moments.
    pub fn size(&self) -> usize {
        self.offset.len()
    }

    /// The weighted moments at β = 0.
    fn target(&self, mean_utility: &[f64]) -> DVector<f64> {
        let mut target = self.moments.instruments.basis.coordinates(mean_utility) - &self.offset;
        self.weight.whiten(target.as_mut_slice());
        target
    }

    /// The value of [`Objective::concentrate`]'s point.
    pub fn value(&self, mean_utility: &[f64]) -> f64 {
        let target = self.target(mean_utility);
        (&target - &self.q * self.q.tr_mul(&target)).norm_squared() / (2.0 * self.moments.rows())
    }

    /// How far the moments move with a free parameter, beyond what β can undo, in units of δ.
    pub fn response(&self, at: &Concentrated, parameter: usize) -> f64 {
        at.slopes.column(parameter).norm() * (self.variance / self.moments.rows()).sqrt()
    }

    /// The standard deviation of each β, given θ, under the density exp(−objective).
    pub fn conditional_spread(&self) -> Vec<f64> {
        let mut inverse = DMatrix::identity(self.r.nrows(), self.r.ncols());
        self.r.solve_upper_triangular_mut(&mut inverse);
        inverse.row_iter().map(|row| (row.norm_squared() * self.variance / 2.0).sqrt()).collect()
    }

    /// `free` lists the elements of θ to differentiate by.
    pub fn concentrate(&self, utilities: &MeanUtilities, free: &[usize]) -> Concentrated {
        let instruments = &self.moments.instruments;
        let target = self.target(&utilities.values);
        let mut jacobian = DMatrix::zeros(target.len(), free.len());
        for (k, &index) in free.iter().enumerate() {
            jacobian.set_column(k, &instruments.basis.coordinates(&utilities.jacobian[index]));
        }
        let jacobian = whitened(&self.weight, jacobian);
        let mut beta = self.q.tr_mul(&target);
        let residual = &target - &self.q * &beta;
        // `LinearMoments::new` has checked that the regressors have full rank.
        self.r.solve_upper_triangular_mut(&mut beta);
        let mut slopes = &jacobian - &self.q * self.q.tr_mul(&jacobian);
        for (mut slope, whole) in slopes.column_iter_mut().zip(jacobian.column_iter()) {
            // If β can undo all that a parameter does, the rest is rounding, and must not steer the search.
            if slope.norm() < 1e-8 * whole.norm() {
                slope.fill(0.0);
            }
        }
        let rows = self.moments.rows();
        let point = Point {
            value: residual.norm_squared() / (2.0 * rows),
            gradient: slopes.tr_mul(&residual) / rows,
            curvature: slopes.tr_mul(&slopes) / rows,
        };
        let objective = residual.norm_squared() / self.variance;
        let unit = self.variance.sqrt();
        Concentrated { point, beta, objective, residual: residual / unit, slopes: slopes / unit, jacobian }
    }

    /// The sandwich variance of β and then of the `interior` free parameters.
    pub fn variance(&self, at: &Concentrated, interior: &[usize], covariance: &DMatrix<f64>) -> Option<DMatrix<f64>> {
        let linear = self.regressors.ncols();
        let derivative =
            |i, k: usize| if k < linear { -self.regressors[(i, k)] } else { at.jacobian[(i, interior[k - linear])] };
        let qr = DMatrix::from_fn(covariance.nrows(), linear + interior.len(), derivative).qr();
        let bread = qr.r().solve_upper_triangular(&qr.q().transpose())?;
        let filling = whitened(&self.weight, whitened(&self.weight, covariance.clone()).transpose());
        Some(&bread * filling * bread.transpose()).filter(|variance| variance.sum().is_finite())
    }
}
