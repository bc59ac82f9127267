//! Resamples side by side, so that one vector instruction serves several.
//!
//! The loops are plain ones that the compiler vectorises. They fuse no multiplication with an
//! addition and never sum across resamples, so every instruction set gives the same bits.

use std::ops::{Deref, DerefMut};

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

/// One number for each resample of a block.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Lanes([f64; WIDTH]);

impl Lanes {
    pub const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    pub fn from_fn(mut value: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for i in 0..WIDTH {
            lanes[i] = value(i);
        }
        lanes
    }

    #[inline(always)]
    pub fn add_scaled(&mut self, scale: f64, other: &Self) {
        *self = Self::from_fn(|i| self[i] + scale * other[i]);
    }

    /// Keeps the larger value in each lane.
    #[inline(always)]
    pub fn raise(&mut self, other: &Self) {
        *self = Self::from_fn(|i| larger(other[i], self[i]));
    }
}

/// One instruction, which `f64::max` is not, because of its care for NaN.
#[inline(always)]
pub(super) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

impl Deref for Lanes {
    type Target = [f64; WIDTH];

    #[inline(always)]
    fn deref(&self) -> &[f64; WIDTH] {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64; WIDTH] {
        &mut self.0
    }
}

/// Adds a row's weight to a slot, or takes it away.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub row: u32,
    pub slot: u32,
    pub sign: f32,
}

/// The weight of each row in each resample of a block.
pub(crate) enum Block {
    /// How often the row was drawn. The chance of more than 255 times is below 1e-500.
    Counts(Vec<[u8; WIDTH]>),
    Multipliers(Vec<[f32; WIDTH]>),
}

/// Runs `$body` on the widest vectors, with `$weights` the rows of either kind of block.
macro_rules! with_weights {
    ($block:expr, $weights:ident => $body:expr) => {
        widely(
            #[inline(always)]
            || match $block {
                Block::Counts($weights) => $body,
                Block::Multipliers($weights) => $body,
            },
        )
    };
}

#[inline(always)]
fn widen<T: Copy + Into<f64>>(weights: &[T; WIDTH]) -> Lanes {
    Lanes::from_fn(|i| weights[i].into())
}

impl Block {
    /// The sample itself, in every lane.
    pub(super) fn sample(rows: usize) -> Self {
        Self::Counts(vec![[1; WIDTH]; rows])
    }

    /// The sum of the weights.
    pub(super) fn total(&self) -> Lanes {
        with_weights!(self, weights => {
            let mut total = Lanes::ZERO;
            for weight in weights {
                total.add_scaled(1.0, &widen(weight));
            }
            total
        })
    }

    pub(super) fn scatter(&self, entries: &[Entry], slots: &mut [Lanes]) {
        with_weights!(self, weights => for entry in entries {
            slots[entry.slot as usize].add_scaled(entry.sign.into(), &widen(&weights[entry.row as usize]));
        });
    }

    /// The weighted sums over `rows` of a, and of a times b.
    pub(super) fn products(&self, rows: &[u32], a: &[f64], b: &[f64]) -> [Lanes; 2] {
        with_weights!(self, weights => {
            let (mut sum, mut product) = (Lanes::ZERO, Lanes::ZERO);
            for &row in rows {
                let row = row as usize;
                let weight = widen(&weights[row]);
                sum.add_scaled(a[row], &weight);
                product.add_scaled(a[row] * b[row], &weight);
            }
            [sum, product]
        })
    }
}
