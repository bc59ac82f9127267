//! The profiled statistic, in the sample and in each resample.

use std::sync::Arc;

use super::Target;
use super::critical::{Scheme, Test};
use super::line::Line;
use super::studentize;
use crate::demand::zeros::{Criterion, Hold, InverseDemand, Panels, Position, Problem};
use crate::failure::Failure;
use crate::numeric::kernels::Matrix;
use crate::numeric::minimize::{Point, Stopping};
use crate::traits::Context;

/// The most memory that one data set's stored resamples may take. Past it they are computed again.
const STORED_BYTES: usize = 128 << 20;

pub(super) struct Tester<'a> {
    problem: &'a Problem,
    panels: &'a Panels<'a>,
    target: Target,
    /// The criterion's minimum, from which the searches set out.
    best: Position,
    scheme: Scheme,
    stopping: Stopping,
    context: &'a Context,
    shortcut: Option<Shortcut>,
    /// A second parameter that is held at a value. The shortcut knows nothing of it.
    pub pinned: Hold,
    /// The ι of equation (4.8), if the moments are studentised. The shortcut knows nothing of it.
    pub variance_floor: Option<f64>,
    /// Searches in resamples that did not converge.
    unsettled: usize,
    pub evaluations: u64,
}

/// With two linear coefficients and no θ, a resample is four sums a cube, which are linear in √κ.
struct Shortcut {
    /// The place of the coefficient that is held, and the target as a·coefficient + b.
    held: usize,
    transform: [f64; 2],
    mean_utility: Vec<f64>,
    sample: Line,
    /// Each resample with its counts as weights, shared by every κ.
    stored: Option<Arc<Vec<Line>>>,
}

impl Shortcut {
    fn line(problem: &Problem, held: usize, mean_utility: &[f64], weights: &[f64]) -> Line {
        let criterion = Criterion::new(problem, weights);
        let ([lower, upper], columns) = (criterion.bands(mean_utility, &[]), &criterion.design.dense);
        Line(Matrix::from_rows(&[&columns[1 - held], &columns[held], &lower, &upper]))
    }
}

impl<'a> Tester<'a> {
    pub fn new(
        problem: &'a Problem,
        panels: &'a Panels<'a>,
        target: Target,
        best: Position,
        scheme: Scheme,
        stopping: Stopping,
        context: &'a Context,
    ) -> Self {
        Self {
            problem,
            panels,
            target,
            best,
            scheme,
            stopping,
            context,
            shortcut: None,
            pinned: Hold::Nothing,
            variance_floor: None,
            unsettled: 0,
            evaluations: 0,
        }
    }

    /// Takes the fast path if the model allows it. Methods with the same `key` share their resamples' sums.
    pub fn take_shortcut(&mut self, key: &str) -> Result<(), Failure> {
        let (Target::Linear(held) | Target::Elasticity(held)) = self.target else { return Ok(()) };
        if !(self.best.free.is_empty() && self.best.beta.len() == 2 && self.problem.linear.effects.is_empty()) {
            return Ok(());
        }
        let mean_utility = self.panels.reader().at(&[])?.values.clone();
        let transform = mean_utility[self.problem.markets.rows.len()..].try_into().unwrap_or([1.0, 0.0]);
        let line = |weights: &[f64]| Shortcut::line(self.problem, held, &mean_utility, weights);
        let sample = line(&vec![1.0; self.scheme.markets]);
        let fits = self.scheme.resamples * size_of_val(&*sample.0) <= STORED_BYTES;
        let all = || self.context.each(self.scheme.resamples, |index| line(&self.scheme.counts(index, self.context)));
        let stored = fits.then(|| self.context.shared(key, all));
        self.shortcut = Some(Shortcut { held, transform, mean_utility, sample, stored });
        Ok(())
    }

    /// Tests several values at once, so that each resample is set up only once.
    pub fn test(&mut self, values: &[f64]) -> Result<Vec<Test>, Failure> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        let (sample, resamples) = match &self.shortcut {
            Some(shortcut) => self.along_line(shortcut, values)?,
            None => {
                let (sample, resamples) = self.in_general(values)?;
                self.unsettled += resamples.iter().map(|(_, unsettled)| unsettled).sum::<usize>();
                (sample, resamples.into_iter().map(|(minima, _)| minima).collect())
            }
        };
        self.evaluations += values.len() as u64;
        let test = |(i, &value): (usize, &f64)| {
            let resampled =
                resamples.iter().map(|minima: &Vec<f64>| self.problem.unscaled(minima[i]) / self.scheme.size).collect();
            let test = self.scheme.test(self.problem.unscaled(sample[i]) / self.scheme.markets as f64, resampled);
            self.context.trace(|| format!("at {value}: statistic {:.6e}, p-value {}", test.statistic, test.p_value()));
            test
        };
        Ok(values.iter().enumerate().map(test).collect())
    }

    /// The minimum at each value: in the sample, and in each resample.
    fn along_line(&self, shortcut: &Shortcut, values: &[f64]) -> Result<(Vec<f64>, Vec<Vec<f64>>), Failure> {
        let Shortcut { held, transform: [slope, intercept], mean_utility, sample, stored } = shortcut;
        let coefficients: Vec<f64> = values.iter().map(|value| (value - intercept) / slope).collect();
        let in_sample: Vec<(f64, f64)> =
            coefficients.iter().map(|&at| sample.minimize(at, self.best.beta[1 - held])).collect::<Result<_, _>>()?;
        let resample = |index: usize| {
            let mut line = Line::default();
            let mut shrink = |counted: &Line| line.0.set_sum(&counted.0, self.scheme.offset, &sample.0);
            match stored {
                Some(stored) => shrink(&stored[index]),
                None => {
                    shrink(&Shortcut::line(self.problem, *held, mean_utility, &self.scheme.counts(index, self.context)))
                }
            }
            // A resample's minimiser stands about as far from the sample's as it did at the last value.
            let mut departure = 0.0;
            let minimum = |(&at, &(_, nuisance)): (&f64, &(f64, f64))| {
                let (value, found) = line.minimize(at, nuisance + departure)?;
                departure = found - nuisance;
                Ok(value)
            };
            coefficients.iter().zip(&in_sample).map(minimum).collect()
        };
        let resamples: Result<_, Failure> = self.context.each(self.scheme.resamples, resample).into_iter().collect();
        Ok((in_sample.into_iter().map(|(value, _)| value).collect(), resamples?))
    }

    /// As [`Tester::along_line`], with each resample's count of searches that did not converge.
    fn in_general(&self, values: &[f64]) -> Result<(Vec<f64>, Vec<Resample>), Failure> {
        let mut criterion = Criterion::new(self.problem, &vec![1.0; self.scheme.markets]).pinned(self.pinned);
        let mut in_sample = Vec::new();
        let mut factors = Vec::new();
        for &value in values {
            let hold = self.target.hold(value);
            let inverse = &mut self.panels.reader();
            let mut found = criterion.minimize(inverse, hold, self.best.clone(), self.stopping, |_, _| {})?.0;
            // The variances are those at this first minimiser, in the sample and in every resample.
            let mut own = None;
            if let Some(iota) = self.variance_floor {
                let utilities = &inverse.at(&found.position.free)?.values;
                let own = own.insert(studentize::factors(self.problem, utilities, &found.position, iota));
                found = criterion.reweighted(own).minimize(inverse, hold, found.position, self.stopping, |_, _| {})?.0;
            }
            factors.push(own);
            in_sample.push(found);
        }
        let resample = |index: usize| {
            let weights: Vec<f64> =
                self.scheme.counts(index, self.context).iter().map(|count| count + self.scheme.offset).collect();
            let mut criterion = Criterion::new(self.problem, &weights).pinned(self.pinned);
            let mut inverse = self.panels.reader();
            let mut minima = Vec::new();
            let mut unsettled = 0;
            for ((&value, near), factors) in values.iter().zip(&in_sample).zip(&factors) {
                // The least value seen is above the minimum, so a failed search can only widen a set.
                let mut least = f64::INFINITY;
                let visit = |_: &[f64], point: &Point| least = least.min(point.value);
                let mut studentized = factors.as_ref().map(|factors| criterion.reweighted(factors));
                let search = studentized.as_mut().unwrap_or(&mut criterion).minimize(
                    &mut inverse,
                    self.target.hold(value),
                    near.position.clone(),
                    self.stopping.for_resamples(),
                    visit,
                );
                unsettled += usize::from(search.is_err());
                minima.push(search.map_or(least, |(profile, _)| profile.point.value));
            }
            (minima, unsettled)
        };
        let resamples = self.context.each(self.scheme.resamples, resample);
        Ok((in_sample.iter().map(|profile| profile.point.value).collect(), resamples))
    }

    pub fn note(&self) -> Option<String> {
        (self.unsettled > 0)
            .then(|| "some searches in resamples did not converge, which can only raise a critical value".to_string())
    }
}

/// One resample's minimum at each value, and how many of those searches did not converge.
type Resample = (Vec<f64>, usize);
