//! The `profile` method: tests and confidence sets for one parameter or two, with the others profiled out.
//!
//! Gandhi, Lu and Shi (2012), Section 4. The statistic at γ is T times the least criterion among
//! the parameters that give γ, equation (4.3).

mod critical;
mod group;
mod joint;
mod line;
mod screening;
mod sets;
mod statistic;
mod studentize;

use indexmap::IndexMap;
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
use critical::{Detail, Resampling};
use group::{GROUP_ELASTICITY, Group};
use joint::{Joint, Span};
use sets::{Axis, Set};
use statistic::Tester;

const TESTS: usize = 1000;
const ELASTICITIES: [&str; 2] = [MEAN_ELASTICITY, GROUP_ELASTICITY];

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// A coefficient such as `beta.prices`, `elasticity.mean`, or `elasticity.group`.
    parameter: Option<String>,
    /// The products of `elasticity.group`, by their value in each of some columns.
    #[serde(default)]
    group: IndexMap<String, String>,
    /// In place of `parameter`: two parameters, each with `[from, to, points]`, for a joint set on that grid.
    #[serde(default)]
    joint: IndexMap<String, Span>,
    /// Whether each moment is divided by its standard deviation. Off by default, as in the paper's own work.
    studentize: Option<bool>,
    /// The ι of equation (4.8): the share of the variance over all rows that is added to each cube's. 0.05 by default.
    variance_floor: Option<f64>,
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
    /// Whether to take faster paths to the same tests. On by default.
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
    fn read(settings: &Settings, key: &str, model: &Model, name: &str) -> Result<Self> {
        let (names, linear) = (model.names(), model.free_linear().count());
        match names.iter().position(|known| known == name) {
            Some(k) if k < linear => Ok(Self::Linear(k)),
            Some(k) => Ok(Self::Nonlinear(k - linear)),
            None if ELASTICITIES.contains(&name) => model.price_coefficient().map(Self::Elasticity).ok_or_else(|| {
                let fix = "give `linear` exactly one free term in `prices`";
                settings.error(key, "an elasticity needs a price coefficient", fix)
            }),
            None => Err(settings
                .locate(key, Error::unknown("parameter", name, names.iter().map(String::as_str).chain(ELASTICITIES)))),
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
    group: Option<Group>,
    /// Present for a joint set, whose first parameter `name` and `target` then are.
    joint: Option<Joint>,
    /// Present if the moments are studentised.
    variance_floor: Option<f64>,
    tests: Vec<f64>,
    /// The study's own true value, if there are sets to cover it.
    truth: Option<f64>,
    /// The levels of the sets. The model's own level is the first.
    levels: Vec<f64>,
    grid: usize,
    resolution: Option<f64>,
    interpolate: bool,
    shortcut: bool,
    /// What methods that can share their resamples' sums have in common, if the shortcut is on.
    sharing: Option<String>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let resampling = Resampling::read(settings)?;
    let mut inequalities = Inequalities::read(settings, Family::Eta)?;
    let joint =
        (!config.joint.is_empty()).then(|| Joint::read(settings, &inequalities.model, &config.joint)).transpose()?;
    let name = match (&joint, &config.parameter) {
        (Some(_), _) if !config.test.is_empty() => {
            return Err(settings.error("test", "a joint set tests its own grid", "remove `test` or `joint`"));
        }
        (Some(Joint([first, _])), _) => first.name.clone(),
        (None, Some(name)) => compact(name),
        (None, None) => return Err(settings.missing("parameter")),
    };
    inequalities.model.has_elasticities = ELASTICITIES.contains(&name.as_str());
    let model = &inequalities.model;
    let target = Target::read(settings, "parameter", model, &name)?;
    if model.has_elasticities && inequalities.shifts.is_eta() && model.form.random_terms().next().is_some() {
        let cause = "under random coefficients the η bounds give no δ, which an elasticity needs";
        return Err(settings.error("utility_bounds", cause, "use \"iota\""));
    }
    let variance_floor = read_variance_floor(settings, &config)?;
    let bounds = model.parameters.finite_bounds(settings, "profiling searches over")?;
    settings.within("test", config.test.len(), 0..=TESTS)?;
    let [lower, upper] = if let Target::Nonlinear(i) = target { bounds[i] } else { [-1e15, 1e15] };
    for (i, &value) in config.test.iter().enumerate() {
        if config.test[..i].contains(&settings.within("test", value, lower..=upper)?) {
            return Err(settings.error("test", format!("{value} stands twice"), "remove one"));
        }
    }
    let mut levels = Vec::new();
    if joint.is_some() {
        settings.no_effect(&["parameter", "sets", "grid", "resolution", "levels"], "`joint` gives the one set");
    } else if settings.or_default("sets", config.sets, config.test.is_empty()) {
        levels.extend(
            [model.level].into_iter().chain(model.levels.iter().copied().filter(|&level| level != model.level)),
        );
    } else if config.test.is_empty() {
        return Err(settings.error("sets", "there is nothing to compute", "list values in `test`, or turn `sets` on"));
    }
    if levels.is_empty() && joint.is_none() {
        settings.no_effect(&["grid", "resolution", "levels"], "there are no confidence sets; set `sets = true`");
    }
    settings.no_effect(&["elasticities", "cross_elasticities"], "`profile` reports only its `parameter`");
    let shortcut = settings.or_default("shortcut", config.shortcut, true);
    let is_plain = joint.is_none() && variance_floor.is_none();
    Ok(Box::new(Profile {
        truth: if levels.is_empty() { None } else { settings.truth(&name) },
        grid: settings.within("grid", settings.or_default("grid", config.grid, 1), 1..=64)?,
        resolution: config
            .resolution
            .map(|step| settings.between("resolution", step, 0.0, f64::INFINITY))
            .transpose()?,
        interpolate: settings.or_default("interpolate", config.interpolate, true),
        shortcut,
        sharing: (shortcut && is_plain).then(|| sharing_key(settings)),
        tests: config.test,
        group: Group::read(settings, &name, config.group)?,
        joint,
        variance_floor,
        inequalities,
        resampling,
        name,
        target,
        levels,
    }))
}

fn read_variance_floor(settings: &Settings, config: &Config) -> Result<Option<f64>> {
    let floor = settings.or_default("variance_floor", config.variance_floor, 0.05);
    if !settings.or_default("studentize", config.studentize, false) {
        settings.no_effect(&["variance_floor"], "the moments are not studentised; set `studentize = true`");
        return Ok(None);
    }
    settings.within("variance_floor", floor, 1e-9..=1e9).map(Some)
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
    fn prepare(&self, data: &Dataset, context: &Context) -> Result<Problem> {
        let mut problem = self.inequalities.prepare(data, context)?;
        problem.group = self.group.as_ref().map(|group| group.weights(&data.table, &problem)).transpose()?;
        Ok(problem)
    }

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
        let values = if is_possible { std::slice::from_ref(&truth) } else { &[] };
        let Ok(tests) = tester.test(values, Detail::Decision) else { return };
        let accepts = |level: f64| f64::from(tests.first().is_some_and(|test| test.accepts(level)));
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
        if let Some(Joint(sides)) = &self.joint {
            return sides.iter().map(|side| side.name.clone()).collect();
        }
        let set = self.levels.first().map(|_| self.name.clone());
        set.into_iter().chain(self.tests.iter().map(|&value| self.test_name(value))).collect()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        let problem = self.prepare(data, context)?;
        self.resampling.scheme(problem.markets.ranges.len()).map(|_| context.keep(self, problem))
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let model = &self.inequalities.model;
        let problem = &context.kept(self, || self.prepare(data, context))?;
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
        tester.variance_floor = self.variance_floor;
        tester.screened_levels = self.shortcut.then(|| self.levels.iter().copied().chain([model.level]).collect());
        if let Some(key) = &self.sharing {
            tester.take_shortcut(key)?;
        }

        let mut fit = match &self.joint {
            Some(joint) => joint.fit(&mut tester, model.level, context)?,
            None => Fit::default(),
        };
        if !self.levels.is_empty() {
            let test = |values: &[f64], detail| tester.test(values, detail);
            let row = self.set_row(&sets::invert(axis, self.grid, self.resolution, &self.levels, test)?);
            fit.notes = self.set_notes(&row);
            fit.estimates.push(row);
        }
        for (test, &value) in tester.test(&self.tests, Detail::PValue)?.iter().zip(&self.tests) {
            let (statistic, critical) = (Some(test.statistic), Some(test.critical(model.level)));
            fit.estimates.push(
                Estimate { statistic, critical, ..Estimate::new(self.test_name(value)) }
                    .with("p_value", test.p_value()),
            );
        }
        if let Some(floored) = problem.shifted.floored {
            fit.estimates.iter_mut().for_each(|row| row.extra.push(("floored_rows".to_string(), floored as f64)));
        }
        for row in &mut fit.estimates {
            let own = if self.joint.is_some() { &row.parameter } else { &self.name };
            let place = model.names().iter().position(|name| name == own);
            problem.add_cube_columns(row, place);
        }
        fit.notes.extend(problem.notes().chain(tester.note()));
        fit.evaluations = tester.evaluations;
        // Last of all, so that nothing else can depend on the truth.
        if !self.levels.is_empty() {
            self.test_truth(&mut fit.estimates[0], axis, &mut tester, context);
        } else if let Some(joint) = &self.joint {
            joint.test_truths(&mut fit.estimates, &mut tester, model.level, context);
        }
        Ok(fit)
    }
}
