//! `check`: whether a study is valid, what a run would compute, and how long that would take.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::chosen::{Reuse, Swept, Threads};
use super::output::{print, print_lines};
use super::progress::{Terminal, work_lines};
use super::values::{self, duration_text};
use crate::error::Result;
use crate::library::{Request, RunOptions};
use crate::report::plural;
use crate::run::engine;
use crate::study::{Plan, Registry};

#[derive(Args)]
pub(super) struct Check {
    #[command(flatten)]
    study: Swept,
    /// Say what a run in this directory would reuse and compute, and time only that
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    reuse: Reuse,
    #[command(flatten)]
    threads: Threads,
    /// The longest to spend on timing replications; 0 gives no estimate
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = values::duration)]
    pilot: Duration,
}

pub(super) fn check(arguments: &Check, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    let options = RunOptions { out: arguments.out.clone(), reuse: arguments.reuse.reuse.clone(), ..Default::default() };
    let request = Request::new(&study, &options)?;
    let plan = &request.plan;
    let remarks = request.pilot(&Terminal::default())?;
    print_lines(&outline(study.name(), plan))?;
    print_lines(&remarks)?;

    // The replications to compute, by design and slot.
    let slots = plan.layout.slots.iter();
    let lacking = if options.out.is_none() && options.reuse.is_empty() {
        slots.map(|&count| vec![u64::from(plan.replications); count]).collect()
    } else {
        let (run, work) = request.preview(&Terminal::default())?;
        let reuses = format!("a run in {} would reuse", work.directory.display());
        print_lines(&work_lines(&work, &reuses, "it would compute"))?;
        if run.is_complete() {
            return Ok(());
        }
        slots.enumerate().map(|(design, &count)| (0..count).map(|slot| run.lacking(design, slot)).collect()).collect()
    };
    if arguments.pilot.is_zero() { Ok(()) } else { print(&run_time(request.plan, lacking, arguments)?) }
}

fn outline(name: &str, plan: &Plan) -> [String; 2] {
    let scenarios = plan.layout.scenarios.len();
    let designs = plan.designs.len();
    let methods: Vec<&str> = plan.layout.scenarios[0].methods.keys().skip(1).map(String::as_str).collect();
    let size = format!(
        "{name} is valid: {scenarios} {} on {designs} {}, {} replications each",
        plural(scenarios, "scenario"),
        plural(designs, "design"),
        plan.replications,
    );
    [size, format!("methods: {}", methods.join(", "))]
}

fn run_time(plan: Plan, lacking: Vec<Vec<u64>>, arguments: &Check) -> Result<String> {
    let forecast = engine::forecast(plan, lacking, arguments.pilot)?;
    let Some(seconds) = forecast.seconds else {
        let pilot = duration_text(arguments.pilot.as_secs_f64());
        return Ok(format!(
            "estimated run time: unknown, since one replication takes more than {pilot}; raise --pilot\n"
        ));
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let threads = arguments.threads.threads.unwrap_or(cores).min(forecast.unfinished as usize);
    let designs = forecast.unfinished_designs;
    let reach = match forecast.designs < designs {
        true => format!(" in only {} of the {designs} designs; raise --pilot to time them all", forecast.designs),
        false => String::new(),
    };
    Ok(format!(
        "estimated run time: about {} on {threads} {}, or {} of CPU time, from a pilot of {} {}{reach}\n",
        duration_text(seconds / threads as f64),
        plural(threads, "thread"),
        duration_text(seconds),
        forecast.replications,
        plural(forecast.replications, "replication"),
    ))
}
