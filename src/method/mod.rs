//! Estimators and tests, one module each, behind one trait.

pub(crate) mod bound;
pub(crate) mod cck;
mod context;
mod demand_bounds;
mod errors;
pub(crate) mod external;
pub(crate) mod gmm;
pub(crate) mod laplace;
pub(crate) mod mcmi;
mod moment;
pub(crate) mod profile;
pub(crate) mod regression;

use crate::data::Dataset;
use crate::error::Result;
use crate::failure::Failure;
use crate::outcome::Fit;

pub use context::Context;

/// An estimator or a test. One is built for each distinct setting in a study, and serves all threads.
pub trait Method: Send + Sync {
    /// The parameters that it reports. When a replication fails, each gets a row with the status.
    fn parameters(&self) -> Vec<String>;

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

impl Context {
    /// `work(0)`, ..., `work(count - 1)`, in parallel where the method has the threads.
    pub(crate) fn each<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Send + Sync) -> Vec<T> {
        crate::numeric::parallel::each(self.is_parallel(), count, work)
    }
}
