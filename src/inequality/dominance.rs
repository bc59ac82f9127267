//! Stochastic dominance of each outcome over the next: Andrews and Shi (2016), equations (2.4) and (2.5).

use std::sync::Arc;

use super::block::{Block, Lanes, Total, WIDTH};
use super::moments::{Cells, Shape, Visitor};

/// Gₛ(next, τ) - Gₛ(outcome, τ), by τ, pair of outcomes and row.
pub(crate) fn values(outcomes: &[Vec<f64>], taus: &[f64], order: u32) -> Vec<Vec<Vec<f64>>> {
    let at = |&tau: &f64| {
        let shortfall = |y: f64| if y <= tau { (1..order).map(|_| tau - y).product() } else { 0.0 };
        let differences =
            |pair: &[Vec<f64>]| pair[0].iter().zip(&pair[1]).map(|(&a, &b)| shortfall(b) - shortfall(a)).collect();
        outcomes.windows(2).map(differences).collect()
    };
    taus.iter().map(at).collect()
}

/// The first order, by counting. A row's moment is +1 or -1 for τ between its two outcomes and 0
/// elsewhere, so the row joins a count once and leaves it once, however many τ there are.
pub(crate) struct Counted {
    pub(super) cells: Arc<Cells>,
    pairs: usize,
    /// For each τ, the changes since the last.
    changes: Vec<Vec<Change>>,
}

/// A row joins the totals of one cell and pair of outcomes, or leaves them.
#[derive(Clone, Copy)]
struct Change {
    row: u32,
    slot: u32,
    /// The steps in its moment and in the moment's square.
    steps: [i8; 2],
}

impl Counted {
    /// `taus` are in increasing order.
    pub fn new(cells: Arc<Cells>, outcomes: &[Vec<f64>], taus: &[f64]) -> Self {
        let pairs = outcomes.len() - 1;
        let usual = 2 * pairs * cells.observations() / taus.len();
        let mut changes: Vec<_> = (0..=taus.len()).map(|_| Vec::with_capacity(usual)).collect();
        for (j, pair) in outcomes.windows(2).enumerate() {
            for (row, &cell) in cells.of_row.iter().enumerate() {
                let [a, b] = [0, 1].map(|i| taus.partition_point(|&tau| tau < pair[i][row]));
                if a != b {
                    let (row, slot) = (row as u32, (cell as usize * pairs + j) as u32);
                    let moment = if b < a { 1 } else { -1 };
                    changes[a.min(b)].push(Change { row, slot, steps: [moment, 1] });
                    changes[a.max(b)].push(Change { row, slot, steps: [-moment, -1] });
                }
            }
        }
        changes.pop();
        Self { cells, pairs, changes }
    }

    pub(super) fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.changes.len(), inequalities: self.pairs, functions: self.pairs }
    }

    #[inline(always)]
    pub(super) fn scan<const N: usize>(&self, block: &Block, visitor: &mut impl Visitor<N>) {
        match block {
            // A resample's counts add up to no more than the rows.
            Block::Counts(counts) if counts.len() <= i16::MAX as usize => self.count::<_, i16, N>(counts, visitor),
            Block::Counts(counts) => self.count::<_, i32, N>(counts, visitor),
            Block::Multipliers(weights) => self.count::<_, f64, N>(weights, visitor),
        }
    }

    #[inline(always)]
    fn count<W: Copy + Into<T>, T: Total, const N: usize>(
        &self,
        weights: &[[W; WIDTH]],
        visitor: &mut impl Visitor<N>,
    ) {
        let [mut by_cell, mut by_cube] = self.cells.buffers::<T, N>(self.pairs);
        for (tau, changes) in self.changes.iter().enumerate() {
            for &Change { row, slot, steps } in changes {
                let (weight, totals) = (Lanes::of(&weights[row as usize]), &mut by_cell[slot as usize]);
                for k in 0..N {
                    totals[k].add_scaled(steps[k].into(), &weight);
                }
            }
            self.cells.gather(self.pairs, &by_cell, &mut by_cube);
            visitor.visit(tau, self.pairs, &by_cube);
        }
    }
}
