//! A Monte Carlo harness for econometrics.
//!
//! Most users need only the `simetrics` command and a study file. The library draws data and runs
//! estimators from Rust:
//!
//! ```
//! let study = simetrics::Study::load("zeros-table3")?.set("dgp.markets=25")?;
//! let data = study.simulate(1)?;
//! let bound = &study.estimate(&data, &["Bound".to_string()])?[0];
//! let slope = bound.fit.estimates.iter().find(|row| row.parameter == "beta.x").unwrap();
//! assert!((slope.estimate.unwrap() - data.truth["beta.x"]).abs() < 0.2);
//! # Ok::<(), simetrics::Error>(())
//! ```
//!
//! To add a DGP or a method, implement [`Dgp`] or [`Method`], add it to a [`Registry`], and hand
//! that to [`main`]. The result is the whole command, with the new kind in it.

mod aliases;
mod cli;
mod config;
mod data;
mod demand;
mod dgp;
mod engine;
mod error;
mod failure;
mod formula;
mod inequality;
mod limits;
mod measure;
mod method;
mod model;
mod numeric;
mod outcome;
mod panics;
mod random;
mod registry;
mod report;
mod store;
mod study;
mod summary;

pub use cli::{command, main};
pub use config::Settings;
pub use data::{Dataset, Table};
pub use dgp::Dgp;
pub use engine::Estimation;
pub use error::{Error, Result};
pub use failure::Failure;
pub use formula::Formula;
pub use method::{Context, Method};
pub use outcome::{Estimate, Fit};
pub use random::Rng;
pub use registry::Registry;
pub use study::Study;
pub use {rand, rand_distr};
