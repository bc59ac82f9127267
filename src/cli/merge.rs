//! `merge`, and what other commands say about shards.

use std::path::PathBuf;

use clap::Args;

use super::output::{show_run, tell};
use crate::error::{Error, Result};
use crate::library::Run;
use crate::report::plural;
use crate::run::store::{self, Shard};

/// A message names this many shards at most.
const SHARDS_NAMED: usize = 50;

#[derive(Args)]
pub(super) struct Merge {
    /// Run directories of one study: shards, whole runs, or directories that hold shards/
    #[arg(value_name = "DIR", required = true)]
    directories: Vec<PathBuf>,
    /// The run directory to gather them in. What it already holds is kept
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
}

pub(super) fn merge(arguments: &Merge) -> Result<()> {
    let merged = store::merge(&arguments.directories, &arguments.out)?;
    let tally = &merged.tally;
    tell(format_args!("merged {} replications; {} duplicates are counted once", tally.added, tally.duplicates));
    if tally.conflicts > 0 {
        tell(format_args!(
            "warning: {} duplicates have other results than the first copy, which is kept; \
             did the shards run on different CPUs or builds?",
            tally.conflicts
        ));
    }
    if tally.damaged > 0 {
        tell(format_args!("warning: {} damaged journal lines are ignored", tally.damaged));
    }
    if merged.versions.len() > 1 {
        let versions: Vec<&str> = merged.versions.iter().map(String::as_str).collect();
        tell(format_args!(
            "warning: the parts come from versions {}, whose results may differ",
            versions.join(" and ")
        ));
    }
    let (missing, unfinished) = merged.lacking();
    let run = Run::publish(merged.writer)?;
    show_run(&run)?;
    if run.stored.is_complete() {
        return Ok(());
    }
    let lacking =
        [("missing", missing), ("unfinished", unfinished)].into_iter().filter(|(_, shards)| !shards.is_empty());
    let lacking: String = lacking.map(|(state, shards)| format!("; {state}: {}", named(&shards))).collect();
    let cause = format!("the tables are partial, with {} of {} replications{lacking}", run.done(), run.total());
    Err(Error::other(cause).hint("finish what is lacking with `run` or `submit`, and merge again"))
}

/// `shards 2/5, 4/5`.
pub(super) fn named(shards: &[Shard]) -> String {
    let listed: Vec<String> = shards.iter().take(SHARDS_NAMED).map(ToString::to_string).collect();
    let rest =
        if shards.len() > listed.len() { format!(" and {} more", shards.len() - listed.len()) } else { String::new() };
    format!("{} {}{rest}", plural(shards.len(), "shard"), listed.join(", "))
}
