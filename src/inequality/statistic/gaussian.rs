//! The asymptotic critical value: Andrews and Shi (2016), equations (C.1) to (C.3).
//!
//! The sum of e·(m·g − its mean) over rows, for standard normal e, is a Gaussian process with exactly the sample's
//! covariance kernel. So no covariance matrix is formed, however many moments there are.

use super::andrews_shi::{CubeStatistic, Function};
use super::block::{Block, Lanes, Total, larger};
use super::moments::{Shape, Space, Visitor};
use super::projection::Projection;
use super::resample::Resamples;

/// The CvM and KS draws of each θ. Every draw has the sample's own variances.
pub(super) fn distributions(statistic: &CubeStatistic, resamples: &Resamples) -> Vec<Vec<f64>> {
    let Shape { points, inequalities, functions, .. } = statistic.shape;
    let is_projected = statistic.function == Function::S2 && functions > 1;
    let mut products = Products { statistic, values: Vec::new() };
    if is_projected {
        statistic.sample.moments.scan(&Block::sample(resamples.rows), &mut Space::default(), &mut products);
    }
    resamples.distributions(2 * points, |block, space: &mut Space<1>, found| {
        let total = block.total();
        let mut process = Process {
            statistic,
            products: &products.values,
            projection: is_projected.then(|| Projection::new(inequalities, functions)),
            mean_weight: Lanes::from_fn(|i| total[i] * statistic.spread.inverse_size),
            moments: vec![Lanes::ZERO; functions],
            statistics: found.as_chunks_mut().0,
        };
        statistic.sample.moments.scan(block, space, &mut process);
    })
}

fn pairs(functions: usize) -> usize {
    functions * (functions - 1) / 2
}

/// The sample's sums of the products of different functions, by θ, τ, cube and pair.
struct Products<'a> {
    statistic: &'a CubeStatistic<'a>,
    values: Vec<f64>,
}

impl Visitor<2> for Products<'_> {
    fn visit<T: Total>(&mut self, _: usize, stride: usize, by_set: &[[Lanes<T>; 2]]) {
        let functions = self.statistic.shape.functions;
        for place in self.statistic.places {
            let totals = &by_set[place * stride + functions..][..pairs(functions)];
            self.values.extend(totals.iter().map(|[_, product]| -> f64 { product[0].into() }));
        }
    }
}

/// One block of draws of the process.
struct Process<'a> {
    statistic: &'a CubeStatistic<'a>,
    products: &'a [f64],
    /// Present under S₂ with several functions.
    projection: Option<Projection>,
    mean_weight: Lanes,
    /// ν + φ of each function in one cube.
    moments: Vec<Lanes>,
    statistics: &'a mut [[Lanes; 2]],
}

impl Process<'_> {
    /// The function S of `moments`, for the cube with this number among those of every θ and τ.
    #[inline(always)]
    fn violation(&mut self, cube: usize) -> Lanes {
        let CubeStatistic { sample, shape, function, spread, .. } = self.statistic;
        let totals = &sample.totals[cube * shape.functions..];
        let variance = |j: usize| spread.of(j, totals[j][0], totals[j][1]);
        if let Some(projection) = &mut self.projection {
            let products = &self.products[cube * pairs(shape.functions)..];
            let covariance = |i: usize, j: usize| match i == j {
                true => variance(j),
                false => spread.between(totals[i][0], totals[j][0], products[pairs(j) + i]),
            };
            return Lanes::from_fn(|lane| projection.distance(|j| self.moments[j][lane], covariance));
        }
        let mut value = Lanes::ZERO;
        for (j, moments) in self.moments.iter().enumerate() {
            let least = if j < shape.inequalities { 0.0 } else { f64::NEG_INFINITY };
            let factor = if *function == Function::S4 { spread.inverse_size } else { 1.0 / variance(j) };
            let term = Lanes::from_fn(|i| larger(-moments[i], least).powi(2) * factor);
            if *function == Function::S3 { value.raise(&term) } else { value.add(&term) }
        }
        value
    }
}

impl Visitor<1> for Process<'_> {
    #[inline(always)]
    fn visit<T: Total>(&mut self, number: usize, stride: usize, by_set: &[[Lanes<T>; 1]]) {
        let CubeStatistic { sample, shape, places, weights, spread, centers, .. } = self.statistic;
        let root = spread.correction.sqrt();
        let mut integral = Lanes::ZERO;
        let mut largest = Lanes::ZERO;
        for (cube, (place, &weight)) in (number * places.len()..).zip(places.iter().zip(*weights)) {
            for (j, moments) in self.moments.iter_mut().enumerate() {
                let [sum, _] = sample.totals[cube * shape.functions + j];
                let shift = sum - centers[cube * shape.functions + j];
                let drawn = by_set[place * stride + j][0].real();
                *moments = Lanes::from_fn(|i| root * (drawn[i] - self.mean_weight[i] * sum) + shift);
            }
            let value = self.violation(cube);
            integral.add_scaled(weight, &value);
            largest.raise(&value);
        }
        for (statistic, value) in self.statistics[number / shape.taus].iter_mut().zip([integral, largest]) {
            statistic.raise(&value);
            // A maximum passes over NaN, and a failed projection must not go unseen.
            statistic.add_scaled(0.0, &integral);
        }
    }
}
