//! The bootstrap over markets. The cubes stay those of the sample.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::solution::{Searcher, Solution};
use super::surrogate::Surrogate;
use crate::config::{Keys, Settings};
use crate::demand::model::{Model, level_suffix};
use crate::demand::zeros::{Criterion, Exact, Panels, Problem};
use crate::error::Result;
use crate::limits;
use crate::numeric::minimize::Stopping;
use crate::numeric::resample::bootstrap_counts;
use crate::numeric::{normal, sample};
use crate::traits::{Context, Estimate};

/// A parameter gets no standard error if more than this share of its resamples fail.
const FAILURES_ALLOWED: f64 = 0.1;
/// The resamples on a user's data, where an estimate needs its interval.
const DEFAULT_RESAMPLES: usize = 200;
/// The resamples that are solved before a [`Surrogate`] is fitted.
const PILOTS: usize = 8;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The number of resamples. By default 200 in `estimate`, and none in `run`.
    bootstrap: Option<usize>,
    /// Which interval goes in the columns `lower` and `upper`. All three have columns of their own.
    interval: Interval,
    /// Whether δ may be interpolated in θ. On by default.
    interpolate: Option<bool>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Interval {
    #[default]
    Normal,
    Basic,
    Percentile,
}

pub(super) struct Bootstrap {
    resamples: usize,
    interval: Interval,
    interpolate: bool,
}

impl Bootstrap {
    /// `has_other_errors` says whether the levels of intervals matter even with no bootstrap.
    pub fn read(settings: &Settings, has_other_errors: bool) -> Result<Option<Self>> {
        let Config { bootstrap, interval, interpolate } = settings.read()?;
        let default = if settings.is_simulated { 0 } else { DEFAULT_RESAMPLES };
        let bootstrap = settings.or_default("bootstrap", bootstrap, default);
        if bootstrap == 0 {
            let keys = ["interval", "interpolate", "level", "levels"];
            settings.no_effect(&keys[..if has_other_errors { 2 } else { 4 }], "there is no `bootstrap`");
        }
        let resamples =
            (bootstrap > 0).then(|| settings.within("bootstrap", bootstrap, 2..=limits::RESAMPLES)).transpose()?;
        let interpolate = settings.or_default("interpolate", interpolate, true);
        Ok(resamples.map(|resamples| Self { resamples, interval, interpolate }))
    }

    /// For each resample that was solved, each coefficient's value if it has one.
    pub fn draw(
        &self,
        problem: &Problem,
        solution: &Solution,
        exact: &Exact,
        stopping: Stopping,
        context: &Context,
    ) -> Vec<Vec<Option<f64>>> {
        let start = &solution.position;
        let stopping = stopping.for_resamples();
        let panels = Panels::new(exact, &start.free, self.interpolate);
        let resample = |index: usize, surrogate: Option<&Surrogate>| {
            let counts =
                bootstrap_counts(problem.markets.ranges.len(), &mut context.rng(&format!("bootstrap/{index}")));
            let criterion = || Criterion::new(problem, &counts);
            let quickly = |surrogate: &Surrogate| {
                surrogate.solve(criterion(), &mut exact.among(&counts), start.clone(), stopping)
            };
            surrogate.and_then(quickly).or_else(|| {
                let inverse = &mut panels.reader_among(&counts);
                Searcher { problem, criterion: criterion(), inverse, stopping }.solve(start.clone()).ok()
            })
        };
        let values = |found: Solution| found.coefficients.iter().map(|found| found.map(|found| found.value)).collect();

        // With several free elements of θ, the first few resamples show where a polynomial must stand in for δ(θ).
        let is_worthwhile =
            self.interpolate && start.free.len() > 1 && !problem.shifted.is_outer && self.resamples > 5 * PILOTS;
        let count = if is_worthwhile { PILOTS } else { 0 };
        let pilots: Vec<Solution> = context.each(count, |index| resample(index, None)).into_iter().flatten().collect();
        let thetas: Vec<&[f64]> = pilots.iter().map(|found| &found.position.free[..]).collect();
        let surrogate = (!thetas.is_empty()).then(|| Surrogate::new(problem, exact, &start.free, &thetas)).flatten();
        let others =
            context.each(self.resamples - count, |index| resample(count + index, surrogate.as_ref()).map(values));
        pilots.into_iter().map(values).chain(others.into_iter().flatten()).collect()
    }

    /// Whether so many resamples with a result can give a standard error.
    pub fn is_enough(&self, solved: usize) -> bool {
        (self.resamples - solved) as f64 <= FAILURES_ALLOWED * self.resamples as f64
    }

    /// Adds a standard error and intervals to `row`, or its name to `lacking` if it has too few `draws`.
    pub fn report(&self, row: &mut Estimate, mut draws: Vec<f64>, model: &Model, lacking: &mut Vec<String>) {
        let Some(estimate) = row.estimate else { return };
        let failures = (self.resamples - draws.len()) as f64;
        row.extra.push(("failed_resamples".to_string(), failures));
        if !self.is_enough(draws.len()) {
            lacking.push(row.parameter.clone());
        } else {
            *row = self.with_intervals(std::mem::take(row), estimate, sample::sort(&mut draws), model);
        }
    }

    fn with_intervals(&self, mut row: Estimate, estimate: f64, sorted: &[f64], model: &Model) -> Estimate {
        let se = sample::sd(sorted);
        // Every value in a set of minimisers is as good as its midpoint, so each interval grows by the set.
        let set = row.get("set_lower").zip(row.get("set_upper"));
        let around_set = |(name, lower, upper): (&'static str, f64, f64)| match set {
            Some((from, to)) => (name, from + (lower - estimate).min(0.0), to + (upper - estimate).max(0.0)),
            None => (name, lower, upper),
        };
        let intervals_at = |level: f64| {
            let [low, high] = [0.5 - level / 2.0, 0.5 + level / 2.0].map(|p| sample::quantile(sorted, p));
            let half = se * normal::quantile(0.5 + level / 2.0);
            [
                ("normal", estimate - half, estimate + half),
                ("basic", 2.0 * estimate - high, 2.0 * estimate - low),
                ("percentile", low, high),
            ]
            .map(around_set)
        };
        let intervals = intervals_at(model.level);
        let (_, lower, upper) = intervals[self.interval as usize];
        (row.se, row.lower, row.upper) = (Some(se), Some(lower), Some(upper));
        for &level in &model.levels {
            let (_, lower, upper) = intervals_at(level)[self.interval as usize];
            let suffix = level_suffix(level);
            row = row.with(format!("lower{suffix}"), lower).with(format!("upper{suffix}"), upper);
        }
        intervals.into_iter().fold(row, |row, (name, lower, upper)| {
            row.with(format!("lower.{name}"), lower).with(format!("upper.{name}"), upper)
        })
    }
}
