//! The covariance of summed moments Σ z·ξ, estimated from residuals.

use nalgebra::DMatrix;

use super::kernels::dot;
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
    has_effects: bool,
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
        Self { rows: rows as f64, has_effects: !effects.is_empty(), kind }
    }

    /// The same assumption, for an equation with other absorbed `effects`.
    pub fn with_effects(&self, effects: &[Groups]) -> Self {
        let errors = match &self.kind {
            Kind::Classical { .. } => Errors::Classical,
            Kind::Robust(_) => Errors::Robust,
            Kind::Clustered(clusters, _) => Errors::Clustered(clusters.clone()),
        };
        Self::new(errors, self.rows as usize, effects)
    }

    /// Residuals with the variance that they had before the effects were taken out.
    fn rescaled(&self, residuals: &[f64]) -> Vec<f64> {
        match &self.kind {
            Kind::Classical { degrees_of_freedom } => {
                let scale = (self.rows / degrees_of_freedom).sqrt();
                residuals.iter().map(|residual| residual * scale).collect()
            }
            Kind::Robust(None) => residuals.to_vec(),
            Kind::Robust(Some(leverage)) => leverage.rescaled(residuals),
            Kind::Clustered(_, cut) => cut.rescaled(residuals),
        }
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
                let weighted: Vec<Vec<f64>> =
                    instruments.iter().map(|z| z.iter().zip(&excess).map(|(z, excess)| z * excess).collect()).collect();
                let change = symmetric(count, |i, j| dot(&weighted[i], &instruments[j]));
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

/// One of two equations on the same rows and under the same assumption, with the arguments of [`ErrorModel::covariance`].
pub(crate) struct Equation<'a> {
    pub errors: &'a ErrorModel,
    pub instruments: &'a [Vec<f64>],
    pub residuals: &'a [f64],
}

impl Equation<'_> {
    /// The covariance of this equation's moments and then the `other`'s.
    pub fn joint_covariance(&self, other: &Self, centered: bool) -> DMatrix<f64> {
        let blocks = [self, other].map(|own| own.errors.covariance(own.instruments, own.residuals, centered));
        let first = blocks[0].nrows();
        let once = [self, other].map(|own| own.errors.rescaled(own.residuals));
        // Effects in one equation alone take as much from a product of residuals as effects in both.
        let twice = |own: &Self, rest: &Self, once: &Vec<f64>| {
            if rest.errors.has_effects { once.clone() } else { own.errors.rescaled(once) }
        };
        let mut joint =
            self.all_products(other, &[twice(self, other, &once[0]), twice(other, self, &once[1])], centered);
        joint.view_mut((0, 0), blocks[0].shape()).copy_from(&blocks[0]);
        joint.view_mut((first, first), blocks[1].shape()).copy_from(&blocks[1]);
        if Semidefinite::new(joint.clone()).is_regular() { joint } else { self.all_products(other, &once, centered) }
    }

    /// The joint covariance from these `residuals`, with no further correction.
    fn all_products(&self, other: &Self, residuals: &[Vec<f64>; 2], centered: bool) -> DMatrix<f64> {
        let rows = self.errors.rows;
        let first = self.instruments.iter().map(|z| (z, 0));
        let columns: Vec<(&Vec<f64>, usize)> = first.chain(other.instruments.iter().map(|z| (z, 1))).collect();
        let moments = |&(instrument, side): &(&Vec<f64>, usize)| -> Vec<f64> {
            let mean = if centered { dot(instrument, &residuals[side]) / rows } else { 0.0 };
            instrument.iter().zip(&residuals[side]).map(|(z, residual)| z * residual - mean).collect()
        };
        match &self.errors.kind {
            Kind::Classical { .. } => {
                let means = residuals.each_ref().map(|residuals| sample::mean(residuals));
                let errors = symmetric(2, |a, b| dot(&residuals[a], &residuals[b]) / rows - means[a] * means[b]);
                symmetric(columns.len(), |i, j| errors[(columns[i].1, columns[j].1)] * dot(columns[i].0, columns[j].0))
            }
            Kind::Robust(_) => products(columns.iter().map(moments)),
            Kind::Clustered(clusters, _) => products(columns.iter().map(|column| clusters.sums(moments(column)))),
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

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::StandardNormal;

    use super::*;
    use crate::numeric::effects::absorb;
    use crate::numeric::linear::norm;
    use crate::random::{Rng, test_rng};

    const ROWS: usize = 60_000;

    fn groups(label: impl FnMut(usize) -> usize) -> Groups {
        Groups::of_numbers(&(0..ROWS).map(label).map(|label| label as f64).collect::<Vec<_>>())
    }

    fn normals(count: usize, rng: &mut Rng) -> Vec<f64> {
        (0..count).map(|_| rng.sample(StandardNormal)).collect()
    }

    /// The estimated variance of z'ξ over the true one, with the correction and without. ξ has a shock of its own,
    /// whose spread rises with z by `slope`. If there are `clusters`, both z and ξ have a shock for each of them too.
    fn ratios(errors: impl Fn() -> Errors, effects: &[Groups], slope: f64) -> [f64; 2] {
        let rng = &mut test_rng(1);
        let clusters = if let Errors::Clustered(clusters) = errors() { Some(clusters) } else { None };
        let mut shared = || clusters.as_ref().map_or(vec![0.0; ROWS], |all| all.spread(&normals(all.count(), rng)));
        let [mut z, mut xi] = [shared(), shared()];
        z.iter_mut().zip(normals(ROWS, rng)).for_each(|(z, own)| *z += own);
        let mut z = absorb(z, effects).unwrap();
        let spreads: Vec<f64> = z.iter().map(|z| 0.5 + slope * z.abs()).collect();
        xi.iter_mut().zip(&spreads).zip(normals(ROWS, rng)).for_each(|((xi, spread), own)| *xi += spread * own);
        let length = norm(&z);
        z.iter_mut().for_each(|z| *z /= length);

        let own: f64 = z.iter().zip(&spreads).map(|(z, spread)| (z * spread).powi(2)).sum();
        let truth = own + clusters.map_or(0.0, |clusters| norm(&clusters.sums(z.iter().copied())).powi(2));
        let residuals = absorb(xi, effects).unwrap();
        [effects, &[]].map(|effects| {
            ErrorModel::new(errors(), ROWS, effects).covariance(std::slice::from_ref(&z), &residuals, false)[0] / truth
        })
    }

    #[track_caller]
    fn assert_mended([corrected, uncorrected]: [f64; 2], tolerance: f64) {
        assert!((corrected - 1.0).abs() < tolerance && uncorrected < 0.85, "{corrected} and {uncorrected}");
    }

    #[test]
    fn independent_errors_get_their_variance_in_groups_of_any_size() {
        for size in [2, 3, 4] {
            let effects = [groups(|row| row / size)];
            assert_mended(ratios(|| Errors::Classical, &effects, 0.0), 0.03);
            assert_mended(ratios(|| Errors::Robust, &effects, 1.0), 0.05);
        }
        let unequal = [groups(|row| row / 10 * 4 + [0, 1, 1, 2, 2, 2, 3, 3, 3, 3][row % 10])];
        assert_mended(ratios(|| Errors::Robust, &unequal, 1.0), 0.05);
    }

    #[test]
    fn two_equations_get_their_covariance_whichever_has_the_effects() {
        let rng = &mut test_rng(4);
        let triples = [groups(|row| row / 3)];
        let mut z = absorb(normals(ROWS, rng), &triples).unwrap();
        let length = norm(&z);
        z.iter_mut().for_each(|z| *z /= length);
        let xi = normals(ROWS, rng);
        let omega: Vec<f64> = xi.iter().zip(normals(ROWS, rng)).map(|(xi, own)| 0.6 * xi + own).collect();
        for errors in [Errors::Classical, Errors::Robust] {
            let errors = ErrorModel::new(errors, ROWS, &triples);
            for effects in [&triples[..], &[]] {
                let instruments = std::slice::from_ref(&z);
                let first =
                    Equation { errors: &errors, instruments, residuals: &absorb(xi.clone(), &triples).unwrap() };
                let residuals = &absorb(omega.clone(), effects).unwrap();
                let joint = first.joint_covariance(
                    &Equation { errors: &errors.with_effects(effects), instruments, residuals },
                    false,
                );
                assert!((&joint - DMatrix::from_row_slice(2, 2, &[1.0, 0.6, 0.6, 1.36])).amax() < 0.05, "{joint}");
            }
        }
    }

    #[test]
    fn several_factors_are_counted_once_each() {
        let markets = groups(|row| row / 3);
        let products_in_stores = groups(|row| row / 12 * 3 + row % 3);
        let stores = groups(|row| row / 12);
        let effects = [stores, markets.clone(), products_in_stores];
        assert_mended(ratios(|| Errors::Classical, &effects, 0.0), 0.03);
        assert_mended(ratios(|| Errors::Robust, &effects, 0.0), 0.05);
        let rng = &mut test_rng(2);
        let sparse = [markets, groups(|_| rng.random_range(0..ROWS / 6))];
        assert_mended(ratios(|| Errors::Classical, &sparse, 0.0), 0.03);
        assert_mended(ratios(|| Errors::Robust, &sparse, 0.0), 0.05);
    }

    #[test]
    fn clustered_errors_get_their_variance_whether_or_not_clusters_cut_the_groups() {
        let rng = &mut test_rng(3);
        let pairs = [groups(|row| row / 2)];
        let same_rivals = groups(|row| row / 8 * 2 + row % 2);
        let changing_rivals = groups(|_| rng.random_range(0..ROWS / 5));
        for clusters in [same_rivals.clone(), changing_rivals] {
            assert_mended(ratios(|| Errors::Clustered(clusters.clone()), &pairs, 0.0), 0.1);
        }
        let both = [pairs[0].clone(), same_rivals.clone()];
        assert_mended(ratios(|| Errors::Clustered(same_rivals.clone()), &both, 0.0), 0.1);
        let halves = groups(|row| (row + 2) / 4);
        assert_mended(ratios(|| Errors::Clustered(halves.clone()), &[groups(|row| row / 4)], 0.0), 0.1);
        let [corrected, uncorrected] = ratios(|| Errors::Clustered(groups(|row| row / 4)), &pairs, 1.0);
        assert!(corrected == uncorrected && (corrected - 1.0).abs() < 0.1);
    }
}
