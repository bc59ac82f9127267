//! Runs a plan. It knows the two traits, and no DGP or estimator.

mod forecast;
mod guard;
mod pilot;
mod replication;
mod schedule;
mod sensitivity;
mod single;

pub(crate) use forecast::forecast;
pub(crate) use guard::{is_guarded, panic_message};
pub(crate) use pilot::{pilot, weigh};
pub(crate) use replication::replay;
pub(crate) use schedule::{run, thread_pool};
pub use sensitivity::Sensitivity;
pub use single::Estimation;
