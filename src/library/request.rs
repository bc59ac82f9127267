//! A study on its way through a run: reuse what is stored, compute the rest, and write the outputs.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use super::{Ending, Event, Observer, Run, RunOptions};
use crate::error::Result;
use crate::run::engine;
use crate::run::store::{self, Copied, Manifest, Precision, Work, Writer};
use crate::study::{Plan, Study};
use crate::summary;
use crate::warning::Warning;

impl Study {
    /// Computes the fits that the run directory lacks, and writes its outputs, as `simetrics run` does.
    ///
    /// A run that is cancelled or out of time is no error: [`Run::ending`] tells, and the same call resumes it.
    ///
    /// # Errors
    /// If the study or the options are not valid, or the directory cannot be written. Stored fits are kept.
    pub fn run(&self, options: &RunOptions, observer: &dyn Observer) -> Result<Run> {
        Request::new(self, options)?.run(observer)
    }

    /// What [`Study::run`] would reuse and compute. It draws no data and writes nothing.
    ///
    /// # Errors
    /// If the study or the options are not valid, or the directory cannot hold this run.
    pub fn preview(&self, options: &RunOptions) -> Result<Work> {
        let (_, work) = Request::new(self, options)?.preview(&())?;
        Ok(work)
    }
}

/// A valid study with valid options.
pub(crate) struct Request<'a> {
    study: &'a Study,
    options: &'a RunOptions,
    pub plan: Plan,
    pub manifest: Manifest,
    pub directory: PathBuf,
    /// The time limit counts from here.
    start: Instant,
}

impl<'a> Request<'a> {
    pub fn new(study: &'a Study, options: &'a RunOptions) -> Result<Self> {
        let start = Instant::now();
        options.check()?;
        for directory in options.reuse.iter().filter(|directory| store::Run::parts_at(directory).is_empty()) {
            store::Run::manifest_at(directory)?;
        }
        let plan = study.plan()?;
        let mut manifest = Manifest::new(study.name(), &plan);
        manifest.replications = options.replications.unwrap_or(plan.replications);
        manifest.command.clone_from(&options.command);
        manifest.shard = options.shard;
        manifest.precision = options.precision();
        Ok(Self { study, options, plan, manifest, directory: options.directory(study), start })
    }

    pub fn run(&self, observer: &dyn Observer) -> Result<Run> {
        for note in self.study.untold_notes() {
            observer.event(&match Warning::parse(&note) {
                Some((name, text)) => Event::Warning { name: name.to_string(), text: text.to_string() },
                None => Event::Note { text: note.clone() },
            });
        }

        // A study that is refused leaves the directory as it was.
        self.pilot(observer)?;
        let pool = engine::thread_pool(self.options.threads)?;
        let mut writer = self.begin(observer)?;
        let is_out_of_time = || self.options.time_limit.is_some_and(|limit| self.start.elapsed() >= limit);
        let stop = || observer.is_cancelled() || is_out_of_time();

        // Each round's counts follow from the round before, so a resumed run goes through the stored rounds again.
        let ending = loop {
            self.compute(&mut writer, &pool, &stop, observer)?;
            if !writer.run.is_complete() {
                let is_timed_out = is_out_of_time() && !observer.is_cancelled();
                break Ok(if is_timed_out { Ending::TimeLimit } else { Ending::Unfinished });
            }
            let Some(precision) = &self.manifest.precision else { break Ok(Ending::Complete) };
            if let Some(ending) = extend(&mut writer, precision, observer).transpose() {
                break ending;
            }
        };

        // A goal that cannot be pursued still leaves the outputs of the first round.
        let run = Run::publish(writer)?;
        Ok(run.ended(ending?))
    }

    /// Tries the study on its first data sets, and gives what the methods say of them.
    pub fn pilot(&self, observer: &dyn Observer) -> Result<Vec<String>> {
        if let Some(text) = engine::weigh(&self.plan)? {
            observer.event(&Event::Note { text });
        }
        Ok(Vec::from_iter(engine::pilot(&self.plan)?))
    }

    /// Gives the directory this study, and the fits that other directories have for it.
    pub fn begin(&self, observer: &dyn Observer) -> Result<Writer> {
        let mut writer = Writer::begin(&self.directory, self.manifest.clone(), Some(self.study))?;
        let mut copied = Vec::new();
        for directory in self.sources(&writer.run) {
            if let Some(source) = self.open_source(&writer.run, &directory, observer)? {
                copied.push(Copied { directory, fits: writer.take_from(&source)? });
            }
        }
        if self.options.retry_failed {
            writer.run.retry_failed()?;
        }
        observer.event(&Event::Planned(writer.run.work(copied)));
        describe_stored(&writer.run, observer);
        Ok(writer)
    }

    /// The directory as it stands, seen as a run of this study.
    pub fn stored(&self) -> Result<store::Run> {
        store::Run::preview(&self.directory, self.manifest.clone(), Some(self.study))
    }

    /// What [`Request::begin`] would give, with nothing written. The run serves only to count records.
    pub fn preview(&self, observer: &dyn Observer) -> Result<(store::Run, Work)> {
        let mut run = self.stored()?;
        if self.options.retry_failed {
            run.retry_failed()?;
        }
        let mut copied = Vec::new();
        for directory in self.sources(&run) {
            if let Some(source) = self.open_source(&run, &directory, observer)? {
                copied.push(Copied { directory, fits: run.assume_taken_from(&source) });
            }
        }
        let work = run.work(copied);
        Ok((run, work))
    }

    /// The directories to take fits from, in order.
    fn sources(&self, run: &store::Run) -> Vec<PathBuf> {
        let variants = self.options.other_variants(self.study);
        let others = self.options.reuse.iter().chain(&variants).flat_map(|whole| store::Run::parts_at(whole));
        run.relatives().into_iter().chain(others).collect()
    }

    /// `None` if `run` can gain nothing there. Only a directory that the caller has named must be readable.
    fn open_source(&self, run: &store::Run, directory: &Path, observer: &dyn Observer) -> Result<Option<store::Run>> {
        if run.is_complete() && run.manifest.precision.is_none() {
            return Ok(None);
        }
        let is_named = self.options.reuse.iter().any(|named| directory.starts_with(named));
        run.source_at(directory, self.study).or_else(|error| {
            if is_named {
                return Err(error);
            }
            observer.event(&Event::Note { text: format!("no fits are taken from {}", error.without_hint()) });
            Ok(None)
        })
    }

    /// One round: computes what the run lacks, until `stop` says so.
    fn compute(
        &self,
        writer: &mut Writer,
        pool: &rayon::ThreadPool,
        stop: &(dyn Fn() -> bool + Sync),
        observer: &dyn Observer,
    ) -> Result<()> {
        let start = Instant::now();
        let stored = writer.run.done();
        let total = writer.run.manifest.total();
        observer.event(&Event::Started { done: stored, total });

        let replications = AtomicU64::new(0);
        let fits = AtomicU64::new(0);
        let finished = |its_fits: usize| {
            fits.fetch_add(its_fits as u64, Ordering::Relaxed);
            let done = stored + replications.fetch_add(1, Ordering::Relaxed) + 1;
            observer.event(&Event::Progress { done, total });
        };
        let outcome = engine::run(&self.plan, writer, pool, stop, &finished);

        let seconds = start.elapsed().as_secs_f64();
        observer.event(&Event::Finished { replications: replications.into_inner(), fits: fits.into_inner(), seconds });
        outcome
    }
}

/// Gives more replications to the designs that miss the goal. If there are none to give, the run ends.
fn extend(writer: &mut Writer, precision: &Precision, observer: &dyn Observer) -> Result<Option<Ending>> {
    let manifest = &writer.run.manifest;
    let summary = summary::summarize(&writer.run, |_| Ok(()))?;
    let counts = summary::next_counts(manifest, precision, &summary)?;
    let designs = || manifest.layout.scenarios.iter().map(|scenario| scenario.design);
    let growing = designs().filter(|&design| counts[design] > manifest.last(design)).count();
    if growing > 0 {
        observer.event(&Event::Extended { scenarios: growing });
        writer.extend(counts)?;
        return Ok(None);
    }
    let ratios = summary::shortfalls(manifest, precision, &summary);
    Ok(Some(match designs().filter(|&design| ratios[design] > 1.0).count() {
        0 => Ending::Complete,
        scenarios => Ending::GoalNotMet { scenarios },
    }))
}

fn describe_stored(run: &store::Run, observer: &dyn Observer) {
    let later = run.later();
    if later > 0 && run.manifest.precision.is_none() {
        let text = format!("{later} later replications stay stored, but out of the outputs until more are asked for");
        observer.event(&Event::Note { text });
    }
    let damaged = run.index.damaged;
    if damaged > 0 {
        let text = format!("{damaged} damaged lines of the journal are ignored; what they held is computed again");
        observer.event(&Event::Warning { name: "damaged_journal".to_string(), text });
    }
    let version = &run.manifest.program_version;
    if version != env!("CARGO_PKG_VERSION") {
        let text = format!("version {version} began this run, and its results may differ from this version's");
        observer.event(&Event::Warning { name: "other_version".to_string(), text });
    }
}
