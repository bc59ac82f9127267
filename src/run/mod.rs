//! Running a study, and keeping what it computes.

pub(crate) mod engine;
pub(crate) mod store;
