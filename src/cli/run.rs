//! `run`.

use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::chosen::{Reuse, Swept, Threads};
use super::output::{print, show_run, tell};
use super::progress::Terminal;
use super::typed::Typed;
use super::values::{self, replication_count};
use crate::error::{Error, Result};
use crate::library::{DEFAULT_BATCH, DEFAULT_MAX_REPLICATIONS, Ending, Request, RunOptions};
use crate::report::{plural, replayed};
use crate::run::engine;
use crate::run::store::{self, Goal, Shard};
use crate::study::{Plan, Registry};

#[derive(Args)]
pub(super) struct Run {
    #[command(flatten)]
    study: Typed<Swept>,
    /// The run directory [default: runs/STUDY, with a suffix for --set, --sweep and --seed]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reuse: Reuse,
    #[command(flatten)]
    threads: Threads,
    /// Add replications wherever a measure's Monte Carlo standard error is larger, as in coverage=0.005
    #[arg(long, value_name = "MEASURE=VALUE", value_parser = values::goal)]
    until_mcse: Vec<Goal>,
    /// With --until-mcse: add replications in multiples of this
    #[arg(long, value_name = "N", default_value_t = DEFAULT_BATCH)]
    #[arg(requires = "until_mcse", value_parser = replication_count())]
    batch: u32,
    /// With --until-mcse: give no scenario more replications than this
    #[arg(long, value_name = "N", default_value_t = DEFAULT_MAX_REPLICATIONS)]
    #[arg(requires = "until_mcse", value_parser = replication_count())]
    max_reps: u32,
    /// Begin no replication after this long, and write partial tables, as in 90s, 15m or 2h
    #[arg(long, value_name = "TIME", value_parser = values::duration)]
    time_limit: Option<Duration>,
    /// Compute the failed fits of external methods and DGPs again; the outputs say how many were
    #[arg(long)]
    retry_failed: bool,
    /// Compute only part I of N, for `merge` to gather
    #[arg(long, value_name = "I/N", conflicts_with = "until_mcse")]
    shard: Option<Shard>,
    /// Refuse a study that is not the one of the run around this shard; `submit` gives it to its tasks
    #[arg(long, requires = "shard", hide = true)]
    as_submitted: bool,
    /// Replay one replication with the solvers' detail, and write nothing
    #[arg(long, value_name = "R", value_parser = replication_count(), conflicts_with_all = ["until_mcse", "time_limit", "shard"])]
    only_rep: Option<u32>,
    /// With --only-rep: only this scenario, counted from 1 in the order of summary.csv
    #[arg(long, value_name = "K", requires = "only_rep")]
    scenario: Option<usize>,
}

impl Run {
    fn options(&self) -> RunOptions {
        RunOptions {
            out: self.out.clone(),
            reuse: self.reuse.reuse.clone(),
            threads: self.threads.threads,
            time_limit: self.time_limit,
            shard: self.shard,
            retry_failed: self.retry_failed,
            goals: self.until_mcse.clone(),
            batch: Some(self.batch),
            max_replications: Some(self.max_reps),
            command: if self.study.chosen.driven.is_used() { Vec::new() } else { self.study.words.clone() },
            ..RunOptions::default()
        }
    }
}

pub(super) fn run(arguments: &Run, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    if let Some(replication) = arguments.only_rep {
        return replay(&study.plan()?, replication, arguments.scenario);
    }
    let options = arguments.options();
    let request = Request::new(&study, &options)?;
    if arguments.as_submitted {
        refuse_edited(&request)?;
    }
    let run = request.run(&Terminal::default())?;
    show_run(&run)?;

    let state = format!("with {} of {} replications done, so the tables are partial", run.done(), run.total());
    let resume = "run the same command again to resume";
    match run.ending() {
        Ending::Complete => Ok(()),
        Ending::Unfinished => Err(Error::other(format!("stopped {state}")).hint(resume)),
        Ending::TimeLimit => {
            tell(format_args!("stopped at the time limit {state}; {resume}"));
            Ok(())
        }
        Ending::GoalNotMet { scenarios } => Err(Error::other(format!(
            "the MCSE goal is not met in {scenarios} {} at the cap of {} replications",
            plural(scenarios, "scenario"),
            arguments.max_reps
        ))
        .hint("raise --max-reps, or the value in --until-mcse")),
    }
}

/// A task that ran an edited study would spend its time on fits that the merge does not show.
fn refuse_edited(request: &Request) -> Result<()> {
    let around = request.manifest.shard.and_then(|shard| shard.whole_around(&request.directory));
    let Some(whole) = around.filter(|whole| store::Run::is_at(whole)) else { return Ok(()) };
    match store::Run::manifest_at(whole)?.change(&request.manifest) {
        Some(change) => {
            Err(Error::input(format!("the study has been edited since it was submitted: {change}"))
                .hint("submit it again"))
        }
        None => Ok(()),
    }
}

/// Every method of a design runs, as in a fresh run.
fn replay(plan: &Plan, replication: u32, chosen: Option<usize>) -> Result<()> {
    let scenarios = &plan.layout.scenarios;
    let shown = match chosen {
        None => Some(&scenarios[..]),
        Some(number) => number.checked_sub(1).and_then(|i| scenarios.get(i..number)),
    };
    let shown = shown.ok_or_else(|| {
        Error::input("there is no such scenario").at("--scenario").hint(format!("give 1 to {}", scenarios.len()))
    })?;
    let pool = engine::thread_pool(Some(1))?;
    let mut designs = HashMap::new();
    for scenario in shown {
        let compute = || pool.install(|| engine::replay(&plan.designs[scenario.design], replication));
        let slots = designs.entry(scenario.design).or_insert_with(compute);
        print(
            &(replayed(&plan.layout, scenario, replication, slots).terminal(super::output::terminal_width()) + "\n"),
        )?;
    }
    Ok(())
}
