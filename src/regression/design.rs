//! The algebra of one regression, with orthonormal bases in place of cross-products, which would square
//! the condition number.

use nalgebra::{DMatrix, DVector};

use super::Regression;
use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::linear::{Basis, norm};

/// One data set, ready to estimate on.
pub(super) struct Design {
    outcome: Vec<f64>,
    regressors: Vec<Vec<f64>>,
    /// Q and R⁻¹, where QR is the regressors' projection on the instruments.
    fitted: Basis,
    inverse: DMatrix<f64>,
    pub clusters: Option<Groups>,
    /// The places of the excluded instruments that add something to earlier ones.
    pub excluded: Vec<usize>,
    /// For each term, if it is endogenous.
    pub first_stages: Vec<Option<FirstStage>>,
}

/// How strongly the excluded instruments move one endogenous term.
pub(super) struct FirstStage {
    pub classical_f: f64,
    /// Montiel Olea and Pflueger's F, which allows for the regression's kind of errors. As in Sanderson and
    /// Windmeijer, it counts only the movement that is apart from that of the other endogenous terms.
    pub effective_f: f64,
}

impl Design {
    pub fn new(regression: &Regression, table: &Table) -> Result<Self> {
        let rows = table.rows();
        let count = regression.linear.len();
        if rows <= count {
            return Err(Error::input(format!("{rows} observations are too few for {count} coefficients"))
                .hint("use more observations or fewer terms"));
        }
        let clusters = regression.errors.clusters(table, |all| all)?;
        let regressors: Vec<Vec<f64>> =
            regression.linear.iter().map(|term| term.values(table)).collect::<Result<_>>()?;

        // A basis of `columns`, one for each term, or the `fault` of the first that adds nothing.
        let basis_of = |columns: &[Vec<f64>], fault: &str, fix: &str| {
            let mut basis = Basis::default();
            match (0..count).find(|&k| !basis.add(columns[k].clone(), norm(&regressors[k]))) {
                Some(k) => Err(Error::input(format!("the term `{}` {fault}", regression.linear[k].name())).hint(fix)),
                None => Ok(basis),
            }
        };
        let mut fitted = basis_of(&regressors, "is zero or a combination of earlier terms", "remove it")?;
        let mut instruments = Basis::default();
        let mut excluded = Vec::new();
        if regression.is_instrumented() {
            // The exogenous terms come first, so the later columns of the basis span what the excluded ones add.
            for (values, _) in regressors.iter().zip(&regression.is_endogenous).filter(|(_, endogenous)| !**endogenous)
            {
                instruments.add(values.clone(), norm(values));
            }
            for (place, term) in regression.excluded.iter().enumerate() {
                let values = term.values(table)?;
                let length = norm(&values);
                if instruments.add(values, length) {
                    excluded.push(place);
                }
            }
            let project = |values: &Vec<f64>| combine(&instruments.columns, &instruments.coordinates(values), rows);
            let projections: Vec<Vec<f64>> = regressors.iter().map(project).collect();
            let fault = "is not identified, as the instruments move it only along with earlier terms";
            fitted = basis_of(&projections, fault, "add an instrument that varies independently")?;
        }
        let columns: Vec<_> = regressors.iter().map(|values| fitted.coordinates(values)).collect();
        let inverse = DMatrix::from_columns(&columns)
            .solve_upper_triangular(&DMatrix::identity(count, count))
            .ok_or_else(|| Error::input("the regressors are collinear").hint("remove one"))?;
        let outcome = regression.outcome.values(table)?;
        let mut design = Self { outcome, regressors, fitted, inverse, clusters, excluded, first_stages: Vec::new() };
        let has_stage = |k: usize| regression.is_endogenous[k] && rows > instruments.columns.len();
        design.first_stages =
            (0..count).map(|k| has_stage(k).then(|| design.first_stage(regression, &instruments, k))).collect();
        Ok(design)
    }

    fn rows(&self) -> usize {
        self.outcome.len()
    }

    fn first_stage(&self, regression: &Regression, instruments: &Basis, term: usize) -> FirstStage {
        let all = instruments.columns.len();
        let excluded = self.excluded.len();
        // The sum of squares that the excluded instruments explain, and the residuals.
        let regress = |values: &[f64]| {
            let coordinates = instruments.coordinates(values);
            let mut residuals = values.to_vec();
            add_scaled(&mut residuals, -1.0, &combine(&instruments.columns, &coordinates, self.rows()));
            (coordinates.rows_range(all - excluded..).norm_squared(), residuals)
        };
        let (explained, residuals) = regress(&self.regressors[term]);
        let classical_f = explained / excluded as f64 / (dot(&residuals, &residuals) / (self.rows() - all) as f64);

        // Up to its scale, this is the residual of the term's 2SLS regression on the other terms.
        let weights = &self.inverse * self.inverse.row(term).transpose();
        let (explained, residuals) = regress(&combine(&self.regressors, &weights, self.rows()));
        let variance = |column: &Vec<f64>| self.spread(regression, column, &residuals).powi(2) * self.correction(all);
        let noise: f64 = instruments.columns[all - excluded..].iter().map(variance).sum();
        let other_endogenous = regression.is_endogenous.iter().filter(|&&endogenous| endogenous).count() - 1;
        let effective_f = explained / noise * excluded as f64 / (excluded - other_endogenous) as f64;
        FirstStage { classical_f, effective_f }
    }

    /// The standard deviation of the sum of `weights` times the errors, with no small-sample correction.
    fn spread(&self, regression: &Regression, weights: &[f64], residuals: &[f64]) -> f64 {
        if regression.errors.classical {
            return norm(weights) * norm(residuals) / (self.rows() as f64).sqrt();
        }
        let scores = weights.iter().zip(residuals).map(|(weight, residual)| weight * residual);
        norm(&match &self.clusters {
            Some(clusters) => clusters.sums(scores),
            None => scores.collect(),
        })
    }

    /// The small-sample factor on a variance, in a regression with so many `coefficients`.
    fn correction(&self, coefficients: usize) -> f64 {
        let rows = self.rows() as f64;
        let left = rows - coefficients as f64;
        match self.clusters.as_ref().map(|clusters| clusters.count() as f64) {
            Some(groups) => groups / (groups - 1.0) * (rows - 1.0) / left,
            None => rows / left,
        }
    }

    /// The degrees of freedom of a t-ratio.
    pub fn freedom(&self) -> f64 {
        self.clusters.as_ref().map_or(self.rows() - self.regressors.len(), |clusters| clusters.count() - 1) as f64
    }

    /// The coefficients and their standard errors.
    pub fn estimate(&self, regression: &Regression) -> (DVector<f64>, Vec<f64>) {
        let beta = &self.inverse * self.fitted.coordinates(&self.outcome);
        let mut residuals = self.outcome.clone();
        add_scaled(&mut residuals, -1.0, &combine(&self.regressors, &beta, self.rows()));
        let factor = if regression.small_sample { self.correction(beta.len()).sqrt() } else { 1.0 };
        let error = |k: usize| {
            // Q is orthonormal, so classical errors need only R⁻¹.
            let row = self.inverse.row(k).transpose();
            let weights = match regression.errors.classical {
                true => row.as_slice().to_vec(),
                false => combine(&self.fitted.columns, &row, self.rows()),
            };
            factor * self.spread(regression, &weights, &residuals)
        };
        let errors = (0..beta.len()).map(error).collect();
        (beta, errors)
    }
}

fn combine(columns: &[Vec<f64>], weights: &DVector<f64>, rows: usize) -> Vec<f64> {
    let mut sum = vec![0.0; rows];
    columns.iter().zip(weights).for_each(|(column, &weight)| add_scaled(&mut sum, weight, column));
    sum
}
