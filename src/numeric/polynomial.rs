//! A least-squares polynomial from a box to some numbers, fitted to values and derivatives.

use nalgebra::{DMatrix, DVector};

use super::kernels::{LANES, Matrix, combine_rows, dot_rows};
use super::linear::Semidefinite;
use super::quadrature::halton;

/// A product of Chebyshev polynomials: an earlier term times one polynomial in a later variable.
#[derive(Clone, Copy)]
struct Term {
    parent: usize,
    /// That polynomial's place in the table of all variables and degrees.
    factor: usize,
}

/// Every product of Chebyshev polynomials up to a total degree. The constant comes before the `terms`.
#[derive(Clone)]
pub(crate) struct PolynomialBasis {
    bounds: Vec<[f64; 2]>,
    degree: usize,
    terms: Vec<Term>,
}

/// The number of terms, which may be too large to hold exactly.
pub(crate) fn term_count(variables: usize, degree: usize) -> f64 {
    (1..=degree).map(|k| (variables + k) as f64 / k as f64).product::<f64>().round()
}

impl PolynomialBasis {
    pub fn new(bounds: &[[f64; 2]], degree: usize) -> Self {
        let (mut terms, mut degrees) = (Vec::new(), vec![0]);
        for variable in 0..bounds.len() {
            for parent in 0..degrees.len() {
                for own in 1..=degree - degrees[parent] {
                    terms.push(Term { parent, factor: variable * (degree + 1) + own });
                    degrees.push(degrees[parent] + own);
                }
            }
        }
        Self { bounds: bounds.to_vec(), degree, terms }
    }

    fn size(&self) -> usize {
        self.terms.len() + 1
    }

    /// Points that give four equations a coefficient. Like Chebyshev nodes, they crowd towards the faces.
    pub fn design(&self) -> Vec<Vec<f64>> {
        let count = (4 * self.size()).div_ceil(self.bounds.len() + 1);
        let uniform = halton(0..count, self.bounds.len());
        let place = |[lower, upper]: [f64; 2], u: f64| {
            lower + (upper - lower) * (1.0 - libm::cos(std::f64::consts::PI * u)) / 2.0
        };
        (0..count)
            .map(|i| self.bounds.iter().zip(&uniform).map(|(&ends, along)| place(ends, along[i])).collect())
            .collect()
    }

    /// Writes each term's value, and returns each one-variable polynomial with its derivative.
    fn evaluate(&self, at: &[f64], values: &mut [f64]) -> Vec<[f64; 2]> {
        let mut table: Vec<[f64; 2]> = Vec::with_capacity(at.len() * (self.degree + 1));
        for (x, [lower, upper]) in at.iter().zip(&self.bounds) {
            let (u, slope) = ((2.0 * x - lower - upper) / (upper - lower), 2.0 / (upper - lower));
            table.extend([[1.0, 0.0], [u, slope]]);
            for _ in 1..self.degree {
                let (before, last) = (table[table.len() - 2], table[table.len() - 1]);
                table.push([2.0 * u * last[0] - before[0], 2.0 * (slope * last[0] + u * last[1]) - before[1]]);
            }
        }
        values[0] = 1.0;
        for (i, term) in self.terms.iter().enumerate() {
            values[i + 1] = values[term.parent] * table[term.factor][0];
        }
        table
    }

    /// Writes each term's derivative in one variable, times `unit`, from what [`PolynomialBasis::evaluate`] gave.
    fn differentiate(&self, values: &[f64], table: &[[f64; 2]], variable: usize, unit: f64, slopes: &mut [f64]) {
        slopes[0] = 0.0;
        for (i, term) in self.terms.iter().enumerate() {
            let [factor, slope] = table[term.factor];
            let is_own = term.factor / (self.degree + 1) == variable;
            slopes[i + 1] = if is_own { unit * values[term.parent] * slope } else { slopes[term.parent] * factor };
        }
    }
}

/// A function's value and Jacobian at one point.
pub(crate) struct Observation<'a> {
    pub at: &'a [f64],
    pub value: &'a DVector<f64>,
    pub jacobian: &'a DMatrix<f64>,
}

/// The normal equations of the observations so far.
pub(crate) struct PolynomialFit<'a> {
    basis: &'a PolynomialBasis,
    squares: DMatrix<f64>,
    products: DMatrix<f64>,
}

impl<'a> PolynomialFit<'a> {
    pub fn new(basis: &'a PolynomialBasis, outputs: usize) -> Self {
        Self {
            basis,
            squares: DMatrix::zeros(basis.size(), basis.size()),
            products: DMatrix::zeros(basis.size(), outputs),
        }
    }

    pub fn add(&mut self, observations: &[Observation], weight: f64) {
        let PolynomialBasis { bounds, degree, .. } = self.basis;
        let (size, equations) = (self.basis.size(), bounds.len() + 1);
        for observations in observations.chunks(64) {
            let mut design = DMatrix::zeros(size, equations * observations.len());
            let mut targets = DMatrix::zeros(design.ncols(), self.products.ncols());
            for (n, (observation, columns)) in
                observations.iter().zip(design.as_mut_slice().chunks_exact_mut(equations * size)).enumerate()
            {
                let (values, derivatives) = columns.split_at_mut(size);
                let table = self.basis.evaluate(observation.at, values);
                targets.set_row(n * equations, &observation.value.transpose());
                for (variable, slopes) in derivatives.chunks_exact_mut(size).enumerate() {
                    // This makes the equation of a derivative about as large as that of a value.
                    let unit = (bounds[variable][1] - bounds[variable][0]) / (2 * degree) as f64;
                    self.basis.differentiate(values, &table, variable, unit, slopes);
                    targets.set_row(
                        n * equations + 1 + variable,
                        &(observation.jacobian.column(variable).transpose() * unit),
                    );
                }
            }
            self.squares.gemm(weight, &design, &design.transpose(), 1.0);
            self.products.gemm(weight, &design, &targets, 1.0);
        }
    }

    /// One column of coefficients for each output.
    fn coefficients(&self) -> DMatrix<f64> {
        let (factor, mut solutions) = (Semidefinite::new(self.squares.clone()), self.products.clone());
        solutions.as_mut_slice().chunks_exact_mut(self.basis.size()).for_each(|column| factor.solve(column));
        solutions
    }

    pub fn solve(&self) -> Polynomial<'a> {
        let solutions = self.coefficients();
        let rows: Vec<&[f64]> = solutions.as_slice().chunks_exact(self.basis.size()).collect();
        Polynomial { basis: self.basis, coefficients: Matrix::from_rows(&rows), outputs: rows.len() }
    }

    pub fn solve_long(&self) -> LongPolynomial {
        let solutions = self.coefficients().transpose();
        let outputs = solutions.nrows();
        let rows: Vec<&[f64]> = solutions.as_slice().chunks_exact(outputs).collect();
        LongPolynomial { basis: self.basis.clone(), coefficients: Matrix::from_rows(&rows), outputs }
    }
}

/// A polynomial with far more outputs than terms.
pub(crate) struct LongPolynomial {
    basis: PolynomialBasis,
    /// One row a term.
    coefficients: Matrix,
    outputs: usize,
}

impl LongPolynomial {
    /// The terms' values, and then their derivatives in each variable.
    pub fn terms_at(&self, at: &[f64]) -> Vec<Vec<f64>> {
        let mut terms = vec![vec![0.0; self.basis.size()]; 1 + at.len()];
        let (values, derivatives) = terms.split_at_mut(1);
        let table = self.basis.evaluate(at, &mut values[0]);
        for (variable, slopes) in derivatives.iter_mut().enumerate() {
            self.basis.differentiate(&values[0], &table, variable, 1.0, slopes);
        }
        terms
    }

    /// Writes the outputs, or their derivatives, from one list of [`LongPolynomial::terms_at`].
    pub fn combine(&self, terms: &[f64], out: &mut Vec<f64>) {
        out.resize(self.outputs.next_multiple_of(LANES), 0.0);
        combine_rows(&self.coefficients, terms, out);
        out.truncate(self.outputs);
    }
}

pub(crate) struct Polynomial<'a> {
    basis: &'a PolynomialBasis,
    /// One row an output.
    coefficients: Matrix,
    outputs: usize,
}

impl Polynomial<'_> {
    /// The sum of the squares of the outputs. Its `gradient` comes from one backward pass over the terms.
    pub fn sum_of_squares(&self, at: &[f64], gradient: &mut [f64], scratch: &mut Vec<f64>) -> f64 {
        let width = self.coefficients.width();
        scratch.resize(2 * width + self.outputs, 0.0);
        let (values, rest) = scratch.split_at_mut(width);
        let (adjoints, outputs) = rest.split_at_mut(width);
        let table = self.basis.evaluate(at, values);
        dot_rows(&self.coefficients, values, outputs);
        combine_rows(&self.coefficients, outputs, adjoints);
        let mut by_factor = vec![0.0; table.len()];
        for (i, term) in self.basis.terms.iter().enumerate().rev() {
            by_factor[term.factor] += adjoints[i + 1] * values[term.parent];
            adjoints[term.parent] += adjoints[i + 1] * table[term.factor][0];
        }
        let length = self.basis.degree + 1;
        for (slope, (adjoints, table)) in gradient.iter_mut().zip(by_factor.chunks(length).zip(table.chunks(length))) {
            *slope = 2.0 * adjoints.iter().zip(table).map(|(adjoint, [_, slope])| adjoint * slope).sum::<f64>();
        }
        outputs.iter().map(|output| output * output).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_polynomial_of_the_degree_is_recovered_with_its_gradient() {
        let function = |at: &[f64]| {
            let [x, y, z] = [at[0], at[1], at[2]];
            let jacobian =
                DMatrix::from_row_slice(2, 3, &[y * z * z, x * z * z, 2.0 * x * y * z, -3.0 * x * x, 0.0, 1.0]);
            (DVector::from_vec(vec![x * y * z * z, 2.0 + z - x * x * x]), jacobian)
        };
        let basis = PolynomialBasis::new(&[[0.0, 2.0], [-1.0, 3.0], [1.0, 1.5]], 4);
        assert_eq!(basis.size() as f64, term_count(3, 4));
        let points = basis.design();
        let results: Vec<_> = points.iter().map(|at| function(at)).collect();
        let observations: Vec<_> =
            points.iter().zip(&results).map(|(at, (value, jacobian))| Observation { at, value, jacobian }).collect();
        let mut regression = PolynomialFit::new(&basis, 2);
        regression.add(&observations, 1.0);
        let (at, mut gradient) = ([0.3, 2.2, 1.1], [0.0; 3]);
        let (value, jacobian) = function(&at);
        assert!(
            (regression.solve().sum_of_squares(&at, &mut gradient, &mut Vec::new()) - value.norm_squared()).abs()
                < 1e-10
        );
        assert!((jacobian.tr_mul(&value) * 2.0 - DVector::from_row_slice(&gradient)).amax() < 1e-9);

        let long = regression.solve_long();
        let expected = [value].into_iter().chain(jacobian.column_iter().map(|column| column.into_owned()));
        for (terms, expected) in long.terms_at(&at).iter().zip(expected) {
            let mut found = Vec::new();
            long.combine(terms, &mut found);
            assert!((DVector::from_vec(found) - expected).amax() < 1e-9);
        }
    }
}
