//! Numerical tools that know nothing of economics, files or settings.

pub(crate) mod anderson;
pub(crate) mod chebyshev;
pub(crate) mod covariance;
pub(crate) mod effects;
pub(crate) mod extent;
pub(crate) mod kernels;
pub(crate) mod lanes;
pub(crate) mod linear;
pub(crate) mod minimize;
pub(crate) mod mixing;
pub(crate) mod normal;
pub(crate) mod parallel;
pub(crate) mod polynomial;
pub(crate) mod quadrature;
pub(crate) mod region;
pub(crate) mod resample;
pub(crate) mod sample;
pub(crate) mod sampler;
mod small_groups;
mod sparse_grid;
pub(crate) mod violations;
