//! The tests of Chernozhukov, Chetverikov and Kato: the largest t-ratio of many moment inequalities.
//!
//! Each τ, cube and function is one moment, with its sign turned so that a violation is positive.
//! An equality is two inequalities.

use super::block::{Lanes, Total};
use super::moments::{Sample, Space, Visitor};
use super::resample::{Decision, Resamples, Scheme};
use crate::numeric::normal;
use crate::numeric::resample::{order_statistic, share_at_least};

/// A variance below this share of the mean square is rounding.
const NO_VARIANCE: f64 = 1e-12;

#[derive(Clone, Copy)]
pub(crate) struct Test {
    pub level: f64,
    /// β: the size spent on selecting moments in a first step. Zero for the one-step test.
    pub beta: f64,
}

struct Moment {
    /// The place of its cube.
    place: usize,
    function: usize,
    mean: f64,
    /// ±1/(√n·σ̂).
    factor: f64,
    ratio: f64,
}

/// The moments that vary, and the statistic of each θ.
struct Ratios<'a> {
    sample: &'a Sample,
    /// By pair of θ and τ.
    moments: Vec<Vec<Moment>>,
    statistics: Vec<f64>,
}

/// What the largest of the kept t-ratios is compared with.
enum Reference {
    /// The union bound for so many moments in so many rows.
    SelfNormalized {
        moments: usize,
        rows: usize,
    },
    Draws(Vec<f64>),
}

/// The self-normalised critical value of size `alpha`. Infinite if the rows are too few.
pub(crate) fn self_normalized(alpha: f64, moments: usize, rows: usize) -> f64 {
    let z = -normal::quantile(alpha / moments as f64);
    z / (1.0 - z * z / rows as f64).max(0.0).sqrt()
}

impl Reference {
    fn critical(&self, alpha: f64) -> f64 {
        match self {
            Self::SelfNormalized { moments, rows } => self_normalized(alpha, *moments, *rows),
            Self::Draws(draws) => order_statistic(draws, 1.0 - alpha),
        }
    }

    /// The least size at which the critical value is below `statistic`.
    fn tail(&self, statistic: f64) -> f64 {
        match *self {
            Self::SelfNormalized { moments, rows } => {
                let z = statistic.signum() / (1.0 / (statistic * statistic) + 1.0 / rows as f64).sqrt();
                moments as f64 * normal::cdf(-z)
            }
            Self::Draws(ref draws) => share_at_least(draws, statistic),
        }
    }
}

impl<'a> Ratios<'a> {
    fn new(sample: &'a Sample) -> Self {
        let shape = sample.moments.shape();
        let cells = sample.moments.cells();
        let rows = cells.observations() as f64;
        let mut statistics = vec![f64::NEG_INFINITY; shape.points];
        let of_tau = |(number, totals): (usize, &[[f64; 2]])| {
            let statistic = &mut statistics[number / shape.taus];
            let mut moments = Vec::with_capacity(totals.len());
            for (i, &[sum, square]) in totals.iter().enumerate() {
                let place = cells.places[i / shape.functions];
                let function = i % shape.functions;
                let spread = square - sum * sum / rows;
                for sign in [1.0, -1.0].into_iter().take(if function < shape.inequalities { 1 } else { 2 }) {
                    if spread > NO_VARIANCE * square {
                        let factor = sign / spread.sqrt();
                        let ratio = 0.0 - sum * factor;
                        *statistic = statistic.max(ratio);
                        moments.push(Moment { place, function, mean: sum / rows, factor, ratio });
                    } else if sign * sum < 0.0 {
                        *statistic = f64::INFINITY;
                    }
                }
            }
            moments
        };
        let moments = sample.totals.chunks_exact(cells.cubes() * shape.functions).enumerate().map(of_tau).collect();
        statistics.iter_mut().filter(|statistic| **statistic == f64::NEG_INFINITY).for_each(|none| *none = 0.0);
        Self { sample, moments, statistics }
    }

    /// For each θ, the number of t-ratios above its threshold.
    fn kept(&self, thresholds: &[f64]) -> Vec<usize> {
        let count = |(moments, &threshold): (&[Vec<Moment>], &f64)| {
            moments.iter().flatten().filter(|moment| moment.ratio > threshold).count()
        };
        self.moments.chunks_exact(self.sample.moments.shape().taus).zip(thresholds).map(count).collect()
    }

    fn references(&self, thresholds: &[f64], resamples: Option<&Resamples>) -> Vec<Reference> {
        let Some(resamples) = resamples else {
            let rows = self.sample.moments.cells().observations();
            return self
                .kept(thresholds)
                .into_iter()
                .map(|moments| Reference::SelfNormalized { moments, rows })
                .collect();
        };
        let draws = resamples.distributions(thresholds.len(), |block, space: &mut Space<1>, by_point| {
            by_point.fill(Lanes::from_fn(|_| f64::NEG_INFINITY));
            let rows = resamples.rows as f64;
            let total = if resamples.scheme == Scheme::Bootstrap { Lanes::from_fn(|_| rows) } else { block.total() };
            let moments = &self.moments;
            let taus = self.sample.moments.shape().taus;
            self.sample.moments.scan(block, space, &mut Maxima { moments, taus, thresholds, total, by_point });
        });
        draws.into_iter().map(Reference::Draws).collect()
    }
}

/// The largest Σwᵢ(Xᵢ - mean)/(√n·σ̂) of the kept moments, which is the draw of both bootstraps.
struct Maxima<'a> {
    moments: &'a [Vec<Moment>],
    taus: usize,
    thresholds: &'a [f64],
    /// Σwᵢ.
    total: Lanes,
    by_point: &'a mut [Lanes],
}

impl Visitor<1> for Maxima<'_> {
    #[inline(always)]
    fn visit<T: Total>(&mut self, number: usize, stride: usize, by_set: &[[Lanes<T>; 1]]) {
        let point = number / self.taus;
        let total = self.total;
        let threshold = self.thresholds[point];
        let mut largest = self.by_point[point];
        for moment in &self.moments[number] {
            if moment.ratio > threshold {
                let sums = by_set[moment.place * stride + moment.function][0].real();
                largest.raise(&Lanes::from_fn(|i| (moment.mean * total[i] - sums[i]) * moment.factor));
            }
        }
        self.by_point[point] = largest;
    }
}

impl Test {
    /// One decision for each θ: by the bootstrap, or self-normalised if there are no resamples.
    pub fn decide(&self, sample: &Sample, resamples: Option<&Resamples>) -> Vec<Decision> {
        let ratios = Ratios::new(sample);
        let mut thresholds = vec![f64::NEG_INFINITY; ratios.statistics.len()];
        let mut references = ratios.references(&thresholds, resamples);
        let mut kept = ratios.kept(&thresholds);
        if self.beta > 0.0 {
            thresholds = references.iter().map(|reference| -2.0 * reference.critical(self.beta)).collect();
            let all = std::mem::replace(&mut kept, ratios.kept(&thresholds));
            if kept != all {
                references = ratios.references(&thresholds, resamples);
            }
        }
        let decide = |((&statistic, reference), kept): ((&f64, Reference), usize)| {
            let critical = if kept == 0 { 0.0 } else { reference.critical(1.0 - self.level - 2.0 * self.beta) };
            let p_value = if statistic == f64::INFINITY {
                0.0
            } else if kept == 0 {
                1.0
            } else {
                (reference.tail(statistic) + 2.0 * self.beta).min(1.0)
            };
            Decision { statistic, critical, p_value }
        };
        ratios.statistics.iter().zip(references).zip(kept).map(decide).collect()
    }
}
