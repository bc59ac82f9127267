//! Resamples, as the number of times that each unit is drawn, and the tests that they decide.

use std::sync::Arc;

use rand::RngExt;

use super::block::{Block, Lanes, WIDTH};
use super::{bootstrap, multipliers};
use crate::numeric::parallel;
use crate::random::Rng;

/// `units` draws with replacement.
pub(crate) fn bootstrap_counts(units: usize, rng: &mut Rng) -> Vec<f64> {
    let mut counts = vec![0.0; units];
    for _ in 0..units {
        counts[rng.random_range(0..units as u32) as usize] += 1.0;
    }
    counts
}

/// `size` of the `units`, without replacement.
pub(crate) fn subsample_counts(units: usize, size: usize, rng: &mut Rng) -> Vec<f64> {
    let mut counts = vec![0.0; units];
    choose(units, size, rng, |unit, is_taken| std::mem::replace(&mut counts[unit], is_taken.into()) == 1.0);
    counts
}

/// Floyd's method, which needs one draw for each unit taken. `mark` sets whether a unit is taken,
/// and returns whether it was.
#[inline(always)]
fn choose(units: usize, size: usize, rng: &mut Rng, mut mark: impl FnMut(usize, bool) -> bool) {
    for last in units - size..units {
        let unit = rng.random_range(0..=last as u32) as usize;
        let was_taken = mark(unit, true);
        // No earlier draw can have taken `last`. Marking it either way spares a branch.
        mark(last, was_taken | (unit == last));
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scheme {
    Bootstrap,
    /// So many rows, without replacement.
    Subsample(usize),
    /// Standard normal weights.
    Multiplier,
}

impl Scheme {
    fn block(self, rows: usize, mut rng: Rng) -> Block {
        match self {
            Self::Bootstrap => Block::Counts(bootstrap::counts(rows, rng)),
            Self::Subsample(size) => {
                let mut counts = vec![[0; WIDTH]; rows];
                (0..WIDTH).for_each(|lane| {
                    choose(rows, size, &mut rng, |row, is_taken| {
                        std::mem::replace(&mut counts[row][lane], is_taken.into()) == 1
                    });
                });
                Block::Counts(counts)
            }
            Self::Multiplier => Block::Multipliers(multipliers::normals(rows, rng)),
        }
    }
}

/// The resamples of one data set. Each block has a random stream of its own, so the draws are the
/// same whether they are stored or made again, and on any number of threads.
pub(crate) struct Resamples<'a> {
    pub scheme: Scheme,
    pub rows: usize,
    pub count: usize,
    /// The stream of a block, by its number.
    pub stream: Box<dyn Fn(usize) -> Rng + Sync + 'a>,
    /// What [`Resamples::blocks`] gave, if it was worth keeping.
    pub stored: Option<Arc<Vec<Block>>>,
    pub parallel: bool,
}

impl Resamples<'_> {
    pub fn blocks(&self) -> Vec<Block> {
        parallel::each(self.parallel, self.block_count(), |index| self.draw(index))
    }

    fn draw(&self, index: usize) -> Block {
        self.scheme.block(self.rows, (self.stream)(index))
    }

    /// The `chosen` ones of stored counts, side by side.
    pub(super) fn subset(&self, chosen: &[usize]) -> Resamples<'_> {
        let block = |chosen: &[usize]| {
            let mut counts = vec![[0; WIDTH]; self.rows];
            for (lane, i) in chosen.iter().enumerate() {
                let Some(Block::Counts(own)) = self.stored.as_ref().map(|blocks| &blocks[i / WIDTH]) else {
                    unreachable!("only stored counts are screened")
                };
                counts.iter_mut().zip(own).for_each(|(row, own)| row[lane] = own[i % WIDTH]);
            }
            Block::Counts(counts)
        };
        let stored = Some(Arc::new(chosen.chunks(WIDTH).map(block).collect()));
        Resamples { count: chosen.len(), stream: Box::new(&self.stream), stored, ..*self }
    }

    fn block_count(&self) -> usize {
        self.count.div_ceil(WIDTH)
    }

    /// The value in every resample of each of so many `statistics`, which `of_block` writes.
    /// Blocks that run one after another share their working space.
    pub(super) fn distributions<S: Default>(
        &self,
        statistics: usize,
        of_block: impl Fn(&Block, &mut S, &mut [Lanes]) + Sync,
    ) -> Vec<Vec<f64>> {
        let run = if self.parallel { 1 } else { self.block_count() };
        let runs = parallel::each(self.parallel, self.block_count() / run, |number| {
            let (mut space, mut found) = (S::default(), vec![Lanes::ZERO; run * statistics]);
            for (index, found) in (number * run..).zip(found.chunks_exact_mut(statistics)) {
                match &self.stored {
                    Some(blocks) => of_block(&blocks[index], &mut space, found),
                    None => of_block(&self.draw(index), &mut space, found),
                }
            }
            found
        });
        let values = |i: usize| {
            let mut values = Vec::with_capacity(self.block_count() * WIDTH);
            let blocks = runs.iter().flat_map(|found| found.chunks_exact(statistics));
            blocks.for_each(|block| values.extend_from_slice(&*block[i]));
            values.truncate(self.count);
            values
        };
        (0..statistics).map(values).collect()
    }
}

/// The least of the `draws` with at least the share `level` of them at or below it.
pub(crate) fn order_statistic(draws: &[f64], level: f64) -> f64 {
    // Without the allowance, rounding could push 0.95 × 1000 up to the next rank.
    let rank = ((level * draws.len() as f64 - 1e-9).ceil() as usize).clamp(1, draws.len());
    // The order of `f64::total_cmp`, worked out once for each draw. The map is its own inverse.
    let flip = |bits: i64| bits ^ (bits >> 63 & i64::MAX);
    let mut keys: Vec<i64> = draws.iter().map(|draw| flip(draw.to_bits() as i64)).collect();
    f64::from_bits(flip(*keys.select_nth_unstable(rank - 1).1) as u64)
}

pub(crate) fn share_at_least(draws: &[f64], value: f64) -> f64 {
    draws.iter().filter(|&&draw| draw >= value).count() as f64 / draws.len() as f64
}

/// A test of one hypothesis.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Decision {
    pub statistic: f64,
    pub critical: f64,
    pub p_value: f64,
}

impl Decision {
    pub fn rejects(&self) -> bool {
        self.statistic > self.critical
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::test_rng;

    #[test]
    fn order_statistics_follow_the_order_of_numbers() {
        let draws = [0.5, -2.0, f64::INFINITY, 0.0, -0.25, 3.0, f64::NEG_INFINITY, -7.0];
        let found = [1, 2, 3, 4, 5, 6, 7, 8].map(|rank| order_statistic(&draws, f64::from(rank) / 8.0));
        assert_eq!(found, [f64::NEG_INFINITY, -7.0, -2.0, -0.25, 0.0, 0.5, 3.0, f64::INFINITY]);
    }

    #[test]
    fn every_subsample_is_equally_likely() {
        let mut seen = [0.0_f64; 32];
        for seed in 0..1000 {
            let Block::Counts(counts) = Scheme::Subsample(2).block(5, test_rng(seed)) else { unreachable!() };
            (0..WIDTH).for_each(|i| seen[counts.iter().fold(0, |set, row| 2 * set + usize::from(row[i]))] += 1.0);
        }
        for (set, times) in seen.into_iter().enumerate() {
            assert!(if set.count_ones() == 2 { (times - 3200.0).abs() < 220.0 } else { times == 0.0 }, "{set}");
        }
    }
}
