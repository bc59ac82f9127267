//! What goes wrong in one replication, as against an [`Error`], which ends a command.

use serde::{Deserialize, Serialize};

use crate::error::Error;

/// Why one replication has no result. It is recorded and counted, and the run goes on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Failure {
    /// A short name for the `status` column, such as `not_converged`.
    pub status: String,
    /// The particulars, for people.
    pub detail: String,
}

impl Failure {
    /// The status of data that a method cannot use at all.
    pub(crate) const INVALID_DATA: &str = "invalid_data";

    /// The status of a program that ended with no reply.
    pub(crate) const CRASHED: &str = "crashed";

    /// The status of a fit that the machine prevented. It stops the run, and is never stored.
    pub(crate) const MACHINE_FAULT: &str = "machine_fault";

    /// The status of every method on a data set that could not be drawn.
    pub(crate) const DATA_FAILED: &str = "data_failed";

    /// A failure with a short `status` name and a sentence of `detail`.
    pub fn new(status: impl Into<String>, detail: impl Into<String>) -> Self {
        Self { status: status.into(), detail: detail.into() }
    }

    /// The first line of the particulars. Any others hold a traceback.
    pub(crate) fn reason(&self) -> &str {
        self.detail.lines().next().unwrap_or_default()
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::new(Self::INVALID_DATA, error.one_line())
    }
}
