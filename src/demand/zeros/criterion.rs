//! The weighted sum of squared violations, and its minimum over θ and β.

use nalgebra::DVector;

use super::{InverseDemand, Problem};
use crate::cubes::{Bands, Design, Direction, Solver};
use crate::demand::market::MeanUtilities;
use crate::failure::Failure;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::linear::norm;
use crate::numeric::minimize::{Minimum, Point, Stopping, minimize};

/// The criterion at violations of about 1e-6 in mean utility.
pub(super) const NEARLY_ZERO: f64 = 1e-12;

/// What stays at a given value while the rest is minimised over.
#[derive(Clone, Copy)]
pub(super) enum Hold {
    Nothing,
    /// A free linear coefficient.
    Linear(usize, f64),
    /// A free element of θ.
    Nonlinear(usize, f64),
    /// The mean elasticity, by way of the price's linear coefficient.
    Elasticity(usize, f64),
}

/// A point in the parameter space.
#[derive(Clone)]
pub(super) struct Position {
    /// The free elements of θ.
    pub free: Vec<f64>,
    /// The free linear coefficients, then the fixed effects.
    pub beta: Vec<f64>,
}

/// The criterion at one θ, minimised over β.
pub(super) struct Profile {
    pub position: Position,
    pub point: Point,
    /// For each element of β, whether other minimisers may give it other values.
    pub undetermined: Vec<bool>,
    /// ∂β/∂θ, which predicts β at the next θ.
    slopes: Vec<Vec<f64>>,
    lower: Vec<f64>,
    upper: Vec<f64>,
}

/// The criterion with a weight on each market.
pub(super) struct Criterion<'a> {
    problem: &'a Problem,
    row_weights: Vec<f64>,
    pub design: Design,
    gap: Vec<f64>,
    /// For each ρ, its place in θ, and the slopes in it of the upper bound and of the gap.
    by_rho: Vec<(usize, [Vec<f64>; 2])>,
    solver: Solver,
    /// A second parameter that stays at a value in every search.
    pinned: Hold,
    /// What a pinned linear coefficient adds to each cube's fit. Its column of the design is then zero.
    pinned_fit: Option<Vec<f64>>,
    /// The factors on each cube's upper and lower moment, if they differ. Each cube is then two rows of the design.
    factors: Option<&'a [Vec<f64>; 2]>,
}

impl<'a> Criterion<'a> {
    /// A weight may be negative, as in a recentred bootstrap.
    pub fn new(problem: &'a Problem, market_weights: &[f64]) -> Self {
        let row_weights = problem.row_weights(market_weights);
        let linear = &problem.linear;
        let sums = |values: &Vec<f64>| problem.sums(&row_weights, values);
        let mut by_rho = Vec::new();
        if let Some(slopes) = &problem.shifted.by_rho {
            let [upper, gap] = slopes.each_ref().map(|slopes| problem.demand.split_by_rho(slopes));
            by_rho.extend(upper.iter().zip(&gap).map(|((index, upper), (_, gap))| (*index, [sums(upper), sums(gap)])));
        }
        Self {
            design: problem.choice.cubes.design(&linear.columns, &linear.effects, &row_weights, &problem.scales),
            gap: sums(&problem.shifted.gap),
            by_rho,
            solver: Solver::default(),
            pinned: Hold::Nothing,
            pinned_fit: None,
            factors: None,
            problem,
            row_weights,
        }
    }

    /// Keeps a coefficient or an element of θ at a value, besides what each search holds.
    pub fn pinned(mut self, pinned: Hold) -> Self {
        if let Hold::Linear(k, value) = pinned {
            self.pinned_fit = Some(self.design.dense[k].iter().map(|sum| value * sum).collect());
            self.design.dense[k].fill(0.0);
        }
        Self { pinned, ..self }
    }

    /// The same criterion, with each cube's upper and lower moment multiplied by its own of `factors`.
    pub fn reweighted<'b>(&self, factors: &'b [Vec<f64>; 2]) -> Criterion<'b>
    where
        'a: 'b,
    {
        Criterion {
            problem: self.problem,
            row_weights: self.row_weights.clone(),
            design: self.design.doubled(factors),
            gap: self.gap.clone(),
            by_rho: self.by_rho.clone(),
            solver: Solver::default(),
            pinned: self.pinned,
            pinned_fit: self.pinned_fit.clone(),
            factors: Some(factors),
        }
    }

    /// Where a search begins when nothing better is known.
    pub fn start(&self) -> Position {
        let free = self.problem.search.variables.iter().map(|variable| variable.start).collect();
        Position { free, beta: vec![0.0; self.design.coefficients()] }
    }

    /// The cube sums of the lower and the upper bound.
    pub fn bands(&self, mean_utility: &[f64], free: &[f64]) -> [Vec<f64>; 2] {
        let mut bounds = self.problem.shifted.upper.clone();
        let rows = self.row_weights.len();
        add_scaled(&mut bounds, 1.0, &mean_utility[..rows]);
        let mut upper = self.problem.sums(&self.row_weights, &bounds);
        let mut lower: Vec<f64> = upper.iter().zip(&self.gap).map(|(upper, gap)| upper - gap).collect();
        for (index, [upper_slope, gap_slope]) in &self.by_rho {
            let rho = self.problem.search.theta(free)[*index];
            [&mut upper, &mut lower].into_iter().for_each(|end| add_scaled(end, rho, upper_slope));
            add_scaled(&mut lower, -rho, gap_slope);
        }
        if self.problem.shifted.is_outer {
            add_scaled(&mut lower, -1.0, &self.problem.sums(&self.row_weights, &mean_utility[rows..]));
        }
        if let Some(fit) = &self.pinned_fit {
            [&mut upper, &mut lower].into_iter().for_each(|end| add_scaled(end, -1.0, fit));
        }
        let Some([for_upper, for_lower]) = self.factors else { return [lower, upper] };
        let open = |end: f64| std::iter::repeat_n(end, upper.len());
        [
            open(f64::NEG_INFINITY).chain(products(for_lower, &lower)).collect(),
            products(for_upper, &upper).chain(open(f64::INFINITY)).collect(),
        ]
    }

    /// How the bands move with free element `i` of θ.
    fn direction(&self, utilities: &MeanUtilities, i: usize) -> Direction {
        let problem = self.problem;
        let (of_utility, of_gap) = utilities.jacobian[problem.search.indices[i]].split_at(self.row_weights.len());
        let mut upper = problem.sums(&self.row_weights, of_utility);
        let mut gap = problem.shifted.is_outer.then(|| problem.sums(&self.row_weights, of_gap));
        let by_rho = self.by_rho.iter().find(|(index, _)| *index == problem.search.indices[i]);
        if let Some((_, [upper_slope, gap_slope])) = by_rho {
            add_scaled(&mut upper, 1.0, upper_slope);
            gap = Some(gap_slope.clone());
        }
        let lower: Option<Vec<f64>> = gap.map(|gap| upper.iter().zip(gap).map(|(upper, gap)| upper - gap).collect());
        let Some([for_upper, for_lower]) = self.factors else { return Direction { upper, lower } };
        let both = products(for_upper, &upper).chain(products(for_lower, lower.as_ref().unwrap_or(&upper)));
        Direction { upper: both.collect(), lower: None }
    }

    /// At a minimum, [`Solver::sensitivities`] of functions of the linear coefficients and the `moving` elements of θ.
    pub fn sensitivities(
        &mut self,
        utilities: &MeanUtilities,
        position: &mut Position,
        moving: &[usize],
        gradients: &[Vec<f64>],
    ) -> Option<Vec<[Vec<f64>; 2]>> {
        let [lower, upper] = self.bands(&utilities.values, &position.free);
        let directions: Vec<Direction> = moving.iter().map(|&i| self.direction(utilities, i)).collect();
        let bands = Bands { design: &self.design, lower: &lower, upper: &upper };
        self.solver.minimize(bands, &mut position.beta, None).ok()?;
        self.solver.sensitivities(bands, &directions, gradients)
    }

    /// Minimises over β, and differentiates by the free elements of θ that `moving` lists.
    pub fn profile(
        &mut self,
        inverse: &mut dyn InverseDemand,
        hold: Hold,
        moving: &[usize],
        mut position: Position,
    ) -> Result<Profile, Failure> {
        let problem = self.problem;
        let rows = self.row_weights.len();
        let utilities = inverse.at(&position.free)?;
        let [lower, upper] = self.bands(&utilities.values, &position.free);
        let held = match hold {
            Hold::Linear(k, value) => Some((k, value)),
            Hold::Elasticity(k, value) => Some((k, (value - utilities.values[rows + 1]) / utilities.values[rows])),
            Hold::Nothing | Hold::Nonlinear(..) => None,
        };
        let direction = |&i: &usize| {
            let mut direction = self.direction(utilities, i);
            if let (Hold::Elasticity(..), Some((k, coefficient))) = (hold, held) {
                // The coefficient moves with θ, so as to keep the elasticity.
                let column = &utilities.jacobian[problem.search.indices[i]];
                let fall = (column[rows + 1] + coefficient * column[rows]) / utilities.values[rows];
                for end in [&mut direction.upper].into_iter().chain(&mut direction.lower) {
                    add_scaled(end, fall, &self.design.dense[k]);
                }
            }
            direction
        };
        let directions: Vec<Direction> = moving.iter().map(direction).collect();
        let held = held.map(|(k, value)| {
            position.beta[k] = value;
            k
        });
        let bands = Bands { design: &self.design, lower: &lower, upper: &upper };
        let value = self.solver.minimize(bands, &mut position.beta, held)?;
        let response = self.solver.response(bands, held, &directions);
        let point = Point { value, gradient: DVector::from_vec(response.gradient), curvature: response.curvature };
        Ok(Profile { position, point, undetermined: response.undetermined, slopes: response.slopes, lower, upper })
    }

    /// Searches from `start`. `visit` sees each θ on the way.
    pub fn minimize(
        &mut self,
        inverse: &mut dyn InverseDemand,
        hold: Hold,
        mut start: Position,
        stopping: Stopping,
        mut visit: impl FnMut(&[f64], &Point),
    ) -> Result<(Profile, Minimum), Failure> {
        let mut moving: Vec<usize> = (0..start.free.len()).collect();
        for hold in [hold, self.pinned] {
            if let Hold::Nonlinear(i, value) = hold {
                start.free[i] = value;
                moving.retain(|&other| other != i);
            }
        }
        if let Hold::Linear(k, value) = self.pinned {
            start.beta[k] = value;
        }
        let all = self.problem.search.from(&start.free);
        let variables: Vec<_> = moving.iter().map(|&i| all[i].clone()).collect();
        let mut evaluate = |last: Option<Profile>, values: &[f64]| {
            let Some(last) = last else {
                let mut position = start.clone();
                moving.iter().zip(values).for_each(|(&i, &value)| position.free[i] = value);
                return self.profile(inverse, hold, &moving, position);
            };
            if moving.iter().zip(values).all(|(&i, &value)| last.position.free[i] == value) {
                return Ok(last);
            }
            let mut position = last.position;
            for ((&i, &value), slope) in moving.iter().zip(values).zip(&last.slopes) {
                add_scaled(&mut position.beta, value - position.free[i], slope);
                position.free[i] = value;
            }
            self.profile(inverse, hold, &moving, position)
        };
        let mut last = None;
        let mut least =
            Minimum { at: Vec::new(), value: f64::INFINITY, evaluations: 0, gradient: 0.0, flat: Vec::new() };
        let search = minimize(&variables, stopping, |values| {
            let next = evaluate(last.take(), values)?;
            let profile: &mut Profile = last.insert(next);
            visit(&profile.position.free, &profile.point);
            least.evaluations += 1;
            if profile.point.value < least.value {
                least.at = values.to_vec();
                least.value = profile.point.value;
            }
            Ok(profile.point.clone())
        });
        // A search that stalls in the rounding of a criterion of zero has found a minimum all the same.
        let minimum = match search {
            Err(_) if least.value < NEARLY_ZERO => least,
            search => search?,
        };
        Ok((evaluate(last, &minimum.at)?, minimum))
    }

    /// The values of a linear coefficient that minimise the criterion as well as `profile` does.
    pub fn range(&mut self, profile: &Profile, k: usize) -> Result<[f64; 2], Failure> {
        let length = norm(&self.design.dense[k]);
        if length == 0.0 {
            return Ok([f64::NEG_INFINITY, f64::INFINITY]);
        }
        let bands = Bands { design: &self.design, lower: &profile.lower, upper: &profile.upper };
        self.solver.range(bands, &profile.position.beta, k, 1.0 / length)
    }
}

fn products<'v>(factors: &'v [f64], values: &'v [f64]) -> impl Iterator<Item = f64> + 'v {
    factors.iter().zip(values).map(|(factor, value)| factor * value)
}

impl Problem {
    /// Each row's lower and upper bound, less its fitted mean utility.
    pub fn residuals(&self, mean_utility: &[f64], position: &Position) -> [Vec<f64>; 2] {
        let rows = self.markets.rows.len();
        let mut upper = self.shifted.upper.clone();
        let mut gap = self.shifted.gap.clone();
        add_scaled(&mut upper, 1.0, &mean_utility[..rows]);
        let theta = self.search.theta(&position.free);
        for (values, slopes) in [&mut upper, &mut gap].into_iter().zip(self.shifted.by_rho.iter().flatten()) {
            for (index, slopes) in self.demand.split_by_rho(slopes) {
                add_scaled(values, theta[index], &slopes);
            }
        }
        if self.shifted.is_outer {
            add_scaled(&mut gap, 1.0, &mean_utility[rows..]);
        }
        let (slopes, mut effects) = position.beta.split_at(self.linear.columns.len());
        self.linear.columns.iter().zip(slopes).for_each(|(column, slope)| add_scaled(&mut upper, -slope, column));
        for groups in &self.linear.effects {
            add_scaled(&mut upper, -1.0, &groups.spread(&effects[..groups.count()]));
            effects = &effects[groups.count()..];
        }
        [upper.iter().zip(gap).map(|(upper, gap)| upper - gap).collect(), upper]
    }

    pub fn row_weights(&self, market_weights: &[f64]) -> Vec<f64> {
        let mut weights = vec![0.0; self.markets.rows.len()];
        self.markets.ranges.iter().zip(market_weights).for_each(|(range, &weight)| weights[range.clone()].fill(weight));
        weights
    }

    /// The criterion at the position that has these [`Problem::residuals`]. `factors` are those of [`Criterion::reweighted`].
    pub fn criterion_of(&self, residuals: &[Vec<f64>; 2], row_weights: &[f64], factors: Option<&[Vec<f64>; 2]>) -> f64 {
        let [mut lower, mut upper] = residuals.each_ref().map(|residuals| self.sums(row_weights, residuals));
        if let Some([for_upper, for_lower]) = factors {
            upper = products(for_upper, &upper).collect();
            lower = products(for_lower, &lower).collect();
        }
        upper.iter_mut().for_each(|sum| *sum = sum.min(0.0));
        lower.iter_mut().for_each(|sum| *sum = sum.max(0.0));
        (dot(&upper, &upper) + dot(&lower, &lower)) / 2.0
    }

    /// The weighted sum of `values` over each cube, on the criterion's scale.
    fn sums(&self, row_weights: &[f64], values: &[f64]) -> Vec<f64> {
        self.choice.cubes.scaled_sums(values, row_weights, &self.scales)
    }
}
