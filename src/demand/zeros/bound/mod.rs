//! The `bound` method: the estimator of Gandhi, Lu and Shi (2022) for shares with zeros.
//!
//! Two shifted shares bound each mean utility in expectation, equation (23). The estimate is the θ
//! and β that violate the resulting moment inequalities least, equation (27).

mod after;
mod asymptotic;
mod bootstrap;
mod knots;
mod solution;
mod surrogate;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Criterion, Exact, Family, Hold, Inequalities, InverseDemand, Position, Problem, Profile};
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::data::write::rounded_text;
use crate::demand::after::AfterFit;
use crate::demand::model::Trail;
use crate::error::Result;
use crate::failure::Failure;
use crate::numeric::minimize::{Minimum, Stopping};
use crate::traits::{Context, Estimate, Fit, Method};
use bootstrap::Bootstrap;
use knots::Knots;
use solution::{Coefficient, Searcher, Solution};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Whether each fixed effect gets a row. On by default.
    report_effects: Option<bool>,
    /// Whether to add the standard errors of the paper's Theorem 2. With no bootstrap they are the main ones.
    asymptotic: Option<bool>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(bootstrap::keys()).and(super::keys()).and(crate::demand::after::keys())
}

struct Bound {
    inequalities: Inequalities,
    bootstrap: Option<Bootstrap>,
    report_effects: bool,
    after: AfterFit,
    is_asymptotic: bool,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let is_asymptotic = settings.or_default("asymptotic", config.asymptotic, false);
    let bootstrap = Bootstrap::read(settings, is_asymptotic)?;
    let inequalities = Inequalities::read(settings, Family::Iota)?;
    let after = AfterFit::read(settings, &inequalities.model)?;
    if after.has_tests() && bootstrap.is_none() {
        return Err(settings.error(
            "wald",
            "a Wald test needs the covariance of the estimates",
            "set `bootstrap = 200`",
        ));
    }
    Ok(Box::new(Bound {
        after,
        inequalities,
        bootstrap,
        is_asymptotic,
        report_effects: settings.or_default("report_effects", config.report_effects, true),
    }))
}

/// A function of the estimates, such as the mean elasticity, taken as linear near them.
struct Linearised {
    value: f64,
    /// The estimated parameters, and its slope in each.
    at: Vec<Coefficient>,
    gradient: Vec<f64>,
}

impl Linearised {
    /// Its value at a resample's coefficients.
    fn in_resample(&self, draw: &[Option<f64>]) -> Option<f64> {
        let changes = self.gradient.iter().zip(&self.at).zip(draw);
        let change: Option<f64> = changes.map(|((slope, at), &drawn)| Some(slope * (drawn? - at.value))).sum();
        Some(self.value + change?)
    }

    /// Limits on its values over all minimisers, if there are several.
    fn set(&self) -> Option<[f64; 2]> {
        let mut ends = [self.value; 2];
        for (slope, at) in self.gradient.iter().zip(&self.at).filter(|(slope, _)| **slope != 0.0) {
            let [a, b] = at.set.unwrap_or([at.value; 2]).map(|end| slope * (end - at.value));
            ends[0] += a.min(b);
            ends[1] += a.max(b);
        }
        (ends[0] < ends[1]).then_some(ends)
    }
}

fn with_set(row: Estimate, set: Option<[f64; 2]>) -> Estimate {
    match set {
        Some([lower, upper]) => row.with("set_lower", lower).with("set_upper", upper),
        None => row,
    }
}

/// Searches from the start, or from a smaller one if the shares cannot be inverted there.
fn descend(
    problem: &Problem,
    criterion: &mut Criterion,
    exact: &mut Exact,
    stopping: Stopping,
    context: &Context,
) -> Result<(Profile, Minimum), Failure> {
    let search = &problem.search;
    let start = criterion.start();
    let mut trail = Trail::new(search);
    let mut visit = |free: &[f64], point: &_| {
        context.trace(|| search.describe(free, point));
        trail.visit(free, point);
    };
    let found = criterion.minimize(exact, Hold::Nothing, start.clone(), stopping, &mut visit).or_else(|failure| {
        let free = search.shrunk(&start.free, failure, |free| exact.at(free).is_ok(), context)?;
        criterion.minimize(exact, Hold::Nothing, Position { free, ..start }, stopping, &mut visit)
    });
    found.map_err(|failure| trail.with_last_point(failure))
}

impl Bound {
    /// One row for each of the solution's coefficients, but the fixed effects only if they are wanted.
    fn coefficient_rows(&self, problem: &Problem, solution: &Solution) -> Vec<Estimate> {
        let model = &self.inequalities.model;
        let effects = model.absorb.iter().zip(&problem.linear.effects).filter(|_| self.report_effects);
        let effects = effects
            .flat_map(|(column, groups)| groups.labels.iter().map(move |label| format!("effect.{column}.{label}")));
        let objective = problem.unscaled(solution.value) / (problem.markets.rows.len() as f64).powi(2);
        let row = |(k, name): (usize, String)| {
            let Some(Coefficient { value, set }) = solution.coefficients[k] else {
                let detail = "a range of values fits the moment inequalities equally well";
                return Estimate::failed(name, Failure::new("not_identified", detail));
            };
            let variable = k.checked_sub(problem.linear.columns.len()).and_then(|i| problem.search.variables.get(i));
            let ends = set.unwrap_or([value; 2]);
            let at_bound = variable.is_some_and(|variable| ends.iter().any(|&end| variable.is_at_bound(end)));
            let mut row =
                Estimate::point(name, value).with("at_bound", f64::from(at_bound)).with("objective", objective);
            row.extra.extend(solution.minimum.diagnostic());
            with_set(row, set)
        };
        model.names().into_iter().chain(effects).enumerate().map(row).collect()
    }

    /// The rows of the elasticities, if they are wanted, and their mean if it is identified.
    fn elasticity_rows(
        &self,
        problem: &Problem,
        solution: &Solution,
        exact: &mut Exact,
        data: &Dataset,
        context: &Context,
    ) -> Result<(Vec<Estimate>, Option<Linearised>), Failure> {
        let model = &self.inequalities.model;
        let Problem { demand, markets, search, .. } = problem;
        let count = model.names().len();
        let coefficients: Option<Vec<Coefficient>> = solution.coefficients[..count].iter().copied().collect();
        let Some((elasticities, at)) = problem.elasticities.as_ref().zip(coefficients) else {
            let failure = Failure::new("not_identified", "a coefficient is not identified");
            let rows = model.reported().drain(count..).map(|name| Estimate::failed(name, failure.clone())).collect();
            return Ok((rows, None));
        };
        let free = &solution.position.free;
        let beta: Vec<f64> = at[..problem.linear.columns.len()].iter().map(|coefficient| coefficient.value).collect();
        let utilities = problem.for_elasticities(exact.at(free)?);
        if model.has_matrix && !search.rejects_nests(free) {
            let theta = search.theta(free);
            let matrix = elasticities.matrix(&data.table, demand, markets, &utilities.values, &theta, &beta)?;
            context.attach("elasticities", matrix);
        }
        let fitted = elasticities.with_gradient(demand, markets, utilities, search, free, &beta);
        let mut rows = fitted.rows();
        let mean = Linearised { value: fitted.mean(), at, gradient: fitted.gradient };
        rows[0] = with_set(std::mem::take(&mut rows[0]), mean.set());
        Ok((rows, Some(mean)))
    }
}

impl Method for Bound {
    fn parameters(&self) -> Vec<String> {
        [self.inequalities.model.reported(), self.after.names()].concat()
    }

    fn shown_columns(&self) -> Vec<String> {
        ["se.asymptotic", "set_lower", "set_upper", "bias_in_se", "p_value"].map(String::from).into()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        let problem = self.inequalities.prepare(data, context)?;
        self.after.check(&self.inequalities.model, &data.table, &problem.markets, &problem.demand, context)?;
        context.keep(self, problem);
        Ok(())
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let (model, problem) =
            (&self.inequalities.model, &context.kept(self, || self.inequalities.prepare(data, context))?);
        let stopping = model.parameters.stopping;

        // Minimise the criterion.
        let mut exact = Exact::new(problem, None, context.is_parallel())?;
        let mut criterion = Criterion::new(problem, &vec![1.0; problem.markets.ranges.len()]);
        let (profile, minimum) = descend(problem, &mut criterion, &mut exact, stopping, context)?;

        // Find the ends of each set of values that minimise it.
        let inverse = &mut Knots::new(problem, &mut exact, &minimum.at);
        let mut searcher = Searcher { problem, criterion, inverse, stopping };
        let mut solution = searcher.describe(profile, minimum)?;
        searcher.widen(&mut solution)?;
        let mut rows = self.coefficient_rows(problem, &solution);
        let (mut elasticities, mean_elasticity) =
            self.elasticity_rows(problem, &solution, &mut exact, data, context)?;

        // Resample the markets for standard errors and intervals.
        let mut notes = Vec::new();
        let mut draws = Vec::new();
        if let Some(bootstrap) = &self.bootstrap {
            draws = bootstrap.draw(problem, &solution, &exact, stopping, context);
            let mut lacking = Vec::new();
            for (k, row) in rows.iter_mut().enumerate() {
                bootstrap.report(row, draws.iter().filter_map(|draw| draw[k]).collect(), model, &mut lacking);
            }
            if let Some(mean) = &mean_elasticity {
                let means = draws.iter().filter_map(|draw| mean.in_resample(draw)).collect();
                bootstrap.report(&mut elasticities[0], means, model, &mut lacking);
            }
            notes.extend(lacking.first().map(|first| {
                let others = if lacking.len() > 1 { " and others" } else { "" };
                format!(
                    "`{first}`{others}: over a tenth of the resamples gave no estimate, so there is no standard error"
                )
            }));
        }

        // Add the errors of Theorem 2.
        let count = model.names().len();
        if self.is_asymptotic {
            let gradient = mean_elasticity.as_ref().map(|mean| mean.gradient.as_slice());
            let errors = asymptotic::standard_errors(problem, &solution, exact.at(&solution.position.free)?, gradient);
            notes.extend(errors.is_none().then(|| asymptotic::NOTE.to_string()));
            for (row, se) in rows[..count].iter_mut().chain(&mut elasticities).zip(errors.unwrap_or_default()) {
                se.into_iter().for_each(|se| asymptotic::report(row, se, model, self.bootstrap.is_none()));
            }
        }

        elasticities.extend(self.after_rows(problem, &solution, &draws, data, context)?);

        // Put the elasticities, and what else follows the fit, before the fixed effects. Say what the rows rest on.
        rows.splice(count..count, elasticities);
        for (k, row) in rows.iter_mut().enumerate().filter(|(_, row)| row.failure.is_none()) {
            problem.add_cube_columns(row, (k < count).then_some(k));
        }
        model.doubt_estimates(&problem.search, &solution.position.free, None, &mut rows, context);
        let evaluations = solution.minimum.evaluations;
        solution.minimum.summary(evaluations).into_iter().for_each(|sentence| context.describe(sentence));
        for (column, label) in [("objective", "Objective"), ("failed_resamples", "Failed resamples")] {
            if let Some(value) = rows.iter().find_map(|row| row.get(column)) {
                let figure = if value.fract() == 0.0 { value.to_string() } else { rounded_text(value) };
                context.describe(format!("{label}: {figure}."));
            }
        }
        if rows.iter().any(|row| row.get("set_lower").is_some()) {
            notes.push("a set of values minimises the criterion, and the estimate is its midpoint".to_string());
        }
        notes.extend(problem.notes().chain(model.form.notes(data)));
        Ok(Fit { estimates: rows, notes, evaluations })
    }
}
