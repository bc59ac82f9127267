//! Linear algebra that has to cope with redundant columns.

use nalgebra::{DMatrix, DVector};

use super::kernels::{add_scaled, dot};

/// A column counts as redundant when less than this share of its length is its own.
const REDUNDANT: f64 = 1e-9;

/// An orthonormal basis, grown a column at a time.
#[derive(Default)]
pub(crate) struct Basis {
    pub columns: Vec<Vec<f64>>,
}

impl Basis {
    /// Adds what is new in `column`, or returns false if nothing is. `length` is what the new part
    /// is measured against: the column's length before any fixed effects were taken out.
    pub fn add(&mut self, mut column: Vec<f64>, length: f64) -> bool {
        // The second pass removes what rounding left of the first.
        for earlier in self.columns.iter().chain(&self.columns) {
            let overlap = dot(&column, earlier);
            add_scaled(&mut column, -overlap, earlier);
        }
        let own = norm(&column);
        let is_new = own > REDUNDANT * length;
        if is_new {
            column.iter_mut().for_each(|value| *value /= own);
            self.columns.push(column);
        }
        is_new
    }

    /// The coordinates of the projection of `column`.
    pub fn coordinates(&self, column: &[f64]) -> DVector<f64> {
        DVector::from_iterator(self.columns.len(), self.columns.iter().map(|basis| dot(basis, column)))
    }
}

pub(crate) fn norm(values: &[f64]) -> f64 {
    dot(values, values).sqrt()
}

/// The inner product of each pair of `vectors`.
pub(crate) fn gram(vectors: &[Vec<f64>]) -> DMatrix<f64> {
    let product = |i: usize, j: usize| if i <= j { dot(&vectors[i], &vectors[j]) } else { 0.0 };
    let mut matrix = DMatrix::from_fn(vectors.len(), vectors.len(), product);
    matrix.fill_lower_triangle_with_upper_triangle();
    matrix
}

/// The symmetric Σ^(-1/2) of a positive definite Σ, by Jacobi's rotations.
///
/// They keep each entry's own precision when the variables' units differ by many powers of ten,
/// which the usual reduction to a tridiagonal matrix does not (Demmel and Veselić 1992).
pub(crate) fn inverse_root(mut matrix: DMatrix<f64>) -> DMatrix<f64> {
    const MAX_SWEEPS: usize = 60;
    let size = matrix.nrows();
    let mut vectors = DMatrix::identity(size, size);
    for _ in 0..MAX_SWEEPS {
        let mut is_diagonal = true;
        for (i, j) in (0..size).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let entry = matrix[(i, j)];
            if entry.abs() <= f64::EPSILON * matrix[(i, i)].sqrt() * matrix[(j, j)].sqrt() {
                continue;
            }
            is_diagonal = false;
            // The smaller of the two angles that make this entry zero.
            let ratio = (matrix[(j, j)] - matrix[(i, i)]) / (2.0 * entry);
            let tangent = ratio.signum() / (ratio.abs() + libm::hypot(ratio, 1.0));
            let cosine = 1.0 / libm::hypot(tangent, 1.0);
            let rotate_columns = |matrix: &mut DMatrix<f64>| {
                for mut row in matrix.row_iter_mut() {
                    (row[i], row[j]) = (cosine * (row[i] - tangent * row[j]), cosine * (row[j] + tangent * row[i]));
                }
            };
            rotate_columns(&mut vectors);
            rotate_columns(&mut matrix);
            matrix.transpose_mut();
            rotate_columns(&mut matrix);
            matrix[(i, j)] = 0.0;
            matrix[(j, i)] = 0.0;
        }
        if is_diagonal {
            break;
        }
    }
    let term = |i: usize, j: usize, k: usize| vectors[(i, k)] * vectors[(j, k)] / matrix[(k, k)].sqrt();
    DMatrix::from_fn(size, size, |i, j| (0..size).map(|k| term(i, j, k)).sum())
}

/// The Cholesky factor of a positive semidefinite matrix. A variable that depends on earlier ones
/// is left out, where an ordinary factorisation would fail.
pub(crate) struct Semidefinite {
    /// U, with U'U the matrix. The row of a variable that was left out is zero.
    upper: DMatrix<f64>,
}

impl Semidefinite {
    /// Reads only the upper triangle.
    pub fn new(matrix: DMatrix<f64>) -> Self {
        Self::with_floors(matrix, |_| 0.0)
    }

    /// Also leaves out each variable `j` whose own part of the diagonal is at most `floor(j)`.
    pub fn with_floors(mut matrix: DMatrix<f64>, floor: impl Fn(usize) -> f64) -> Self {
        const DEPENDENT: f64 = 1e-11;
        let size = matrix.nrows();
        for j in 0..size {
            let (earlier, rest) = matrix.as_mut_slice().split_at_mut(j * size);
            let column = &mut rest[..size];
            for i in 0..j {
                let other = &earlier[i * size..=i * size + i];
                column[i] = if other[i] > 0.0 { (column[i] - dot(&other[..i], &column[..i])) / other[i] } else { 0.0 };
            }
            let own = column[j] - dot(&column[..j], &column[..j]);
            column[j] = if own > DEPENDENT * column[j] && own > floor(j) { own.sqrt() } else { 0.0 };
        }
        Self { upper: matrix }
    }

    pub fn is_regular(&self) -> bool {
        self.left_out().next().is_none()
    }

    fn left_out(&self) -> impl Iterator<Item = usize> {
        (0..self.upper.nrows()).filter(|&i| self.upper[(i, i)] == 0.0)
    }

    /// Column `j` of U above the diagonal, and the diagonal entry.
    fn column(&self, j: usize) -> (&[f64], f64) {
        (&self.upper.as_slice()[j * self.upper.nrows()..][..j], self.upper[(j, j)])
    }

    /// Replaces `values` by U⁻ᵀ `values`.
    pub fn whiten(&self, values: &mut [f64]) {
        for j in 0..values.len() {
            let (above, diagonal) = self.column(j);
            values[j] = if diagonal > 0.0 { (values[j] - dot(above, &values[..j])) / diagonal } else { 0.0 };
        }
    }

    fn back_substitute(&self, values: &mut [f64]) {
        for j in (0..values.len()).rev() {
            let (above, diagonal) = self.column(j);
            let value = if diagonal > 0.0 { values[j] / diagonal } else { 0.0 };
            values[j] = value;
            add_scaled(&mut values[..j], -value, above);
        }
    }

    /// Replaces `values` by a solution of the system, with the left-out variables at zero.
    pub fn solve(&self, values: &mut [f64]) {
        self.whiten(values);
        self.back_substitute(values);
    }

    /// For each variable, whether some direction in the null space moves it.
    pub fn undetermined(&self) -> Vec<bool> {
        let length = |j: usize| norm(self.column(j).0).hypot(self.column(j).1);
        let mut moved = vec![false; self.upper.nrows()];
        for j in self.left_out() {
            moved[j] = true;
            let mut combination = self.column(j).0.to_vec();
            self.back_substitute(&mut combination);
            for (i, weight) in combination.iter().enumerate() {
                moved[i] |= weight.abs() * length(i) > 1e-6 * length(j);
            }
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_inverse_root_whitens_variables_of_very_different_sizes() {
        let correlation = DMatrix::from_row_slice(3, 3, &[1.0, 0.6, -0.3, 0.6, 1.0, 0.2, -0.3, 0.2, 1.0]);
        for units in [[1.0, 1.0, 1.0], [1.0, 1e9, 1e-6], [1e12, 3.0, 1e12]] {
            let covariance = DMatrix::from_fn(3, 3, |i, j| correlation[(i, j)] * units[i] * units[j]);
            let root = inverse_root(covariance.clone());
            assert_eq!(root, root.transpose());
            assert!((&root * covariance * &root - DMatrix::identity(3, 3)).amax() < 1e-13, "{units:?}");
        }
    }

    #[test]
    fn a_singular_system_is_solved_and_its_null_space_named() {
        // The third column is twice the first, and the last is zero.
        let columns = DMatrix::from_row_slice(3, 4, &[1.0, 0.5, 2.0, 0.0, 2.0, -1.0, 4.0, 0.0, 3.0, 7.0, 6.0, 0.0]);
        let matrix = columns.transpose() * &columns;
        let target = &matrix * DVector::from_vec(vec![1.0, 2.0, 3.0, 4.0]);
        let factor = Semidefinite::new(matrix.clone());
        let mut solution = target.clone();
        factor.solve(solution.as_mut_slice());
        assert!((&matrix * solution - target).norm() < 1e-12);
        assert_eq!(factor.undetermined(), [true, false, true, true]);
    }
}
