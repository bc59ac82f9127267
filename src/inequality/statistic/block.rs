//! Resamples side by side, so that one vector instruction serves several.
//!
//! The loops are plain ones that the compiler vectorises. They fuse no multiplication with an
//! addition and never sum across resamples, so every instruction set gives the same bits.

use std::ops::{Add, Deref, DerefMut, Mul};

use pulp::{Arch, Simd, WithSimd};

/// The resamples in a block.
pub(super) const WIDTH: usize = 32;

/// Runs `work` compiled for the widest vectors that the CPU has. Mark it `#[inline(always)]`.
#[inline(always)]
pub(super) fn widely<T>(work: impl FnOnce() -> T) -> T {
    // Handing pulp the closure itself can leave a call that is compiled for the narrowest vectors.
    struct Work<F>(F);
    impl<T, F: FnOnce() -> T> WithSimd for Work<F> {
        type Output = T;

        #[inline(always)]
        fn with_simd<S: Simd>(self, _: S) -> T {
            self.0()
        }
    }
    Arch::new().dispatch(Work(work))
}

/// `std::array::from_fn`, but sure to be inlined, and so compiled for its caller's vectors.
#[inline(always)]
pub(super) fn array<T: Copy + Default, const N: usize>(mut value: impl FnMut(usize) -> T) -> [T; N] {
    let mut array = [T::default(); N];
    #[expect(clippy::needless_range_loop, reason = "an iterator's methods may not be inlined")]
    for i in 0..N {
        array[i] = value(i);
    }
    array
}

/// What weights are added up in: `f64`, or a narrow whole number where that is exact.
pub(super) trait Total: Copy + Default + Add<Output = Self> + Mul<Output = Self> + From<i8> + Into<f64> {
    const IS_WHOLE: bool = true;
}

impl Total for i16 {}
impl Total for f64 {
    const IS_WHOLE: bool = false;
}

/// One number for each resample of a block.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub(super) struct Lanes<T = f64>([T; WIDTH]);

impl<T: Total> Lanes<T> {
    #[inline(always)]
    pub fn from_fn(value: impl FnMut(usize) -> T) -> Self {
        Self(array(value))
    }

    /// A row's weights.
    #[inline(always)]
    pub fn of<W: Copy + Into<T>>(weights: &[W; WIDTH]) -> Self {
        Self::from_fn(|i| weights[i].into())
    }

    #[inline(always)]
    pub fn real(&self) -> Lanes {
        Lanes::of(&self.0)
    }

    #[inline(always)]
    pub fn add(&mut self, other: &Self) {
        *self = Self::from_fn(|i| self[i] + other[i]);
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, scale: T, other: &Self) {
        *self = Self::from_fn(|i| self[i] + scale * other[i]);
    }
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    /// Keeps the larger value in each lane.
    #[inline(always)]
    pub fn raise(&mut self, other: &Self) {
        *self = Self::from_fn(|i| larger(other[i], self[i]));
    }
}

/// One instruction, which `f64::max` is not, because of its care for NaN.
#[inline(always)]
pub(super) fn larger<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

impl<T> Deref for Lanes<T> {
    type Target = [T; WIDTH];

    #[inline(always)]
    fn deref(&self) -> &[T; WIDTH] {
        &self.0
    }
}

impl<T> DerefMut for Lanes<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T; WIDTH] {
        &mut self.0
    }
}

/// The weight of each row in each resample of a block.
pub(crate) enum Block {
    /// How often the row was drawn. The chance of more than 255 times is below 1e-500.
    Counts(Vec<[u8; WIDTH]>),
    Multipliers(Vec<[f32; WIDTH]>),
}

/// Runs `$body` with `$weights` the rows of either kind of block.
macro_rules! with_weights {
    ($block:expr, $weights:ident => $body:expr) => {
        match $block {
            Block::Counts($weights) => $body,
            Block::Multipliers($weights) => $body,
        }
    };
}

impl Block {
    /// The sample itself, in every lane.
    pub(super) fn sample(rows: usize) -> Self {
        Self::Counts(vec![[1; WIDTH]; rows])
    }

    /// The sum of the weights.
    pub(super) fn total(&self) -> Lanes {
        widely(
            #[inline(always)]
            || {
                let mut total = Lanes::ZERO;
                with_weights!(self, weights => for weight in weights {
                    total.add(&Lanes::of(weight));
                });
                total
            },
        )
    }

    /// Adds each row's weight to its slot.
    #[inline(always)]
    pub(super) fn scatter(&self, slot_of_row: &[u32], slots: &mut [Lanes]) {
        with_weights!(self, weights => for (weight, &slot) in weights.iter().zip(slot_of_row) {
            slots[slot as usize].add(&Lanes::of(weight));
        });
    }

    /// The weighted sums over `rows` of a and, if `N` is 2, of a times b.
    #[inline(always)]
    pub(super) fn products<const N: usize>(&self, rows: &[u32], a: &[f64], b: &[f64]) -> [Lanes; N] {
        let mut totals = [Lanes::ZERO; N];
        with_weights!(self, weights => for &row in rows {
            let row = row as usize;
            let weight = Lanes::of(&weights[row]);
            totals[0].add_scaled(a[row], &weight);
            if let Some(product) = totals.get_mut(1) {
                product.add_scaled(a[row] * b[row], &weight);
            }
        });
        totals
    }
}
