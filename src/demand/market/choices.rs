//! Choice probabilities in one market, and the linear algebra of their derivatives.
//!
//! The probability of product j for type r is `factors[j] · exponentials[j][r] / denominator[r]`.
//! The exponentials are taken once; a change in mean utility then only changes the factors.
//! With nests it changes everything, so the matrix holds the probabilities and the rest is 1.

use super::Nests;
use super::nesting::Nesting;
use super::tastes::Tastes;
use crate::numeric::kernels::{self, Matrix, add_scaled, combine_rows, dot, dot_rows, triple_dot};
use crate::numeric::sample::largest_magnitude;

/// How far mean utilities may move before a term that underflowed could matter again.
pub(super) const REACH: f64 = 100.0;

/// Working space, reused from market to market.
#[derive(Default)]
pub(super) struct Choices {
    exponentials: Matrix,
    outside: Vec<f64>,
    /// The mean utilities at which the exponentials were taken.
    base: Vec<f64>,
    factors: Vec<f64>,
    /// Each type's weight over its denominator, and over its denominator squared.
    over_denominator: Vec<f64>,
    over_square: Vec<f64>,
    pub shares: Vec<f64>,
    by_type: Vec<f64>,
    of_firm: Vec<f64>,
    by_product: [Vec<f64>; 5],
    pub nesting: Option<Nesting>,
}

/// One market at one θ.
#[derive(Clone, Copy)]
pub(super) struct Utilities<'a> {
    pub characteristics: &'a [Vec<f64>],
    pub coefficients: &'a [Vec<f64>],
    pub weights: &'a [f64],
    nests: Option<&'a Nests>,
    pub rhos: &'a [f64],
    outside: &'a [[f64; 2]],
}

impl<'a> Utilities<'a> {
    pub fn new(
        characteristics: &'a [Vec<f64>],
        nests: Option<&'a Nests>,
        tastes: &'a Tastes,
        weights: &'a [f64],
    ) -> Self {
        Self {
            characteristics,
            coefficients: &tastes.coefficients,
            weights,
            nests,
            rhos: &tastes.rhos,
            outside: &tastes.outside,
        }
    }

    /// 1 − ρ for each product in turn. With nests, only a step that is damped by it is a contraction.
    pub fn damping(&self) -> impl Iterator<Item = f64> {
        let places = self.nests.into_iter().flat_map(|nests| &nests.rho_places);
        places.map(|&place| 1.0 - self.rhos[place]).chain(std::iter::repeat(1.0))
    }
}

impl Choices {
    /// Computes the shares at `mean_utility` from nothing.
    pub fn load(&mut self, market: Utilities, mean_utility: &[f64]) {
        for vector in [&mut self.outside, &mut self.over_denominator, &mut self.over_square, &mut self.by_type] {
            vector.resize(market.weights.len(), 0.0);
        }
        for vector in [&mut self.base, &mut self.factors, &mut self.shares].into_iter().chain(&mut self.by_product) {
            vector.resize(mean_utility.len(), 0.0);
        }
        self.base.copy_from_slice(mean_utility);
        self.factors.fill(1.0);
        self.nesting = market.nests.map(|nests| Nesting::new(market, nests, mean_utility, &mut self.exponentials));
        if self.nesting.is_some() {
            self.over_denominator.copy_from_slice(market.weights);
            self.over_square.copy_from_slice(market.weights);
            return dot_rows(&self.exponentials, market.weights, &mut self.shares);
        }
        kernels::shifted_exponentials(
            mean_utility,
            market.characteristics,
            market.coefficients,
            &mut self.exponentials,
            &mut self.outside,
        );
        self.sum_shares(market);
    }

    /// Computes the shares of the loaded market at other mean utilities.
    pub fn shift(&mut self, market: Utilities, mean_utility: &[f64]) {
        for ((factor, value), base) in self.factors.iter_mut().zip(mean_utility).zip(&self.base) {
            *factor = value - base;
        }
        if self.nesting.is_some() || largest_magnitude(&self.factors) > REACH {
            return self.load(market, mean_utility);
        }
        kernels::exp(&mut self.factors);
        self.sum_shares(market);
    }

    fn sum_shares(&mut self, market: Utilities) {
        combine_rows(&self.exponentials, &self.factors, &mut self.by_type);
        let quotients = [&mut self.over_denominator[..], &mut self.over_square[..]];
        kernels::quotients(market.weights, [&self.by_type, &self.outside], market.outside, quotients);
        dot_rows(&self.exponentials, &self.over_denominator, &mut self.shares);
        multiply(&mut self.shares, &self.factors);
    }

    /// `out[j] = Σ_r w_r t_r p_jr Σ_k p_kr values[k]`, with `t` the optional `tilt`, and the like within nests.
    fn substitution(&mut self, values: &[f64], tilt: Option<&[f64]>, out: &mut [f64]) {
        out.copy_from_slice(values);
        multiply(out, &self.factors);
        combine_rows(&self.exponentials, out, &mut self.by_type);
        multiply(&mut self.by_type, &self.over_square);
        if let Some(tilt) = tilt {
            multiply(&mut self.by_type, tilt);
        }
        dot_rows(&self.exponentials, &self.by_type, out);
        multiply(out, &self.factors);
        if let Some(nesting) = &self.nesting {
            tilted(&self.over_square, tilt, &mut self.by_type);
            let all: Vec<usize> = (0..values.len()).collect();
            add_scaled(out, 1.0, &nesting.within(&self.exponentials, &all, |k| values[k], &self.by_type));
        }
    }

    /// 1/(1 − ρ), by which nests magnify the direct effect of a product's own utility.
    fn sharpness(&self, product: usize) -> f64 {
        self.nesting.as_ref().map_or(1.0, |nesting| 1.0 / (1.0 - nesting.rhos[product]))
    }

    /// The change in log shares when each type's coefficient on `characteristic` moves by `slope`, or by 1.
    pub fn log_share_response(&mut self, characteristic: &[f64], slope: Option<&[f64]>, out: &mut [f64]) {
        self.substitution(characteristic, slope, out);
        tilted(&self.over_denominator, slope, &mut self.by_type);
        dot_rows(&self.exponentials, &self.by_type, &mut self.by_product[0]);
        let direct = &self.by_product[0];
        for j in 0..out.len() {
            out[j] = (self.sharpness(j) * characteristic[j] * self.factors[j] * direct[j] - out[j]) / self.shares[j];
        }
    }

    /// For each product, the mean of `tilt` among its buyers, times the sharpness.
    pub fn buyers_mean(&mut self, tilt: Option<&[f64]>) -> Vec<f64> {
        let mut means = vec![1.0; self.shares.len()];
        if tilt.is_some() {
            tilted(&self.over_denominator, tilt, &mut self.by_type);
            dot_rows(&self.exponentials, &self.by_type, &mut means);
            means.iter_mut().zip(self.factors.iter().zip(&self.shares)).for_each(|(mean, (f, s))| *mean *= f / s);
        }
        means.into_iter().enumerate().map(|(j, mean)| mean * self.sharpness(j)).collect()
    }

    /// For each product j, the mean among its buyers of `tilt[r] Σ_k p_kr values[k]`, over the k in j's
    /// group, and the like within nests.
    pub fn overlap(&mut self, groups: &[Vec<usize>], values: &[f64], tilt: Option<&[f64]>) -> Vec<f64> {
        tilted(&self.over_square, tilt, &mut self.by_type);
        let width = self.exponentials.width();
        let row = |j: usize| &self.exponentials[j * width..][..width];
        let mut means = vec![0.0; values.len()];
        for group in groups {
            let (sum, scale) = if let [k] = group[..] {
                (row(k), values[k] * self.factors[k])
            } else {
                self.of_firm.clear();
                self.of_firm.resize(width, 0.0);
                group.iter().for_each(|&k| add_scaled(&mut self.of_firm, values[k] * self.factors[k], row(k)));
                (&self.of_firm[..], 1.0)
            };
            for &j in group {
                means[j] = scale * triple_dot(row(j), sum, &self.by_type) * self.factors[j] / self.shares[j];
            }
            let within = self
                .nesting
                .iter()
                .flat_map(|nesting| nesting.within(&self.exponentials, group, |k| values[k], &self.by_type));
            group.iter().zip(within).for_each(|(&j, within)| means[j] += within / self.shares[j]);
        }
        means
    }

    /// For each product, the change in its log share when its own utility moves by `tilt[r]` for type r, or by 1.
    pub fn own_response(&mut self, tilt: Option<&[f64]>) -> Vec<f64> {
        let mut responses = self.buyers_mean(tilt);
        tilted(&self.over_square, tilt, &mut self.by_type);
        for (j, row) in self.exponentials.chunks_exact(self.by_type.len()).enumerate() {
            responses[j] -= self.factors[j].powi(2) * triple_dot(row, row, &self.by_type) / self.shares[j];
            if let Some(nesting) = &self.nesting {
                responses[j] -= nesting.within(&self.exponentials, &[j], |_| 1.0, &self.by_type)[0] / self.shares[j];
            }
        }
        responses
    }

    /// Adds `Σ_j values[j] (w_r p_jr - centres[r] s_j)` to `sums[r]`.
    pub fn add_deviations(&mut self, values: &[f64], centres: &[f64], sums: &mut [f64]) {
        let scaled = &mut self.by_product[0];
        scaled.copy_from_slice(values);
        multiply(scaled, &self.factors);
        combine_rows(&self.exponentials, scaled, &mut self.by_type);
        multiply(&mut self.by_type, &self.over_denominator);
        add_scaled(sums, 1.0, &self.by_type);
        add_scaled(sums, -dot(values, &self.shares), centres);
    }

    /// Finds the change in mean utilities that changes log shares by `target`, to within `tolerance`.
    ///
    /// ∂s/∂δ is a diagonal less a matrix of low numerical rank, so conjugate gradients, with the
    /// diagonal as preconditioner, take a few products with the exponentials and no J × J matrix.
    /// Returns the largest error left.
    pub fn solve(&mut self, target: &[f64], tolerance: f64, solution: &mut [f64]) -> f64 {
        let mut vectors = std::mem::take(&mut self.by_product);
        let [inverse_shares, residual, direction, image, weighted] = &mut vectors;
        inverse_shares.iter_mut().zip(&self.shares).for_each(|(inverse, share)| *inverse = 1.0 / share);
        solution.fill(0.0);
        residual.copy_from_slice(target);
        direction.fill(0.0);
        let mut previous = f64::INFINITY;
        let mut error = largest_magnitude(residual);
        for _ in 0..20 + 4 * target.len().min(self.exponentials.width()) {
            if error <= tolerance {
                break;
            }
            weighted.copy_from_slice(residual);
            multiply(weighted, &self.shares);
            let size = dot(weighted, residual);
            direction.iter_mut().zip(&*residual).for_each(|(d, r)| *d = r + size / previous * *d);
            previous = size;
            self.substitution(direction, None, image);
            let cells = image.iter_mut().zip(&self.shares).zip(&*direction);
            match &self.nesting {
                None => cells.for_each(|((image, share), d)| *image = share * d - *image),
                Some(_) => cells
                    .enumerate()
                    .for_each(|(j, ((image, share), d))| *image = self.sharpness(j) * share * d - *image),
            }
            let length = size / dot(direction, image);
            if !(length > 0.0 && length.is_finite()) {
                break;
            }
            add_scaled(solution, length, direction);
            multiply(image, inverse_shares);
            add_scaled(residual, -length, image);
            error = largest_magnitude(residual);
        }
        self.by_product = vectors;
        error
    }
}

fn tilted(values: &[f64], tilt: Option<&[f64]>, out: &mut [f64]) {
    out.copy_from_slice(values);
    tilt.inspect(|tilt| multiply(out, tilt));
}

fn multiply(values: &mut [f64], by: &[f64]) {
    values.iter_mut().zip(by).for_each(|(value, by)| *value *= by);
}
