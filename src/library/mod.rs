//! Runs a study and reads its results, for the commands and for any other program.
//!
//! It stands above the summaries and the reports, since a run that goes on until it is precise needs the first, and
//! every run ends by writing the second.

mod calibrate;
mod foreign;
mod observer;
mod options;
mod request;
mod results;
mod tables;

pub use calibrate::Calibration;
pub(crate) use foreign::Sorted;
pub use observer::{Event, Observer};
pub use options::RunOptions;
pub(crate) use options::{DEFAULT_BATCH, DEFAULT_MAX_REPLICATIONS, RUNS, check_goal};
pub(crate) use request::Request;
pub use results::{Ending, Run};
