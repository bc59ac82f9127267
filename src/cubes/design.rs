//! The regressors of a criterion, summed over cubes: one row a cube.

use std::ops::Range;

use crate::numeric::kernels::{add_scaled, dot};

/// A sparse matrix by rows, with one row a cube.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sparse {
    pub columns: usize,
    /// Where each row's entries end. Empty when there are no columns.
    pub ends: Vec<usize>,
    pub entries: Vec<(u32, f64)>,
}

impl Sparse {
    pub fn range(&self, row: usize) -> Range<usize> {
        row.checked_sub(1).map_or(0, |previous| self.ends[previous])..self.ends[row]
    }

    pub fn row(&self, row: usize) -> &[(u32, f64)] {
        if self.columns == 0 { &[] } else { &self.entries[self.range(row)] }
    }
}

/// The coefficients are those of the dense columns, then those of the sparse ones.
#[derive(Clone, Debug, Default)]
pub(crate) struct Design {
    pub dense: Vec<Vec<f64>>,
    pub sparse: Sparse,
    /// Present if row i is the *anchor* of sparse column i: the cube of that fixed effect's own rows.
    /// It holds the columns of the factor with the most groups, whose anchors have no other entry among them.
    pub anchored: Option<Range<usize>>,
}

impl Design {
    pub fn coefficients(&self) -> usize {
        self.dense.len() + self.sparse.columns
    }

    /// All rows times the first of `factors`, and then all rows again times the second.
    pub fn doubled(&self, factors: &[Vec<f64>; 2]) -> Self {
        let mut sparse = Sparse { columns: self.sparse.columns, ..Sparse::default() };
        for (row, factor) in factors.iter().flat_map(|side| side.iter().enumerate()).filter(|_| self.sparse.columns > 0)
        {
            sparse.entries.extend(self.sparse.row(row).iter().map(|&(column, value)| (column, value * factor)));
            sparse.ends.push(sparse.entries.len());
        }
        let twice = |column: &Vec<f64>| {
            factors.iter().flat_map(|side| side.iter().zip(column).map(|(factor, value)| factor * value)).collect()
        };
        Self { dense: self.dense.iter().map(twice).collect(), sparse, anchored: self.anchored.clone() }
    }

    pub fn fit(&self, beta: &[f64], fitted: &mut [f64]) {
        fitted.fill(0.0);
        let (dense, sparse) = beta.split_at(self.dense.len());
        self.dense.iter().zip(dense).for_each(|(column, &coefficient)| add_scaled(fitted, coefficient, column));
        if !sparse.is_empty() {
            for (row, fitted) in fitted.iter_mut().enumerate() {
                *fitted +=
                    self.sparse.row(row).iter().map(|&(column, value)| value * sparse[column as usize]).sum::<f64>();
            }
        }
    }

    /// A'v, for one value a row.
    pub(super) fn cross(&self, values: &[f64]) -> Vec<f64> {
        let mut products: Vec<f64> = self.dense.iter().map(|column| dot(column, values)).collect();
        self.add_sparse_cross(values.iter().copied().enumerate(), &mut products);
        products
    }

    /// Extends the dense columns' `products` by those of the sparse ones with a value in some rows.
    pub(super) fn add_sparse_cross(&self, values: impl Iterator<Item = (usize, f64)>, products: &mut Vec<f64>) {
        products.resize(self.coefficients(), 0.0);
        if self.sparse.columns == 0 {
            return;
        }
        for (row, value) in values {
            for &(column, entry) in self.sparse.row(row) {
                products[self.dense.len() + column as usize] += entry * value;
            }
        }
    }
}
