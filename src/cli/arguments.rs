//! The command line.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{RangedI64ValueParser, RangedU64ValueParser};
use clap::{Args, Parser, Subcommand, ValueHint};

use super::chosen::Chosen;
use super::examples;
use super::iota::Iota;
use super::merge::Merge;
use super::replicate::Replicate;
use super::single::{Estimate, Simulate};
use super::submit::Submit;
use super::summarize::Summarize;
use super::typed::Typed;
use super::values;
use crate::error::Result;
use crate::limits;
use crate::run::store::{Goal, Shard};
use crate::study::{Registry, Study};

/// A Monte Carlo harness for econometrics.
#[derive(Parser)]
#[command(name = "simetrics", version, after_help = examples::FIRST)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Run or resume a study, print its tables and write the run directory
    #[command(after_help = examples::RUN)]
    Run(Run),
    /// Run the papers' studies, and write one scorecard of ours against their figures
    #[command(after_help = examples::REPLICATE)]
    Replicate(Replicate),
    /// List the built-in studies
    #[command(after_help = examples::LIST)]
    List,
    /// Print a study's text, to copy and edit
    #[command(after_help = examples::SHOW)]
    Show {
        /// The name of a built-in study, or a TOML or JSON file
        #[arg(value_hint = ValueHint::FilePath)]
        study: String,
    },
    /// Validate a study, count its scenarios and estimate its run time
    #[command(after_help = examples::CHECK)]
    Check(Check),
    /// Write the data set that one replication sees, as CSV
    #[command(after_help = examples::SIMULATE)]
    Simulate(Simulate),
    /// Run a study's methods on your data
    #[command(after_help = examples::ESTIMATE)]
    Estimate(Estimate),
    /// Compute the measures for replications made by other software
    #[command(after_help = examples::SUMMARIZE)]
    Summarize(Summarize),
    /// Run a study on a Slurm cluster, or resubmit what is unfinished
    #[command(after_help = examples::SUBMIT)]
    Submit(Submit),
    /// Gather shards in one run directory, and write its outputs
    #[command(after_help = examples::MERGE)]
    Merge(Merge),
    /// Rebuild a run's outputs from its stored replications
    #[command(after_help = examples::REPORT)]
    Report {
        /// A run directory
        directory: PathBuf,
    },
    /// Show a run's progress, shards and failures
    #[command(after_help = examples::STATUS)]
    Status {
        /// A run directory
        directory: PathBuf,
    },
    /// Print the limits on the bound estimator's shifts: Table 2 of Gandhi, Lu and Shi (2022)
    #[command(after_help = examples::IOTA)]
    Iota(Iota),
    /// Print the JSON Schema of study files, with which an editor completes and explains their keys
    #[command(after_help = examples::SCHEMA)]
    Schema,
    /// Print a script that completes commands and flags in a shell
    #[command(after_help = examples::COMPLETIONS)]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

pub(super) fn replication_count() -> RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(limits::REPLICATIONS))
}

#[derive(Args)]
pub(super) struct Swept {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Sweep a setting, as in method.Bound.r_bar=10,25,50
    #[arg(long, value_name = "KEY=A,B,C")]
    pub sweep: Vec<String>,
    /// The number of replications, in place of the study's
    #[arg(long, value_name = "N", value_parser = replication_count())]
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
    pub study: Typed<Swept>,
    /// The run directory [default: runs/STUDY, with a suffix for --set, --sweep and --seed]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    #[command(flatten)]
    pub threads: Threads,
    /// Add replications wherever a measure's Monte Carlo standard error is larger, as in coverage=0.005
    #[arg(long, value_name = "MEASURE=VALUE", value_parser = values::goal)]
    pub until_mcse: Vec<Goal>,
    /// With --until-mcse: add replications in multiples of this
    #[arg(long, value_name = "N", default_value_t = 100, requires = "until_mcse", value_parser = replication_count())]
    pub batch: u32,
    /// With --until-mcse: give no scenario more replications than this
    #[arg(long, value_name = "N", default_value_t = 100_000, requires = "until_mcse", value_parser = replication_count())]
    pub max_reps: u32,
    /// Begin no replication after this long, and write partial tables, as in 90s, 15m or 2h
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    pub time_limit: Option<Duration>,
    /// Compute only part I of N, for `merge` to gather
    #[arg(long, value_name = "I/N", conflicts_with = "until_mcse")]
    pub shard: Option<Shard>,
    /// Replay one replication with the solvers' detail, and write nothing
    #[arg(long, value_name = "R", value_parser = replication_count(), conflicts_with_all = ["until_mcse", "time_limit", "shard"])]
    pub only_rep: Option<u32>,
    /// With --only-rep: only this scenario, counted from 1 in the order of summary.csv
    #[arg(long, value_name = "K", requires = "only_rep")]
    pub scenario: Option<usize>,
}

#[derive(Args)]
pub(super) struct Check {
    #[command(flatten)]
    pub study: Swept,
    #[command(flatten)]
    pub threads: Threads,
    /// The longest to spend on timing replications; 0 gives no estimate
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = values::duration)]
    pub pilot: Duration,
}
