//! The tests of Andrews and Shi (2016), Sections 3 and 4.
//!
//! The arithmetic is in sums and not means, so that counts stay whole and a resample that ties
//! with the sample does so exactly.

use serde::Deserialize;

use super::block::{Block, Lanes, Total, WIDTH, larger};
use super::moments::{Sample, Shape, Visitor};
use super::projection::Projection;
use super::resample::{Decision, Resamples, Scheme, order_statistic, share_at_least};

/// How the violations at one τ and one cube are combined: equation (3.9).
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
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
struct Spread {
    inverse_size: f64,
    correction: f64,
    /// The term in ε, for each function.
    floors: Vec<f64>,
}

impl Spread {
    #[inline(always)]
    fn between(&self, sum: f64, other: f64, product: f64) -> f64 {
        (product - sum * other * self.inverse_size) * self.correction
    }

    #[inline(always)]
    fn of(&self, function: usize, sum: f64, square: f64) -> f64 {
        larger(self.between(sum, sum, square), 0.0) + self.floors[function]
    }
}

impl Test {
    /// For each θ, the CvM test and then the KS test. They share nearly all their work.
    pub fn decide(&self, sample: &Sample, resamples: &Resamples) -> Vec<[Decision; 2]> {
        let rows = resamples.rows;
        let uncentered = vec![0.0; sample.totals.len()];
        let observed = self.criterion(sample, rows, &uncentered).of(&Block::sample(rows));
        let (size, centers) = match resamples.scheme {
            Scheme::Subsample(size) => (size, uncentered),
            _ => (rows, self.centers(sample, rows)),
        };
        let criterion = self.criterion(sample, size, &centers);
        let mut distributions = resamples.distributions(|block| criterion.of(block));
        let decide = |(observed, draws): (&Lanes, &mut Vec<f64>)| {
            let critical = order_statistic(draws, self.level + self.eta) + self.eta;
            Decision {
                statistic: observed[0],
                critical: if draws.iter().any(|draw| draw.is_nan()) { f64::NAN } else { critical },
                p_value: (share_at_least(draws, observed[0] - self.eta) + self.eta).min(1.0),
            }
        };
        observed.iter().zip(&mut distributions).map(decide).collect::<Vec<_>>().as_chunks().0.to_vec()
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
        let (shape, spread) = (sample.moments.shape(), self.spread(sample, rows));
        let center = |(&[sum, square], j): (&[f64; 2], usize)| {
            let sd = spread.of(j, sum, square).sqrt();
            if j < shape.inequalities && sum > self.kappa * sd { sum - self.shift * sd } else { sum }
        };
        sample.totals.iter().zip((0..shape.functions).cycle()).map(center).collect()
    }

    fn criterion<'a>(&self, sample: &'a Sample, size: usize, centers: &'a [f64]) -> Criterion<'a> {
        let (shape, weights) = (sample.moments.shape(), &sample.moments.cells().weights);
        Criterion { sample, shape, weights, function: self.function, spread: self.spread(sample, size), centers }
    }
}

/// Equations (3.7) and (3.8), in resamples of one size.
struct Criterion<'a> {
    sample: &'a Sample,
    shape: Shape,
    weights: &'a [f64],
    function: Function,
    spread: Spread,
    centers: &'a [f64],
}

impl Criterion<'_> {
    /// The CvM and KS statistics of each θ.
    fn of(&self, block: &Block) -> Vec<Lanes> {
        let (Shape { points, inequalities, functions, .. }, moments) = (self.shape, &self.sample.moments);
        let mut statistics = vec![[Lanes::ZERO; 2]; points];
        if self.function == Function::S2 && functions > 1 {
            let projection = Projection::new(inequalities, functions);
            moments.scan(block, &mut Projected { criterion: self, projection, statistics: &mut statistics });
        } else {
            moments.scan(block, &mut Combined { criterion: self, statistics: &mut statistics });
        }
        statistics.into_flattened()
    }

    /// The centers at one θ, τ and cube.
    #[inline(always)]
    fn centers(&self, number: usize, cube: usize) -> &[f64] {
        &self.centers[(number * self.weights.len() + cube) * self.shape.functions..][..self.shape.functions]
    }

    /// Function j's part in S₁, S₃ or S₄. None if no resample violates it, which saves the divisions.
    #[inline(always)]
    fn term<T: Total>(&self, j: usize, center: f64, [sums, squares]: &[Lanes<T>; 2]) -> Option<Lanes> {
        let (sums, mut is_violated) = (sums.real(), j >= self.shape.inequalities);
        let least = if is_violated { f64::NEG_INFINITY } else { 0.0 };
        for i in 0..WIDTH {
            is_violated |= sums[i] < center;
        }
        if !is_violated {
            return None;
        }
        let (gaps, squares) = (Lanes::from_fn(|i| larger(center - sums[i], least)), squares.real());
        Some(match self.function {
            Function::S4 => Lanes::from_fn(|i| gaps[i] * gaps[i] * self.spread.inverse_size),
            _ => Lanes::from_fn(|i| gaps[i] * gaps[i] / self.spread.of(j, sums[i], squares[i])),
        })
    }
}

/// The statistics under S₁, S₃ or S₄. For one function, S₂ is S₁.
struct Combined<'a> {
    criterion: &'a Criterion<'a>,
    statistics: &'a mut [[Lanes; 2]],
}

impl Visitor<2> for Combined<'_> {
    #[inline(always)]
    fn visit<T: Total>(&mut self, number: usize, width: usize, by_cube: &[[Lanes<T>; 2]]) {
        let criterion = self.criterion;
        let (mut integral, mut largest) = (Lanes::ZERO, Lanes::ZERO);
        for (cube, &weight) in criterion.weights.iter().enumerate() {
            let mut value = Lanes::ZERO;
            for (j, &center) in criterion.centers(number, cube).iter().enumerate() {
                if let Some(term) = criterion.term(j, center, &by_cube[cube * width + j]) {
                    if criterion.function == Function::S3 { value.raise(&term) } else { value.add(&term) }
                }
            }
            integral.add_scaled(weight, &value);
            largest.raise(&value);
        }
        let [cvm, ks] = &mut self.statistics[number / criterion.shape.taus];
        cvm.raise(&integral);
        ks.raise(&largest);
    }
}

/// The statistics under S₂, with several functions.
struct Projected<'a> {
    criterion: &'a Criterion<'a>,
    projection: Projection,
    statistics: &'a mut [[Lanes; 2]],
}

impl Visitor<2> for Projected<'_> {
    fn visit<T: Total>(&mut self, number: usize, width: usize, by_cube: &[[Lanes<T>; 2]]) {
        let Criterion { shape, weights, spread, .. } = self.criterion;
        let ([cvm, ks], mut integral) = (&mut self.statistics[number / shape.taus], Lanes::ZERO);
        for (cube, totals) in by_cube.chunks_exact(width).enumerate() {
            let centers = self.criterion.centers(number, cube);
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
