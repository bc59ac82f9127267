//! Kernels that work on several small problems at once, one in each lane of a vector.
//!
//! A *cell* is one number of every problem, side by side. The code then reads like scalar code, and
//! no lane is wasted on a short row. Every dimension of a matrix is a multiple of [`BLOCK`].

use std::ops::{Deref, DerefMut};

use pulp::{Arch, Simd, WithSimd};

use super::kernels::{LANES, Matrix, exp_vector, kernel};

/// Matrix products keep a square of this side in registers.
pub(crate) const BLOCK: usize = 4;

/// Numbers that start on a cache line.
#[derive(Default)]
pub(crate) struct Aligned {
    storage: Matrix,
    length: usize,
}

impl Aligned {
    /// Leaves the contents unspecified.
    pub fn resize(&mut self, length: usize) {
        self.storage.reshape(1, length.max(1).next_multiple_of(LANES));
        self.length = length;
    }

    pub fn zeros(length: usize) -> Self {
        let mut cells = Self::default();
        cells.resize(length);
        cells
    }
}

impl Deref for Aligned {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.storage[..self.length]
    }
}

impl DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.storage[..self.length]
    }
}

/// The number of problems in a cell on this CPU.
pub(crate) fn width() -> usize {
    struct Width;

    impl WithSimd for Width {
        type Output = usize;

        fn with_simd<S: Simd>(self, _: S) -> usize {
            S::F64_LANES
        }
    }
    Arch::new().dispatch(Width)
}

#[inline(always)]
fn cells<S: Simd>(values: &[f64]) -> &[S::f64s] {
    S::as_simd_f64s(values).0
}

#[inline(always)]
fn cells_mut<S: Simd>(values: &mut [f64]) -> &mut [S::f64s] {
    S::as_mut_simd_f64s(values).0
}

#[inline(always)]
fn dot<S: Simd>(simd: S, a: &[S::f64s], b: &[S::f64s]) -> S::f64s {
    let mut sums = [simd.splat_f64s(0.0); BLOCK];
    for (a, b) in a.as_chunks::<BLOCK>().0.iter().zip(b.as_chunks::<BLOCK>().0) {
        for i in 0..BLOCK {
            sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
        }
    }
    simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]))
}

/// `out[i][j] = Σ_r weights[r] a[r][i] b[r][j]`. With `lower`, blocks above the diagonal are left alone.
#[inline(always)]
fn product<S: Simd>(simd: S, [a, weights, b]: [&[S::f64s]; 3], lower: bool, out: &mut [S::f64s]) {
    let (a, b) = (a.as_chunks::<BLOCK>().0, b.as_chunks::<BLOCK>().0);
    let (rows, columns) = (a.len() / weights.len(), b.len() / weights.len());
    let out = out.as_chunks_mut::<BLOCK>().0;
    for row in 0..rows {
        for column in 0..if lower { row + 1 } else { columns } {
            let mut sums = [[simd.splat_f64s(0.0); BLOCK]; BLOCK];
            for (r, &weight) in weights.iter().enumerate() {
                let (a, b) = (&a[r * rows + row], b[r * columns + column]);
                for i in 0..BLOCK {
                    let weighted = simd.mul_f64s(weight, a[i]);
                    for j in 0..BLOCK {
                        sums[i][j] = simd.mul_add_e_f64s(weighted, b[j], sums[i][j]);
                    }
                }
            }
            for i in 0..BLOCK {
                out[(row * BLOCK + i) * columns + column] = sums[i];
            }
        }
    }
}

kernel! {
    /// With `u[r][j] = levels[j] + Σ_k right[k][r] left[k][j]` and `m[r] = max(0, max_j u[r][j])`, sets
    /// `matrix[r][j] = present[j] exp(u[r][j] - m[r])` and `outside[r] = exp(-m[r])`.
    fn exponentials<'a>(
        simd: S, levels: &'a [f64], present: &'a [f64], left: &'a [f64], right: &'a [Vec<f64>],
        matrix: &'a mut [f64], outside: &'a mut [f64],
    ) -> () {
        let (levels, present, left) = (cells::<S>(levels), cells::<S>(present), cells::<S>(left));
        for (r, (row, outside)) in cells_mut::<S>(matrix).chunks_exact_mut(levels.len()).zip(cells_mut::<S>(outside)).enumerate() {
            let mut largest = simd.splat_f64s(0.0);
            for (block, cells_out) in row.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
                let mut sums = levels.as_chunks::<BLOCK>().0[block];
                for (k, right) in right.iter().enumerate() {
                    let (factor, left) = (cells::<S>(right)[r], &left[k * levels.len() + block * BLOCK..][..BLOCK]);
                    for i in 0..BLOCK {
                        sums[i] = simd.mul_add_e_f64s(factor, left[i], sums[i]);
                    }
                }
                largest = simd.max_f64s(largest, simd.max_f64s(simd.max_f64s(sums[0], sums[1]), simd.max_f64s(sums[2], sums[3])));
                *cells_out = sums;
            }
            for (row, present) in row.as_chunks_mut::<BLOCK>().0.iter_mut().zip(present.as_chunks::<BLOCK>().0) {
                for i in 0..BLOCK {
                    row[i] = simd.mul_f64s(present[i], exp_vector(simd, simd.sub_f64s(row[i], largest)));
                }
            }
            *outside = exp_vector(simd, simd.neg_f64s(largest));
        }
    }
}

kernel! {
    /// With `inverses[r] = 1 / (outside[r] + Σ_j factors[j] matrix[r][j])`, sets
    /// `means[j] = factors[j] Σ_r weights[r] inverses[r] matrix[r][j]`.
    fn mean_fractions<'a>(
        simd: S, matrix: &'a [f64], outside: &'a [f64], factors: &'a [f64], weights: &'a [f64],
        inverses: &'a mut [f64], means: &'a mut [f64],
    ) -> () {
        let (matrix, factors, weights) = (cells::<S>(matrix), cells::<S>(factors), cells::<S>(weights));
        let (inverses, means) = (cells_mut::<S>(inverses), cells_mut::<S>(means));
        means.fill(simd.splat_f64s(0.0));
        // A few rows at a time, so that their divisions overlap and they are still in the cache when read again.
        for (first, rows) in (0..).step_by(BLOCK).zip(matrix.chunks_exact(BLOCK * factors.len())) {
            let mut scales = [simd.splat_f64s(0.0); BLOCK];
            for (i, row) in rows.chunks_exact(factors.len()).enumerate() {
                let total = simd.add_f64s(cells::<S>(outside)[first + i], dot(simd, row, factors));
                inverses[first + i] = simd.div_f64s(simd.splat_f64s(1.0), total);
                scales[i] = simd.mul_f64s(weights[first + i], inverses[first + i]);
            }
            let (top, bottom) = rows.split_at(2 * factors.len());
            let ((a, b), (c, d)) = (top.split_at(factors.len()), bottom.split_at(factors.len()));
            for (mean, (((&a, &b), &c), &d)) in means.iter_mut().zip(a.iter().zip(b).zip(c).zip(d)) {
                let half = simd.mul_add_e_f64s(scales[1], b, simd.mul_add_e_f64s(scales[0], a, *mean));
                *mean = simd.mul_add_e_f64s(scales[3], d, simd.mul_add_e_f64s(scales[2], c, half));
            }
        }
        for (mean, &factor) in means.iter_mut().zip(factors) {
            *mean = simd.mul_f64s(*mean, factor);
        }
    }
}

kernel! {
    /// Multiplies `matrix[r][j]` by `by_row[r] by_column[j]`.
    fn rescale<'a>(simd: S, matrix: &'a mut [f64], by_row: &'a [f64], by_column: &'a [f64]) -> () {
        let by_column = cells::<S>(by_column);
        for (row, &scale) in cells_mut::<S>(matrix).chunks_exact_mut(by_column.len()).zip(cells::<S>(by_row)) {
            for (cell, &factor) in row.iter_mut().zip(by_column) {
                *cell = simd.mul_f64s(*cell, simd.mul_f64s(scale, factor));
            }
        }
    }
}

kernel! {
    /// The Cholesky factor L of `diag(diagonal) - Σ_r weights[r] matrix[r] matrix[r]'`, with the inverse of
    /// each diagonal entry in its place. A lane that is not positive definite gets NaN.
    fn factorize<'a>(simd: S, diagonal: &'a [f64], matrix: &'a [f64], weights: &'a [f64], factor: &'a mut [f64]) -> () {
        let (diagonal, matrix, factor) = (cells::<S>(diagonal), cells::<S>(matrix), cells_mut::<S>(factor));
        let size = diagonal.len();
        product(simd, [matrix, cells::<S>(weights), matrix], true, factor);
        for j in 0..size {
            // The rows of j's own block go along, to keep the loop regular. What lands above the diagonal is never read.
            for first in (j / BLOCK * BLOCK..size).step_by(BLOCK) {
                let (own, rows) = (&factor[j * size..][..j], &factor[first * size..][..BLOCK * size]);
                let mut sums = [rows[j], rows[size + j], rows[2 * size + j], rows[3 * size + j]];
                let rows = [&rows[..j], &rows[size..][..j], &rows[2 * size..][..j], &rows[3 * size..][..j]];
                for k in 0..j {
                    for i in 0..BLOCK {
                        sums[i] = simd.mul_add_e_f64s(rows[i][k], own[k], sums[i]);
                    }
                }
                if first <= j {
                    let pivot = simd.sqrt_f64s(simd.sub_f64s(diagonal[j], sums[j - first]));
                    factor[j * size + j] = simd.div_f64s(simd.splat_f64s(1.0), pivot);
                }
                let scale = simd.neg_f64s(factor[j * size + j]);
                for i in (j + 1).max(first)..first + BLOCK {
                    factor[i * size + j] = simd.mul_f64s(scale, sums[i - first]);
                }
            }
        }
    }
}

/// Solves L L' x = b for the `N` vectors b in `vectors`, whose chains of operations then overlap.
#[inline(always)]
fn substitute<S: Simd, const N: usize>(simd: S, factor: &[S::f64s], vectors: &mut [S::f64s]) {
    let size = vectors.len() / N;
    let mut sums = [simd.splat_f64s(0.0); N];
    for i in 0..size {
        for n in 0..N {
            sums[n] = vectors[n * size + i];
        }
        for (k, &entry) in factor[i * size..][..i].iter().enumerate() {
            for n in 0..N {
                sums[n] = simd.negate_mul_add_e_f64s(entry, vectors[n * size + k], sums[n]);
            }
        }
        for n in 0..N {
            vectors[n * size + i] = simd.mul_f64s(sums[n], factor[i * size + i]);
        }
    }
    for i in (0..size).rev() {
        for n in 0..N {
            sums[n] = vectors[n * size + i];
        }
        for k in (i + 1..size).rev() {
            for n in 0..N {
                sums[n] = simd.negate_mul_add_e_f64s(factor[k * size + i], vectors[n * size + k], sums[n]);
            }
        }
        for n in 0..N {
            vectors[n * size + i] = simd.mul_f64s(sums[n], factor[i * size + i]);
        }
    }
}

kernel! {
    /// Replaces each vector of `size` cells in `vectors` by the solution of the system that [`factorize`] factored.
    fn solve<'a>(simd: S, factor: &'a [f64], size: usize, vectors: &'a mut [f64]) -> () {
        let factor = cells::<S>(factor);
        for vectors in cells_mut::<S>(vectors).chunks_mut(BLOCK * size) {
            match vectors.len() / size {
                1 => substitute::<S, 1>(simd, factor, vectors),
                2 => substitute::<S, 2>(simd, factor, vectors),
                3 => substitute::<S, 3>(simd, factor, vectors),
                _ => substitute::<S, BLOCK>(simd, factor, vectors),
            }
        }
    }
}

kernel! {
    /// For each `(k, slope)` in `slopes`, a vector in `out`:
    /// `Σ_r weights[r] slope[r] matrix[r][j] (Σ_i matrix[r][i] left[k][i] - left[k][j])`.
    fn deviations<'a>(
        simd: S, matrix: &'a [f64], weights: &'a [f64], left: &'a [f64], slopes: &'a [(usize, Vec<f64>)],
        scratch: &'a mut Aligned, out: &'a mut [f64],
    ) -> () {
        let (matrix, weights, left) = (cells::<S>(matrix), cells::<S>(weights), cells::<S>(left));
        let size = matrix.len() / weights.len();
        let (terms, pairs) = (left.len() / size, (2 * slopes.len()).next_multiple_of(BLOCK));
        scratch.resize((terms + pairs * (weights.len() + size)) * S::F64_LANES);
        let (means, rest) = cells_mut::<S>(scratch).split_at_mut(terms);
        let (tilts, sums) = rest.split_at_mut(pairs * weights.len());
        for (r, (row, tilts)) in matrix.chunks_exact(size).zip(tilts.chunks_exact_mut(pairs)).enumerate() {
            for (mean, left) in means.iter_mut().zip(left.chunks_exact(size)) {
                *mean = dot(simd, row, left);
            }
            tilts[pairs - 2..].fill(simd.splat_f64s(0.0));
            for (pair, (term, slope)) in tilts.as_chunks_mut::<2>().0.iter_mut().zip(slopes) {
                let slope = cells::<S>(slope)[r];
                *pair = [slope, simd.mul_f64s(slope, means[*term])];
            }
        }
        product(simd, [tilts, weights, matrix], false, sums);
        for ((out, sums), (term, _)) in cells_mut::<S>(out).chunks_exact_mut(size).zip(sums.chunks_exact(2 * size)).zip(slopes) {
            for j in 0..size {
                out[j] = simd.negate_mul_add_e_f64s(left[term * size + j], sums[j], sums[size + j]);
            }
        }
    }
}

/// [`log_ratios`] is exact to rounding below this size.
pub(crate) const SERIES_REACH: f64 = 0.1;

kernel! {
    /// `log(a / b)` by the series of 2·artanh((a - b) / (a + b)). Beyond [`SERIES_REACH`] it is too small.
    fn log_ratios<'a>(simd: S, a: &'a [f64], b: &'a [f64], out: &'a mut [f64]) -> () {
        for ((out, &a), &b) in cells_mut::<S>(out).iter_mut().zip(cells::<S>(a)).zip(cells::<S>(b)) {
            let z = simd.div_f64s(simd.sub_f64s(a, b), simd.add_f64s(a, b));
            let (square, mut series) = (simd.mul_f64s(z, z), simd.splat_f64s(2.0 / 11.0));
            for term in [2.0 / 9.0, 2.0 / 7.0, 2.0 / 5.0, 2.0 / 3.0, 2.0] {
                series = simd.mul_add_e_f64s(series, square, simd.splat_f64s(term));
            }
            *out = simd.mul_f64s(series, z);
        }
    }
}

kernel! {
    /// Each lane's largest magnitude, or NaN if one of its values is not finite. Further entries are zero.
    fn largest_magnitudes<'a>(simd: S, values: &'a [f64]) -> [f64; LANES] {
        let zero = simd.splat_f64s(0.0);
        let (mut largest, mut poison) = (zero, zero);
        for &value in cells::<S>(values) {
            largest = simd.max_f64s(largest, simd.abs_f64s(value));
            poison = simd.add_f64s(poison, simd.mul_f64s(value, zero));
        }
        let mut out = [0.0; LANES];
        cells_mut::<S>(&mut out)[0] = simd.add_f64s(largest, poison);
        out
    }
}

kernel! {
    /// `out = from + lengths * step`, with one length a lane. A lane of length zero keeps `from`, whatever its step.
    fn advance<'a>(simd: S, from: &'a [f64], lengths: &'a [f64; LANES], step: &'a [f64], out: &'a mut [f64]) -> () {
        let length = cells::<S>(lengths)[0];
        let moves = simd.greater_than_f64s(length, simd.splat_f64s(0.0));
        for ((out, &from), &step) in cells_mut::<S>(out).iter_mut().zip(cells::<S>(from)).zip(cells::<S>(step)) {
            *out = simd.select_f64s(moves, simd.mul_add_e_f64s(length, step, from), from);
        }
    }
}

#[cfg(test)]
#[path = "lanes_tests.rs"]
mod tests;
