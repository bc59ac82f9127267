//! Bootstrap counts for a block of resamples, with several draws from each random word.

use super::block::{WIDTH, widely};
use super::words::{BATCH, Words};
use crate::random::Rng;

/// How often each row is drawn in each lane.
pub(super) fn counts(rows: usize, rng: Rng) -> Vec<[u8; WIDTH]> {
    if rows <= 1 << 15 { by_digits::<4>(rows as u32, rng) } else { by_digits::<2>(rows as u32, rng) }
}

/// A word's leading digits in base `rows` are one draw for each of `DIGITS` lanes. Refusing a few
/// words, as Lemire's method does for one digit, makes them exactly uniform.
fn by_digits<const DIGITS: usize>(rows: u32, rng: Rng) -> Vec<[u8; WIDTH]> {
    let mut counts = vec![[0u8; WIDTH]; rows as usize];
    let range = u64::from(rows).pow(DIGITS as u32);
    let refused = range.wrapping_neg() % range;
    let mut words = Words::new(rng);
    // Working out a batch of draws before counting any keeps the counting free of stalls.
    let (mut draws, mut unused) = ([[0; BATCH]; DIGITS], 0..0);
    for first in (0..WIDTH).step_by(DIGITS) {
        let lanes = &mut counts.as_flattened_mut()[first..];
        let mut left = rows as usize;
        while left > 0 {
            if unused.is_empty() {
                unused = 0..widely(
                    #[inline(always)]
                    || {
                        let mut batch = words.batch();
                        let kept = retain(&mut batch, |word| word.wrapping_mul(range) >= refused);
                        place(batch, rows, &mut draws);
                        kept
                    },
                );
            }
            let end = unused.end.min(unused.start + left).min(BATCH);
            for i in unused.start..end {
                for offsets in &draws {
                    let count = &mut lanes[offsets[i] as usize];
                    *count = count.wrapping_add(1);
                }
            }
            left -= end - unused.start;
            unused.start = end;
        }
    }
    counts
}

/// Moves the words to keep to the front, and counts them.
#[inline(always)]
fn retain(words: &mut [u64; BATCH], keep: impl Fn(u64) -> bool) -> usize {
    if words.iter().fold(true, |all, &word| all & keep(word)) {
        return BATCH;
    }
    let mut kept = 0;
    for i in 0..BATCH {
        let word = words[i];
        words[kept] = word;
        kept += usize::from(keep(word));
    }
    kept
}

/// Where each digit of each word is counted, as an offset from the first of the lanes being drawn.
#[inline(always)]
fn place<const DIGITS: usize>(words: [u64; BATCH], base: u32, offsets: &mut [[u64; BATCH]; DIGITS]) {
    let times = |half: u64| u64::from(half as u32) * u64::from(base);
    for i in 0..BATCH {
        // Vectors lack the high half of a 64-bit product, so the word is kept in two halves.
        let mut high = words[i] >> 32;
        let mut low = words[i];
        for (lane, offsets) in offsets.iter_mut().enumerate() {
            low = times(low);
            high = times(high) + (low >> 32);
            offsets[i] = (high >> 32) * WIDTH as u64 + lane as u64;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::numeric::sample;
    use crate::random::test_rng;

    #[test]
    fn counts_are_multinomial_and_independent_across_lanes() {
        for draw in [by_digits::<4>, by_digits::<2>] {
            let blocks: Vec<_> = (0..20_000).map(|seed| draw(5, test_rng(seed))).collect();
            assert!(blocks.iter().all(|block| (0..WIDTH).all(|i| block.iter().map(|row| row[i]).sum::<u8>() == 5)));
            let series = |row: usize, lane: usize| blocks.iter().map(|b| f64::from(b[row][lane])).collect::<Vec<_>>();
            for (row, lane) in [(0, 0), (4, 1), (2, 3), (4, 31)] {
                let own = series(row, lane);
                assert!((sample::mean(&own) - 1.0).abs() < 0.025);
                assert!((sample::covariance(&own, &own) - 0.8).abs() < 0.035);
                assert!((sample::covariance(&own, &series(1, lane)) + 0.2).abs() < 0.025);
                assert!(sample::covariance(&own, &series(row, lane ^ 1)).abs() < 0.025);
            }
        }
    }

    /// At 32,000 rows about one word in thirty is refused.
    #[test]
    fn batches_agree_with_drawing_word_by_word() {
        for (rows, digits) in [(3, 4), (64, 4), (250, 4), (32_000, 4), (33_000, 2)] {
            let (mut expected, mut rng) = (vec![[0; WIDTH]; rows], test_rng(1));
            let range = (rows as u128).pow(digits as u32);
            let products = std::iter::repeat_with(|| u128::from(rng.random::<u64>()) * range);
            let accepted = products.filter(|product| product % (1 << 64) >= (1 << 64) % range);
            for (i, product) in accepted.take(rows * WIDTH / digits).enumerate() {
                let mut number = (product >> 64) as usize;
                for digit in (0..digits).rev() {
                    expected[number % rows][i / rows * digits + digit] += 1;
                    number /= rows;
                }
            }
            assert!(counts(rows, test_rng(1)) == expected, "{rows}");
        }
    }
}
