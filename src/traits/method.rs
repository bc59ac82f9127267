//! Estimators and tests.

use super::{Context, Fit};
use crate::data::Dataset;
use crate::error::Result;
use crate::failure::Failure;

/// An estimator or a test. One is built for each distinct setting in a study, and serves all threads.
pub trait Method: Send + Sync {
    /// The parameters that it reports. When a replication fails, each gets a row with the status.
    fn parameters(&self) -> Vec<String>;

    /// Which of its own columns `estimate` prints, beside the estimates and their intervals. All go to the file.
    fn shown_columns(&self) -> Vec<String> {
        vec!["p_value".to_string()]
    }

    /// Quickly refuses data that it could never use. A study is refused if its first few data sets all are.
    ///
    /// # Errors
    /// With the cause and a likely fix.
    fn check(&self, _data: &Dataset, _context: &Context) -> Result<()> {
        Ok(())
    }

    /// Runs on one data set. The result may depend on the data and on [`Context::rng`] alone.
    ///
    /// # Errors
    /// A failure is recorded for this replication, as is a panic, and the run goes on.
    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure>;
}
