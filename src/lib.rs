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
//! It also runs whole studies, and gives their results as tables:
//!
//! ```
//! # let directory = tempfile::tempdir().unwrap();
//! let study = simetrics::Study::load("weak-instruments")?;
//! let options = simetrics::RunOptions::new().out(directory.path()).replications(20);
//! let summary = study.run(&options, &())?.summary()?;
//! assert!(summary.texts("measure")?.contains(&"bias".to_string()));
//! # Ok::<(), simetrics::Error>(())
//! ```
//!
//! To add a DGP or a method, implement [`Dgp`] or [`Method`], add it to a [`Registry`], and hand
//! that to [`main`]. The result is the whole command, with the new kind in it.

mod aliases;
mod cleaning;
mod cli;
mod config;
mod cubes;
mod data;
mod demand;
mod draw;
mod error;
mod external;
mod failure;
mod formula;
mod inequality;
mod library;
mod limits;
mod measure;
mod memory;
mod numeric;
mod panics;
mod random;
mod regression;
mod report;
mod run;
mod study;
mod summary;
mod traits;
mod warning;

pub use cli::{Allocator, command, main};
pub use config::Settings;
pub use data::{Dataset, Table};
pub use error::{Error, Result};
pub use failure::Failure;
pub use formula::Formula;
pub use library::{Calibration, Ending, Event, Observer, Run, RunOptions};
pub use memory::DataSize;
pub use random::Rng;
pub use run::engine::{Estimation, Sensitivity};
pub use run::store::{Copied, Missing, Reason, Unused, UnusedFits, Work};
pub use study::{Registry, Study};
pub use traits::{Context, Dgp, Estimate, Fit, Method};
pub use {rand, rand_distr};
