//! The words of a random stream, many at a time. They are those that the generator itself would give.

use rand::RngExt;

use super::block::array;
use crate::random::Rng;

/// The words in one batch.
pub(super) const BATCH: usize = 64;

pub(super) struct Words {
    rng: Rng,
    /// Takes the place of `rng` on a CPU whose vectors multiply 64-bit numbers.
    #[cfg(target_arch = "x86_64")]
    leapfrog: Option<avx512::Leapfrog>,
}

impl Words {
    #[inline(always)]
    pub fn new(rng: Rng) -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            leapfrog: avx512::Leapfrog::new(rng.clone()),
            rng,
        }
    }

    /// The next words of the stream. Call it within [`super::block::widely`].
    #[inline(always)]
    pub fn batch(&mut self) -> [u64; BATCH] {
        #[cfg(target_arch = "x86_64")]
        if let Some(leapfrog) = &mut self.leapfrog {
            return leapfrog.batch();
        }
        array(|_| self.rng.random())
    }
}

#[cfg(target_arch = "x86_64")]
mod avx512 {
    use pulp::x86::V4;
    use pulp::{Simd, cast, u64x8};

    use super::*;

    /// Enough states to hide the latency of a step.
    const STATES: usize = 32;
    /// That of PCG64-DXSM, in both its recurrence and its output.
    const MULTIPLIER: u64 = 0xda94_2042_e4dd_58b5;
    const LEAP: u128 = (MULTIPLIER as u128).wrapping_pow(STATES as u32);

    /// The generator's state is a linear recurrence, so each lane can start one step after the last
    /// and leap over the others.
    #[repr(align(64))]
    pub struct Leapfrog {
        /// The halves of consecutive states.
        high: [u64x8; STATES / 8],
        low: [u64x8; STATES / 8],
        /// A leap multiplies a state by [`LEAP`] and adds this.
        increment: u128,
        simd: V4,
    }

    impl Leapfrog {
        pub fn new(mut rng: Rng) -> Option<Self> {
            let (simd, first, mut high, mut low) = (V4::try_new()?, rng.state(), [0; STATES], [0; STATES]);
            for i in 0..STATES {
                (high[i], low[i]) = ((rng.state() >> 64) as u64, rng.state() as u64);
                rng.random::<u64>();
            }
            let increment = rng.state().wrapping_sub(first.wrapping_mul(LEAP));
            Some(Self { high: cast(high), low: cast(low), increment, simd })
        }

        #[inline(always)]
        pub fn batch(&mut self) -> [u64; BATCH] {
            let mut words = [self.simd.splat_u64s(0); BATCH / 8];
            for part in words.as_chunks_mut::<{ STATES / 8 }>().0 {
                for (i, word) in part.iter_mut().enumerate() {
                    *word = output(self.simd, self.high[i], self.low[i]);
                    [self.high[i], self.low[i]] = leap(self.simd, self.high[i], self.low[i], self.increment);
                }
            }
            cast(words)
        }
    }

    #[inline(always)]
    fn output(simd: V4, high: u64x8, low: u64x8) -> u64x8 {
        let mixed = simd.mul_u64s(simd.xor_u64s(high, simd.shr_const_u64x8::<32>(high)), simd.splat_u64s(MULTIPLIER));
        simd.mul_u64s(simd.xor_u64s(mixed, simd.shr_const_u64x8::<48>(mixed)), simd.or_u64s(low, simd.splat_u64s(1)))
    }

    /// Long multiplication in digits of 32 bits, since vectors lack the high half of a wider product.
    #[inline(always)]
    fn leap(simd: V4, high: u64x8, low: u64x8, increment: u128) -> [u64x8; 2] {
        let mask = simd.splat_u64s(u32::MAX.into());
        let low0 = simd.and_u64s(low, mask);
        let low1 = simd.shr_const_u64x8::<32>(low);
        let [leap0, leap1] = digits(LEAP);
        let [plus0, plus1] = digits(increment);
        let first = multiply_add(simd, low0, leap0, simd.splat_u64s(plus0));
        let carry = simd.add_u64s(simd.shr_const_u64x8::<32>(first), simd.splat_u64s(plus1));
        let second = multiply_add(simd, low1, leap0, carry);
        let third = multiply_add(simd, low0, leap1, simd.and_u64s(second, mask));
        let carry = simd.add_u64s(simd.shr_const_u64x8::<32>(second), simd.shr_const_u64x8::<32>(third));
        let crossed = multiply_add(simd, low, (LEAP >> 64) as u64, simd.splat_u64s((increment >> 64) as u64));
        let crossed = multiply_add(simd, high, LEAP as u64, crossed);
        [
            simd.add_u64s(crossed, multiply_add(simd, low1, leap1, carry)),
            simd.or_u64s(simd.shl_const_u64x8::<32>(third), simd.and_u64s(first, mask)),
        ]
    }

    /// The lowest two.
    #[inline(always)]
    fn digits(number: u128) -> [u64; 2] {
        [number as u32 as u64, number as u64 >> 32]
    }

    #[inline(always)]
    fn multiply_add(simd: V4, a: u64x8, b: u64, c: u64x8) -> u64x8 {
        simd.add_u64s(simd.mul_u64s(a, simd.splat_u64s(b)), c)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inequality::statistic::block::widely;
    use crate::random::test_rng;

    #[test]
    fn the_words_are_the_generators_own() {
        for seed in 0..20 {
            let mut words = Words::new(test_rng(seed));
            let mut rng = test_rng(seed);
            for _ in 0..20 {
                let batch = widely(
                    #[inline(always)]
                    || words.batch(),
                );
                assert_eq!(batch, array(|_| rng.random::<u64>()));
            }
        }
    }
}
