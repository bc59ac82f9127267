//! Stochastic dominance of each outcome over the next: Andrews and Shi (2016), equations (2.4) and (2.5).

use std::sync::Arc;

use super::block::{Block, Entry, Lanes, widely};
use super::moments::{Cells, Moments, Shape, Visit};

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
    cells: Arc<Cells>,
    pairs: usize,
    /// For each τ, the changes since the last to each cell's counts of +1, then of -1.
    changes: Vec<Vec<Entry>>,
    /// The changes to the difference of the two counts.
    net_changes: Vec<Vec<Entry>>,
}

impl Counted {
    /// `taus` are in increasing order.
    pub fn new(cells: Arc<Cells>, outcomes: &[Vec<f64>], taus: &[f64]) -> Self {
        let pairs = outcomes.len() - 1;
        let mut changes = vec![Vec::new(); taus.len() + 1];
        for (j, pair) in outcomes.windows(2).enumerate() {
            for (row, &cell) in cells.of_row.iter().enumerate() {
                let [a, b] = [0, 1].map(|i| taus.partition_point(|&tau| tau < pair[i][row]));
                if a != b {
                    let slot = ((2 * cell as usize + usize::from(a < b)) * pairs + j) as u32;
                    changes[a.min(b)].push(Entry { row: row as u32, slot, sign: 1.0 });
                    changes[a.max(b)].push(Entry { row: row as u32, slot, sign: -1.0 });
                }
            }
        }
        changes.pop();
        let net = |&Entry { row, slot, sign }: &Entry| {
            let (count, j) = (slot / pairs as u32, slot % pairs as u32);
            Entry { row, slot: count / 2 * pairs as u32 + j, sign: if count % 2 == 0 { sign } else { -sign } }
        };
        let net_changes = changes.iter().map(|changes| changes.iter().map(net).collect()).collect();
        Self { cells, pairs, changes, net_changes }
    }
}

impl Moments for Counted {
    fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.changes.len(), inequalities: self.pairs, functions: self.pairs }
    }

    fn cells(&self) -> &Cells {
        &self.cells
    }

    fn scan(&self, block: &Block, visit: Visit) {
        let [mut by_cell, mut by_cube] = self.cells.buffers(2 * self.pairs);
        for (tau, changes) in self.changes.iter().enumerate() {
            block.scatter(changes, &mut by_cell);
            widely(
                #[inline(always)]
                || {
                    self.cells.gather(&by_cell, &mut by_cube);
                    for totals in by_cube.chunks_exact_mut(2 * self.pairs) {
                        for j in 0..self.pairs {
                            let (positive, negative) = (totals[j], totals[self.pairs + j]);
                            totals[j] = Lanes::from_fn(|i| positive[i] - negative[i]);
                            totals[self.pairs + j] = Lanes::from_fn(|i| positive[i] + negative[i]);
                        }
                    }
                },
            );
            visit(tau, &by_cube);
        }
    }

    fn scan_sums(&self, block: &Block, visit: Visit) {
        let [mut by_cell, mut by_cube] = self.cells.buffers(self.pairs);
        for (tau, changes) in self.net_changes.iter().enumerate() {
            block.scatter(changes, &mut by_cell);
            widely(
                #[inline(always)]
                || self.cells.gather(&by_cell, &mut by_cube),
            );
            visit(tau, &by_cube);
        }
    }
}
