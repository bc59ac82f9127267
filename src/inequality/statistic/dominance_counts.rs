//! Stochastic dominance of each outcome over the next: Andrews and Shi (2016), equations (2.4) and (2.5).

use std::sync::Arc;

use super::block::{Block, Lanes, Total, WIDTH};
use super::moments::{Partition, Shape, Space, Visitor};

/// The totals to hold at once, so that they stay in the cache.
const HELD: usize = 280;

/// Gₛ(y, τ).
pub(crate) fn shortfall(y: f64, tau: f64, order: u32) -> f64 {
    if y <= tau { (1..order).map(|_| tau - y).product() } else { 0.0 }
}

/// Gₛ(next, τ) - Gₛ(outcome, τ), by τ, pair of outcomes and row.
pub(crate) fn values(outcomes: &[Vec<f64>], taus: &[f64], order: u32) -> Vec<Vec<Vec<f64>>> {
    let at = |&tau: &f64| {
        let shortfall = |y: f64| shortfall(y, tau, order);
        let differences =
            |pair: &[Vec<f64>]| pair[0].iter().zip(&pair[1]).map(|(&a, &b)| shortfall(b) - shortfall(a)).collect();
        outcomes.windows(2).map(differences).collect()
    };
    taus.iter().map(at).collect()
}

/// The first order, by counting. A row's moment is +1 or -1 for τ between its two outcomes and 0
/// elsewhere, so the row joins a count once and leaves it once, however many τ there are.
pub(crate) struct Counted {
    pub(super) cells: Arc<Partition>,
    pairs: usize,
    taus: usize,
    /// The values of τ whose totals are held at once.
    window: usize,
    /// By window, cell, pair, τ and row. In this order a running total stays in registers.
    changes: Vec<Change>,
    /// The number of changes of each window, cell and pair.
    lengths: Vec<usize>,
}

/// A row joins a running total or leaves it. Every total has a change, if only one of zero.
#[derive(Clone, Copy, Default)]
struct Change {
    row: u32,
    /// Where the total is put.
    slot: u32,
    /// The steps in the row's moment and in its square.
    steps: [i8; 2],
}

impl Counted {
    /// `taus` are in increasing order.
    pub fn new(cells: Arc<Partition>, outcomes: &[Vec<f64>], taus: &[f64]) -> Self {
        let pairs = outcomes.len() - 1;
        let windows = taus.len().div_ceil((HELD / (pairs * cells.sets())).max(1));
        let window = taus.len().div_ceil(windows);
        let bin = |&y: &f64| taus.partition_point(|&tau| tau < y);
        let bins: Vec<Vec<usize>> = outcomes.iter().map(|outcome| outcome.iter().map(bin).collect()).collect();
        // One cell and pair at a time, by τ. A last list takes the rows that leave after every τ.
        let mut lists = vec![Vec::new(); taus.len() + 1];
        let mut by_window = vec![(Vec::new(), Vec::new()); windows];
        for (cell, rows) in cells.rows.iter().enumerate() {
            for (j, pair) in bins.windows(2).enumerate() {
                for &row in rows {
                    let a = pair[0][row as usize];
                    let b = pair[1][row as usize];
                    if a != b {
                        let moment = if b < a { 1 } else { -1 };
                        lists[a.min(b)].push((row, [moment, 1]));
                        lists[a.max(b)].push((row, [-moment, -1]));
                    }
                }
                for (lists, (changes, lengths)) in lists[..taus.len()].chunks(window).zip(&mut by_window) {
                    let before = changes.len();
                    for (tau, list) in lists.iter().enumerate() {
                        let slot = ((cell * window + tau) * pairs + j) as u32;
                        changes.extend(list.iter().map(|&(row, steps)| Change { row, slot, steps }));
                        changes.extend(list.is_empty().then_some(Change { slot, ..Change::default() }));
                    }
                    lengths.push(changes.len() - before);
                }
                lists.iter_mut().for_each(Vec::clear);
            }
        }
        let (changes, lengths): (Vec<_>, Vec<_>) = by_window.into_iter().unzip();
        Self { cells, pairs, taus: taus.len(), window, changes: changes.concat(), lengths: lengths.concat() }
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.taus, inequalities: self.pairs, functions: self.pairs }
    }

    #[inline(always)]
    pub(super) fn scan<const N: usize>(&self, block: &Block, space: &mut Space<N>, visitor: &mut impl Visitor<N>) {
        match block {
            // A resample's counts add up to no more than the rows.
            Block::Counts(counts) if counts.len() <= i16::MAX as usize => self.count(counts, &mut space.whole, visitor),
            Block::Counts(counts) => self.count(counts, &mut space.real, visitor),
            Block::Multipliers(weights) => self.count(weights, &mut space.real, visitor),
        }
    }

    #[inline(always)]
    fn count<W: Copy + Into<T>, T: Total, const N: usize>(
        &self,
        weights: &[[W; WIDTH]],
        space: &mut Vec<[Lanes<T>; N]>,
        visitor: &mut impl Visitor<N>,
    ) {
        let stride = self.window * self.pairs;
        let mut changes = self.changes.as_slice();
        let by_set = self.cells.room(stride, space);
        // A step modulo 4 picks its factor, which is quicker than converting it.
        let factors = [0, 1, 0, -1].map(T::from);
        for (lengths, first) in self.lengths.chunks(self.cells.rows.len() * self.pairs).zip((0..).step_by(self.window))
        {
            for &length in lengths {
                let own;
                (own, changes) = changes.split_at(length);
                // The total goes on from the last τ of the window before.
                let last = own[0].slot as usize + stride - self.pairs;
                let mut totals = if first == 0 { [Lanes::default(); N] } else { by_set[last] };
                for &Change { row, slot, steps } in own {
                    let weight = Lanes::of(&weights[row as usize]);
                    for k in 0..N {
                        totals[k].add_scaled(factors[steps[k] as usize % 4], &weight);
                    }
                    by_set[slot as usize] = totals;
                }
            }
            self.cells.gather(stride * N, by_set.as_flattened_mut());
            for tau in first..self.taus.min(first + self.window) {
                visitor.visit(tau, stride, &by_set[(tau - first) * self.pairs..]);
            }
        }
    }
}
