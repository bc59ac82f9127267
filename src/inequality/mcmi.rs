//! The tests of Andrews and Shi (2016), Sections 3 and 4.
//!
//! The arithmetic is in sums and not means, so that counts stay whole and a resample that ties
//! with the sample does so exactly.

use schemars::JsonSchema;
use serde::Deserialize;

use super::block::{Block, Lanes, WIDTH, larger, widely};
use super::moments::{Sample, Shape};
use super::projection::Projection;
use super::resample::{Decision, Resamples, Scheme, order_statistic, share_at_least};

/// How the violations at one τ and one cube are combined: equation (3.9).
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema, PartialEq)]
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
        let observed = self.statistics(sample, &Block::sample(rows), rows, &uncentered);
        let (size, centers) = match resamples.scheme {
            Scheme::Subsample(size) => (size, uncentered),
            _ => (rows, self.centers(sample, rows)),
        };
        let mut distributions = resamples.distributions(|block| self.statistics(sample, block, size, &centers));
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

    /// Equations (3.7) and (3.8) for each θ, in resamples of `size` rows.
    fn statistics(&self, sample: &Sample, block: &Block, size: usize, centers: &[f64]) -> Vec<Lanes> {
        let (shape, spread) = (sample.moments.shape(), self.spread(sample, size));
        let weights = &sample.moments.cells().weights;
        let mut projection = (self.function == Function::S2 && shape.functions > 1)
            .then(|| Projection::new(shape.inequalities, shape.functions));
        let mut statistics = vec![[Lanes::ZERO; 2]; shape.points];
        sample.moments.scan(block, &mut |number, by_cube| {
            let [cvm, ks] = &mut statistics[number / shape.taus];
            let centers = centers[number * weights.len() * shape.functions..].chunks_exact(shape.functions);
            let cubes = by_cube.chunks_exact(by_cube.len() / weights.len()).zip(centers).zip(weights);
            if let Some(projection) = &mut projection {
                let values =
                    cubes.map(|((totals, centers), weight)| (projected(projection, &spread, totals, centers), weight));
                let mut integral = Lanes::ZERO;
                for (value, &weight) in values {
                    integral.add_scaled(weight, &value);
                    ks.raise(&value);
                }
                cvm.raise(&integral);
                // A maximum passes over NaN, and a failed projection must not go unseen.
                [cvm, ks].into_iter().for_each(|statistic| statistic.add_scaled(0.0, &integral));
                return;
            }
            widely(
                #[inline(always)]
                || {
                    let (mut integral, mut largest) = (Lanes::ZERO, Lanes::ZERO);
                    for ((totals, centers), &weight) in cubes {
                        if !is_met(shape, totals, centers) {
                            let value = self.combined(shape, &spread, totals, centers);
                            integral.add_scaled(weight, &value);
                            largest.raise(&value);
                        }
                    }
                    cvm.raise(&integral);
                    ks.raise(&largest);
                },
            );
        });
        statistics.into_flattened()
    }

    /// S₁, S₃ or S₄ at one cube. For one function, S₂ is S₁.
    #[inline(always)]
    fn combined(&self, shape: Shape, spread: &Spread, totals: &[Lanes], centers: &[f64]) -> Lanes {
        let mut value = Lanes::ZERO;
        for (j, center) in centers.iter().enumerate() {
            let (sums, squares) = (&totals[j], &totals[shape.functions + j]);
            let least = if j < shape.inequalities { 0.0 } else { f64::NEG_INFINITY };
            let gaps = Lanes::from_fn(|i| larger(center - sums[i], least));
            let term = match self.function {
                Function::S4 => Lanes::from_fn(|i| gaps[i] * gaps[i] * spread.inverse_size),
                _ => Lanes::from_fn(|i| gaps[i] * gaps[i] / spread.of(j, sums[i], squares[i])),
            };
            if self.function == Function::S3 { value.raise(&term) } else { value.add_scaled(1.0, &term) }
        }
        value
    }
}

/// Whether no resample violates anything at this cube, which saves the divisions.
#[inline(always)]
fn is_met(shape: Shape, totals: &[Lanes], centers: &[f64]) -> bool {
    let mut is_violated = shape.inequalities < shape.functions;
    for (sums, center) in totals.iter().zip(centers) {
        for i in 0..WIDTH {
            is_violated |= sums[i] < *center;
        }
    }
    !is_violated
}

/// S₂ at one cube.
fn projected(projection: &mut Projection, spread: &Spread, totals: &[Lanes], centers: &[f64]) -> Lanes {
    let (sums, rest) = totals.split_at(centers.len());
    let (squares, products) = rest.split_at(centers.len());
    Lanes::from_fn(|lane| {
        let covariance = |i: usize, j: usize| match i == j {
            true => spread.of(j, sums[j][lane], squares[j][lane]),
            false => spread.between(sums[i][lane], sums[j][lane], products[j * (j - 1) / 2 + i][lane]),
        };
        projection.distance(|j| sums[j][lane] - centers[j], covariance)
    })
}
