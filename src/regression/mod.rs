//! The `ols` and `iv` methods: least squares, and two-stage least squares.

mod design;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::config::standard_errors::ErrorChoice;
use crate::config::{Keys, Settings};
use crate::data::write::number_text;
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::{Formula, compact};
use crate::numeric::normal;
use crate::traits::{Context, Estimate, Fit, Method};
use crate::warning::Warning;
use design::Design;

const MOST_TESTS: usize = 10_000;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The dependent variable: a column or a formula.
    outcome: String,
    /// The regressors. `1` is the intercept, which is not added unasked.
    linear: Vec<String>,
    /// Whether to correct for degrees of freedom and use Student's t. On by default.
    small_sample: Option<bool>,
    /// The confidence level of intervals. 0.95 by default.
    level: Option<f64>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Tests {
    /// Values to test besides zero, by coefficient, as in `"beta.x" = [1, 0.9]`. Each gets a row.
    test: IndexMap<String, Vec<f64>>,
}

pub(crate) fn ols_keys() -> Keys {
    Keys::of::<Config>().and(Keys::of::<Tests>()).and(crate::config::standard_errors::keys())
}

#[derive(Deserialize, JsonSchema)]
struct Instrumented {
    /// Terms of `linear`, or columns that make every term that uses them endogenous.
    endogenous: Vec<String>,
    /// The excluded instruments. The exogenous terms are added.
    instruments: Vec<String>,
}

pub(crate) fn iv_keys() -> Keys {
    ols_keys().and(Keys::of::<Instrumented>())
}

struct Regression {
    outcome: Formula,
    linear: Vec<Formula>,
    /// For each term of `linear`.
    is_endogenous: Vec<bool>,
    excluded: Vec<Formula>,
    /// A term's place in `linear`, and a value of its coefficient.
    tests: Vec<(usize, f64)>,
    errors: ErrorChoice,
    small_sample: bool,
    level: f64,
}

pub(crate) fn build_ols(settings: &Settings) -> Result<Box<dyn Method>> {
    Ok(Box::new(Regression::read(settings)?))
}

pub(crate) fn build_iv(settings: &Settings) -> Result<Box<dyn Method>> {
    let mut regression = Regression::read(settings)?;
    let config: Instrumented = settings.read()?;
    let endogenous = settings.formulas("endogenous", &config.endogenous)?;
    let lineage = settings.lineage(settings.columns());
    let taints = |listed: &Formula, term: &Formula| lineage.reads(term, listed.name());
    if let Some(idle) = endogenous.iter().find(|listed| !regression.linear.iter().any(|term| taints(listed, term))) {
        return Err(settings.error(
            "endogenous",
            format!("`{}` is not a regressor", idle.name()),
            "add it to `linear`",
        ));
    }
    let is_endogenous = |term: &Formula| endogenous.iter().any(|listed| taints(listed, term));
    regression.is_endogenous = regression.linear.iter().map(is_endogenous).collect();
    regression.excluded = settings.formulas("instruments", &config.instruments)?;
    if !regression.is_instrumented() {
        settings.no_effect(&["instruments"], "no term is `endogenous`, so the estimates are those of OLS");
    }
    let needed = regression.linear.iter().filter(|term| is_endogenous(term)).count();
    let given = regression.excluded.len();
    if given < needed {
        let cause = format!("there are fewer excluded instruments ({given}) than endogenous terms ({needed})");
        return Err(settings.error("instruments", cause, format!("add at least {}", needed - given)));
    }
    Ok(Box::new(regression))
}

impl Regression {
    fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        let linear = settings.formulas("linear", &config.linear)?;
        if linear.is_empty() {
            return Err(settings.error("linear", "there are no regressors", "list some, as in [\"1\", \"x\"]"));
        }
        let mut regression = Self {
            outcome: settings.formula("outcome", &config.outcome)?,
            is_endogenous: vec![false; linear.len()],
            linear,
            excluded: Vec::new(),
            tests: Vec::new(),
            errors: ErrorChoice::read(settings)?,
            small_sample: settings.or_default("small_sample", config.small_sample, true),
            level: settings.between("level", settings.or_default("level", config.level, 0.95), 0.0, 1.0)?,
        };
        regression.read_tests(settings)?;
        Ok(regression)
    }

    fn is_instrumented(&self) -> bool {
        self.is_endogenous.contains(&true)
    }

    /// Adds the tests of `test`. One in `[model]` may be meant for another kind of method, and is then passed over.
    fn read_tests(&mut self, settings: &Settings) -> Result<()> {
        match self.listed_tests(settings) {
            Ok(tests) => self.tests = tests,
            Err(error) if settings.is_inherited("test") => settings.no_effect(&["test"], &error.one_line()),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn listed_tests(&self, settings: &Settings) -> Result<Vec<(usize, f64)>> {
        let Tests { test } = settings.read()?;
        let names = self.coefficients();
        let mut tests = Vec::new();
        for (name, values) in test {
            let key = format!("test.{name}");
            let term = names.iter().position(|known| *known == compact(&name));
            let term = term.ok_or_else(|| settings.locate(&key, Error::unknown("parameter", &name, &names)))?;
            settings.within(&key, tests.len() + values.len(), 0..=MOST_TESTS)?;
            for value in values {
                settings.between(&key, value, f64::NEG_INFINITY, f64::INFINITY)?;
                if tests.contains(&(term, value)) {
                    return Err(settings.error(&key, format!("{value} stands twice"), "remove one"));
                }
                tests.push((term, value));
            }
        }
        Ok(tests)
    }

    fn coefficients(&self) -> Vec<String> {
        self.linear.iter().map(|term| format!("beta.{}", term.name())).collect()
    }

    /// Prepares a data set, and says what was assumed of it and what is doubtful.
    fn examine(&self, table: &Table, context: &Context) -> Result<Design> {
        let design = Design::new(self, table)?;
        let endogenous = self.linear.iter().zip(&self.is_endogenous).filter(|(_, endogenous)| **endogenous);
        let endogenous: Vec<&str> = endogenous.map(|(term, _)| term.name()).collect();
        let excluded: Vec<&str> = design.excluded.iter().map(|&i| self.excluded[i].name()).collect();
        let list =
            |names: &[&str]| if names.is_empty() { "none".to_string() } else { format!("`{}`", names.join("`, `")) };
        context.describe(format!("Endogenous terms: {}.", list(&endogenous)));
        context.describe(format!("Excluded instruments: {}.", list(&excluded)));

        let stages = self.linear.iter().zip(&design.first_stages);
        let weak = stages.filter_map(|(term, stage)| Warning::of_first_stage(term.name(), stage.as_ref()?.effective_f));
        let few = design.clusters.as_ref().and_then(|clusters| Warning::of_clusters(clusters.count()));
        weak.chain(few).for_each(|warning| context.warn(warning));
        Ok(design)
    }
}

/// The two-sided t test, by Student's distribution or else the normal.
struct TTest {
    student: Option<StudentsT>,
    critical: f64,
}

impl TTest {
    fn new(freedom: Option<f64>, level: f64) -> Self {
        let student = freedom.and_then(|freedom| StudentsT::new(0.0, 1.0, freedom).ok());
        let tail = 0.5 - level / 2.0;
        Self { student, critical: -student.map_or_else(|| normal::quantile(tail), |student| student.inverse_cdf(tail)) }
    }

    /// Adds to `row` the test of a value that lies at this `distance` from the estimate.
    fn add_to(&self, row: Estimate, distance: f64, se: f64) -> Estimate {
        let ratio = if distance == 0.0 { 0.0 } else { distance.abs() / se };
        let beyond = self.student.filter(|_| ratio.is_finite()).map_or_else(|| normal::cdf(-ratio), |t| t.cdf(-ratio));
        Estimate { statistic: Some(ratio), critical: Some(self.critical), ..row }.with("p_value", 2.0 * beyond)
    }
}

impl Method for Regression {
    fn parameters(&self) -> Vec<String> {
        let names = self.coefficients();
        let tests = self.tests.iter().map(|&(term, value)| format!("{}={}", names[term], number_text(value)));
        names.iter().cloned().chain(tests).collect()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.examine(&data.table, context).map(drop)
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let design = self.examine(&data.table, context)?;
        let (beta, errors) = design.estimate(self);
        let test = TTest::new(self.small_sample.then(|| design.freedom()), self.level);
        let mut rows: Vec<Estimate> = self.parameters().into_iter().map(Estimate::new).collect();
        let tested = rows.split_off(self.linear.len());

        // Each coefficient's own row tests zero.
        let coefficient = |(k, row): (usize, Estimate)| {
            let half = test.critical * errors[k];
            let mut row = test.add_to(row, beta[k], errors[k]);
            row.estimate = Some(beta[k]);
            row.se = Some(errors[k]);
            row.lower = Some(beta[k] - half);
            row.upper = Some(beta[k] + half);
            match &design.first_stages[k] {
                Some(stage) => row.with("first_stage_f", stage.classical_f).with("effective_f", stage.effective_f),
                None => row,
            }
        };
        let others =
            tested.into_iter().zip(&self.tests).map(|(row, &(k, value))| test.add_to(row, beta[k] - value, errors[k]));
        let estimates = rows.into_iter().enumerate().map(coefficient).chain(others).collect();

        let dropped = (0..self.excluded.len()).filter(|i| self.is_instrumented() && !design.excluded.contains(i));
        let note = |i: usize| {
            format!("the instrument `{}` adds nothing to earlier ones, and was dropped", self.excluded[i].name())
        };
        Ok(Fit { notes: dropped.map(note).collect(), ..Fit::new(estimates) })
    }
}
