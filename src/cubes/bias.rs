//! How far a collection of cubes pulls an estimate towards least squares.
//!
//! Without zeros the criterion is linear GMM with the kernel K = Σ μ(g)·g·g'. A cube with few rows is
//! one more instrument that fits an endogenous regressor's own noise. With M as K less the exogenous
//! regressors and fixed effects, p the regressor and v its first-stage residual, the bias in standard
//! errors is at worst about E[v'Mv] / (sd(v)·‖Mp‖).

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::Cubes;
use super::equations::NormalEquations;
use crate::data::Groups;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Semidefinite, gram, norm};

/// A linear model, with what its first stage says of the endogenous regressors.
pub(crate) struct Regressors<'a> {
    pub exogenous: Vec<Vec<f64>>,
    pub endogenous: Vec<Vec<f64>>,
    /// v, for each endogenous regressor.
    pub residuals: Vec<Vec<f64>>,
    pub effects: &'a [Groups],
    /// The rows of each cluster.
    pub clusters: &'a [Range<usize>],
    /// Random signs, by copy and then by cluster. Copies of v with these signs give E[v'Mv].
    pub signs: Vec<Vec<f64>>,
}

impl Regressors<'_> {
    /// The bias in standard errors of each exogenous coefficient, and then of each endogenous one.
    /// It is infinite for a coefficient that the cubes do not identify. There must be an endogenous one.
    pub fn bias_in_se(&self, cubes: &Cubes) -> Vec<f64> {
        let rows = self.endogenous[0].len();
        let ones = vec![1.0; rows];
        let roots: Vec<f64> = cubes.weights.iter().map(|weight| weight.sqrt()).collect();
        let design = cubes.design(&self.exogenous, self.effects, &ones, &roots);
        let all: Vec<u32> = (0..cubes.len() as u32).collect();
        let equations = NormalEquations::new(&design, &all, &design.dense, None, 0.0);
        let fitted = |mut values: Vec<f64>| {
            let mut fitted = vec![0.0; cubes.len()];
            equations.solve(&mut values);
            design.fit(&values, &mut fitted);
            (values, fitted)
        };
        // A column's coefficients on the exogenous part, and its cube sums less that part.
        let project = |column: &[f64]| {
            let mut sums = cubes.sums(column, &roots);
            let (coefficients, explained) = fitted(design.cross(&sums));
            add_scaled(&mut sums, -1.0, &explained);
            (coefficients, sums)
        };

        // The signal is p'Mp, for each pair of endogenous regressors.
        let (coefficients, signals): (Vec<_>, Vec<_>) = self.endogenous.iter().map(|column| project(column)).unzip();
        let rounding = |e: usize| (1e-7 * norm(&cubes.sums(&self.endogenous[e], &roots))).powi(2);
        let signal = Semidefinite::with_floors(gram(&signals), rounding);

        // The noise is E[v'Mv], likewise.
        let mut noise = DMatrix::zeros(signals.len(), signals.len());
        for signs in &self.signs {
            let copies: Vec<_> = self.residuals.iter().map(|v| project(&self.flipped(v, signs)).1).collect();
            noise += gram(&copies) / self.signs.len() as f64;
        }
        let covariance = gram(&self.residuals) / rows as f64;

        // An estimate is a weighted sum of the cubes' moments. `shares` says how much of each endogenous
        // regressor's signal is in those weights, and so which combination of the v's can bias it.
        let figure = |mut shares: Vec<f64>, mut weights: Vec<f64>| {
            signal.solve(&mut shares);
            signals.iter().zip(&shares).for_each(|(signal, &share)| add_scaled(&mut weights, share, signal));
            weights.iter_mut().zip(&roots).for_each(|(weight, root)| *weight *= root);
            let standard_error = norm(&cubes.spread(&weights, rows));
            let shares = DVector::from_vec(shares);
            let sd = shares.dot(&(&covariance * &shares)).sqrt();
            if sd > 0.0 { shares.dot(&(&noise * &shares)).abs() / (sd * standard_error) } else { 0.0 }
        };
        let unit = |size: usize, k: usize| (0..size).map(|i| f64::from(i == k)).collect::<Vec<f64>>();
        let of_exogenous = (0..self.exogenous.len()).map(|k| {
            let shares = coefficients.iter().map(|coefficients| -coefficients[k]).collect();
            figure(shares, fitted(unit(design.coefficients(), k)).1)
        });
        let of_endogenous = (0..signals.len()).map(|e| figure(unit(signals.len(), e), vec![0.0; cubes.len()]));
        let undetermined = equations.undetermined().into_iter().take(self.exogenous.len()).chain(signal.undetermined());
        let figures = of_exogenous.chain(of_endogenous).zip(undetermined);
        figures.map(|(figure, is_undetermined)| if is_undetermined { f64::INFINITY } else { figure }).collect()
    }

    fn flipped(&self, values: &[f64], signs: &[f64]) -> Vec<f64> {
        let mut flipped = values.to_vec();
        for (cluster, sign) in self.clusters.iter().zip(signs) {
            flipped[cluster.clone()].iter_mut().for_each(|value| *value *= sign);
        }
        flipped
    }
}
