//! The profiled statistic, in the sample and in each resample.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Target;
use super::critical::{Detail, Scheme, Test};
use super::line::Line;
use super::screening::Screening;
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
    /// The levels of all tests, if resamples that cannot matter at them may be left unsolved.
    pub screened_levels: Option<Vec<f64>>,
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
            screened_levels: None,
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

    /// Tests several values at once, so that they share the setting up of resamples.
    pub fn test(&mut self, values: &[f64], detail: Detail) -> Result<Vec<Test>, Failure> {
        if values.is_empty() {
            return Ok(Vec::new());
        }
        let tests = match &self.shortcut {
            Some(shortcut) => self.along_line(shortcut, values)?,
            None => self.in_general(values, detail)?,
        };
        self.evaluations += values.len() as u64;
        for (value, test) in values.iter().zip(&tests) {
            let limit = if test.detail < Detail::PValue { "at most " } else { "" };
            self.context
                .trace(|| format!("at {value}: statistic {:.6e}, p-value {limit}{}", test.statistic, test.p_value()));
        }
        Ok(tests)
    }

    /// A test from the criterion in the sample, and from the `place` in each resample's list of criteria.
    fn scaled(&self, in_sample: f64, resamples: &[Vec<f64>], place: usize) -> Test {
        let resampled = resamples.iter().map(|values| self.problem.unscaled(values[place]) / self.scheme.size);
        self.scheme.test(self.problem.unscaled(in_sample) / self.scheme.markets as f64, resampled.collect())
    }

    fn along_line(&self, shortcut: &Shortcut, values: &[f64]) -> Result<Vec<Test>, Failure> {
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
        let resamples = self.context.each(self.scheme.resamples, resample);
        let resamples: Vec<Vec<f64>> = resamples.into_iter().collect::<Result<_, Failure>>()?;
        Ok(in_sample.iter().enumerate().map(|(place, (value, _))| self.scaled(*value, &resamples, place)).collect())
    }

    fn in_general(&mut self, values: &[f64], detail: Detail) -> Result<Vec<Test>, Failure> {
        let mut criterion = Criterion::new(self.problem, &vec![1.0; self.scheme.markets]).pinned(self.pinned);
        let in_sample: Vec<InSample> =
            values.iter().map(|&value| self.in_sample(&mut criterion, value)).collect::<Result<_, _>>()?;

        // Bound each resample's minimum by its criterion at the sample's minimiser.
        let bounds = self.context.each(self.scheme.resamples, |index| {
            let weights = self.problem.row_weights(&self.weights(index));
            let bound = |at: &InSample| self.problem.criterion_of(&at.residuals, &weights, at.factors.as_ref());
            in_sample.iter().map(bound).collect()
        });
        let screening = |(place, at): (usize, &InSample)| Screening::new(self.scaled(at.minimum, &bounds, place));
        let mut screenings: Vec<Screening> = in_sample.iter().enumerate().map(screening).collect();

        // Solve the resamples that matter, each for all the values that want it.
        loop {
            let mut wanted: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
            for (place, screening) in screenings.iter_mut().enumerate() {
                let wave = match &self.screened_levels {
                    Some(levels) => screening.next_wave(detail, levels),
                    None => screening.all(),
                };
                wave.into_iter().for_each(|index| wanted.entry(index).or_default().push(place));
            }
            if wanted.is_empty() {
                return Ok(screenings.into_iter().map(|screening| screening.test).collect());
            }
            let wanted: Vec<_> = wanted.into_iter().collect();
            let solve = |k: usize| self.in_resample(wanted[k].0, wanted[k].1.iter().map(|&place| &in_sample[place]));
            for ((index, places), minima) in wanted.iter().zip(self.context.each(wanted.len(), solve)) {
                for (&place, (minimum, has_settled)) in places.iter().zip(minima) {
                    screenings[place].record(*index, self.problem.unscaled(minimum) / self.scheme.size);
                    self.unsettled += usize::from(!has_settled);
                }
            }
        }
    }

    fn in_sample(&self, criterion: &mut Criterion, value: f64) -> Result<InSample, Failure> {
        let hold = self.target.hold(value);
        let inverse = &mut self.panels.reader();
        let mut found = criterion.minimize(inverse, hold, self.best.clone(), self.stopping, |_, _| {})?.0;
        // The variances are those at this first minimiser, in the sample and in every resample.
        let mut factors = None;
        if let Some(iota) = self.variance_floor {
            let utilities = &inverse.at(&found.position.free)?.values;
            let own = factors.insert(studentize::factors(self.problem, utilities, &found.position, iota));
            found = criterion.reweighted(own).minimize(inverse, hold, found.position, self.stopping, |_, _| {})?.0;
        }
        let residuals = self.problem.residuals(&inverse.at(&found.position.free)?.values, &found.position);
        Ok(InSample { hold, minimum: found.point.value, position: found.position, residuals, factors })
    }

    /// One resample's minimum at each of some values, and whether its search converged.
    fn in_resample<'v>(&self, index: usize, values: impl Iterator<Item = &'v InSample>) -> Vec<(f64, bool)> {
        let mut criterion = Criterion::new(self.problem, &self.weights(index)).pinned(self.pinned);
        let mut inverse = self.panels.reader();
        let minimum = |near: &'v InSample| {
            // The least value seen is above the minimum, so a failed search can only widen a set.
            let mut least = f64::INFINITY;
            let visit = |_: &[f64], point: &Point| least = least.min(point.value);
            let mut studentized = near.factors.as_ref().map(|factors| criterion.reweighted(factors));
            let search = studentized.as_mut().unwrap_or(&mut criterion).minimize(
                &mut inverse,
                near.hold,
                near.position.clone(),
                self.stopping.for_resamples(),
                visit,
            );
            search.map_or((least, false), |(profile, _)| (profile.point.value, true))
        };
        values.map(minimum).collect()
    }

    /// Each market's weight in a resample's criterion.
    fn weights(&self, index: usize) -> Vec<f64> {
        self.scheme.counts(index, self.context).iter().map(|count| count + self.scheme.offset).collect()
    }

    pub fn note(&self) -> Option<String> {
        (self.unsettled > 0)
            .then(|| "some searches in resamples did not converge, which can only raise a critical value".to_string())
    }
}

/// The sample's minimum with the target at one value.
struct InSample {
    hold: Hold,
    minimum: f64,
    position: Position,
    residuals: [Vec<f64>; 2],
    /// Those that studentise the moments, if any do.
    factors: Option<[Vec<f64>; 2]>,
}
