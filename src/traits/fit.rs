//! What a method reports for one data set.

use crate::failure::Failure;

/// A method's results on one data set.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Fit {
    /// One row a parameter or test.
    pub estimates: Vec<Estimate>,
    /// What the user should be told, such as an instrument that was dropped.
    pub notes: Vec<String>,
    /// How often the criterion was evaluated.
    pub evaluations: u64,
}

impl Fit {
    /// A fit with these rows and no notes.
    pub fn new(estimates: Vec<Estimate>) -> Self {
        Self { estimates, ..Self::default() }
    }
}

/// One row of `replications.csv` or `estimates.csv`. A field that does not apply stays empty.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// For example `beta.x`, or `H0` for a test with no parameter.
    pub parameter: String,
    /// The point estimate.
    pub estimate: Option<f64>,
    /// Its standard error.
    pub se: Option<f64>,
    /// The lower end of the confidence interval.
    pub lower: Option<f64>,
    /// The upper end of the confidence interval.
    pub upper: Option<f64>,
    /// A test statistic. The test rejects when it exceeds `critical`.
    pub statistic: Option<f64>,
    /// The test's critical value.
    pub critical: Option<f64>,
    /// Why this row has no result, although other rows of the fit may.
    pub failure: Option<Failure>,
    /// Further columns. `lower.NAME` with `upper.NAME` is a further interval; `at_bound`,
    /// `empty` and `accepts_truth`, the last two also with `.NAME`, are flags of 0 or 1 that the measures read.
    pub extra: Vec<(String, f64)>,
}

impl Estimate {
    /// Stands for every parameter, in the failure of a method that cannot list them.
    pub(crate) const EVERY: &str = "(all)";

    /// A row with nothing filled in.
    pub fn new(parameter: impl Into<String>) -> Self {
        Self { parameter: parameter.into(), ..Self::default() }
    }

    /// A point estimate.
    pub fn point(parameter: impl Into<String>, estimate: f64) -> Self {
        Self { estimate: Some(estimate), ..Self::new(parameter) }
    }

    /// A row that has a reason in place of a result.
    pub fn failed(parameter: impl Into<String>, failure: Failure) -> Self {
        Self { failure: Some(failure), ..Self::new(parameter) }
    }

    /// Adds a standard error, and the normal interval at `level` (such as 0.95) that follows from it.
    #[must_use]
    pub fn with_se(mut self, se: f64, level: f64) -> Self {
        let half = se * crate::numeric::normal::quantile(0.5 + level / 2.0);
        self.se = Some(se);
        self.lower = self.estimate.map(|estimate| estimate - half);
        self.upper = self.estimate.map(|estimate| estimate + half);
        self
    }

    /// Adds a column of the method's own.
    #[must_use]
    pub fn with(mut self, column: impl Into<String>, value: f64) -> Self {
        self.extra.push((column.into(), value));
        self
    }

    /// The value in one of the method's own columns.
    pub fn get(&self, column: &str) -> Option<f64> {
        self.extra.iter().find(|(name, _)| name == column).map(|&(_, value)| value)
    }

    /// `ok`, or the name of the failure.
    pub fn status(&self) -> &str {
        self.failure.as_ref().map_or("ok", |failure| &failure.status)
    }
}
