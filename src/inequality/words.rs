//! The words of a random stream, many at a time.
//!
//! The generator's state is a linear recurrence, so each lane of a vector can start one step after
//! the last and leap over the others. The words are those that the generator itself would give.

use rand::RngExt;

use super::block::array;
use crate::random::Rng;

/// The words in one batch.
pub(super) const BATCH: usize = 64;
/// Enough states to hide the latency of a step.
const STATES: usize = 32;
/// That of PCG64-DXSM, in both its recurrence and its output.
const MULTIPLIER: u64 = 0xda94_2042_e4dd_58b5;
const LEAP: u128 = (MULTIPLIER as u128).wrapping_pow(STATES as u32);

#[repr(align(64))]
pub(super) struct Words {
    /// The halves of consecutive states.
    high: [u64; STATES],
    low: [u64; STATES],
    /// A leap multiplies a state by [`LEAP`] and adds this.
    increment: u128,
}

impl Words {
    pub fn new(mut rng: Rng) -> Self {
        let (first, mut high, mut low) = (rng.state(), [0; STATES], [0; STATES]);
        for i in 0..STATES {
            (high[i], low[i]) = ((rng.state() >> 64) as u64, rng.state() as u64);
            rng.random::<u64>();
        }
        Self { high, low, increment: rng.state().wrapping_sub(first.wrapping_mul(LEAP)) }
    }

    /// The next words of the stream. Call it within [`super::block::widely`].
    #[inline(always)]
    pub fn batch(&mut self) -> [u64; BATCH] {
        let mut words = [0; BATCH];
        for part in words.as_chunks_mut().0 {
            *part = array::<_, STATES>(|i| output(self.high[i], self.low[i]));
            for i in 0..STATES {
                let (high, low) = (self.high[i], self.low[i]);
                let [carry, product] = multiply_add(low, LEAP as u64, self.increment as u64);
                let crossed = high.wrapping_mul(LEAP as u64).wrapping_add(low.wrapping_mul((LEAP >> 64) as u64));
                self.high[i] = crossed.wrapping_add((self.increment >> 64) as u64).wrapping_add(carry);
                self.low[i] = product;
            }
        }
        words
    }
}

#[inline(always)]
fn output(high: u64, low: u64) -> u64 {
    let mixed = (high ^ high >> 32).wrapping_mul(MULTIPLIER);
    (mixed ^ mixed >> 48).wrapping_mul(low | 1)
}

/// The high and low halves of a·b + c, from products of 32 bits, since vectors have no wider ones.
#[inline(always)]
pub(super) fn multiply_add(a: u64, b: u64, c: u64) -> [u64; 2] {
    const LOW: u64 = u32::MAX as u64;
    let first = (a & LOW) * (b & LOW) + (c & LOW);
    let second = (a >> 32) * (b & LOW) + (c >> 32) + (first >> 32);
    let third = (a & LOW) * (b >> 32) + (second & LOW);
    [(a >> 32) * (b >> 32) + (second >> 32) + (third >> 32), third << 32 | first & LOW]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::inequality::block::widely;
    use crate::random::test_rng;

    #[test]
    fn the_words_are_the_generators_own() {
        for seed in 0..20 {
            let (mut words, mut rng) = (Words::new(test_rng(seed)), test_rng(seed));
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
