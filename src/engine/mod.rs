//! Runs a plan. It knows the two traits, and no DGP or estimator.

mod guard;
mod replication;
mod schedule;
mod single;

pub(crate) use guard::{is_guarded, panic_message};
pub(crate) use replication::pilot;
pub(crate) use schedule::{run, thread_pool};
pub use single::Estimation;
