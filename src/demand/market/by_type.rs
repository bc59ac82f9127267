//! Vector kernels for rows with a value for each consumer type. Their lengths are a multiple of `LANES`.

use pulp::{Arch, Simd, WithSimd};

use crate::numeric::kernels::kernel;

kernel! {
    /// `out = level + scale·values`.
    fn set_affine<'a>(simd: S, out: &'a mut [f64], level: f64, scale: f64, values: &'a [f64]) -> () {
        for (out, &value) in S::as_mut_simd_f64s(out).0.iter_mut().zip(S::as_simd_f64s(values).0) {
            *out = simd.mul_add_e_f64s(simd.splat_f64s(scale), value, simd.splat_f64s(level));
        }
    }
}

kernel! {
    /// `into *= a·b`.
    fn multiply_by_both<'a>(simd: S, into: &'a mut [f64], a: &'a [f64], b: &'a [f64]) -> () {
        for ((into, &a), &b) in S::as_mut_simd_f64s(into).0.iter_mut().zip(S::as_simd_f64s(a).0).zip(S::as_simd_f64s(b).0) {
            *into = simd.mul_f64s(*into, simd.mul_f64s(a, b));
        }
    }
}

kernel! {
    /// `into += scale·a·b`.
    fn add_products<'a>(simd: S, into: &'a mut [f64], scale: f64, a: &'a [f64], b: &'a [f64]) -> () {
        for ((into, &a), &b) in S::as_mut_simd_f64s(into).0.iter_mut().zip(S::as_simd_f64s(a).0).zip(S::as_simd_f64s(b).0) {
            *into = simd.mul_add_e_f64s(simd.mul_f64s(simd.splat_f64s(scale), a), b, *into);
        }
    }
}
