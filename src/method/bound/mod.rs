//! The `bound` method: the estimator of Gandhi, Lu and Shi (2022) for shares with zeros.
//!
//! Two shifted shares bound each mean utility in expectation, equation (23). The estimate is the θ
//! and β that violate the resulting moment inequalities least, equation (27).

mod bootstrap;
mod criterion;
mod interpolation;

use serde::Deserialize;

use super::conditioning::Conditioning;
use super::{Context, Method};
use crate::config::Settings;
use crate::data::Dataset;
use crate::demand::{Inversion, Sales};
use crate::error::Result;
use crate::model::{Form, Model};
use crate::outcome::{Estimate, Failure, Fit};
use bootstrap::Bootstrap;
use criterion::{Coefficient, Criterion, Problem, Solution};

pub(super) use shift::Shifts;
mod shift;

#[derive(Deserialize)]
struct Config {
    /// Whether each fixed effect gets a row. On by default.
    report_effects: Option<bool>,
}

struct Bound {
    model: Model,
    conditioning: Conditioning,
    shifts: Shifts,
    bootstrap: Option<Bootstrap>,
    report_effects: bool,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let model = Model::read(settings)?;
    Ok(Box::new(Bound {
        conditioning: Conditioning::read(settings, &model)?,
        shifts: Shifts::read(settings, matches!(model.form, Form::Probit))?,
        bootstrap: Bootstrap::read(settings)?,
        report_effects: config.report_effects.unwrap_or(true),
        model,
    }))
}

impl Bound {
    fn prepare(&self, data: &Dataset, context: &Context) -> Result<Problem> {
        let table = &data.table;
        let sales = Sales::of(table)?;
        let shifted = self.shifts.apply(&sales)?;
        let markets = sales.markets;
        let demand = self.model.form.demand(table, data.agents.as_ref(), &markets, &mut context.rng("integration"))?;
        let cubes = self.conditioning.cubes(self.conditioning.instruments(table, &markets)?)?;
        let (search, linear) = (self.model.parameters.search(&demand)?, self.model.linear_part(table, &markets)?);
        Problem::new(markets, demand, search, shifted, linear, cubes)
    }

    /// One row for each linear coefficient, then each fixed effect, then each element of θ.
    fn rows(&self, problem: &Problem, solution: &Solution) -> Vec<Estimate> {
        let mut names = self.model.names();
        let effects = self.model.absorb.iter().zip(&problem.linear.effects);
        let effects = effects
            .flat_map(|(column, groups)| groups.labels.iter().map(move |label| format!("effect.{column}.{label}")));
        let linear = problem.linear.columns.len();
        names.splice(linear..linear, effects);
        let bounds =
            problem.search.variables.iter().zip(&solution.free).map(|(variable, &value)| variable.is_at_bound(value));
        let at_bound = std::iter::repeat_n(false, solution.beta.len()).chain(bounds);
        let row = |((name, coefficient), at_bound): ((String, &Coefficient), bool)| {
            let Some(value) = coefficient.value() else {
                return Estimate::failed(
                    name,
                    Failure::new("not_identified", "a range of values fits the moment inequalities equally well"),
                );
            };
            let row = Estimate::point(name, value)
                .with("at_bound", f64::from(at_bound))
                .with("objective", solution.objective);
            match *coefficient {
                Coefficient::Range([lower, upper]) => row.with("set_lower", lower).with("set_upper", upper),
                _ => row,
            }
        };
        names.into_iter().zip(&solution.coefficients).zip(at_bound).map(row).collect()
    }
}

impl Method for Bound {
    fn parameters(&self) -> Vec<String> {
        self.model.names()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.prepare(data, context).map(drop)
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let problem = self.prepare(data, context)?;
        let parameters = &self.model.parameters;
        let mut inversion = Inversion::new(
            &problem.markets,
            &problem.demand,
            &problem.shifted.shares,
            parameters.inner_tolerance,
            context.is_parallel(),
        )?;
        let solution = Criterion::new(&problem, None).solve(&mut inversion, None, parameters.stopping)?;
        let mut fit =
            Fit { estimates: self.rows(&problem, &solution), notes: Vec::new(), evaluations: solution.evaluations };
        if let Some(bootstrap) = &self.bootstrap {
            let draws = bootstrap.draw(&problem, &solution, &inversion, parameters.stopping, context);
            bootstrap.report(&draws, self.model.level, &mut fit);
        }
        if !self.report_effects {
            fit.estimates.drain(problem.linear.columns.len()..solution.beta.len());
        }
        Ok(fit)
    }
}
