//! The machinery of conditional moment inequalities.

mod bands;
pub(crate) mod binary;
mod block;
mod bootstrap;
pub(crate) mod cck;
mod cubes;
pub(crate) mod dominance;
pub(crate) mod identified;
pub(crate) mod mcmi;
mod moments;
mod multipliers;
mod projection;
mod resample;
mod screen;
mod words;

pub(crate) use bands::{Bands, Design, Direction, Solver};
#[cfg(test)]
mod tests;

pub(crate) use cubes::{Cubes, Instruments, Sparse};
pub(crate) use moments::{Cells, Listed, Moments, Sample, Shape};
pub(crate) use resample::{
    Decision, Resamples, Scheme, bootstrap_counts, order_statistic, share_at_least, subsample_counts,
};
