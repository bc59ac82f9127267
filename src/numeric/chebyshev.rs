//! Chebyshev interpolation of a function from one number to a long vector.

use std::f64::consts::PI;

use super::kernels::{LANES, Matrix, add_scaled, combine_rows};

pub(crate) struct Chebyshev {
    center: f64,
    half_width: f64,
    /// One row a polynomial.
    coefficients: Matrix,
    size: usize,
    length: usize,
}

impl Chebyshev {
    /// The interpolant of the first of `sizes` that is within `tolerance` of `function` at both ends,
    /// where the error is largest, and at a point between nodes. `None` if there is no such.
    pub fn checked(
        [from, to]: [f64; 2],
        sizes: &[usize],
        tolerance: f64,
        mut function: impl FnMut(f64) -> Option<Vec<f64>>,
    ) -> Option<Self> {
        let points = [from + 0.47 * (to - from), from, to];
        let checks: Vec<Vec<f64>> = points.iter().map(|&at| function(at)).collect::<Option<_>>()?;
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        sizes.iter().map_while(|&size| Self::fit([from, to], size, checks[0].len(), &mut function)).find(|fitted| {
            points.iter().zip(&checks).all(|(&at, expected)| {
                fitted.evaluate(at, &mut values, &mut slopes);
                values.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance)
            })
        })
    }

    /// Interpolates `function`, whose values have `length` elements, at `size` nodes.
    fn fit(
        [from, to]: [f64; 2],
        size: usize,
        length: usize,
        mut function: impl FnMut(f64) -> Option<Vec<f64>>,
    ) -> Option<Self> {
        let (center, half_width) = ((from + to) / 2.0, (to - from) / 2.0);
        let mut coefficients = Matrix::default();
        let width = length.next_multiple_of(LANES);
        coefficients.reshape(size, width);
        coefficients.fill(0.0);
        for node in 0..size {
            let angle = PI * (node as f64 + 0.5) / size as f64;
            let values = function(center + half_width * libm::cos(angle))?;
            for (k, row) in coefficients.chunks_exact_mut(width).enumerate() {
                let weight = if k == 0 { 1.0 } else { 2.0 * libm::cos(k as f64 * angle) };
                add_scaled(&mut row[..length], weight / size as f64, &values);
            }
        }
        Some(Self { center, half_width, coefficients, size, length })
    }

    /// Writes the interpolant and its derivative at `x`.
    pub fn evaluate(&self, x: f64, values: &mut Vec<f64>, slopes: &mut Vec<f64>) {
        let u = (x - self.center) / self.half_width;
        let (mut polynomials, mut derivatives) = (vec![1.0, u], vec![0.0, 1.0 / self.half_width]);
        for k in 2..self.size {
            polynomials.push(2.0 * u * polynomials[k - 1] - polynomials[k - 2]);
            derivatives
                .push(2.0 * (polynomials[k - 1] / self.half_width + u * derivatives[k - 1]) - derivatives[k - 2]);
        }
        for (weights, out) in [(polynomials, values), (derivatives, slopes)] {
            out.resize(self.coefficients.width(), 0.0);
            combine_rows(&self.coefficients, &weights, out);
            out.truncate(self.length);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_function_with_a_kink_is_refused() {
        assert!(Chebyshev::checked([-1.0, 2.0], &[12, 32], 1e-7, |x| Some(vec![x, x.abs()])).is_none());
    }

    #[test]
    fn a_smooth_function_and_its_slope_are_recovered() {
        let fitted = Chebyshev::checked([1.0, 2.5], &[4, 16], 1e-7, |x| Some(vec![x.exp(), x.sin()])).unwrap();
        let (mut values, mut slopes) = (Vec::new(), Vec::new());
        for x in [1.0f64, 1.37, 2.5] {
            fitted.evaluate(x, &mut values, &mut slopes);
            let errors = [values[0] - x.exp(), values[1] - x.sin(), slopes[0] - x.exp(), slopes[1] - x.cos()];
            assert!(errors.iter().all(|error| error.abs() < 1e-11), "{errors:?}");
        }
    }
}
