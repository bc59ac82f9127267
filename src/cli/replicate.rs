//! `replicate`: the papers' studies, one after another, and their scorecard.

use std::path::PathBuf;

use clap::{Args, ValueHint};
use indexmap::IndexMap;

use super::chosen::{Chosen, Driven, Threads};
use super::interrupt;
use super::output::{show, tell};
use super::progress::Terminal;
use super::values::replication_count;
use crate::config::built_in_studies;
use crate::error::{Error, Result};
use crate::library::{RUNS, Request, RunOptions};
use crate::report::{Score, write_scorecard};
use crate::run::store::Run;
use crate::study::{Plan, Registry, Study};

#[derive(Args)]
pub(super) struct Replicate {
    /// Built-in studies or study files [default: every built-in study of a paper]
    #[arg(value_name = "STUDY", value_hint = ValueHint::FilePath)]
    studies: Vec<String>,
    /// The directory for the scorecard, and for a run directory named after each study
    #[arg(long, value_name = "DIR", default_value = RUNS)]
    out: PathBuf,
    /// A reduced run of a few minutes, which a later full run extends
    #[arg(long)]
    quick: bool,
    /// The number of replications, in place of each study's
    #[arg(long, value_name = "N", conflicts_with = "quick", value_parser = replication_count())]
    reps: Option<u32>,
    #[command(flatten)]
    threads: Threads,
    /// Let the studies run the programs that their `external` methods name
    #[arg(long)]
    allow_external: bool,
}

pub(super) fn replicate(arguments: &Replicate, registry: &Registry) -> Result<()> {
    let studies = arguments.load(registry)?;
    let out = &arguments.out;
    Run::make_directory(out)?;
    interrupt::stop_cleanly();
    let options = RunOptions { runs: Some(out.clone()), threads: arguments.threads.threads, ..RunOptions::default() };
    let mut scores = Vec::new();
    for (number, (typed, study)) in (1..).zip(&studies) {
        tell(format_args!("{} ({number} of {})", study.name(), studies.len()));
        let failure = |plan: Option<&Plan>, error: Error| {
            let error = error.with_flags();
            tell(format_args!("error: {error}"));
            Score::of_failure(study.name(), plan, &error)
        };
        scores.push(match Request::new(study, &options) {
            Ok(mut request) => {
                let score = arguments.advance(typed, &mut request).and_then(|run| Score::of_run(&request.plan, &run));
                score.unwrap_or_else(|error| failure(Some(&request.plan), error))
            }
            Err(error) => failure(None, error),
        });
    }
    show(&write_scorecard(out, &scores)?)?;
    tell(format_args!("the scorecard and each study's outputs are in {}", out.display()));

    let failed = studies.values().zip(&scores).filter(|(_, score)| score.has_failed());
    let failed: Vec<&str> = failed.map(|(study, _)| study.name()).collect();
    if !failed.is_empty() {
        let error = Error::other(format!("not every study ran; failed: {}", failed.join(", ")));
        return Err(error.hint("mend the cause, which the scorecard gives, and run the same command again"));
    }
    if !scores.iter().all(Score::is_finished) {
        return Err(
            Error::other("stopped, so the scorecard is incomplete").hint("run the same command again to resume")
        );
    }
    Ok(())
}

impl Replicate {
    /// Each study by its name or path as typed. A slip in one is refused before any work.
    fn load(&self, registry: &Registry) -> Result<IndexMap<String, Study>> {
        let built_in = built_in_studies().map(|(name, _)| name.to_string()).filter(|_| self.studies.is_empty());
        let mut studies: IndexMap<String, Study> = IndexMap::new();
        for typed in self.studies.iter().cloned().chain(built_in) {
            let chosen = Chosen {
                study: typed,
                set: Vec::new(),
                seed: None,
                allow_external: self.allow_external,
                driven: Driven::default(),
            };
            let study = chosen.load(registry.clone())?;
            let namesake =
                studies.iter().find(|&(typed, other)| other.name() == study.name() && *typed != chosen.study);
            if let Some((other, _)) = namesake {
                let cause = format!("it would share the run directory `{}` with {other}", study.name());
                return Err(Error::input(cause).at(&chosen.study).hint("rename one of them"));
            }
            if study.is_of_paper() || !self.studies.is_empty() {
                studies.insert(chosen.study, study);
            }
        }
        Ok(studies)
    }

    /// Runs or resumes a study. After Ctrl-C it only reads what is stored.
    fn advance(&self, typed: &str, request: &mut Request) -> Result<Run> {
        let full = request.plan.replications;
        let quick = self.quick.then(|| request.plan.presentation.replicates.quick.min(full));
        // A quick run must not cut down the outputs of a larger one.
        let replications = self.reps.or(quick).unwrap_or(full).max(request.stored()?.unbroken());
        request.manifest.replications = replications;
        request.manifest.command = vec![typed.to_string()];
        request.manifest.command.extend((replications != full).then(|| format!("--reps={replications}")));
        if interrupt::is_requested() { request.stored() } else { Ok(request.run(&Terminal::default())?.stored) }
    }
}

#[cfg(test)]
mod tests {
    use clap::FromArgMatches;

    use super::*;

    #[test]
    fn by_default_it_takes_the_studies_of_papers_and_each_names_its_paper() {
        let matches = Replicate::augment_args(clap::Command::new("replicate")).get_matches_from(["replicate"]);
        let arguments = Replicate::from_arg_matches(&matches).unwrap();
        let studies = arguments.load(&Registry::default()).unwrap();
        let chosen = ["zeros-table3", "binary-figure2", "weak-instruments"].map(|name| studies.contains_key(name));
        assert_eq!(chosen, [true, true, false]);
        for (name, study) in &studies {
            assert!(study.plan().unwrap().presentation.replicates.paper.is_some(), "{name} lacks `replicates.paper`");
        }
    }
}
