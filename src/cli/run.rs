//! `run` and `report`.

use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;
use std::time::Instant;

use super::progress::Progress;
use super::typed::Typed;
use super::{STOP, STOPPABLE, arguments, print, show, tell};
use crate::error::{Error, Result};
use crate::random::digest;
use crate::report::{plural, replayed, write_outputs};
use crate::run::engine;
use crate::run::store::{Journal, Manifest, Precision, Run};
use crate::study::{Plan, Registry, Study};
use crate::summary;

/// Where run directories go without `--out`.
pub(super) const RUNS: &str = "runs";

pub(super) fn run(arguments: &arguments::Run, registry: Registry) -> Result<()> {
    let start = Instant::now();
    let study = arguments.study.load(registry)?;
    let plan = study.plan()?;
    if let Some(replication) = arguments.only_rep {
        return replay(&plan, replication, arguments.scenario);
    }
    engine::pilot(&plan)?;
    let pool = engine::thread_pool(arguments.threads.threads)?;
    let directory = arguments.out.clone().unwrap_or_else(|| {
        let whole = default_directory(study.name(), &arguments.study);
        arguments.shard.map_or_else(|| whole.clone(), |shard| shard.directory(&whole))
    });
    let precision = (!arguments.until_mcse.is_empty()).then(|| Precision {
        goals: arguments.until_mcse.clone(),
        batch: arguments.batch,
        max_replications: arguments.max_reps,
    });
    let mut manifest = manifest(&study, &plan, &arguments.study);
    (manifest.shard, manifest.precision) = (arguments.shard, precision.clone());
    let (mut run, mut journal, _lock) = Run::begin(&directory, manifest)?;
    describe_stored(&run);

    STOPPABLE.store(true, Ordering::Relaxed);
    let stop = || STOP.load(Ordering::Relaxed) || arguments.time_limit.is_some_and(|limit| start.elapsed() >= limit);
    // Each round's counts follow from the round before, so a resumed run goes through the stored rounds again.
    let verdict = loop {
        run = compute(&plan, run, &mut journal, &pool, &stop)?;
        let Some(precision) = precision.as_ref().filter(|_| run.is_complete()) else { break Ok(()) };
        match extend(&mut run, precision) {
            Ok(true) => {}
            verdict => break verdict.map(drop),
        }
    };

    publish(&run)?;
    if !run.is_complete() {
        let state =
            format!("with {} of {} replications done, so the tables are partial", run.done(), run.manifest.total());
        let hint = "run the same command again to resume";
        if STOP.load(Ordering::Relaxed) || !stop() {
            return Err(Error::other(format!("stopped {state}")).hint(hint));
        }
        tell(format_args!("stopped at the time limit {state}; {hint}"));
    }
    verdict
}

/// Computes what `run` lacks until `stop` says so, and shows the progress.
pub(super) fn compute(
    plan: &Plan,
    run: Run,
    journal: &mut Journal,
    pool: &rayon::ThreadPool,
    stop: &(dyn Fn() -> bool + Sync),
) -> Result<Run> {
    let progress = Progress::new(run.done(), run.manifest.total());
    let outcome = engine::run(plan, &run, journal, pool, stop, &|| progress.advance());
    progress.finish();
    outcome.and_then(|()| run.reread())
}

pub(super) fn manifest(study: &Study, plan: &Plan, flags: &Typed<arguments::Swept>) -> Manifest {
    let mut manifest = Manifest::new(study.name(), plan);
    manifest.command.clone_from(&flags.words);
    manifest
}

/// Gives more replications to the designs that miss the goal. `false` means that none does.
fn extend(run: &mut Run, precision: &Precision) -> Result<bool> {
    let manifest = &run.manifest;
    let summary = summary::summarize(run, |_| Ok(()))?;
    let counts = summary::next_counts(manifest, precision, &summary)?;
    let scenarios = || manifest.layout.scenarios.iter();
    let growing = scenarios().filter(|scenario| counts[scenario.design] > manifest.last(scenario.design)).count();
    if growing > 0 {
        tell(format_args!(
            "the MCSE goal is not met yet: adding replications to {growing} {}",
            plural(growing, "scenario")
        ));
        return run.extend(counts).map(|()| true);
    }
    let ratios = summary::shortfalls(manifest, precision, &summary);
    match scenarios().filter(|scenario| ratios[scenario.design] > 1.0).count() {
        0 => Ok(false),
        short => Err(Error::other(format!(
            "the MCSE goal is not met in {short} {} at the cap of {} replications",
            plural(short, "scenario"),
            precision.max_replications
        ))
        .hint("raise --max-reps, or the value in --until-mcse")),
    }
}

/// Every method of a design runs, as in the run itself, since methods share work.
fn replay(plan: &Plan, replication: u32, chosen: Option<usize>) -> Result<()> {
    let scenarios = &plan.layout.scenarios;
    let shown = match chosen {
        None => Some(&scenarios[..]),
        Some(number) => number.checked_sub(1).and_then(|i| scenarios.get(i..number)),
    };
    let shown = shown.ok_or_else(|| {
        Error::input("there is no such scenario").at("--scenario").hint(format!("give 1 to {}", scenarios.len()))
    })?;
    let (pool, mut designs) = (engine::thread_pool(Some(1))?, std::collections::HashMap::new());
    shown.iter().try_for_each(|scenario| {
        let compute = || pool.install(|| engine::replay(&plan.designs[scenario.design], replication));
        let slots = designs.entry(scenario.design).or_insert_with(compute);
        print(
            &(replayed(&plan.layout, scenario, replication, slots).terminal()
                + "
"),
        )
    })
}

pub(super) fn report(directory: &Path) -> Result<()> {
    let (run, _lock) = Run::open_locked(directory)?;
    publish(&run)
}

pub(super) fn publish(run: &Run) -> Result<()> {
    show(&write_outputs(run)?)?;
    tell(format_args!("outputs are in {}", run.directory.display()));
    Ok(())
}

/// Flags that change the study get a directory of their own, so that each variant resumes.
fn default_directory(name: &str, flags: &arguments::Swept) -> PathBuf {
    let (set, seed, sweep) = (&flags.chosen.set, flags.chosen.seed, &flags.sweep);
    if set.is_empty() && seed.is_none() && sweep.is_empty() {
        return Path::new(RUNS).join(name);
    }
    let flags = serde_json::json!([set, seed, sweep]).to_string();
    Path::new(RUNS).join(format!("{name}-{}", &digest(flags.as_bytes())[..8]))
}

pub(super) fn describe_stored(run: &Run) {
    let (done, stored) = (run.done(), run.index.count(u32::MAX));
    if done > 0 {
        tell(format_args!(
            "resuming {}: {done} of {} replications are stored",
            run.directory.display(),
            run.manifest.total()
        ));
    }
    if stored > done && run.manifest.precision.is_none() {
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
