//! Moments under one weight, with the coefficients that enter them linearly concentrated out.

use nalgebra::{DMatrix, DVector};

use crate::failure::Failure;
use crate::numeric::linear::Semidefinite;
use crate::numeric::minimize::Point;

fn whitened(weight: &Semidefinite, mut columns: DMatrix<f64>) -> DMatrix<f64> {
    let rows = columns.nrows();
    columns.as_mut_slice().chunks_exact_mut(rows).for_each(|column| weight.whiten(column));
    columns
}

/// The moments `target − regressors·β`, where the target depends on the parameters that are searched for.
pub(in crate::demand) struct Weighted {
    /// Of the data.
    rows: f64,
    weight: Semidefinite,
    variance: f64,
    /// The weighted Q'X, and its QR factors.
    regressors: DMatrix<f64>,
    q: DMatrix<f64>,
    r: DMatrix<f64>,
}

/// The criterion at one θ, with the best β for it.
#[derive(Clone)]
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

impl Weighted {
    /// With the inverse of `covariance` as the weight, or the 2SLS weight without one. `regressors` have full rank.
    pub fn new(regressors: &DMatrix<f64>, covariance: Option<DMatrix<f64>>, rows: usize) -> Result<Self, Failure> {
        let count = regressors.nrows();
        // The weight is scaled to a mean variance of 1, so that the criterion stays in units of δ.
        let variance = covariance.as_ref().map_or(1.0, |covariance| covariance.trace() / count as f64);
        let weight = Semidefinite::new(
            covariance.map_or_else(|| DMatrix::identity(count, count), |covariance| covariance / variance),
        );
        if !weight.is_regular() {
            let detail = "the covariance of the moments is singular, so there is no second step; are there fewer clusters than moments?";
            return Err(Failure::new("singular_weight", detail));
        }
        let regressors = whitened(&weight, regressors.clone());
        let qr = regressors.clone().qr();
        Ok(Self { rows: rows as f64, weight, variance, regressors, q: qr.q(), r: qr.r() })
    }

    /// The value of [`Weighted::concentrate`]'s point.
    pub fn value(&self, mut target: DVector<f64>) -> f64 {
        self.weight.whiten(target.as_mut_slice());
        (&target - &self.q * self.q.tr_mul(&target)).norm_squared() / (2.0 * self.rows)
    }

    /// How far the moments move with a free parameter, beyond what β can undo, in units of δ.
    pub fn response(&self, at: &Concentrated, parameter: usize) -> f64 {
        at.slopes.column(parameter).norm() * (self.variance / self.rows).sqrt()
    }

    /// The covariance of β, given θ, under the density exp(−objective).
    pub fn conditional_covariance(&self) -> DMatrix<f64> {
        let mut inverse = DMatrix::identity(self.r.nrows(), self.r.ncols());
        self.r.solve_upper_triangular_mut(&mut inverse);
        &inverse * inverse.transpose() * (self.variance / 2.0)
    }

    /// How the best β moves with each free element of θ.
    pub fn beta_slopes(&self, at: &Concentrated) -> DMatrix<f64> {
        let mut slopes = self.q.tr_mul(&at.jacobian);
        self.r.solve_upper_triangular_mut(&mut slopes);
        slopes
    }

    /// `jacobian` has the derivatives of the `target`.
    pub fn concentrate(&self, mut target: DVector<f64>, jacobian: DMatrix<f64>) -> Concentrated {
        self.weight.whiten(target.as_mut_slice());
        let jacobian = whitened(&self.weight, jacobian);
        let mut beta = self.q.tr_mul(&target);
        let residual = &target - &self.q * &beta;
        self.r.solve_upper_triangular_mut(&mut beta);
        let mut slopes = &jacobian - &self.q * self.q.tr_mul(&jacobian);
        for (mut slope, whole) in slopes.column_iter_mut().zip(jacobian.column_iter()) {
            // If β can undo all that a parameter does, the rest is rounding, and must not steer the search.
            if slope.norm() < 1e-8 * whole.norm() {
                slope.fill(0.0);
            }
        }
        let rows = self.rows;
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
