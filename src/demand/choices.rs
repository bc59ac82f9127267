//! Choice probabilities in one market, and the linear algebra of their derivatives.
//!
//! The probability of product j for type r is `factors[j] · exponentials[j][r] / denominator[r]`.
//! The exponentials are taken once; a change in mean utility then only changes the factors.

use crate::numeric::kernels::{self, Matrix, add_scaled, combine_rows, dot, dot_rows};
use crate::numeric::sample::largest_magnitude;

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
    by_product: [Vec<f64>; 5],
}

/// One market at one θ.
#[derive(Clone, Copy)]
pub(super) struct Utilities<'a> {
    pub characteristics: &'a [Vec<f64>],
    pub coefficients: &'a [Vec<f64>],
    pub weights: &'a [f64],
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
        kernels::shifted_exponentials(
            mean_utility,
            market.characteristics,
            market.coefficients,
            &mut self.exponentials,
            &mut self.outside,
        );
        self.sum_shares(market.weights);
    }

    /// Computes the shares of the loaded market at other mean utilities.
    pub fn shift(&mut self, market: Utilities, mean_utility: &[f64]) {
        // Further off, a term that underflowed at the base could matter again.
        const REACH: f64 = 100.0;
        for ((factor, value), base) in self.factors.iter_mut().zip(mean_utility).zip(&self.base) {
            *factor = value - base;
        }
        if largest_magnitude(&self.factors) > REACH {
            return self.load(market, mean_utility);
        }
        kernels::exp(&mut self.factors);
        self.sum_shares(market.weights);
    }

    fn sum_shares(&mut self, weights: &[f64]) {
        combine_rows(&self.exponentials, &self.factors, &mut self.by_type);
        let outputs = self.over_denominator.iter_mut().zip(&mut self.over_square);
        for (((once, twice), weight), (inside, outside)) in
            outputs.zip(weights).zip(self.by_type.iter().zip(&self.outside))
        {
            let inverse = 1.0 / (inside + outside);
            *once = weight * inverse;
            *twice = *once * inverse;
        }
        dot_rows(&self.exponentials, &self.over_denominator, &mut self.shares);
        multiply(&mut self.shares, &self.factors);
    }

    /// `out[j] = Σ_r w_r t_r p_jr Σ_k p_kr values[k]`, with `t` the optional `tilt`.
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
    }

    /// The change in log shares when each type's coefficient on `characteristic` moves by `slope`.
    pub fn log_share_response(&mut self, characteristic: &[f64], slope: &[f64], out: &mut [f64]) {
        self.substitution(characteristic, Some(slope), out);
        self.by_type.copy_from_slice(slope);
        multiply(&mut self.by_type, &self.over_denominator);
        let direct = &mut self.by_product[0];
        dot_rows(&self.exponentials, &self.by_type, direct);
        for j in 0..out.len() {
            out[j] = (characteristic[j] * self.factors[j] * direct[j] - out[j]) / self.shares[j];
        }
    }

    /// For each product, the change in its log share when its own utility moves by `tilt[r]` for type r.
    pub fn own_response(&self, tilt: &[f64]) -> Vec<f64> {
        let rows = self.exponentials.chunks_exact(tilt.len()).zip(self.factors.iter().zip(&self.shares));
        let response = |(row, (factor, share)): (&[f64], (&f64, &f64))| {
            let types = row.iter().zip(tilt).zip(self.over_denominator.iter().zip(&self.over_square));
            types
                .map(|((cell, tilt), (once, twice))| tilt * factor * cell * (once - factor * cell * twice))
                .sum::<f64>()
                / share
        };
        rows.map(response).collect()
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
            for ((image, share), d) in image.iter_mut().zip(&self.shares).zip(&*direction) {
                *image = share * d - *image;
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

fn multiply(values: &mut [f64], by: &[f64]) {
    values.iter_mut().zip(by).for_each(|(value, by)| *value *= by);
}
