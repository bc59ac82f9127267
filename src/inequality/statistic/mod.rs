//! The statistics of conditional moment inequalities, and their resampled distributions.

pub(crate) mod andrews_shi;
pub(crate) mod binary_counts;
mod block;
mod bootstrap;
pub(crate) mod dominance_counts;
mod gaussian;
pub(crate) mod identified;
pub(crate) mod largest_ratio;
mod moments;
mod multipliers;
mod projection;
mod resample;
mod words;

#[cfg(test)]
mod tests;

pub(crate) use moments::{Listed, Moments, Partition, Sample, Shape};
pub(crate) use resample::{Decision, Resamples, Scheme};
