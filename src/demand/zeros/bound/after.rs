//! What follows a fit by `bound`, which has no δ for a row with no sales.

use nalgebra::DMatrix;

use super::solution::{Coefficient, Solution};
use super::{Bound, Linearised, with_set};
use crate::data::Dataset;
use crate::demand::after::{Covariance, Fitted, WithErrors};
use crate::demand::market::{Inversion, Sales};
use crate::demand::zeros::Problem;
use crate::failure::Failure;
use crate::numeric::sample;
use crate::traits::{Context, Estimate};

/// The part of one sale that a market's unsold products share at most. Observed shares are unbiased for the choice
/// probabilities, so they stay as they are, and an unsold product gets the limit of its figures as its share vanishes.
const TRACE: f64 = 1e-3;

impl Bound {
    /// `draws` has the coefficients of each resample that was solved.
    pub(super) fn after_rows(
        &self,
        problem: &Problem,
        solution: &Solution,
        draws: &[Vec<Option<f64>>],
        data: &Dataset,
        context: &Context,
    ) -> Result<Vec<Estimate>, Failure> {
        let model = &self.inequalities.model;
        if self.after.is_idle(model) {
            return Ok(Vec::new());
        }
        let (parameters, effects) = solution.coefficients.split_at(model.names().len());
        let Some(at) = parameters.iter().copied().collect::<Option<Vec<Coefficient>>>() else {
            return Ok(self.after.failed(&Failure::new("not_identified", "a coefficient is not identified")));
        };

        // Invert the observed shares, with a trace of a sale in place of none.
        let Problem { markets, demand, search, .. } = problem;
        let sales = Sales::of(&data.table)?;
        let sizes = sales.sizes()?;
        let outside = markets.outside_shares(&sales.shares)?;
        let unknown: Vec<usize> = (0..sales.shares.len()).filter(|&i| sales.shares[i] == 0.0).collect();
        let trace = |t: usize| TRACE * outside[t].min(1.0 / sizes[t]) / markets.ranges[t].len() as f64;
        let shares = markets.map(|t, i| if sales.shares[i] == 0.0 { trace(t) } else { sales.shares[i] });
        let free = &solution.position.free;
        let mut inversion = Inversion::new(markets, demand, &shares, problem.inner, context.is_parallel())?;
        let utilities = match inversion.at(&search.theta(free)) {
            Ok(utilities) => problem.for_elasticities(utilities),
            Err(failure) => return Ok(self.after.failed(&failure)),
        };
        let beta: Vec<f64> = at[..problem.linear.columns.len()].iter().map(|coefficient| coefficient.value).collect();
        let effects = Some(effects.iter().map(|effect| effect.map_or(f64::NAN, |effect| effect.value)).collect());
        let unknown = &unknown;
        let fitted =
            Fitted { model, data, markets, demand, search, utilities, beta: &beta, free, gamma: &[], effects, unknown };

        // A summary's set and its resamples follow from those of the parameters.
        let has_set = at.iter().any(|coefficient| coefficient.set.is_some());
        let mut with_errors = |row: Estimate, gradient: &[f64]| {
            let value = row.estimate.unwrap_or(f64::NAN);
            let summary = Linearised { value, at: at.clone(), gradient: gradient.to_vec() };
            let mut row = with_set(row, summary.set());
            if let Some(bootstrap) = &self.bootstrap {
                let values = draws.iter().filter_map(|draw| summary.in_resample(draw)).collect();
                bootstrap.report(&mut row, values, model, &mut Vec::new());
            }
            row
        };
        let with_errors = (has_set || self.bootstrap.is_some()).then_some(&mut with_errors as WithErrors);
        self.after.report(&fitted, self.covariance(&at, draws).as_ref(), with_errors, context)
    }

    /// That of the resamples, for the parameters that the criterion pins down to a point.
    fn covariance(&self, at: &[Coefficient], draws: &[Vec<Option<f64>>]) -> Option<Covariance> {
        let (sets, places): (Vec<usize>, Vec<usize>) = (0..at.len()).partition(|&k| at[k].set.is_some());
        let whole: Vec<_> = draws.iter().filter(|draw| places.iter().all(|&k| draw[k].is_some())).collect();
        if !self.bootstrap.as_ref()?.is_enough(whole.len()) {
            return None;
        }
        let columns: Vec<Vec<f64>> =
            places.iter().map(|&k| whole.iter().filter_map(|draw| draw[k]).collect()).collect();
        let matrix = DMatrix::from_fn(places.len(), places.len(), |i, j| sample::covariance(&columns[i], &columns[j]));
        Some(Covariance { places, matrix, sets })
    }
}
