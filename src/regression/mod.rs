//! The `ols` and `iv` methods: least squares, and two-stage least squares.

use nalgebra::{DMatrix, DVector};
use schemars::JsonSchema;
use serde::Deserialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::config::standard_errors::ErrorChoice;
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Groups, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::Formula;
use crate::numeric::kernels::{add_scaled, dot};
use crate::numeric::linear::{Basis, norm};
use crate::numeric::normal;
use crate::traits::{Context, Estimate, Fit, Method};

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

pub(crate) fn ols_keys() -> Keys {
    Keys::of::<Config>().and(crate::config::standard_errors::keys())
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
    let taints =
        |listed: &Formula, term: &Formula| listed.name() == term.name() || term.columns().contains(&listed.name());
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
    let (needed, given) =
        (regression.linear.iter().filter(|term| is_endogenous(term)).count(), regression.excluded.len());
    if given < needed {
        let cause = format!("there are fewer excluded instruments ({given}) than endogenous terms ({needed})");
        return Err(settings.error("instruments", cause, format!("add at least {}", needed - given)));
    }
    Ok(Box::new(regression))
}

/// One data set, with orthonormal bases in place of cross-products, which would square the condition number.
struct Design {
    outcome: Vec<f64>,
    regressors: Vec<Vec<f64>>,
    /// Q, for the regressors' projection on the instruments, QR.
    fitted: Basis,
    /// The classical F of the excluded instruments, for each endogenous term.
    first_stage: Vec<Option<f64>>,
    clusters: Option<Groups>,
    notes: Vec<String>,
}

impl Regression {
    fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        let linear = settings.formulas("linear", &config.linear)?;
        if linear.is_empty() {
            return Err(settings.error("linear", "there are no regressors", "list some, as in [\"1\", \"x\"]"));
        }
        Ok(Self {
            outcome: settings.formula("outcome", &config.outcome)?,
            is_endogenous: vec![false; linear.len()],
            linear,
            excluded: Vec::new(),
            errors: ErrorChoice::read(settings)?,
            small_sample: config.small_sample.unwrap_or(true),
            level: settings.between("level", config.level.unwrap_or(0.95), 0.0, 1.0)?,
        })
    }

    fn design(&self, table: &Table) -> Result<Design> {
        let (rows, count) = (table.rows(), self.linear.len());
        if rows <= count {
            return Err(Error::input(format!("{rows} observations are too few for {count} coefficients"))
                .hint("use more observations or fewer terms"));
        }
        let clusters = self.errors.clusters(table, |all| all)?;
        let regressors: Vec<Vec<f64>> = self.linear.iter().map(|term| term.values(table)).collect::<Result<_>>()?;
        let mut fitted =
            self.basis(&regressors, &regressors, "is zero or a combination of earlier terms", "remove it")?;
        let (mut first_stage, mut notes) = (vec![None; count], Vec::new());
        if self.is_endogenous.contains(&true) {
            let mut instruments = Basis::default();
            for (values, _) in regressors.iter().zip(&self.is_endogenous).filter(|(_, endogenous)| !**endogenous) {
                instruments.add(values.clone(), norm(values));
            }
            let included = instruments.columns.len();
            for term in &self.excluded {
                let values = term.values(table)?;
                let length = norm(&values);
                if !instruments.add(values, length) {
                    notes.push(format!(
                        "the instrument `{}` adds nothing to earlier ones, and was dropped",
                        term.name()
                    ));
                }
            }
            let (all, mut projections) = (instruments.columns.len(), Vec::new());
            for (k, values) in regressors.iter().enumerate() {
                let coordinates = instruments.coordinates(values);
                let mut projection = combine(&instruments.columns, &coordinates);
                projections.push(projection.clone());
                add_scaled(&mut projection, -1.0, values);
                let explained = coordinates.rows_range(included..).norm_squared() / (all - included) as f64;
                let unexplained = dot(&projection, &projection) / (rows as f64 - all as f64);
                first_stage[k] = (self.is_endogenous[k] && rows > all).then_some(explained / unexplained);
            }
            let fault = "is not identified, as the instruments move it only along with earlier terms";
            fitted = self.basis(&projections, &regressors, fault, "add an instrument that varies independently")?;
        }
        Ok(Design { outcome: self.outcome.values(table)?, regressors, fitted, first_stage, clusters, notes })
    }

    /// A basis of `columns`, one for each term, or the `fault` of the first that adds nothing.
    fn basis(&self, columns: &[Vec<f64>], regressors: &[Vec<f64>], fault: &str, fix: &str) -> Result<Basis> {
        let mut basis = Basis::default();
        match (0..columns.len()).find(|&k| !basis.add(columns[k].clone(), norm(&regressors[k]))) {
            Some(k) => Err(Error::input(format!("the term `{}` {fault}", self.linear[k].name())).hint(fix)),
            None => Ok(basis),
        }
    }

    /// The standard errors, from R⁻¹ and the residuals, and the degrees of freedom.
    fn standard_errors(&self, design: &Design, inverse: &DMatrix<f64>, residuals: &[f64]) -> (Vec<f64>, f64) {
        let (rows, count) = (residuals.len() as f64, self.linear.len() as f64);
        let (correction, freedom) = match design.clusters.as_ref().map(|clusters| clusters.count() as f64) {
            Some(groups) => (groups / (groups - 1.0) * (rows - 1.0) / (rows - count), groups - 1.0),
            None => (rows / (rows - count), rows - count),
        };
        let uncorrected = |k: usize| {
            if self.errors.classical {
                return inverse.row(k).norm() * norm(residuals) / rows.sqrt();
            }
            let influence = combine(&design.fitted.columns, &inverse.row(k).transpose());
            let scores = influence.iter().zip(residuals).map(|(influence, residual)| influence * residual);
            norm(&match &design.clusters {
                Some(clusters) => clusters.sums(scores),
                None => scores.collect(),
            })
        };
        let factor = if self.small_sample { correction.sqrt() } else { 1.0 };
        ((0..self.linear.len()).map(|k| factor * uncorrected(k)).collect(), freedom)
    }
}

fn combine(columns: &[Vec<f64>], weights: &DVector<f64>) -> Vec<f64> {
    let mut sum = vec![0.0; columns.first().map_or(0, Vec::len)];
    columns.iter().zip(weights).for_each(|(column, &weight)| add_scaled(&mut sum, weight, column));
    sum
}

impl Method for Regression {
    fn parameters(&self) -> Vec<String> {
        self.linear.iter().map(|term| format!("beta.{}", term.name())).collect()
    }

    fn check(&self, data: &Dataset, _: &Context) -> Result<()> {
        self.design(&data.table).map(drop)
    }

    fn fit(&self, data: &Dataset, _: &Context) -> Result<Fit, Failure> {
        let design = self.design(&data.table)?;
        let count = self.linear.len();
        let columns: Vec<_> = design.regressors.iter().map(|values| design.fitted.coordinates(values)).collect();
        let inverse = DMatrix::from_columns(&columns)
            .solve_upper_triangular(&DMatrix::identity(count, count))
            .ok_or_else(|| Failure::new("singular", "the regressors are collinear"))?;
        let beta = &inverse * design.fitted.coordinates(&design.outcome);
        let mut residuals = design.outcome.clone();
        add_scaled(&mut residuals, -1.0, &combine(&design.regressors, &beta));
        let (errors, freedom) = self.standard_errors(&design, &inverse, &residuals);
        let student = StudentsT::new(0.0, 1.0, freedom).ok().filter(|_| self.small_sample);
        let tail = 0.5 - self.level / 2.0;
        let critical = -student.map_or_else(|| normal::quantile(tail), |student| student.inverse_cdf(tail));
        let row = |(k, name): (usize, String)| {
            let (estimate, se) = (beta[k], errors[k]);
            let ratio = if estimate == 0.0 { 0.0 } else { estimate.abs() / se };
            let row = Estimate {
                se: Some(se),
                lower: Some(estimate - critical * se),
                upper: Some(estimate + critical * se),
                statistic: Some(ratio),
                critical: Some(critical),
                ..Estimate::point(name, estimate)
            };
            let beyond = student.filter(|_| ratio.is_finite()).map_or_else(|| normal::cdf(-ratio), |t| t.cdf(-ratio));
            design.first_stage[k]
                .into_iter()
                .fold(row.with("p_value", 2.0 * beyond), |row, f| row.with("first_stage_f", f))
        };
        let estimates = self.parameters().into_iter().enumerate().map(row).collect();
        Ok(Fit { notes: design.notes, ..Fit::new(estimates) })
    }
}
