//! `report`, `status` and `prune`: the commands that need a run directory and no study.

use std::path::{Path, PathBuf};

use clap::Args;
use indexmap::IndexSet;

use super::output::{print_lines, show, show_run, show_run_in, tell};
use super::progress::{counted, listed};
use super::slurm::known_jobs;
use crate::error::{Error, Result};
use crate::library::Run;
use crate::report::{self, shell_word};
use crate::run::store::{self, Manifest, Shard, Unused};
use crate::study::Registry;
use crate::summary;

#[derive(Args)]
pub(super) struct Prune {
    /// A run directory
    directory: PathBuf,
    /// Say what would go, and remove nothing
    #[arg(long)]
    dry_run: bool,
    /// Also remove the replications past those that the outputs cover
    #[arg(long)]
    later_replications: bool,
}

pub(super) fn report(directory: &Path, out: Option<&Path>, registry: &Registry) -> Result<()> {
    let run = if let Some(out) = out {
        if store::Run::is_at(out) {
            return Err(Error::input("this is a run directory").at(out.display()).hint("choose another --out"));
        }
        let run = Run::rebuild_in(directory, out)?;
        show_run_in(&run, out)?;
        run
    } else if store::Run::is_read_only(directory) {
        let run = Run::rebuild_aside(directory)?;
        run.report.iter().try_for_each(show)?;
        tell(format_args!("note: {} is read-only, so its files are as they were", directory.display()));
        run
    } else {
        let run = Run::rebuild(directory)?;
        show_run(&run)?;
        run
    };
    if let Some(kinds) = outdated(&run.stored.manifest, registry) {
        tell(format_args!("warning: these tables rest on {kinds}"));
    }
    Ok(())
}

/// The kinds whose stored fits are of an earlier revision than this program's, in words.
fn outdated(manifest: &Manifest, registry: &Registry) -> Option<String> {
    let kinds: IndexSet<String> = manifest
        .identities()
        .filter(|&(identity, is_dgp)| registry.has_revised(identity, is_dgp))
        .map(|(identity, _)| format!("`{}`", identity.kind))
        .collect();
    let list = Vec::from_iter(kinds).join(", ");
    (!list.is_empty()).then(|| format!("outdated fits, from an earlier revision of {list}; `run` computes them again"))
}

pub(super) fn status(directory: &Path, registry: &Registry) -> Result<()> {
    let run = store::Run::open_whole(directory)?;
    let shards = Shard::inside(directory);
    let layout = &run.manifest.layout;
    let done = run.done();
    let total = run.manifest.total();

    // How far it has come.
    let mut lines = vec![run.manifest.presentation.title.clone(), report::extent(&run)];
    let state = if done < total { "Unfinished" } else { "Complete" };
    lines.push(format!("{state}: {done} of {total} replications are stored."));
    if done < total && layout.scenarios.len() > 1 && shards.is_empty() {
        for scenario in &layout.scenarios {
            let stored = run.replications(scenario.design).count();
            let wanted = run.manifest.wanted(scenario.design);
            lines.push(format!("  {}: {stored} of {wanted}", layout.describe(scenario)));
        }
    }
    for same in shards.chunk_by(|a, b| a.count == b.count) {
        lines.extend(shard_lines(&run, same[0].count)?);
    }

    // What else it holds.
    lines.extend(outdated(&run.manifest, registry).map(|kinds| format!("The outputs rest on {kinds}.")));
    let unused = run.unused(false);
    if unused.fits() > 0 {
        let prune = format!("simetrics prune {}", shell_word(&directory.to_string_lossy()));
        lines.push(format!("Stored and unused: {}, which `{prune}` removes.", amount(&unused)));
        lines.extend(unused_lines(&unused));
    }
    if run.later() > 0 {
        lines.push(format!("{} later replications are stored, and are not in the outputs.", run.later()));
    }
    if run.index.damaged > 0 {
        lines.push(format!("{} lines of the journal are damaged, and are ignored.", run.index.damaged));
    }

    // What went wrong.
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
    print_lines(&lines)
}

fn shard_lines(run: &store::Run, count: u32) -> Result<Vec<String>> {
    let jobs = known_jobs(&run.directory);
    let mut lines = Vec::new();
    let mut computed = 0;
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

pub(super) fn prune(arguments: &Prune) -> Result<()> {
    let unused = store::prune(&arguments.directory, arguments.later_replications, arguments.dry_run)?;
    if unused.is_empty() {
        return print_lines(&["Nothing to remove: the study uses all that is stored.".to_string()]);
    }
    let verb = if arguments.dry_run { "Would remove" } else { "Removed" };
    let mut lines = vec![format!("{verb} {}.", amount(&unused))];
    lines.extend(unused_lines(&unused));
    if unused.in_shards > 0 {
        lines.push(format!("  and {} in the shards", counted(unused.in_shards)));
    }
    if unused.damaged_lines > 0 {
        lines.push(format!("  and {} damaged lines", unused.damaged_lines));
    }
    print_lines(&lines)
}

/// `1200 fits, about 0.4 MB`.
fn amount(unused: &Unused) -> String {
    format!("{}, about {:.1} MB", counted(unused.fits()), (unused.bytes as f64 / 1e6).max(0.1))
}

fn unused_lines(unused: &Unused) -> Vec<String> {
    let groups = unused.groups.iter().map(|group| (group.fits, format!("of {}", group.description)));
    listed(groups.collect(), "of other versions of the study")
}
