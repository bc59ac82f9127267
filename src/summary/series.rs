//! One parameter of one method over the replications of one scenario.

use indexmap::IndexMap;

use crate::measure::{ACCEPTS_TRUTH, DEGREES_OF_FREEDOM, P_VALUE};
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
    pub has_failed: Vec<bool>,
    pub truth: Vec<f64>,
    pub estimate: Vec<f64>,
    pub se: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The statistic less its critical value.
    pub margin: Vec<f64>,
    /// The method's own columns that some measure reads.
    pub extra: IndexMap<String, Vec<f64>>,
    /// The columns whose means are asked for.
    averaged: Vec<String>,
}

impl Series {
    pub fn averaging(columns: &[String]) -> Self {
        Self { averaged: columns.to_vec(), ..Self::default() }
    }

    pub fn push(&mut self, replication: u32, truth: Option<f64>, row: &Estimate, warnings: &[&str]) {
        let before = self.replications.len();
        self.replications.push(replication);
        self.has_failed.push(row.failure.is_some());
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
        let of_test = [("statistic", row.statistic), ("critical", row.critical)];
        let own = || {
            let of_test = of_test.into_iter().filter_map(|(name, value)| Some((name, value?)));
            row.extra.iter().map(|(name, value)| (name.as_str(), *value)).chain(of_test)
        };
        for (name, _) in own() {
            let is_measured =
                matches!(name.split('.').next(), Some("lower" | "upper" | "empty" | "at_bound" | ACCEPTS_TRUTH))
                    || [P_VALUE, DEGREES_OF_FREEDOM].contains(&name)
                    || self.averaged.iter().any(|column| column == name);
            if is_measured && !self.extra.contains_key(name) {
                self.extra.insert(name.to_string(), vec![f64::NAN; before]);
            }
        }
        for (name, column) in &mut self.extra {
            column.push(own().find(|(own, _)| own == name).map_or(f64::NAN, |(_, value)| value));
        }
    }

    /// Where there is no statistic, takes the p-values as tests of this `size`.
    pub fn test_by_p_values(&mut self, size: f64) {
        let p_values = self.extra.get(P_VALUE).into_iter().flatten();
        for (margin, &p) in self.margin.iter_mut().zip(p_values).filter(|(margin, _)| margin.is_nan()) {
            // A p-value of just the size rejects.
            *margin = if p == size { f64::MIN_POSITIVE } else { size - p };
        }
    }

    pub fn has_intervals(&self) -> bool {
        self.lower.iter().any(|lower| !lower.is_nan())
    }

    pub fn errors(&self) -> impl Iterator<Item = f64> {
        self.estimate.iter().zip(&self.truth).map(|(estimate, truth)| estimate - truth)
    }

    pub fn relative_errors(&self) -> impl Iterator<Item = f64> {
        self.errors().zip(&self.truth).map(|(error, &truth)| if truth == 0.0 { f64::NAN } else { error / truth })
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
