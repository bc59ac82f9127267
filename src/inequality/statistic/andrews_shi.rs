//! The tests of Andrews and Shi (2016), Sections 3 and 4.
//!
//! The arithmetic is in sums and not means, so that counts stay whole and a resample that ties
//! with the sample does so exactly.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::block::{Block, Lanes, Total, WIDTH, larger};
use super::gaussian;
use super::moments::{Partition, Sample, Shape, Space, Visitor};
use super::projection::Projection;
use super::resample::{Decision, Resamples, Scheme};
use crate::numeric::resample::{order_statistic, share_at_least};

/// How the violations at one τ and one cube are combined: equation (3.9).
#[derive(Clone, Copy, Debug, Deserialize, Serialize, JsonSchema, PartialEq)]
pub(crate) enum Function {
    /// The sum of squared t-ratios.
    S1,
    /// The quasi-likelihood ratio. With several functions it needs their products.
    S2,
    /// The largest squared t-ratio.
    S3,
    /// The sum of squares, not studentised.
    S4,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Test {
    pub function: Function,
    /// ε in (3.4).
    pub epsilon: f64,
    /// Whether variances divide by one less than the size.
    pub unbiased: bool,
    /// κₙ in (4.1): the t-ratio above which an inequality counts as slack.
    pub kappa: f64,
    /// Bₙ in (4.2): the standard deviations by which a slack inequality is raised.
    pub shift: f64,
    /// η in Step 5.
    pub eta: f64,
    pub level: f64,
}

/// The size times Σ̄ of (3.4), in a sample of one size.
pub(super) struct Spread {
    pub inverse_size: f64,
    pub correction: f64,
    /// The term in ε, for each function.
    pub floors: Vec<f64>,
}

impl Spread {
    #[inline(always)]
    pub fn between(&self, sum: f64, other: f64, product: f64) -> f64 {
        (product - sum * other * self.inverse_size) * self.correction
    }

    #[inline(always)]
    pub fn of(&self, function: usize, sum: f64, square: f64) -> f64 {
        larger(self.between(sum, sum, square), 0.0) + self.floors[function]
    }
}

impl Test {
    /// For each θ, the CvM test and then the KS test. They share nearly all their work.
    pub fn decide(&self, sample: &Sample, resamples: &Resamples) -> Vec<[Decision; 2]> {
        let rows = resamples.rows;
        let uncentered = vec![0.0; sample.totals.len()];
        let mut observed = vec![Lanes::ZERO; 2 * sample.moments.shape().points];
        self.statistic(sample, rows, &uncentered).of(&Block::sample(rows), &mut Space::default(), &mut observed);
        let (size, centers) = match resamples.scheme {
            Scheme::Subsample(size) => (size, uncentered),
            _ => (rows, self.centers(sample, rows)),
        };
        let statistic = self.statistic(sample, size, &centers);
        let distributions = match resamples.scheme {
            Scheme::Multiplier => gaussian::distributions(&statistic, resamples),
            _ => resamples.distributions(observed.len(), |block, space, found| statistic.of(block, space, found)),
        };
        let decide = |(observed, draws): (&Lanes, &Vec<f64>)| {
            let critical = order_statistic(draws, self.level + self.eta) + self.eta;
            Decision {
                statistic: observed[0],
                critical: if draws.iter().any(|draw| draw.is_nan()) { f64::NAN } else { critical },
                p_value: (share_at_least(draws, observed[0] - self.eta) + self.eta).min(1.0),
            }
        };
        observed.iter().zip(&distributions).map(decide).collect::<Vec<_>>().as_chunks().0.to_vec()
    }

    fn spread(&self, sample: &Sample, size: usize) -> Spread {
        let size = size as f64;
        Spread {
            inverse_size: 1.0 / size,
            correction: size / (size - f64::from(self.unbiased)),
            floors: sample.scales.iter().map(|scale| size * self.epsilon * scale).collect(),
        }
    }

    /// What Step 4 takes from each bootstrap sum: the sample's own, less the shift of a slack inequality.
    fn centers(&self, sample: &Sample, rows: usize) -> Vec<f64> {
        let shape = sample.moments.shape();
        let spread = self.spread(sample, rows);
        let center = |(&[sum, square], j): (&[f64; 2], usize)| {
            let sd = spread.of(j, sum, square).sqrt();
            if j < shape.inequalities && sum > self.kappa * sd { sum - self.shift * sd } else { sum }
        };
        sample.totals.iter().zip((0..shape.functions).cycle()).map(center).collect()
    }

    fn statistic<'a>(&self, sample: &'a Sample, size: usize, centers: &'a [f64]) -> CubeStatistic<'a> {
        let shape = sample.moments.shape();
        let Partition { places, weights, .. } = sample.moments.cells();
        CubeStatistic {
            sample,
            shape,
            places,
            weights,
            function: self.function,
            spread: self.spread(sample, size),
            centers,
        }
    }
}

/// Equations (3.7) and (3.8), in resamples of one size.
pub(super) struct CubeStatistic<'a> {
    pub sample: &'a Sample,
    pub shape: Shape,
    pub places: &'a [usize],
    pub weights: &'a [f64],
    pub function: Function,
    pub spread: Spread,
    pub centers: &'a [f64],
}

impl CubeStatistic<'_> {
    /// Raises `statistics` from zero to the CvM and KS statistics of each θ.
    pub fn of(&self, block: &Block, space: &mut Space<2>, statistics: &mut [Lanes]) {
        let Shape { inequalities, functions, .. } = self.shape;
        let moments = &self.sample.moments;
        let statistics = statistics.as_chunks_mut().0;
        if self.function == Function::S2 && functions > 1 {
            let projection = Projection::new(inequalities, functions);
            moments.scan(block, space, &mut Projected { statistic: self, projection, statistics });
        } else {
            moments.scan(block, space, &mut Combined { statistic: self, statistics });
        }
    }

    /// The centers at one θ and τ, by cube and function.
    #[inline(always)]
    fn centers(&self, number: usize) -> &[f64] {
        let count = self.weights.len() * self.shape.functions;
        &self.centers[number * count..][..count]
    }

    /// The weighted sum and the largest of S₁, S₃ or S₄ over the cubes.
    #[inline(always)]
    fn over_cubes<T: Total>(
        &self,
        (function, inequalities, functions): (Function, usize, usize),
        centers: &[f64],
        stride: usize,
        by_set: &[[Lanes<T>; 2]],
    ) -> [Lanes; 2] {
        let mut integral = Lanes::ZERO;
        let mut largest = Lanes::ZERO;
        for ((place, &weight), centers) in self.places.iter().zip(self.weights).zip(centers.chunks_exact(functions)) {
            // Adding to a negative zero changes nothing, so the compiler can drop it.
            let mut value = Lanes::from_fn(|_| -0.0);
            for (j, &center) in centers.iter().enumerate() {
                let [sums, squares] = &by_set[place * stride + j];
                let sums = sums.real();
                let squares = squares.real();
                // Skipping saves the divisions, but some lane of counts nearly always falls short.
                if !T::IS_WHOLE && j < inequalities && is_met(&sums, center) {
                    continue;
                }
                let least = if j < inequalities { 0.0 } else { f64::NEG_INFINITY };
                let gaps = Lanes::from_fn(|i| larger(center - sums[i], least));
                let term = match function {
                    Function::S4 => Lanes::from_fn(|i| gaps[i] * gaps[i] * self.spread.inverse_size),
                    _ => Lanes::from_fn(|i| gaps[i] * gaps[i] / self.spread.of(j, sums[i], squares[i])),
                };
                if function == Function::S3 { value.raise(&term) } else { value.add(&term) }
            }
            integral.add_scaled(weight, &value);
            largest.raise(&value);
        }
        [integral, largest]
    }
}

/// Whether no resample violates an inequality.
#[inline(always)]
fn is_met(sums: &Lanes, center: f64) -> bool {
    let mut is_violated = false;
    for i in 0..WIDTH {
        is_violated |= sums[i] < center;
    }
    !is_violated
}

/// The statistics under S₁, S₃ or S₄. For one function, S₂ is S₁.
struct Combined<'a> {
    statistic: &'a CubeStatistic<'a>,
    statistics: &'a mut [[Lanes; 2]],
}

impl Visitor<2> for Combined<'_> {
    #[inline(always)]
    fn visit<T: Total>(&mut self, number: usize, stride: usize, by_set: &[[Lanes<T>; 2]]) {
        let statistic = self.statistic;
        let centers = self.statistic.centers(number);
        let [integral, largest] = match (statistic.function, statistic.shape.inequalities, statistic.shape.functions) {
            // The usual case gets a loop compiled for it alone.
            (Function::S1, 1, 1) => statistic.over_cubes((Function::S1, 1, 1), centers, stride, by_set),
            other => statistic.over_cubes(other, centers, stride, by_set),
        };
        let [cvm, ks] = &mut self.statistics[number / statistic.shape.taus];
        cvm.raise(&integral);
        ks.raise(&largest);
    }
}

/// The statistics under S₂, with several functions.
struct Projected<'a> {
    statistic: &'a CubeStatistic<'a>,
    projection: Projection,
    statistics: &'a mut [[Lanes; 2]],
}

impl Visitor<2> for Projected<'_> {
    fn visit<T: Total>(&mut self, number: usize, stride: usize, by_set: &[[Lanes<T>; 2]]) {
        let CubeStatistic { shape, places, weights, spread, .. } = self.statistic;
        let [cvm, ks] = &mut self.statistics[number / shape.taus];
        let mut integral = Lanes::ZERO;
        for (cube, place) in places.iter().enumerate() {
            let totals = &by_set[place * stride..];
            let centers = &self.statistic.centers(number)[cube * shape.functions..];
            let value = Lanes::from_fn(|lane| {
                let [sum, product] = [0, 1].map(|k| move |j: usize| -> f64 { totals[j][k][lane].into() });
                let covariance = |i: usize, j: usize| match i == j {
                    true => spread.of(j, sum(j), product(j)),
                    false => spread.between(sum(i), sum(j), product(shape.functions + j * (j - 1) / 2 + i)),
                };
                self.projection.distance(|j| sum(j) - centers[j], covariance)
            });
            integral.add_scaled(weights[cube], &value);
            ks.raise(&value);
        }
        cvm.raise(&integral);
        // A maximum passes over NaN, and a failed projection must not go unseen.
        [cvm, ks].into_iter().for_each(|statistic| statistic.add_scaled(0.0, &integral));
    }
}
