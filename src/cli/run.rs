//! `run` and `report`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use super::progress::Progress;
use super::{STOP, STOPPABLE, arguments, print, tell};
use crate::engine;
use crate::error::{Error, Result};
use crate::random::digest;
use crate::registry::Registry;
use crate::report::write_outputs;
use crate::store::{Manifest, Run};

pub(super) fn run(arguments: &arguments::Run, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    let plan = study.plan()?;
    engine::pilot(&plan)?;
    let pool = engine::thread_pool(arguments.threads.threads)?;
    let directory = arguments.out.clone().unwrap_or_else(|| default_directory(study.name(), &arguments.study));
    let (run, mut journal, _lock) = Run::begin(&directory, Manifest::new(study.name(), &plan))?;
    describe_stored(&run);

    STOPPABLE.store(true, Ordering::Relaxed);
    let progress = Progress::new(run.done(), run.manifest.total());
    let outcome = engine::run(&plan, &run.index, &mut journal, &pool, &STOP, &|| progress.advance());
    progress.finish();
    outcome?;

    let run = run.reread()?;
    publish(&run)?;
    if run.done() < run.manifest.total() {
        let cause = format!(
            "stopped with {} of {} replications done, so the tables are partial",
            run.done(),
            run.manifest.total()
        );
        return Err(Error::other(cause).hint("run the same command again to resume"));
    }
    Ok(())
}

pub(super) fn report(directory: &Path) -> Result<()> {
    let (run, _lock) = Run::open_locked(directory)?;
    publish(&run)
}

fn publish(run: &Run) -> Result<()> {
    print(&write_outputs(run)?.markdown())?;
    tell(format_args!("outputs are in {}", run.directory.display()));
    Ok(())
}

/// Flags that change the study get a directory of their own, so that each variant resumes.
fn default_directory(name: &str, flags: &arguments::Swept) -> PathBuf {
    let (set, seed, sweep) = (&flags.chosen.set, flags.chosen.seed, &flags.sweep);
    if set.is_empty() && seed.is_none() && sweep.is_empty() {
        return Path::new("runs").join(name);
    }
    let flags = serde_json::json!([set, seed, sweep]).to_string();
    Path::new("runs").join(format!("{name}-{}", &digest(flags.as_bytes())[..8]))
}

fn describe_stored(run: &Run) {
    let (done, stored) = (run.done(), run.index.count(u32::MAX));
    if done > 0 {
        tell(format_args!(
            "resuming {}: {done} of {} replications are stored",
            run.directory.display(),
            run.manifest.total()
        ));
    }
    if stored > done {
        tell(format_args!(
            "note: {} later replications stay stored, but out of the outputs until --reps is raised",
            stored - done
        ));
    }
    if run.index.damaged > 0 {
        tell(format_args!(
            "warning: {} damaged lines of the journal are ignored; what they held is computed again",
            run.index.damaged
        ));
    }
    if run.manifest.program_version != env!("CARGO_PKG_VERSION") {
        tell(format_args!(
            "warning: version {} began this run, and its results may differ from this version's",
            run.manifest.program_version
        ));
    }
}
