//! The command line.

use std::path::PathBuf;

use clap::{Parser, Subcommand, ValueHint};

use super::check::Check;
use super::chosen::FOR_PROGRAMS;
use super::examples;
use super::iota::Iota;
use super::merge::Merge;
use super::replicate::Replicate;
use super::run::Run;
use super::single::{Calibrate, Estimate, Simulate};
use super::stored::Prune;
use super::submit::Submit;
use super::summarize::Summarize;

/// A Monte Carlo harness for econometrics.
#[derive(Parser)]
#[command(name = "simetrics", version, after_help = examples::FIRST)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Print everything as one JSON object a line, for another program
    #[arg(long, global = true, help_heading = FOR_PROGRAMS)]
    pub json: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Compute the fits that a study lacks, print its tables and write the run directory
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
    /// Fit a demand model to your data, and write a study in which that fit is the truth
    #[command(after_help = examples::CALIBRATE)]
    Calibrate(Calibrate),
    /// Compute the measures for replications made by other software
    #[command(after_help = examples::SUMMARIZE)]
    Summarize(Box<Summarize>),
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
        /// Write the outputs here, and only read the run directory, which may be in use
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
    },
    /// Show a run's progress, shards, failures and unused fits
    #[command(after_help = examples::STATUS)]
    Status {
        /// A run directory
        directory: PathBuf,
    },
    /// Remove the stored fits that a run's study no longer uses
    #[command(after_help = examples::PRUNE)]
    Prune(Prune),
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

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn every_command_has_examples_that_parse() {
        let program = Cli::command();
        for command in program.get_subcommands().chain([&program]) {
            let help = command.get_after_help().map(ToString::to_string).unwrap_or_default();
            let examples: Vec<Vec<&str>> = help
                .lines()
                .filter(|line| line.starts_with("  simetrics "))
                .map(|line| line.split_whitespace().take_while(|word| ![">", "|"].contains(word)).collect())
                .collect();
            assert!(examples.iter().any(|words| words[..2].contains(&command.get_name())), "{}", command.get_name());
            for words in examples {
                assert_eq!(Cli::try_parse_from(&words).err().map(|error| error.to_string()), None, "{words:?}");
            }
        }
    }
}
