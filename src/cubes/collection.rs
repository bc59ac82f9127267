//! A weighted collection of cubes, each a set of rows, and sums over them.

use std::ops::Range;

use super::design::{Design, Sparse};
use crate::data::Groups;
use crate::numeric::linear::norm;

/// Rows in an order in which each of a run of cubes is a range, so a cube's sum is a difference of
/// two running sums. With one continuous instrument a single order serves every r.
pub(super) struct Ordering {
    pub rows: Vec<u32>,
    pub cubes: Vec<Range<u32>>,
}

#[derive(Default)]
pub(crate) struct Cubes {
    pub(super) orderings: Vec<Ordering>,
    /// μ(g).
    pub weights: Vec<f64>,
    /// Whether the first cubes belong to the fixed effects, one to each in their order.
    pub is_anchored: bool,
}

impl Cubes {
    /// All of `families`, with an equal share of the weight each.
    pub fn joined(families: Vec<Self>) -> Self {
        let count = families.len() as f64;
        let mut joined = Self::default();
        families.into_iter().for_each(|family| joined.append(family));
        joined.weights.iter_mut().for_each(|weight| *weight /= count);
        joined
    }

    pub fn append(&mut self, other: Self) {
        self.orderings.extend(other.orderings);
        self.weights.extend(other.weights);
    }

    /// Turns cubes that were formed among `rows` into cubes of all the data, each with `weight` over its size.
    /// Each cube's weighted moment then has the same variance.
    pub fn among(mut self, rows: &[usize], weight: f64) -> Self {
        self.weights = self.members().map(|members| weight / members.len() as f64).collect();
        for row in self.orderings.iter_mut().flat_map(|ordering| &mut ordering.rows) {
            *row = rows[*row as usize] as u32;
        }
        self
    }

    pub fn len(&self) -> usize {
        self.weights.len()
    }

    /// The rows of each cube.
    pub fn members(&self) -> impl Iterator<Item = &[u32]> {
        self.orderings.iter().flat_map(|ordering| {
            ordering.cubes.iter().map(|cube| &ordering.rows[cube.start as usize..cube.end as usize])
        })
    }

    /// The sum of `values` over each cube, times its element of `scales`.
    pub fn sums(&self, values: &[f64], scales: &[f64]) -> Vec<f64> {
        let mut sums = Vec::with_capacity(self.len());
        let mut running = vec![0.0; 1 + self.orderings.iter().map(|ordering| ordering.rows.len()).max().unwrap_or(0)];
        for Ordering { rows, cubes } in &self.orderings {
            accumulate(values, rows, &mut running[1..=rows.len()]);
            let sum = |(cube, scale): (&Range<u32>, &f64)| {
                scale * (running[cube.end as usize] - running[cube.start as usize])
            };
            sums.extend(cubes.iter().zip(&scales[sums.len()..]).map(sum));
        }
        sums
    }

    /// For each of so many rows, the sum of `values` over the cubes that hold it.
    pub fn spread(&self, values: &[f64], rows: usize) -> Vec<f64> {
        let mut sums = vec![0.0; rows];
        let mut first = 0;
        for ordering in &self.orderings {
            // A cube's value starts at one place in the order, and stops at another.
            let mut changes = vec![0.0; ordering.rows.len() + 1];
            for (cube, value) in ordering.cubes.iter().zip(&values[first..]) {
                changes[cube.start as usize] += value;
                changes[cube.end as usize] -= value;
            }
            let mut total = 0.0;
            for (&row, change) in ordering.rows.iter().zip(changes) {
                total += change;
                sums[row as usize] += total;
            }
            first += ordering.cubes.len();
        }
        sums
    }

    /// √μ(g) over a normaliser, and that normaliser. It makes a violation of 1 in every row a criterion of ½.
    pub fn scales(&self) -> (Vec<f64>, f64) {
        let roots: Vec<f64> = self.weights.iter().map(|weight| weight.sqrt()).collect();
        let sizes: Vec<f64> = self.members().zip(&roots).map(|(rows, root)| rows.len() as f64 * root).collect();
        let normaliser = norm(&sizes);
        (roots.into_iter().map(|root| root / normaliser).collect(), normaliser)
    }

    /// The sum of `row_weights[row] * values[row]` over each cube, times its element of `scales`.
    pub fn scaled_sums(&self, values: &[f64], row_weights: &[f64], scales: &[f64]) -> Vec<f64> {
        let products: Vec<f64> = row_weights.iter().zip(values).map(|(weight, value)| weight * value).collect();
        self.sums(&products, scales)
    }

    /// The [`Cubes::scaled_sums`] of `columns`, and of a dummy for each group of `effects`.
    pub fn design(&self, columns: &[Vec<f64>], effects: &[Groups], row_weights: &[f64], scales: &[f64]) -> Design {
        let mut sparse = self.sums_by(effects, |row| row_weights[row]);
        for (cube, scale) in scales.iter().enumerate().take(sparse.ends.len()) {
            let range = sparse.range(cube);
            sparse.entries[range].iter_mut().for_each(|(_, value)| *value *= scale);
        }
        let blocks = effects.iter().scan(0, |end, groups| {
            *end += groups.count();
            Some(*end - groups.count()..*end)
        });
        Design {
            dense: columns.iter().map(|column| self.scaled_sums(column, row_weights, scales)).collect(),
            sparse,
            anchored: blocks.max_by_key(Range::len).filter(|_| self.is_anchored),
        }
    }

    /// The sum of `weight(row)` over each cube, split by the groups of each of `factors` in turn.
    pub(super) fn sums_by(&self, factors: &[Groups], weight: impl Fn(usize) -> f64) -> Sparse {
        let mut sparse = Sparse { columns: factors.iter().map(Groups::count).sum(), ..Sparse::default() };
        let mut totals = vec![0.0; sparse.columns];
        let mut touched = Vec::new();
        for rows in self.members().filter(|_| !factors.is_empty()) {
            let mut first = 0;
            for factor in factors {
                for &row in rows {
                    let column = first + factor.codes[row as usize];
                    if totals[column as usize] == 0.0 {
                        touched.push(column);
                    }
                    totals[column as usize] += weight(row as usize);
                }
                first += factor.count() as u32;
            }
            touched.sort_unstable();
            let entries = touched.drain(..).map(|column| (column, std::mem::take(&mut totals[column as usize])));
            sparse.entries.extend(entries.filter(|&(_, total)| total != 0.0));
            sparse.ends.push(sparse.entries.len());
        }
        sparse
    }
}

/// Writes the running sums of `values` in the order of `rows`.
fn accumulate(values: &[f64], rows: &[u32], running: &mut [f64]) {
    let (blocks, last_rows) = rows.as_chunks::<4>();
    let (slots, last_slots) = running.as_chunks_mut::<4>();
    let mut total = 0.0;
    // Each addition to the total must wait for the one before, so four values are added among themselves first.
    for (slots, rows) in slots.iter_mut().zip(blocks) {
        let mut part = 0.0;
        for (slot, &row) in slots.iter_mut().zip(rows) {
            part += values[row as usize];
            *slot = total + part;
        }
        total += part;
    }
    for (slot, &row) in last_slots.iter_mut().zip(last_rows) {
        total += values[row as usize];
        *slot = total;
    }
}
