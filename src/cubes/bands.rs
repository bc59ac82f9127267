//! Least squares to intervals: the convex problem inside every moment-inequality criterion.
//!
//! Minimises ½ Σ ([f - upper]₊² + [lower - f]₊²) over the coefficients of f = design · β. It is
//! piecewise quadratic, so Newton's method on the violated rows ends in a few steps.

use nalgebra::DMatrix;

use super::design::Design;
use super::equations::{LEAST_DAMPING, NormalEquations};
use crate::failure::Failure;
use crate::numeric::extent::{extent, extent_of_minimum};
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::linear::Semidefinite;
use crate::numeric::violations::outside;

const MAX_STEPS: usize = 2000;
/// Rows are scaled to be of order 1, so a criterion below this is rounding.
const ZERO: f64 = 1e-24;
const FIRST_DAMPING: f64 = 0.1;

/// The interval of each row. `lower` may exceed `upper`, as it can in a recentred bootstrap.
#[derive(Clone, Copy)]
pub(crate) struct Bands<'a> {
    pub design: &'a Design,
    pub lower: &'a [f64],
    pub upper: &'a [f64],
}

/// Working space, which after [`Solver::minimize`] describes the solution.
#[derive(Default)]
pub(crate) struct Solver {
    fitted: Vec<f64>,
    change: Vec<f64>,
    masks: Vec<[u32; 2]>,
    earlier_masks: Vec<[u32; 2]>,
    /// The rows outside their interval, and by how much.
    violated: Vec<u32>,
    residuals: Vec<f64>,
    /// The dense columns on those rows.
    gathered: Vec<Vec<f64>>,
}

impl Solver {
    /// Moves `beta` to a minimum, keeping the coefficient `held` where it is, and returns the criterion.
    pub fn minimize(&mut self, bands: Bands, beta: &mut [f64], held: Option<usize>) -> Result<f64, Failure> {
        self.fitted.resize(bands.upper.len(), 0.0);
        self.change.resize(bands.upper.len(), 0.0);
        bands.design.fit(beta, &mut self.fitted);
        let mut value = self.find_violations(bands);
        // A fixed effect inside its own band feels no curvature, so a plain Newton step would throw it
        // far out. Levenberg and Marquardt's damping holds it back until the violated rows settle.
        let is_damped = bands.design.anchored.is_some();
        let mut damping = if is_damped { FIRST_DAMPING } else { 0.0 };
        for _ in 0..MAX_STEPS {
            if !value.is_finite() {
                return Err(Failure::new("not_finite", "the moment inequalities are not finite"));
            }
            // Solve for the step, and stop if it promises nothing.
            let equations = self.factor(bands.design, held, damping);
            let gradient = self.cross(bands.design, &self.residuals);
            let mut step = gradient.clone();
            equations.solve(&mut step);
            let decrement = dot(&gradient, &step);
            let is_newton = damping <= LEAST_DAMPING;
            if decrement <= 1e-16 * value + ZERO {
                if is_newton {
                    return Ok(value);
                }
                damping = LEAST_DAMPING;
                continue;
            }

            // Take the whole step.
            bands.design.fit(&step, &mut self.change);
            add_scaled(&mut self.fitted, -1.0, &self.change);
            add_scaled(beta, -1.0, &step);
            std::mem::swap(&mut self.masks, &mut self.earlier_masks);
            let mut reached = self.find_violations(bands);
            let is_settled = self.masks == self.earlier_masks;
            if is_settled && !is_damped {
                // The same rows are violated, so the quadratic that was just minimised is the criterion.
                return Ok(reached);
            }

            // Go back along it if it gained too little.
            let mut back = 0.0;
            if reached > value - 0.05 * decrement {
                back = self.line_search(bands, decrement);
                add_scaled(&mut self.fitted, back, &self.change);
                add_scaled(beta, back, &step);
                reached = self.find_violations(bands);
            }
            let has_stalled = reached >= value;
            if has_stalled && is_newton {
                return Ok(reached);
            }
            if is_damped {
                damping = next_damping(damping, 1.0 - back, is_settled || has_stalled);
            }
            value = reached;
        }
        Err(Failure::new("not_converged", format!("the linear coefficients did not settle in {MAX_STEPS} steps")))
    }

    /// Lists the violations and returns the criterion.
    fn find_violations(&mut self, bands: Bands) -> f64 {
        // Masks spare a hard-to-predict branch on each row.
        self.masks.resize(self.fitted.len().div_ceil(32), [0; 2]);
        outside(&self.fitted, bands.lower, bands.upper, &mut self.masks);
        let count = self.masks.iter().flatten().map(|mask| mask.count_ones() as usize).sum();
        self.violated.resize(count, 0);
        self.residuals.resize(count, 0.0);
        let mut entries = self.violated.iter_mut().zip(&mut self.residuals);
        for (side, band) in [bands.upper, bands.lower].into_iter().enumerate() {
            for (block, masks) in self.masks.iter().enumerate() {
                let mut mask = masks[side];
                for (violated, residual) in entries.by_ref().take(mask.count_ones() as usize) {
                    let row = block * 32 + mask.trailing_zeros() as usize;
                    mask &= mask - 1;
                    (*violated, *residual) = (row as u32, self.fitted[row] - band[row]);
                }
            }
        }
        dot(&self.residuals, &self.residuals) / 2.0
    }

    /// How far to go back along the full step, between 0 and 1, to where the slope vanishes.
    fn line_search(&self, bands: Bands, decrement: f64) -> f64 {
        let (mut low, mut high, mut back) = (0.0, 1.0, 0.0);
        for _ in 0..100 {
            let (mut slope, mut curvature) = (0.0, 0.0);
            for ((fitted, change), (lower, upper)) in
                self.fitted.iter().zip(&self.change).zip(bands.lower.iter().zip(bands.upper))
            {
                let fitted = fitted + back * change;
                let (above, below) = ((fitted - upper).max(0.0), (fitted - lower).min(0.0));
                slope += (above + below) * change;
                curvature += f64::from(u8::from(above > 0.0) + u8::from(below < 0.0)) * change * change;
            }
            if slope.abs() <= 1e-3 * decrement {
                break;
            }
            *(if slope < 0.0 { &mut low } else { &mut high }) = back;
            let newton = back - slope / curvature;
            back = if low < newton && newton < high { newton } else { (low + high) / 2.0 };
        }
        back
    }

    fn rows(&self) -> impl Iterator<Item = usize> {
        self.violated.iter().map(|&row| row as usize)
    }

    /// The normal equations of the violated rows, without the `held` column.
    /// Anchors that are not violated join them with the weight `damping`.
    fn factor(&mut self, design: &Design, held: Option<usize>, damping: f64) -> NormalEquations {
        self.gathered.resize_with(design.dense.len(), Vec::new);
        for (part, column) in self.gathered.iter_mut().zip(&design.dense) {
            part.clear();
            part.extend(self.violated.iter().map(|&row| column[row as usize]));
        }
        NormalEquations::new(design, &self.violated, &self.gathered, held, damping)
    }

    /// A'v, for one value a violated row.
    fn cross(&self, design: &Design, values: &[f64]) -> Vec<f64> {
        let mut products: Vec<f64> = self.gathered.iter().map(|part| dot(part, values)).collect();
        design.add_sparse_cross(self.rows().zip(values.iter().copied()), &mut products);
        products
    }

    /// Forgets rows that only rounding puts outside their interval. They pin nothing down.
    fn keep_firm_violations(&mut self, bands: Bands) {
        let end = |row: usize| if bands.upper[row].is_finite() { bands.upper[row] } else { bands.lower[row] };
        let is_firm =
            |(row, residual): (usize, &f64)| residual.abs() > 1e-9 * (self.fitted[row].abs() + end(row).abs());
        let firm: Vec<bool> = self.rows().zip(&self.residuals).map(is_firm).collect();
        let (mut for_rows, mut for_residuals) = (firm.iter(), firm.iter());
        self.violated.retain(|_| for_rows.next() == Some(&true));
        self.residuals.retain(|_| for_residuals.next() == Some(&true));
    }

    /// How the minimum responds when the bands move along each of `directions`.
    pub fn response(&mut self, bands: Bands, held: Option<usize>, directions: &[Direction]) -> Response {
        self.keep_firm_violations(bands);
        let factor = self.factor(bands.design, held, 0.0);
        let part = |Direction { upper, lower }: &Direction| {
            let lower = lower.as_ref().unwrap_or(upper);
            self.rows()
                .zip(&self.residuals)
                .map(|(row, &residual)| if residual > 0.0 { upper[row] } else { lower[row] })
                .collect()
        };
        let parts: Vec<Vec<f64>> = directions.iter().map(part).collect();
        let crosses: Vec<Vec<f64>> = parts.iter().map(|part| self.cross(bands.design, part)).collect();
        let mut slopes = crosses.clone();
        slopes.iter_mut().for_each(|slope| factor.solve(slope));
        let curvature = DMatrix::from_fn(parts.len(), parts.len(), |i, j| {
            let whole = dot(&parts[i], &parts[j]);
            let left = whole - dot(&crosses[i], &slopes[j]);
            if left.abs() > 1e-11 * whole.abs() { left } else { 0.0 }
        });
        // Along a direction that the coefficients can undo, a slope is only rounding.
        // A damped search leaves the coefficients a hair from their best, and the slope allows for that.
        let unsettled = bands.design.anchored.as_ref().map(|_| self.cross(bands.design, &self.residuals));
        let slope = |(i, part): (usize, &Vec<f64>)| {
            let allowance = unsettled.as_ref().map_or(0.0, |gradient| dot(&slopes[i], gradient));
            if curvature[(i, i)] > 0.0 { allowance - dot(part, &self.residuals) } else { 0.0 }
        };
        let gradient = parts.iter().enumerate().map(slope).collect();
        Response { gradient, curvature, slopes, undetermined: factor.undetermined() }
    }

    /// How functions of the minimiser move with each row's lower and upper end, while the same rows are violated.
    /// A function is given by its gradient in the dense coefficients and then along the `directions`.
    /// `None` if those rows leave one of these undetermined.
    pub fn sensitivities(
        &mut self,
        bands: Bands,
        directions: &[Direction],
        gradients: &[Vec<f64>],
    ) -> Option<Vec<[Vec<f64>; 2]>> {
        let Response { curvature, slopes, undetermined, .. } = self.response(bands, None, directions);
        let dense = bands.design.dense.len();
        let curvature = Semidefinite::new(curvature);
        if undetermined[..dense].contains(&true) || !curvature.is_regular() {
            return None;
        }
        let equations = self.factor(bands.design, None, 0.0);
        let of_function = |gradient: &Vec<f64>| {
            // Solve the normal equations of coefficients and directions together, with the first concentrated out.
            let mut coefficients = gradient[..dense].to_vec();
            coefficients.resize(bands.design.coefficients(), 0.0);
            let through_coefficients = slopes.iter().map(|slope| dot(slope, &coefficients));
            let mut along: Vec<f64> = through_coefficients.zip(&gradient[dense..]).map(|(a, b)| a + b).collect();
            curvature.solve(&mut along);
            equations.solve(&mut coefficients);
            slopes.iter().zip(&along).for_each(|(slope, &step)| add_scaled(&mut coefficients, step, slope));

            // A violated end's weight is the fit of that solution in its row.
            let mut fitted = vec![0.0; bands.upper.len()];
            bands.design.fit(&coefficients, &mut fitted);
            let mut weights = [vec![0.0; fitted.len()], vec![0.0; fitted.len()]];
            for (row, &residual) in self.rows().zip(&self.residuals) {
                let is_upper = residual > 0.0;
                let moved = |(direction, step): (&Direction, &f64)| {
                    step * direction.lower.as_ref().filter(|_| !is_upper).unwrap_or(&direction.upper)[row]
                };
                weights[usize::from(is_upper)][row] =
                    fitted[row] - directions.iter().zip(&along).map(moved).sum::<f64>();
            }
            weights
        };
        Some(gradients.iter().map(of_function).collect())
    }

    /// The range of the dense coefficient `k` over all minimisers, given one of them. An end may be infinite.
    /// `unit` is a change in the coefficient that matters.
    pub fn range(&mut self, bands: Bands, minimiser: &[f64], k: usize, unit: f64) -> Result<[f64; 2], Failure> {
        let mut beta = minimiser.to_vec();
        let level = self.minimize(bands, &mut beta, None)? * (1.0 + 1e-12) + 100.0 * ZERO;
        let mut ends = [-1.0, 1.0];
        for end in &mut ends {
            let mut rise = |distance: f64| {
                beta[k] = minimiser[k] + *end * distance * unit;
                let value = self.minimize(bands, &mut beta, Some(k))?;
                let column = self.rows().map(|row| bands.design.dense[k][row]);
                let slope: f64 = column.zip(&self.residuals).map(|(entry, residual)| entry * residual).sum();
                // Far out, the rounding in the fitted values grows with the distance.
                Ok::<_, Failure>([value - (level + ZERO * distance * distance), slope * *end * unit])
            };
            // Bisection gives more digits, but is too slow among many fixed effects.
            let distance = match bands.design.anchored {
                Some(_) => extent_of_minimum(1e6, 1e-7, rise)?,
                None => extent(1e6, 1e-10, |distance| rise(distance).map(|[excess, _]| excess <= 0.0))?,
            };
            *end = minimiser[k] + *end * distance * unit;
        }
        Ok(ends)
    }
}

/// More damping after a step of which only a small share was `taken`, and less after one that went well.
fn next_damping(damping: f64, taken: f64, is_settled: bool) -> f64 {
    let factor = match taken {
        _ if is_settled => 1e-3,
        ..0.4 => 2.0 / taken.max(1e-3),
        ..0.9 => 0.5,
        _ => 0.2,
    };
    (damping * factor).clamp(LEAST_DAMPING, 1.0)
}

/// A change in the ends of the bands.
pub(crate) struct Direction {
    pub upper: Vec<f64>,
    /// The same as `upper` if absent.
    pub lower: Option<Vec<f64>>,
}

/// Derivatives of the minimum along some directions.
pub(crate) struct Response {
    pub gradient: Vec<f64>,
    /// The Gauss-Newton curvature, with the coefficients concentrated out.
    pub curvature: DMatrix<f64>,
    /// For each direction, how the coefficients move.
    pub slopes: Vec<Vec<f64>>,
    /// For each coefficient, whether other minimisers may give it other values.
    pub undetermined: Vec<bool>,
}

#[cfg(test)]
#[path = "bands_tests.rs"]
mod tests;
