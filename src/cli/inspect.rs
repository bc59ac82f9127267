//! `list`, `show`, `check`, `status`, `schema` and `completions`: the commands that change nothing.

use std::path::Path;
use std::sync::Arc;

use clap::CommandFactory;

use super::submit::known_jobs;
use super::values::duration_text;
use super::{arguments, print};
use crate::config::{Node, Source, built_in_studies, parse_study};
use crate::error::Result;
use crate::run::engine;
use crate::run::store::{Run, Shard};
use crate::study::{Plan, Registry};
use crate::{report, summary};

pub(super) fn list() -> Result<()> {
    let width = built_in_studies().map(|(name, _)| name.len()).max().unwrap_or(0);
    built_in_studies().try_for_each(|(name, text)| {
        let title = parse_study(text, name)?.get("title").map(Node::label).unwrap_or_default();
        print(&format!("{name:width$}  {title}\n"))
    })
}

pub(super) fn show(study: &str) -> Result<()> {
    print(&Source::find(study)?.text)
}

pub(super) fn schema(registry: &Registry) -> Result<()> {
    print(&format!("{:#}\n", crate::study::schema(registry)))
}

pub(super) fn completions(shell: clap_complete::Shell) -> Result<()> {
    // The generator panics if it cannot write, as when a pipe is closed.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut arguments::Cli::command(), "simetrics", &mut script);
    print(&String::from_utf8_lossy(&script))
}

pub(super) fn check(arguments: &arguments::Check, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    let plan = study.plan()?;
    let remarks = engine::pilot(&plan)?;
    let scenarios = &plan.layout.scenarios;
    let methods: Vec<&str> = scenarios[0].methods.keys().skip(1).map(String::as_str).collect();
    let (count, designs) = (scenarios.len(), plan.designs.len());
    print(&format!(
        "{} is valid: {count} {} on {designs} {}, {} replications each\nmethods: {}\n",
        study.name(),
        report::plural(count, "scenario"),
        report::plural(designs, "design"),
        plan.replications,
        methods.join(", "),
    ))?;
    remarks.iter().try_for_each(|line| print(&(report::plain(line) + "\n")))?;
    if arguments.pilot.is_zero() { Ok(()) } else { print(&run_time(plan, arguments)?) }
}

fn run_time(plan: Plan, arguments: &arguments::Check) -> Result<String> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let (designs, total) = (plan.designs.len(), plan.designs.len() * plan.replications as usize);
    let threads = arguments.threads.threads.unwrap_or(cores).min(total);
    let on = format!("on {threads} {}", report::plural(threads, "thread"));
    let forecast = engine::forecast(&Arc::new(plan), arguments.pilot)?;
    let Some(seconds) = forecast.seconds else {
        let pilot = duration_text(arguments.pilot.as_secs_f64());
        return Ok(format!(
            "estimated run time: unknown, since one replication takes more than {pilot}; raise --pilot\n"
        ));
    };
    let reach = match forecast.designs < designs {
        true => format!(" in only {} of the {designs} designs; raise --pilot to time them all", forecast.designs),
        false => String::new(),
    };
    Ok(format!(
        "estimated run time: about {} {on}, or {} of CPU time, from a pilot of {} {}{reach}\n",
        duration_text(seconds / threads as f64),
        duration_text(seconds),
        forecast.replications,
        report::plural(forecast.replications, "replication"),
    ))
}

pub(super) fn status(directory: &Path) -> Result<()> {
    let shards = Shard::inside(directory);
    let run = match shards.first() {
        // Shards that were begun by hand have no manifest above them until they are merged.
        Some(shard) if !Run::is_at(directory) => Run::above(directory, *shard)?,
        _ => Run::open(directory)?,
    };
    let (layout, done, total) = (&run.manifest.layout, run.done(), run.manifest.total());
    let mut lines = vec![run.manifest.presentation.title.clone(), report::extent(&run)];
    lines.push(format!(
        "{}: {done} of {total} replications are stored.",
        if done < total { "Unfinished" } else { "Complete" }
    ));
    for scenario in layout.scenarios.iter().filter(|_| done < total && layout.scenarios.len() > 1 && shards.is_empty())
    {
        lines.push(format!(
            "  {}: {} of {}",
            layout.describe(scenario),
            run.replications(scenario.design).count(),
            run.manifest.wanted(scenario.design)
        ));
    }
    for same in shards.chunk_by(|a, b| a.count == b.count) {
        lines.extend(shard_lines(&run, same[0].count)?);
    }
    if run.index.damaged > 0 {
        lines.push(format!("{} lines of the journal are damaged, and are ignored.", run.index.damaged));
    }
    let health = summary::survey(&run)?.1;
    for event in health.events() {
        lines.push(event.line(layout));
        let command = event.cases.first().and_then(|case| report::replay_command(&run.manifest, case));
        lines.extend(command.map(|command| format!("  replay: {command}")));
    }
    if health.events().next().is_none() {
        lines.push(
            if shards.is_empty() || done == total { "No failures." } else { "No failures in what is merged." }.into(),
        );
    }
    print(&lines.iter().map(|line| report::plain(line) + "\n").collect::<String>())
}

fn shard_lines(run: &Run, count: u32) -> Result<Vec<String>> {
    let (jobs, mut lines, mut computed) = (known_jobs(&run.directory), Vec::new(), 0);
    for shard in Shard::all(count) {
        let (done, total) = run.progress_of(shard)?;
        let job = jobs.iter().find(|job| job.shard == Some(shard.number));
        let state = job.map_or(if done < total { "unfinished" } else { "complete" }, |job| &job.state);
        lines.push(format!("  shard {shard}: {done} of {total}, {state}"));
        computed += done as u64;
    }
    if computed > run.done() {
        lines.push(format!("{} more replications are in the shards, and not merged yet.", computed - run.done()));
    }
    lines.extend(
        jobs.iter().filter(|job| job.shard.is_none()).map(|job| format!("Merge job {}: {}.", job.id, job.state)),
    );
    Ok(lines)
}
