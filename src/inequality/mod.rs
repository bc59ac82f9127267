//! Tests of conditional moment inequalities.

pub(crate) mod cck;
pub(crate) mod mcmi;
mod model;
mod statistic;
