//! The command line.

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, Parser, Subcommand};

use super::chosen::Chosen;
use super::single::{Estimate, Simulate};
use crate::error::Result;
use crate::limits;
use crate::registry::Registry;
use crate::study::Study;

const EXAMPLES: &str = "\
Examples:
  simetrics run zeros-table3 --reps 100
  simetrics run zeros-table3 --sweep method.Bound.r_bar=10,25,50
  simetrics show zeros-table3 > mine.toml
  simetrics estimate mine.toml --data sales.csv --out estimates";

/// A Monte Carlo harness for econometrics.
#[derive(Parser)]
#[command(name = "simetrics", version, after_help = EXAMPLES)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run or resume a study, print its tables and write the run directory
    Run(Run),
    /// List the built-in studies
    List,
    /// Print a study's text, to copy and edit
    Show {
        /// The name of a built-in study, or a TOML or JSON file
        study: String,
    },
    /// Validate a study and count its scenarios
    Check(Swept),
    /// Write the data set that one replication sees, as CSV
    Simulate(Simulate),
    /// Run a study's methods on your data
    Estimate(Estimate),
    /// Rebuild a run's outputs from its stored replications
    Report {
        /// A run directory
        directory: PathBuf,
    },
    /// Show a run's progress and failures
    Status {
        /// A run directory
        directory: PathBuf,
    },
}

#[derive(Args)]
pub(super) struct Swept {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Sweep a setting, as in method.Bound.r_bar=10,25,50
    #[arg(long, value_name = "KEY=A,B,C")]
    pub sweep: Vec<String>,
    /// The number of replications, in place of the study's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(limits::REPLICATIONS)))]
    pub reps: Option<u32>,
}

impl Swept {
    pub fn load(&self, registry: Registry) -> Result<Study> {
        let study = self.sweep.iter().try_fold(self.chosen.load(registry)?, |study, levels| study.sweep(levels))?;
        self.reps.iter().try_fold(study, |study, count| study.set(&format!("replications={count}")))
    }
}

#[derive(Args)]
pub(super) struct Threads {
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=limits::THREADS as u64))]
    pub threads: Option<usize>,
}

#[derive(Args)]
pub(super) struct Run {
    #[command(flatten)]
    pub study: Swept,
    /// The run directory [default: runs/STUDY, with a suffix for --set, --sweep and --seed]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub threads: Threads,
}
