//! The bound estimator's criterion, and its minimum.

use nalgebra::DVector;

use super::shift::Shifted;
use crate::demand::{Demand, Inversion, Markets, MeanUtilities};
use crate::error::{Error, Result};
use crate::inequality::{Bands, Cubes, Design, Solver};
use crate::limits;
use crate::model::{LinearPart, Search};
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::norm;
use crate::numeric::minimize::{Point, Stopping, minimize};
use crate::outcome::Failure;

/// Gives δ and its Jacobian at any θ, exactly or by interpolation.
pub(super) trait InverseDemand {
    fn at(&mut self, theta: &[f64]) -> Result<&MeanUtilities, Failure>;
}

impl InverseDemand for Inversion<'_> {
    fn at(&mut self, theta: &[f64]) -> Result<&MeanUtilities, Failure> {
        Inversion::at(self, theta)
    }
}

/// One data set, made ready for the search. Resamples share it.
pub(super) struct Problem {
    pub markets: Markets,
    pub demand: Demand,
    pub search: Search,
    pub shifted: Shifted,
    pub linear: LinearPart,
    cubes: Cubes,
    /// √μ(g) over `normaliser`, which makes a violation of 1 in every row a criterion of ½.
    scales: Vec<f64>,
    normaliser: f64,
}

impl Problem {
    pub fn new(
        markets: Markets,
        demand: Demand,
        search: Search,
        mut shifted: Shifted,
        linear: LinearPart,
        cubes: Cubes,
    ) -> Result<Self> {
        let effects: usize = linear.effects.iter().map(|groups| groups.count()).sum();
        if effects > limits::EFFECTS {
            return Err(Error::input(format!(
                "{effects} fixed effects pass this method's limit of {}",
                limits::EFFECTS
            )));
        }
        let parameters = linear.columns.len() + search.variables.len();
        if cubes.len() < parameters {
            let cause = format!("there are fewer cubes ({}) than parameters ({parameters})", cubes.len());
            return Err(Error::input(cause).hint("raise `r_bar`, or add instruments"));
        }
        add_scaled(&mut shifted.upper, -1.0, &linear.offset);
        let roots: Vec<f64> = cubes.weights.iter().map(|weight| weight.sqrt()).collect();
        let normaliser =
            norm(&cubes.members().zip(&roots).map(|(rows, root)| rows.len() as f64 * root).collect::<Vec<_>>());
        let scales = roots.into_iter().map(|root| root / normaliser).collect();
        Ok(Self { markets, demand, search, shifted, linear, cubes, scales, normaliser })
    }
}

#[derive(Clone, Copy)]
pub(super) enum Coefficient {
    Point(f64),
    /// Every value in the range minimises the criterion.
    Range([f64; 2]),
    Unidentified,
}

impl Coefficient {
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Point(value) => Some(value),
            Self::Range([lower, upper]) => Some((lower + upper) / 2.0),
            Self::Unidentified => None,
        }
    }
}

pub(super) struct Solution {
    /// The free elements of θ.
    pub free: Vec<f64>,
    /// One minimiser in the linear coefficients and the fixed effects.
    pub beta: Vec<f64>,
    /// What can be said of each element of `beta`, and then of `free`.
    pub coefficients: Vec<Coefficient>,
    /// Q, on the paper's scale.
    pub objective: f64,
    pub evaluations: u64,
}

/// The criterion with each row counted as often as its market is drawn.
pub(super) struct Criterion<'a> {
    problem: &'a Problem,
    row_weights: Vec<f64>,
    design: Design,
    gap: Vec<f64>,
    solver: Solver,
}

/// The criterion at one θ, minimised over β.
struct Profile {
    free: Vec<f64>,
    beta: Vec<f64>,
    /// ∂β/∂θ, which predicts β at the next θ.
    slopes: Vec<Vec<f64>>,
    undetermined: Vec<bool>,
    lower: Vec<f64>,
    upper: Vec<f64>,
    point: Point,
}

impl<'a> Criterion<'a> {
    /// `counts` gives how often each market is drawn. Without it, each counts once.
    pub fn new(problem: &'a Problem, counts: Option<&[f64]>) -> Self {
        let row_weights = problem.markets.map(|market, _| counts.map_or(1.0, |counts| counts[market]));
        let mut sparse = problem.cubes.sums_by(&problem.linear.effects, |row| row_weights[row]);
        for cube in 0..sparse.ends.len() {
            let range = sparse.range(cube);
            sparse.entries[range].iter_mut().for_each(|(_, value)| *value *= problem.scales[cube]);
        }
        let mut criterion =
            Self { problem, row_weights, design: Design::default(), gap: Vec::new(), solver: Solver::default() };
        criterion.design =
            Design { dense: problem.linear.columns.iter().map(|column| criterion.sums(column)).collect(), sparse };
        criterion.gap = criterion.sums(&problem.shifted.gap);
        criterion
    }

    fn sums(&self, values: &[f64]) -> Vec<f64> {
        let mut sums = self.problem.cubes.sums(|row| self.row_weights[row] * values[row]);
        sums.iter_mut().zip(&self.problem.scales).for_each(|(sum, scale)| *sum *= scale);
        sums
    }

    fn profile(
        &mut self,
        inverse: &mut dyn InverseDemand,
        free: &[f64],
        mut beta: Vec<f64>,
    ) -> Result<Profile, Failure> {
        let search = &self.problem.search;
        let utilities = inverse.at(&search.theta(free))?;
        let mut bounds = utilities.values.clone();
        add_scaled(&mut bounds, 1.0, &self.problem.shifted.upper);
        let upper = self.sums(&bounds);
        let mut lower = upper.clone();
        add_scaled(&mut lower, -1.0, &self.gap);
        let directions: Vec<Vec<f64>> =
            search.indices.iter().map(|&index| self.sums(&utilities.jacobian[index])).collect();
        let bands = Bands { design: &self.design, lower: &lower, upper: &upper };
        let value = self.solver.minimize(bands, &mut beta, None)?;
        let response = self.solver.response(bands, &directions);
        let point = Point { value, gradient: DVector::from_vec(response.gradient), curvature: response.curvature };
        Ok(Profile {
            free: free.to_vec(),
            beta,
            slopes: response.slopes,
            undetermined: response.undetermined,
            lower,
            upper,
            point,
        })
    }

    /// Searches from `near`, or from the model's own start.
    pub fn solve(
        mut self,
        inverse: &mut dyn InverseDemand,
        near: Option<&Solution>,
        stopping: Stopping,
    ) -> Result<Solution, Failure> {
        let problem = self.problem;
        let variables = near.map_or_else(|| problem.search.variables.clone(), |near| problem.search.from(&near.free));
        let first = near.map_or_else(|| vec![0.0; self.design.coefficients()], |near| near.beta.clone());
        let mut evaluate = |last: Option<Profile>, free: &[f64]| match last {
            Some(last) if last.free == free => Ok(last),
            Some(Profile { free: from, mut beta, slopes, .. }) => {
                slopes.iter().enumerate().for_each(|(k, slope)| add_scaled(&mut beta, free[k] - from[k], slope));
                self.profile(inverse, free, beta)
            }
            None => self.profile(inverse, free, first.clone()),
        };
        let mut last = None;
        let minimum = problem.search.identified(minimize(&variables, stopping, |free| {
            let profile = evaluate(last.take(), free)?;
            Ok(last.insert(profile).point.clone())
        })?)?;
        let profile = evaluate(last, &minimum.at)?;
        let mut coefficients =
            (0..profile.beta.len()).map(|k| self.coefficient(&profile, k)).collect::<Result<Vec<_>, _>>()?;
        coefficients.extend(minimum.at.iter().map(|&value| Coefficient::Point(value)));
        let objective = 2.0 * profile.point.value * (problem.normaliser / problem.markets.rows.len() as f64).powi(2);
        Ok(Solution { free: minimum.at, beta: profile.beta, coefficients, objective, evaluations: minimum.evaluations })
    }

    fn coefficient(&mut self, profile: &Profile, k: usize) -> Result<Coefficient, Failure> {
        if !profile.undetermined[k] {
            return Ok(Coefficient::Point(profile.beta[k]));
        }
        // The range of a fixed effect says little, as it reaches down to log ι_ℓ, and there may be thousands.
        let Some(length) = self.design.dense.get(k).map(|column| norm(column)).filter(|&length| length > 0.0) else {
            return Ok(Coefficient::Unidentified);
        };
        let bands = Bands { design: &self.design, lower: &profile.lower, upper: &profile.upper };
        let range = self.solver.range(bands, &profile.beta, k, 1.0 / length)?;
        Ok(if (range[1] - range[0]).is_finite() { Coefficient::Range(range) } else { Coefficient::Unidentified })
    }
}
