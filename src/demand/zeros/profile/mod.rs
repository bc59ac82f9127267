//! The `profile` method: tests and confidence sets for one parameter, with the others profiled out.
//!
//! Gandhi, Lu and Shi (2012), Section 4. The statistic at γ is T times the least criterion among
//! the parameters that give γ, equation (4.3).

mod critical;
mod line;
mod sets;
mod statistic;

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Criterion, Exact, Family, Hold, Inequalities, InverseDemand, Panels, Position, Problem};
use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::data::write::number_text;
use crate::demand::model::{MEAN_ELASTICITY, Model, doubt_elasticity, level_suffix};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;
use crate::measure::ACCEPTS_TRUTH;
use crate::numeric::sample;
use crate::traits::{Context, Estimate, Fit, Method};
use critical::Resampling;
use sets::{Axis, Set};
use statistic::Tester;

const TESTS: usize = 1000;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// A coefficient such as `beta.prices`, or `elasticity.mean`.
    parameter: String,
    /// Values to test.
    #[serde(default)]
    test: Vec<f64>,
    /// Whether to find confidence sets. By default, only if there is no `test`.
    sets: Option<bool>,
    /// The points of the search grid for each doubling of the distance from the estimate. 1 by default.
    grid: Option<usize>,
    /// Rounds the ends of each set inward to a multiple of this, as a search over such a grid would.
    resolution: Option<f64>,
    /// Whether δ may be interpolated in a lone nonlinear parameter. On by default.
    interpolate: Option<bool>,
    /// Whether a model with a lone nuisance coefficient may take its own, faster path. On by default.
    shortcut: Option<bool>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(critical::keys()).and(super::keys())
}

#[derive(Clone, Copy)]
enum Target {
    Linear(usize),
    Nonlinear(usize),
    /// With the place of the price's coefficient.
    Elasticity(usize),
}

impl Target {
    fn read(settings: &Settings, model: &Model, name: &str) -> Result<Self> {
        let (names, linear) = (model.names(), model.free_linear().count());
        match names.iter().position(|known| known == name) {
            Some(k) if k < linear => Ok(Self::Linear(k)),
            Some(k) => Ok(Self::Nonlinear(k - linear)),
            None if name == MEAN_ELASTICITY => model.price_coefficient().map(Self::Elasticity).ok_or_else(|| {
                let fix = "give `linear` exactly one free term in `prices`";
                settings.error("parameter", "the mean elasticity needs a price coefficient", fix)
            }),
            None => Err(settings.locate(
                "parameter",
                Error::unknown("parameter", name, names.iter().map(String::as_str).chain([MEAN_ELASTICITY])),
            )),
        }
    }

    fn hold(self, value: f64) -> Hold {
        match self {
            Self::Linear(k) => Hold::Linear(k, value),
            Self::Nonlinear(i) => Hold::Nonlinear(i, value),
            Self::Elasticity(k) => Hold::Elasticity(k, value),
        }
    }

    /// The parameter's value at the criterion's minimum, its scale and its bounds.
    fn axis(self, problem: &Problem, best: &Position, inverse: &mut dyn InverseDemand) -> Result<Axis, Failure> {
        let linear = |k: usize| {
            let column = &problem.linear.columns[k];
            Axis {
                center: best.beta[k],
                unit: 1.0 / sample::spread(column),
                bounds: [f64::NEG_INFINITY, f64::INFINITY],
            }
        };
        Ok(match self {
            Self::Linear(k) => linear(k),
            Self::Nonlinear(i) => {
                let variable = &problem.search.variables[i];
                Axis { center: best.free[i], unit: variable.scale, bounds: [variable.lower, variable.upper] }
            }
            Self::Elasticity(k) => {
                let (line, axis) = (&inverse.at(&best.free)?.values[problem.markets.rows.len()..], linear(k));
                Axis { center: line[0] * axis.center + line[1], unit: line[0].abs() * axis.unit, ..axis }
            }
        })
    }
}

struct Profile {
    inequalities: Inequalities,
    resampling: Resampling,
    name: String,
    target: Target,
    tests: Vec<f64>,
    /// The study's own true value, if there are sets to cover it.
    truth: Option<f64>,
    /// The levels of the sets. The model's own level is the first.
    levels: Vec<f64>,
    grid: usize,
    resolution: Option<f64>,
    interpolate: bool,
    /// What methods that can share their resamples' sums have in common, if the shortcut is on.
    sharing: Option<String>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let resampling = Resampling::read(settings)?;
    let mut inequalities = Inequalities::read(settings, Family::Eta)?;
    let name = compact(&config.parameter);
    inequalities.model.has_elasticities = name == MEAN_ELASTICITY;
    let model = &inequalities.model;
    let target = Target::read(settings, model, &name)?;
    let bounds = model.parameters.finite_bounds(settings, "profiling searches over")?;
    settings.within("test", config.test.len(), 0..=TESTS)?;
    let [lower, upper] = if let Target::Nonlinear(i) = target { bounds[i] } else { [-1e15, 1e15] };
    for (i, &value) in config.test.iter().enumerate() {
        if config.test[..i].contains(&settings.within("test", value, lower..=upper)?) {
            return Err(settings.error("test", format!("{value} stands twice"), "remove one"));
        }
    }
    let mut levels = Vec::new();
    if settings.or_default("sets", config.sets, config.test.is_empty()) {
        levels.extend(
            [model.level].into_iter().chain(model.levels.iter().copied().filter(|&level| level != model.level)),
        );
    } else if config.test.is_empty() {
        return Err(settings.error("sets", "there is nothing to compute", "list values in `test`, or turn `sets` on"));
    }
    if levels.is_empty() {
        settings.no_effect(&["grid", "resolution", "levels"], "there are no confidence sets; set `sets = true`");
    }
    settings.no_effect(&["elasticities", "cross_elasticities"], "`profile` reports only its `parameter`");
    Ok(Box::new(Profile {
        truth: if levels.is_empty() { None } else { settings.truth(&name) },
        grid: settings.within("grid", settings.or_default("grid", config.grid, 1), 1..=64)?,
        resolution: config
            .resolution
            .map(|step| settings.between("resolution", step, 0.0, f64::INFINITY))
            .transpose()?,
        interpolate: settings.or_default("interpolate", config.interpolate, true),
        sharing: settings.or_default("shortcut", config.shortcut, true).then(|| sharing_key(settings)),
        tests: config.test,
        inequalities,
        resampling,
        name,
        target,
        levels,
    }))
}

/// The settings that a resample's sums depend on: all but those that only act on the sums.
fn sharing_key(settings: &Settings) -> String {
    let mut identity = settings.identity();
    if let Some(own) = identity["settings"].as_object_mut() {
        own.retain(|key, _| !["kappa", "test", "sets", "level", "levels"].contains(&key.as_str()));
    }
    let rest = identity["settings"].to_string();
    if let Some(constants) = identity["constants"].as_object_mut() {
        constants.retain(|name, _| rest.contains(name.as_str()));
    }
    identity.to_string()
}

impl Profile {
    fn test_name(&self, value: f64) -> String {
        format!("{}={}", self.name, number_text(value))
    }

    fn set_row(&self, sets: &[Set]) -> Estimate {
        let mut row = Estimate::new(&self.name);
        for (i, (set, &level)) in sets.iter().zip(&self.levels).enumerate() {
            let (ends, suffix) = (set.ends, level_suffix(level));
            if i == 0 {
                (row.lower, row.upper) = ends.map(|[lower, upper]| (lower, upper)).unzip();
                row = row.with("empty", f64::from(ends.is_none()));
            }
            let [lower, upper] = ends.unwrap_or([f64::NAN; 2]);
            let flags = [ends.is_none(), lower.is_infinite() || upper.is_infinite(), set.disconnected].map(f64::from);
            let columns = ["lower", "upper", "empty", "unbounded", "disconnected"]
                .iter()
                .zip([lower, upper].into_iter().chain(flags));
            row.extra.extend(columns.map(|(column, value)| (format!("{column}{suffix}"), value)));
        }
        row
    }

    /// Says whether each set's test accepts the truth, which ends that are rounded or span a gap cannot tell.
    fn test_truth(&self, row: &mut Estimate, axis: Axis, tester: &mut Tester, context: &Context) {
        let Some(truth) = self.truth.or_else(|| context.truth(&self.name)) else { return };
        // No set holds a value beyond the bounds. If the search at the truth fails, the ends must decide.
        let is_possible = (axis.bounds[0]..=axis.bounds[1]).contains(&truth);
        let Ok(tests) = tester.test(if is_possible { std::slice::from_ref(&truth) } else { &[] }) else { return };
        let accepts = |level: f64| f64::from(tests.first().is_some_and(|test| test.statistic <= test.critical(level)));
        row.extra.push((ACCEPTS_TRUTH.to_string(), accepts(self.levels[0])));
        for &level in &self.levels {
            row.extra.push((format!("{ACCEPTS_TRUTH}{}", level_suffix(level)), accepts(level)));
        }
    }

    fn set_notes(&self, row: &Estimate) -> Vec<String> {
        let shapes = [
            ("empty", "empty"),
            ("unbounded", "unbounded"),
            ("disconnected", "disconnected; its ends are those of its outermost pieces"),
        ];
        let of_level = |&level: &f64| {
            let suffix = level_suffix(level);
            let found = shapes.iter().filter(|(flag, _)| row.get(&format!("{flag}{suffix}")) == Some(1.0));
            found.map(|(_, shape)| format!("the {}% set is {shape}", &suffix[1..])).collect::<Vec<_>>()
        };
        self.levels.iter().flat_map(of_level).collect()
    }
}

impl Method for Profile {
    fn parameters(&self) -> Vec<String> {
        let set = self.levels.first().map(|_| self.name.clone());
        set.into_iter().chain(self.tests.iter().map(|&value| self.test_name(value))).collect()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        let problem = self.inequalities.prepare(data, context)?;
        self.resampling.scheme(problem.markets.ranges.len()).map(|_| context.keep(self, problem))
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let (model, problem) =
            (&self.inequalities.model, &context.kept(self, || self.inequalities.prepare(data, context))?);
        let scheme = self.resampling.scheme(problem.markets.ranges.len())?;
        let price_coefficient = if let Target::Elasticity(k) = self.target { Some(k) } else { None };
        let mut exact = Exact::new(problem, price_coefficient, context.is_parallel())?;
        let mut criterion = Criterion::new(problem, &vec![1.0; problem.markets.ranges.len()]);
        let stopping = model.parameters.stopping;
        let best = criterion.minimize(&mut exact, Hold::Nothing, criterion.start(), stopping, |_, _| {})?.0.position;
        let axis = self.target.axis(problem, &best, &mut exact)?;
        model.doubt_estimates(&problem.search, &best.free, None, &mut [], context);
        if let Target::Elasticity(_) = self.target {
            doubt_elasticity(axis.center, context);
        }
        let panels = Panels::new(&exact, &best.free, self.interpolate);
        let mut tester = Tester::new(problem, &panels, self.target, best, scheme, stopping, context);
        if let Some(key) = &self.sharing {
            tester.take_shortcut(key)?;
        }

        let mut fit = Fit::default();
        if !self.levels.is_empty() {
            let row = self
                .set_row(&sets::invert(axis, self.grid, self.resolution, &self.levels, |values| tester.test(values))?);
            fit.notes = self.set_notes(&row);
            fit.estimates.push(row);
        }
        for (test, &value) in tester.test(&self.tests)?.iter().zip(&self.tests) {
            let (statistic, critical) = (Some(test.statistic), Some(test.critical(model.level)));
            fit.estimates.push(
                Estimate { statistic, critical, ..Estimate::new(self.test_name(value)) }
                    .with("p_value", test.p_value()),
            );
        }
        if let Some(floored) = problem.shifted.floored {
            fit.estimates.iter_mut().for_each(|row| row.extra.push(("floored_rows".to_string(), floored as f64)));
        }
        let place = model.names().iter().position(|name| *name == self.name);
        fit.estimates.iter_mut().for_each(|row| problem.add_cube_columns(row, place));
        fit.notes.extend(problem.notes().chain(tester.note()));
        fit.evaluations = tester.evaluations;
        // Last of all, so that nothing else can depend on the truth.
        if !self.levels.is_empty() {
            self.test_truth(&mut fit.estimates[0], axis, &mut tester, context);
        }
        Ok(fit)
    }
}
