//! The normal equations A'A·x = b of some rows of a design.

use nalgebra::DMatrix;

use super::design::Design;
use super::elimination::Elimination;
use crate::numeric::kernels::dot;
use crate::numeric::linear::Semidefinite;

/// An anchor with this weight hardly acts, and yet leaves the equations well enough conditioned.
pub(super) const LEAST_DAMPING: f64 = 1e-7;

pub(super) enum NormalEquations {
    Whole(Semidefinite),
    Eliminated(Box<Elimination>),
}

impl NormalEquations {
    /// `gathered` has the dense columns on `rows`, in which a row may stand twice. The `held` column is
    /// left out. Anchors that are not among the rows join them with the weight `damping`.
    pub fn new(design: &Design, rows: &[u32], gathered: &[Vec<f64>], held: Option<usize>, damping: f64) -> Self {
        let mut damped = Vec::new();
        if let Some(largest) = &design.anchored {
            let mut weights = vec![0.0; design.sparse.ends.len()];
            rows.iter().for_each(|&row| weights[row as usize] += 1.0);
            damped.extend((0..design.sparse.columns).filter(|&anchor| damping > 0.0 && weights[anchor] == 0.0));
            damped.iter().for_each(|&anchor| weights[anchor] = damping);
            // Elimination costs the cube of the number of other rows, in place of that of the effects.
            let others = (0..weights.len()).filter(|row| weights[*row] > 0.0 && !largest.contains(row)).count();
            if others < largest.len() {
                return Self::Eliminated(Box::new(Elimination::new(design, largest.clone(), &weights, held)));
            }
        }
        Self::Whole(whole(design, rows, gathered, held, &damped, damping))
    }

    /// Replaces `values` by a solution.
    pub fn solve(&self, values: &mut [f64]) {
        match self {
            Self::Whole(factor) => factor.solve(values),
            Self::Eliminated(elimination) => elimination.solve(values),
        }
    }

    /// For each coefficient, whether other solutions may give it other values.
    pub fn undetermined(&self) -> Vec<bool> {
        match self {
            Self::Whole(factor) => factor.undetermined(),
            Self::Eliminated(elimination) => elimination.undetermined(),
        }
    }
}

/// Factors A'A itself. Only its upper triangle is filled.
fn whole(
    design: &Design,
    rows: &[u32],
    gathered: &[Vec<f64>],
    held: Option<usize>,
    damped: &[usize],
    damping: f64,
) -> Semidefinite {
    let dense = design.dense.len();
    let mut matrix = DMatrix::zeros(design.coefficients(), design.coefficients());
    for j in 0..dense {
        for i in 0..=j {
            let of_damped: f64 = damped.iter().map(|&row| design.dense[i][row] * design.dense[j][row]).sum();
            matrix[(i, j)] = dot(&gathered[i], &gathered[j]) + damping * of_damped;
        }
    }
    if design.sparse.columns > 0 {
        let size = matrix.nrows();
        let weighted = rows.iter().map(|&row| (row as usize, 1.0)).chain(damped.iter().map(|&row| (row, damping)));
        for (row, weight) in weighted {
            let entries = design.sparse.row(row);
            for (k, &(j, entry)) in entries.iter().enumerate() {
                let value = weight * entry;
                let column = &mut matrix.as_mut_slice()[(dense + j as usize) * size..][..size];
                design.dense.iter().zip(&mut *column).for_each(|(other, sum)| *sum += other[row] * value);
                entries[..=k].iter().for_each(|&(i, other)| column[dense + i as usize] += other * value);
            }
        }
    }
    if let Some(held) = held {
        matrix.row_mut(held).fill(0.0);
        matrix.column_mut(held).fill(0.0);
    }
    Semidefinite::new(matrix)
}
