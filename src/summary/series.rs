//! One parameter of one method over the replications of one scenario.

use indexmap::IndexMap;

use crate::measure::ACCEPTS_TRUTH;
use crate::traits::Estimate;

/// Columns with one entry a replication. What a replication lacks is NaN.
#[derive(Default)]
pub(super) struct Series {
    /// In increasing order.
    pub replications: Vec<u32>,
    /// How many replications have each status other than `ok`.
    pub failures: IndexMap<String, usize>,
    /// How many of the others have each warning.
    pub warnings: IndexMap<String, usize>,
    pub truth: Vec<f64>,
    pub estimate: Vec<f64>,
    pub se: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The statistic less its critical value.
    pub margin: Vec<f64>,
    pub extra: IndexMap<String, Vec<f64>>,
}

impl Series {
    pub fn push(&mut self, replication: u32, truth: Option<f64>, row: &Estimate, warnings: &[&str]) {
        let before = self.replications.len();
        self.replications.push(replication);
        match &row.failure {
            Some(failure) => *self.failures.entry(failure.status.clone()).or_default() += 1,
            None => warnings.iter().for_each(|name| *self.warnings.entry(name.to_string()).or_default() += 1),
        }
        // Two infinities have no difference, but the test then does not reject.
        let margin = row
            .statistic
            .zip(row.critical)
            .map(|(statistic, critical)| if statistic == critical { 0.0 } else { statistic - critical });
        let columns =
            [&mut self.truth, &mut self.estimate, &mut self.se, &mut self.lower, &mut self.upper, &mut self.margin];
        for (column, value) in columns.into_iter().zip([truth, row.estimate, row.se, row.lower, row.upper, margin]) {
            column.push(value.unwrap_or(f64::NAN));
        }
        for (name, _) in &row.extra {
            let is_measured =
                matches!(name.split('.').next(), Some("lower" | "upper" | "empty" | "at_bound" | ACCEPTS_TRUTH));
            if is_measured && !self.extra.contains_key(name) {
                self.extra.insert(name.clone(), vec![f64::NAN; before]);
            }
        }
        self.extra.iter_mut().for_each(|(name, column)| column.push(row.get(name).unwrap_or(f64::NAN)));
    }

    /// One of the method's own columns. It is empty if no replication has it.
    pub fn column(&self, name: &str) -> &[f64] {
        self.extra.get(name).map_or(&[], Vec::as_slice)
    }

    pub fn failure_count(&self) -> usize {
        self.failures.values().sum()
    }

    /// The margins that there are.
    pub fn margins(&self) -> Vec<f64> {
        self.margin.iter().copied().filter(|margin| !margin.is_nan()).collect()
    }
}
