//! The bootstrap over markets. The cubes stay those of the sample.

use rayon::prelude::*;
use serde::Deserialize;

use super::criterion::{Criterion, Problem, Solution};
use super::interpolation::Panels;
use crate::config::Settings;
use crate::demand::Inversion;
use crate::error::Result;
use crate::inequality::bootstrap_counts;
use crate::limits;
use crate::method::Context;
use crate::numeric::minimize::Stopping;
use crate::numeric::sample;
use crate::outcome::{Estimate, Fit};

/// A parameter gets no standard error if more than this share of its resamples fail.
const FAILURES_ALLOWED: f64 = 0.1;

#[derive(Default, Deserialize)]
#[serde(default)]
struct Config {
    /// The number of resamples. None by default.
    bootstrap: usize,
    /// Which interval goes in the columns `lower` and `upper`. All three have columns of their own.
    interval: Interval,
    /// Whether δ may be interpolated in a lone nonlinear parameter. On by default.
    interpolate: Option<bool>,
}

#[derive(Clone, Copy, Default, Deserialize)]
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

/// For each resample that was solved, each parameter's value if it has one.
pub(super) struct Draws(Vec<Vec<Option<f64>>>);

impl Bootstrap {
    pub fn read(settings: &Settings) -> Result<Option<Self>> {
        let Config { bootstrap, interval, interpolate } = settings.read()?;
        let resamples =
            (bootstrap > 0).then(|| settings.within("bootstrap", bootstrap, 2..=limits::RESAMPLES)).transpose()?;
        Ok(resamples.map(|resamples| Self { resamples, interval, interpolate: interpolate.unwrap_or(true) }))
    }

    pub fn draw(
        &self,
        problem: &Problem,
        solution: &Solution,
        inversion: &Inversion,
        stopping: Stopping,
        context: &Context,
    ) -> Draws {
        let panels = Panels::new(inversion, &problem.search, &solution.free, self.interpolate);
        // The spread of the resamples needs fewer digits than the estimate.
        let stopping = Stopping { tolerance: stopping.tolerance.max(1e-6), ..stopping };
        let resample = |index: usize| {
            let counts =
                bootstrap_counts(problem.markets.ranges.len(), &mut context.rng(&format!("bootstrap/{index}")));
            let found =
                Criterion::new(problem, Some(&counts)).solve(&mut panels.reader(), Some(solution), stopping).ok()?;
            Some(found.coefficients.iter().map(|coefficient| coefficient.value()).collect())
        };
        Draws(if context.is_parallel() {
            (0..self.resamples).into_par_iter().filter_map(resample).collect()
        } else {
            (0..self.resamples).filter_map(resample).collect()
        })
    }

    /// Adds standard errors and intervals to the rows of `fit`.
    pub fn report(&self, draws: &Draws, level: f64, fit: &mut Fit) {
        let mut lacking = Vec::new();
        for (k, row) in fit.estimates.iter_mut().enumerate() {
            let Some(estimate) = row.estimate else { continue };
            let mut values: Vec<f64> = draws.0.iter().filter_map(|draw| draw[k]).collect();
            let failures = (self.resamples - values.len()) as f64;
            row.extra.push(("failed_resamples".to_string(), failures));
            if failures > FAILURES_ALLOWED * self.resamples as f64 {
                lacking.push(row.parameter.clone());
            } else {
                *row = self.with_intervals(std::mem::take(row), estimate, sample::sort(&mut values), level);
            }
        }
        if let Some(first) = lacking.first() {
            let others = if lacking.len() > 1 { " and others" } else { "" };
            fit.notes.push(format!(
                "`{first}`{others}: over a tenth of the resamples gave no estimate, so there is no standard error"
            ));
        }
    }

    fn with_intervals(&self, row: Estimate, estimate: f64, sorted: &[f64], level: f64) -> Estimate {
        let mut row = row.with_se(sample::sd(sorted), level);
        let [low, high] = [0.5 - level / 2.0, 0.5 + level / 2.0].map(|p| sample::quantile(sorted, p));
        let intervals = [
            ("normal", row.lower.unwrap_or(f64::NAN), row.upper.unwrap_or(f64::NAN)),
            ("basic", 2.0 * estimate - high, 2.0 * estimate - low),
            ("percentile", low, high),
        ];
        let (_, lower, upper) = intervals[self.interval as usize];
        (row.lower, row.upper) = (Some(lower), Some(upper));
        intervals.into_iter().fold(row, |row, (name, lower, upper)| {
            row.with(format!("lower.{name}"), lower).with(format!("upper.{name}"), upper)
        })
    }
}
