//! Demand for differentiated products: its economics, its DGP and its estimators.

mod after;
pub(crate) mod calibrate;
pub(crate) mod dgp;
pub(crate) mod gmm;
pub(crate) mod laplace;
pub(crate) mod market;
mod model;
pub(crate) mod zeros;
