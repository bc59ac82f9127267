//! Vector kernels. The widest instructions that the CPU has are chosen when the program runs.

use std::ops::{Deref, DerefMut};

use pulp::{Arch, Simd, WithSimd};

/// The rows of a [`Matrix`] are padded to a multiple of this, the widest vector in use.
pub(crate) const LANES: usize = 8;

/// A row-major matrix whose rows start on cache lines: a load that straddles two costs double.
#[derive(Default)]
pub(crate) struct Matrix {
    buffer: Vec<f64>,
    start: usize,
    rows: usize,
    width: usize,
}

impl Matrix {
    /// Leaves the contents unspecified. `width` is a positive multiple of [`LANES`].
    pub fn reshape(&mut self, rows: usize, width: usize) {
        assert!(width > 0 && width.is_multiple_of(LANES));
        if self.buffer.len() < rows * width + LANES {
            self.buffer.resize(rows * width + LANES, 0.0);
        }
        self.start = self.buffer.as_ptr().align_offset(LANES * size_of::<f64>()).min(LANES);
        (self.rows, self.width) = (rows, width);
    }

    /// Rows of one length, padded with zeros.
    pub fn from_rows(rows: &[&[f64]]) -> Self {
        let (mut matrix, width) = (Self::default(), rows[0].len().next_multiple_of(LANES));
        matrix.reshape(rows.len(), width);
        matrix.chunks_exact_mut(width).zip(rows).for_each(|(padded, row)| padded[..row.len()].copy_from_slice(row));
        matrix
    }

    /// Becomes `a + scale·b`.
    pub fn set_sum(&mut self, a: &Self, scale: f64, b: &Self) {
        self.reshape(a.rows, a.width);
        scaled_sum(a, scale, b, self);
    }

    pub fn width(&self) -> usize {
        self.width
    }
}

impl Deref for Matrix {
    type Target = [f64];

    fn deref(&self) -> &[f64] {
        &self.buffer[self.start..self.start + self.rows * self.width]
    }
}

impl DerefMut for Matrix {
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.buffer[self.start..self.start + self.rows * self.width]
    }
}

/// Defines a function that runs its body on the best instruction set. The module of the same name
/// holds the body, so that tests can run it on each set in turn.
macro_rules! kernel {
    ($(#[$doc:meta])* fn $name:ident<$a:lifetime>($simd:ident: $S:ident, $($argument:ident: $type:ty),* $(,)?) -> $output:ty $body:block) => {
        $(#[$doc])*
        pub(crate) fn $name<$a>($($argument: $type),*) -> $output {
            $name::on(Arch::new(), $($argument),*)
        }

        mod $name {
            use super::*;

            struct Call<$a>($($type),*);

            impl<$a> WithSimd for Call<$a> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<$S: Simd>(self, $simd: $S) -> $output {
                    let Self($($argument),*) = self;
                    $body
                }
            }

            pub fn on<$a>(arch: Arch, $($argument: $type),*) -> $output {
                arch.dispatch(Call($($argument),*))
            }
        }
    };
}
pub(crate) use kernel;

/// e^x to two units in the last place, with x held within [-708, 709] so the result stays normal.
#[inline(always)]
pub(super) fn exp_vector<S: Simd>(simd: S, x: S::f64s) -> S::f64s {
    const ROUND: f64 = 1.5 * (1u64 << 52) as f64;
    const LN_2_HIGH: f64 = 0.693_147_180_369_123_8;
    const LN_2_LOW: f64 = 1.908_214_929_270_587_7e-10;
    const TAYLOR: [f64; 13] = {
        let mut terms = [1.0; 13];
        let mut k = 1;
        while k < terms.len() {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    let x = simd.min_f64s(simd.max_f64s(x, simd.splat_f64s(-708.0)), simd.splat_f64s(709.0));
    let round = simd.splat_f64s(ROUND);
    let k = simd.sub_f64s(simd.mul_add_e_f64s(x, simd.splat_f64s(std::f64::consts::LOG2_E), round), round);
    let rest = simd.mul_add_e_f64s(k, simd.splat_f64s(-LN_2_HIGH), x);
    let rest = simd.mul_add_e_f64s(k, simd.splat_f64s(-LN_2_LOW), rest);
    let mut series = simd.splat_f64s(TAYLOR[12]);
    for &term in TAYLOR[..12].iter().rev() {
        series = simd.mul_add_e_f64s(series, rest, simd.splat_f64s(term));
    }
    // Adding 2^20 leaves k + 1023 at the foot of the upper word, 20 bits short of the exponent field.
    let biased = simd.add_f64s(k, simd.splat_f64s(f64::from((1 << 20) + 1023)));
    if S::IS_SCALAR {
        let bits: u64 = pulp::bytemuck::cast(biased);
        return simd.mul_f64s(series, simd.splat_f64s(f64::from_bits(bits << 20)));
    }
    let power_of_two = simd.wrapping_dyn_shl_u32s(pulp::bytemuck::cast(biased), simd.splat_u32s(20));
    simd.mul_f64s(series, pulp::bytemuck::cast(power_of_two))
}

kernel! {
    /// Replaces each value by its exponential. See [`exp_vector`] for the range.
    fn exp<'a>(simd: S, values: &'a mut [f64]) -> () {
        let (vectors, tail) = S::as_mut_simd_f64s(values);
        for vector in vectors {
            *vector = exp_vector(simd, *vector);
        }
        simd.partial_store_f64s(tail, exp_vector(simd, simd.partial_load_f64s(tail)));
    }
}

kernel! {
    fn dot<'a>(simd: S, a: &'a [f64], b: &'a [f64]) -> f64 {
        assert_eq!(a.len(), b.len());
        let ((a, a_tail), (b, b_tail)) = (S::as_simd_f64s(a), S::as_simd_f64s(b));
        let ((a_fours, a_rest), (b_fours, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
        let mut sums = [simd.splat_f64s(0.0); 4];
        for (a, b) in a_fours.iter().zip(b_fours) {
            for i in 0..4 {
                sums[i] = simd.mul_add_e_f64s(a[i], b[i], sums[i]);
            }
        }
        let mut sum = simd.add_f64s(simd.add_f64s(sums[0], sums[1]), simd.add_f64s(sums[2], sums[3]));
        for (&a, &b) in a_rest.iter().zip(b_rest) {
            sum = simd.mul_add_e_f64s(a, b, sum);
        }
        simd.reduce_sum_f64s(simd.mul_add_e_f64s(simd.partial_load_f64s(a_tail), simd.partial_load_f64s(b_tail), sum))
    }
}

kernel! {
    /// `Σ_i a[i] b[i] c[i]`, for lengths that are a multiple of [`LANES`].
    fn triple_dot<'a>(simd: S, a: &'a [f64], b: &'a [f64], c: &'a [f64]) -> f64 {
        assert!(a.len() == b.len() && a.len() == c.len() && a.len().is_multiple_of(LANES));
        let mut sums = [simd.splat_f64s(0.0); 2];
        for ((&a, &b), &c) in S::as_simd_f64s(a).0.iter().zip(S::as_simd_f64s(b).0).zip(S::as_simd_f64s(c).0) {
            sums = [sums[1], simd.mul_add_e_f64s(simd.mul_f64s(a, b), c, sums[0])];
        }
        simd.reduce_sum_f64s(simd.add_f64s(sums[0], sums[1]))
    }
}

kernel! {
    /// `out = a + scale * b`, for lengths that are a multiple of [`LANES`].
    fn scaled_sum<'a>(simd: S, a: &'a [f64], scale: f64, b: &'a [f64], out: &'a mut [f64]) -> () {
        for ((out, &a), &b) in S::as_mut_simd_f64s(out).0.iter_mut().zip(S::as_simd_f64s(a).0).zip(S::as_simd_f64s(b).0) {
            *out = simd.add_f64s(a, simd.mul_f64s(simd.splat_f64s(scale), b));
        }
    }
}

kernel! {
    /// `into += scale * values`.
    fn add_scaled<'a>(simd: S, into: &'a mut [f64], scale: f64, values: &'a [f64]) -> () {
        assert_eq!(into.len(), values.len());
        let ((into, into_tail), (values, values_tail)) = (S::as_mut_simd_f64s(into), S::as_simd_f64s(values));
        for (into, &value) in into.iter_mut().zip(values) {
            *into = simd.mul_add_e_f64s(simd.splat_f64s(scale), value, *into);
        }
        for (into, value) in into_tail.iter_mut().zip(values_tail) {
            *into += scale * value;
        }
    }
}

kernel! {
    /// With `u[j][r] = levels[j] + Σ_k left[k][j] right[k][r]` and `m[r] = max(0, max_j u[j][r])`,
    /// sets `matrix[j][r] = exp(u[j][r] - m[r])` and `outside[r] = exp(-m[r])`, which cannot overflow.
    fn shifted_exponentials<'a>(
        simd: S, levels: &'a [f64], left: &'a [Vec<f64>], right: &'a [Vec<f64>], matrix: &'a mut Matrix, outside: &'a mut [f64],
    ) -> () {
        matrix.reshape(levels.len(), outside.len());
        let (largest, _) = S::as_mut_simd_f64s(outside);
        let (cells, _) = S::as_mut_simd_f64s(matrix);
        let (blocks, rest) = largest.as_chunks_mut::<4>();
        let width = 4 * blocks.len() + rest.len();
        for (block, outside) in blocks.iter_mut().enumerate() {
            *outside = exponential_block(simd, levels, [left, right], 4 * block, width, cells);
        }
        let first = width - rest.len();
        match rest.len() {
            1 => rest.copy_from_slice(&exponential_block::<S, 1>(simd, levels, [left, right], first, width, cells)),
            2 => rest.copy_from_slice(&exponential_block::<S, 2>(simd, levels, [left, right], first, width, cells)),
            3 => rest.copy_from_slice(&exponential_block::<S, 3>(simd, levels, [left, right], first, width, cells)),
            _ => {}
        }
    }
}

/// `N` vectors of every row of [`shifted_exponentials`] from vector `first` on, which stay in the cache throughout.
#[inline(always)]
fn exponential_block<S: Simd, const N: usize>(
    simd: S,
    levels: &[f64],
    [left, right]: [&[Vec<f64>]; 2],
    first: usize,
    width: usize,
    cells: &mut [S::f64s],
) -> [S::f64s; N] {
    let mut largest = [simd.splat_f64s(0.0); N];
    for (j, row) in cells.chunks_exact_mut(width).enumerate() {
        let mut sums = [simd.splat_f64s(levels[j]); N];
        for (left, right) in left.iter().zip(right) {
            let (factor, values) = (simd.splat_f64s(left[j]), &S::as_simd_f64s(right).0[first..first + N]);
            for i in 0..N {
                sums[i] = simd.mul_add_e_f64s(factor, values[i], sums[i]);
            }
        }
        for i in 0..N {
            largest[i] = simd.max_f64s(largest[i], sums[i]);
        }
        row[first..first + N].copy_from_slice(&sums);
    }
    for row in cells.chunks_exact_mut(width) {
        for (cell, &largest) in row[first..first + N].iter_mut().zip(&largest) {
            *cell = exp_vector(simd, simd.sub_f64s(*cell, largest));
        }
    }
    for largest in &mut largest {
        *largest = exp_vector(simd, simd.neg_f64s(*largest));
    }
    largest
}

kernel! {
    /// `Σ_q share_q·weights[r] / (a[r] + factor_q·b[r])^k` over the `[share, factor]` of `parts`, for k = 1 and 2.
    /// The lengths are one multiple of [`LANES`].
    fn quotients<'a>(simd: S, weights: &'a [f64], terms: [&'a [f64]; 2], parts: &'a [[f64; 2]], out: [&'a mut [f64]; 2]) -> () {
        let ([a, b], [once, twice]) = (terms, out);
        let (weights, a, b) = (S::as_simd_f64s(weights).0, S::as_simd_f64s(a).0, S::as_simd_f64s(b).0);
        let outputs = S::as_mut_simd_f64s(once).0.iter_mut().zip(S::as_mut_simd_f64s(twice).0);
        for (((once, twice), &weight), (&a, &b)) in outputs.zip(weights).zip(a.iter().zip(b)) {
            let mut sums = [simd.splat_f64s(0.0); 2];
            for &[share, factor] in parts {
                let inverse = simd.div_f64s(simd.splat_f64s(1.0), simd.mul_add_e_f64s(simd.splat_f64s(factor), b, a));
                let quotient = simd.mul_f64s(simd.mul_f64s(simd.splat_f64s(share), weight), inverse);
                sums = [simd.add_f64s(sums[0], quotient), simd.mul_add_e_f64s(quotient, inverse, sums[1])];
            }
            [*once, *twice] = sums;
        }
    }
}

/// `N` vectors of [`combine_rows`] from vector `first` on, kept in registers throughout.
#[inline(always)]
fn combine_block<S: Simd, const N: usize>(
    simd: S,
    cells: &[S::f64s],
    weights: &[f64],
    first: usize,
    out: &mut [S::f64s],
) {
    let mut sums = [simd.splat_f64s(0.0); N];
    for (row, &weight) in cells.chunks_exact(out.len()).zip(weights) {
        let block = &row[first..first + N];
        for i in 0..N {
            sums[i] = simd.mul_add_e_f64s(simd.splat_f64s(weight), block[i], sums[i]);
        }
    }
    out[first..first + N].copy_from_slice(&sums);
}

kernel! {
    /// `out[r] = Σ_j weights[j] matrix[j][r]`.
    fn combine_rows<'a>(simd: S, matrix: &'a Matrix, weights: &'a [f64], out: &'a mut [f64]) -> () {
        assert_eq!((matrix.rows, matrix.width), (weights.len(), out.len()));
        let ((cells, _), (out, _)) = (S::as_simd_f64s(matrix), S::as_mut_simd_f64s(out));
        let mut first = 0;
        while first < out.len() {
            let size = match out.len() - first {
                10 | 12 | 6 | 7 => 6,
                8.. => 8,
                4 | 5 => 4,
                size => size,
            };
            match size {
                8 => combine_block::<S, 8>(simd, cells, weights, first, out),
                6 => combine_block::<S, 6>(simd, cells, weights, first, out),
                4 => combine_block::<S, 4>(simd, cells, weights, first, out),
                3 => combine_block::<S, 3>(simd, cells, weights, first, out),
                2 => combine_block::<S, 2>(simd, cells, weights, first, out),
                _ => combine_block::<S, 1>(simd, cells, weights, first, out),
            }
            first += size;
        }
    }
}

/// `N` rows of [`dot_rows`], which share each load of `values`.
#[inline(always)]
fn dot_block<S: Simd, const N: usize>(simd: S, cells: &[S::f64s], values: &[S::f64s], out: &mut [f64; N]) {
    let rows: [&[S::f64s]; N] = std::array::from_fn(|i| &cells[i * values.len()..][..values.len()]);
    let mut sums = [simd.splat_f64s(0.0); N];
    for (r, &value) in values.iter().enumerate() {
        for i in 0..N {
            sums[i] = simd.mul_add_e_f64s(rows[i][r], value, sums[i]);
        }
    }
    for i in 0..N {
        out[i] = simd.reduce_sum_f64s(sums[i]);
    }
}

kernel! {
    /// `out[j] = Σ_r matrix[j][r] values[r]`.
    fn dot_rows<'a>(simd: S, matrix: &'a Matrix, values: &'a [f64], out: &'a mut [f64]) -> () {
        assert_eq!((matrix.rows, matrix.width), (out.len(), values.len()));
        let ((cells, _), (values, _)) = (S::as_simd_f64s(matrix), S::as_simd_f64s(values));
        let (blocks, rest) = out.as_chunks_mut::<4>();
        let (block_cells, rest_cells) = cells.split_at(blocks.len() * 4 * values.len());
        for (out, cells) in blocks.iter_mut().zip(block_cells.chunks_exact(4 * values.len())) {
            dot_block(simd, cells, values, out);
        }
        for (out, cells) in rest.iter_mut().zip(rest_cells.chunks_exact(values.len())) {
            dot_block(simd, cells, values, std::array::from_mut(out));
        }
    }
}

/// Each instruction set that this CPU has.
#[cfg(test)]
pub(super) fn instruction_sets() -> Vec<Arch> {
    let sets = [Arch::Scalar, Arch::new()].into_iter();
    #[cfg(target_arch = "x86_64")]
    let sets = sets.chain(pulp::x86::V3::try_new().map(Arch::V3));
    sets.collect()
}

#[cfg(test)]
#[path = "kernels_tests.rs"]
mod tests;
