//! The covariance of summed moments Σ z·ξ, estimated from residuals.

use nalgebra::DMatrix;

use super::kernels::{dot, triple_dot};
use super::linear::Semidefinite;
use super::sample;
use super::small_groups::{CutGroups, Leverage};
use crate::data::Groups;

/// What is assumed of the errors.
pub(crate) enum Errors {
    Classical,
    Robust,
    Clustered(Groups),
}

/// An assumption about the errors, with what fixed effects do to their residuals.
pub(crate) struct ErrorModel {
    rows: f64,
    kind: Kind,
}

enum Kind {
    Classical { degrees_of_freedom: f64 },
    Robust(Option<Leverage>),
    Clustered(Groups, CutGroups),
}

impl ErrorModel {
    /// It corrects for the absorbed `effects`. With none, it makes no small-sample correction.
    pub fn new(errors: Errors, rows: usize, effects: &[Groups]) -> Self {
        let kind = match errors {
            Errors::Classical => {
                let leverage = Leverage::new(effects);
                Kind::Classical { degrees_of_freedom: leverage.map_or(rows as f64, |own| own.degrees_of_freedom) }
            }
            Errors::Robust => Kind::Robust(Leverage::new(effects)),
            Errors::Clustered(clusters) => {
                let cut = CutGroups::new(effects, &clusters);
                Kind::Clustered(clusters, cut)
            }
        };
        Self { rows: rows as f64, kind }
    }

    /// The number of clusters, if there are any.
    pub fn clusters(&self) -> Option<usize> {
        if let Kind::Clustered(clusters, _) = &self.kind { Some(clusters.count()) } else { None }
    }

    /// The customary factor by which a regression on so many `terms` raises a variance.
    pub fn small_sample_factor(&self, terms: usize) -> f64 {
        let left = |freedom: f64| (freedom - terms as f64).max(0.0);
        match &self.kind {
            Kind::Classical { degrees_of_freedom } | Kind::Robust(Some(Leverage { degrees_of_freedom, .. })) => {
                degrees_of_freedom / left(*degrees_of_freedom)
            }
            Kind::Robust(None) => self.rows / left(self.rows),
            Kind::Clustered(clusters, _) => {
                let count = clusters.count() as f64;
                count / (count - 1.0) * (self.rows - 1.0) / left(self.rows)
            }
        }
    }

    /// The covariance of Q'ξ, for orthonormal `instruments` Q. Both they and the `residuals` are net of the effects.
    /// With `centered`, each row's moments lose their mean.
    pub fn covariance(&self, instruments: &[Vec<f64>], residuals: &[f64], centered: bool) -> DMatrix<f64> {
        let count = instruments.len();
        let moments = |instrument: &Vec<f64>, residuals: &[f64]| -> Vec<f64> {
            let mean = if centered { dot(instrument, residuals) / self.rows } else { 0.0 };
            instrument.iter().zip(residuals).map(|(z, xi)| z * xi - mean).collect()
        };
        match &self.kind {
            Kind::Classical { degrees_of_freedom } => {
                let variance = dot(residuals, residuals) / self.rows - sample::mean(residuals).powi(2);
                DMatrix::identity(count, count) * (variance * (self.rows / degrees_of_freedom))
            }
            Kind::Robust(None) => products(instruments.iter().map(|z| moments(z, residuals))),
            Kind::Robust(Some(leverage)) => {
                let rescaled = leverage.rescaled(residuals);
                let plain = products(instruments.iter().map(|z| moments(z, &rescaled)));
                let excess = leverage.excess_variances(&rescaled);
                let change = symmetric(count, |i, j| triple_dot(&instruments[i], &instruments[j], &excess));
                positive_or(&plain + change, plain)
            }
            Kind::Clustered(clusters, cut) => {
                let rescaled = cut.rescaled(residuals);
                let plain = products(instruments.iter().map(|z| clusters.sums(moments(z, &rescaled))));
                let Some((cells, weight)) = cut.between_groups() else { return plain };
                let within_cells = products(instruments.iter().map(|z| cells.sums(&moments(z, &rescaled))));
                positive_or(&within_cells + (&plain - &within_cells) * weight, plain)
            }
        }
    }
}

/// The inner product of each pair of `columns`.
fn products(columns: impl Iterator<Item = Vec<f64>>) -> DMatrix<f64> {
    let columns: Vec<Vec<f64>> = columns.collect();
    symmetric(columns.len(), |i, j| dot(&columns[i], &columns[j]))
}

fn symmetric(size: usize, element: impl Fn(usize, usize) -> f64) -> DMatrix<f64> {
    let mut matrix = DMatrix::from_fn(size, size, |i, j| if i <= j { element(i, j) } else { 0.0 });
    matrix.fill_lower_triangle_with_upper_triangle();
    matrix
}

/// An unbiased estimate of a covariance can fail to be one in a small sample. The `plain` one cannot.
fn positive_or(unbiased: DMatrix<f64>, plain: DMatrix<f64>) -> DMatrix<f64> {
    if Semidefinite::new(unbiased.clone()).is_regular() { unbiased } else { plain }
}
