//! Resamples of rows, a block at a time, and the tests that they decide.

use std::sync::Arc;

use super::block::{Block, Lanes, WIDTH};
use super::{bootstrap, multipliers};
use crate::numeric::parallel;
use crate::numeric::resample::choose;
use crate::random::Rng;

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
