//! The `bound` method: the estimator of Gandhi, Lu and Shi (2022) for shares with zeros.
//!
//! Two shifted shares bound each mean utility in expectation, equation (23). The estimate is the θ
//! and β that violate the resulting moment inequalities least, equation (27).

mod bootstrap;
mod solution;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Criterion, Exact, Family, Inequalities, InverseDemand, Problem};
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::data::write::rounded_text;
use crate::error::Result;
use crate::failure::Failure;
use crate::traits::{Context, Estimate, Fit, Method};
use bootstrap::Bootstrap;
use solution::{Coefficient, Solution};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Whether each fixed effect gets a row. On by default.
    report_effects: Option<bool>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(bootstrap::keys()).and(super::keys())
}

struct Bound {
    inequalities: Inequalities,
    bootstrap: Option<Bootstrap>,
    report_effects: bool,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let bootstrap = Bootstrap::read(settings)?;
    let inequalities = Inequalities::read(settings, Family::Iota)?;
    Ok(Box::new(Bound {
        inequalities,
        bootstrap,
        report_effects: settings.or_default("report_effects", config.report_effects, true),
    }))
}

impl Bound {
    /// One row for each of the solution's coefficients.
    fn rows(&self, problem: &Problem, solution: &Solution) -> Vec<Estimate> {
        let model = &self.inequalities.model;
        let effects = model.absorb.iter().zip(&problem.linear.effects);
        let effects = effects
            .flat_map(|(column, groups)| groups.labels.iter().map(move |label| format!("effect.{column}.{label}")));
        let nonlinear = problem.search.variables.iter().zip(&solution.coefficients[problem.linear.columns.len()..]);
        let bounds = nonlinear.map(|(variable, coefficient)| match *coefficient {
            Coefficient::Range(ends) => ends.iter().any(|&end| variable.is_at_bound(end)),
            _ => coefficient.value().is_some_and(|value| variable.is_at_bound(value)),
        });
        let at_bound =
            std::iter::repeat_n(false, problem.linear.columns.len()).chain(bounds).chain(std::iter::repeat(false));
        let objective = problem.unscaled(solution.value) / (problem.markets.rows.len() as f64).powi(2);
        let row = |((name, coefficient), at_bound): ((String, &Coefficient), bool)| {
            let Some(value) = coefficient.value() else {
                return Estimate::failed(
                    name,
                    Failure::new("not_identified", "a range of values fits the moment inequalities equally well"),
                );
            };
            let mut row =
                Estimate::point(name, value).with("at_bound", f64::from(at_bound)).with("objective", objective);
            row.extra.extend(solution.minimum.diagnostic());
            match *coefficient {
                Coefficient::Range([lower, upper]) => row.with("set_lower", lower).with("set_upper", upper),
                _ => row,
            }
        };
        model.names().into_iter().chain(effects).zip(&solution.coefficients).zip(at_bound).map(row).collect()
    }
}

impl Method for Bound {
    fn parameters(&self) -> Vec<String> {
        self.inequalities.model.reported()
    }

    fn shown_columns(&self) -> Vec<String> {
        ["set_lower", "set_upper", "bias_in_se"].map(String::from).into()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.inequalities.prepare(data, context).map(|problem| context.keep(self, problem))
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let (model, problem) =
            (&self.inequalities.model, &context.kept(self, || self.inequalities.prepare(data, context))?);
        let mut exact = Exact::new(problem, None, context.is_parallel())?;
        let criterion = Criterion::new(problem, &vec![1.0; problem.markets.ranges.len()]);
        let start = criterion.start();
        let trace = |free: &[f64], point: &_| context.trace(|| problem.search.describe(free, point));
        let solution = Solution::find(problem, criterion, &mut exact, start, model.parameters.stopping, trace)?;
        let mut fit = Fit {
            estimates: self.rows(problem, &solution),
            notes: Vec::new(),
            evaluations: solution.minimum.evaluations,
        };
        let count = model.names().len();

        let values: Option<Vec<f64>> =
            solution.coefficients[..count].iter().map(|coefficient| coefficient.value()).collect();
        let (free, mut elasticity) = (&solution.position.free, None);
        if let Some((elasticities, values)) = problem.elasticities.as_ref().zip(values) {
            let beta = &values[..problem.linear.columns.len()];
            let fitted = elasticities.with_gradient(
                &problem.demand,
                &problem.markets,
                exact.at(free)?,
                &problem.search,
                free,
                beta,
            );
            if model.has_matrix && !problem.search.rejects_nests(free) {
                let (utility, theta) = (&exact.at(free)?.values, &problem.search.theta(free));
                let matrix =
                    elasticities.matrix(&data.table, &problem.demand, &problem.markets, utility, theta, beta)?;
                context.attach("elasticities", matrix);
            }
            elasticity = Some((fitted, values));
        }
        let mut derived = match &elasticity {
            Some((fitted, _)) => fitted.rows(),
            None => {
                let failure = Failure::new("not_identified", "a coefficient is not identified");
                model.reported().drain(count..).map(|name| Estimate::failed(name, failure.clone())).collect()
            }
        };
        if !self.report_effects {
            fit.estimates.truncate(count);
        }
        if let Some(bootstrap) = &self.bootstrap {
            let draws = bootstrap.draw(problem, &solution, &exact, model.parameters.stopping, context);
            let mut lacking = Vec::new();
            for (k, row) in fit.estimates.iter_mut().enumerate() {
                bootstrap.report(row, draws.iter().filter_map(|draw| draw[k]).collect(), model, &mut lacking);
            }
            if let Some((fitted, values)) = &elasticity {
                // Exact in β, and to first order in θ.
                let change = |draw: &Vec<Option<f64>>| {
                    (0..count).map(|k| Some(fitted.gradient[k] * (draw[k]? - values[k]))).sum::<Option<f64>>()
                };
                let means = draws.iter().filter_map(change).map(|change| fitted.mean() + change).collect();
                bootstrap.report(&mut derived[0], means, model, &mut lacking);
            }
            fit.notes.extend(lacking.first().map(|first| {
                let others = if lacking.len() > 1 { " and others" } else { "" };
                format!(
                    "`{first}`{others}: over a tenth of the resamples gave no estimate, so there is no standard error"
                )
            }));
        }
        fit.estimates.splice(count..count, derived);
        model.doubt_estimates(&problem.search, free, None, &mut fit.estimates, context);
        solution.minimum.summary(fit.evaluations).into_iter().for_each(|sentence| context.describe(sentence));
        for (column, label) in [("objective", "Objective"), ("failed_resamples", "Failed resamples")] {
            if let Some(value) = fit.estimates.iter().find_map(|row| row.get(column)) {
                let figure = if value.fract() == 0.0 { value.to_string() } else { rounded_text(value) };
                context.describe(format!("{label}: {figure}."));
            }
        }
        if fit.estimates.iter().any(|row| row.get("set_lower").is_some()) {
            fit.notes.push("a set of values minimises the criterion, and the estimate is its midpoint".to_string());
        }
        fit.notes.extend(problem.floor_note().into_iter().chain(model.form.notes(data)));
        Ok(fit)
    }
}
