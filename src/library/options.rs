//! How a study is to be run, and where.

use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::limits;
use crate::measure::Measure;
use crate::run::store::{Goal, MOST_SHARDS, Precision, Shard};
use crate::study::{Study, check_measure};

/// Where run directories go unless one is named.
pub(crate) const RUNS: &str = "runs";
pub(crate) const DEFAULT_BATCH: u32 = 100;
pub(crate) const DEFAULT_MAX_REPLICATIONS: u32 = 100_000;

/// The choices of [`Study::run`]. Each is like a flag of `simetrics run`, and has the same default.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RunOptions {
    pub(crate) out: Option<PathBuf>,
    pub(crate) reuse: Vec<PathBuf>,
    pub(crate) replications: Option<u32>,
    pub(crate) threads: Option<usize>,
    pub(crate) time_limit: Option<Duration>,
    pub(crate) shard: Option<Shard>,
    pub(crate) goals: Vec<Goal>,
    pub(crate) batch: Option<u32>,
    pub(crate) max_replications: Option<u32>,
    pub(crate) retry_failed: bool,
    /// The study and its flags as they were typed, if they were.
    pub(crate) command: Vec<String>,
    /// The folder of the default directories, in place of [`RUNS`].
    pub(crate) runs: Option<PathBuf>,
}

impl RunOptions {
    /// Every option at its default.
    pub fn new() -> Self {
        Self::default()
    }

    /// The run directory. By default it is `runs/STUDY`, with a suffix if the study has been set or swept, and then
    /// the run also reuses the study's other default directories.
    pub fn out(self, directory: impl Into<PathBuf>) -> Self {
        Self { out: Some(directory.into()), ..self }
    }

    /// Adds a run directory to take fits from. It is only read.
    pub fn reuse(mut self, directory: impl Into<PathBuf>) -> Self {
        self.reuse.push(directory.into());
        self
    }

    /// The number of replications, in place of the study's.
    pub fn replications(self, count: u32) -> Self {
        Self { replications: Some(count), ..self }
    }

    /// The number of threads. By default there is one a core.
    pub fn threads(self, count: usize) -> Self {
        Self { threads: Some(count), ..self }
    }

    /// Begins no replication after this long.
    pub fn time_limit(self, limit: Duration) -> Self {
        Self { time_limit: Some(limit), ..self }
    }

    /// Computes only part `number` (from 1) of `count`, for `simetrics merge` to gather.
    pub fn shard(self, number: u32, count: u32) -> Self {
        Self { shard: Some(Shard { count, number }), ..self }
    }

    /// Adds a goal: replications are added wherever the Monte Carlo standard error of `measure` exceeds `mcse`.
    pub fn until_mcse(mut self, measure: impl Into<String>, mcse: f64) -> Self {
        self.goals.push(Goal { measure: measure.into(), mcse });
        self
    }

    /// With a goal, adds replications in multiples of this. 100 by default.
    pub fn batch(self, count: u32) -> Self {
        Self { batch: Some(count), ..self }
    }

    /// With a goal, gives no scenario more replications than this. 100,000 by default.
    pub fn max_replications(self, count: u32) -> Self {
        Self { max_replications: Some(count), ..self }
    }

    /// Computes the failed fits of `external` methods again. The outputs then say how many were.
    pub fn retry_failed(self) -> Self {
        Self { retry_failed: true, ..self }
    }

    pub(super) fn check(&self) -> Result<()> {
        let in_range = |option: &str, value: Option<u64>, most: u64| match value {
            Some(value) if !(1..=most).contains(&value) => Err(Error::input(format!("{value} is out of range"))
                .at(format!("`RunOptions::{option}`"))
                .hint(format!("give a value from 1 to {most}"))),
            _ => Ok(()),
        };
        let counts =
            [("replications", self.replications), ("batch", self.batch), ("max_replications", self.max_replications)];
        for (option, count) in counts {
            in_range(option, count.map(u64::from), limits::REPLICATIONS.into())?;
        }
        in_range("threads", self.threads.map(|count| count as u64), limits::THREADS as u64)?;
        if let Some(shard) = self.shard {
            in_range("shard", Some(shard.count.into()), MOST_SHARDS.into())?;
            in_range("shard", Some(shard.number.into()), shard.count.into())?;
            if !self.goals.is_empty() {
                let error = Error::input("a shard cannot tell how precise the whole run is").at("`RunOptions::shard`");
                return Err(error.hint("merge the shards, and give the merged run the goal"));
            }
        }
        self.goals.iter().try_for_each(check_goal).map_err(|error| error.at("`RunOptions::until_mcse`"))
    }

    pub(super) fn precision(&self) -> Option<Precision> {
        (!self.goals.is_empty()).then(|| Precision {
            goals: self.goals.clone(),
            batch: self.batch.unwrap_or(DEFAULT_BATCH),
            max_replications: self.max_replications.unwrap_or(DEFAULT_MAX_REPLICATIONS),
        })
    }

    fn runs(&self) -> &Path {
        self.runs.as_deref().unwrap_or(Path::new(RUNS))
    }

    pub(super) fn directory(&self, study: &Study) -> PathBuf {
        if let Some(out) = &self.out {
            return out.clone();
        }
        let whole = self.runs().join(study.variant_name());
        self.shard.map_or_else(|| whole.clone(), |shard| shard.directory(&whole))
    }

    /// The default directories of the study's other variants, if this run is in a default directory too.
    pub(super) fn other_variants(&self, study: &Study) -> Vec<PathBuf> {
        if self.out.is_some() {
            return Vec::new();
        }
        let own = study.variant_name();
        let entries = std::fs::read_dir(self.runs()).into_iter().flatten().flatten();
        let mut names: Vec<String> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
        names.retain(|name| *name != own && study.is_variant_name(name));
        names.sort_unstable();
        names.iter().map(|name| self.runs().join(name)).collect()
    }
}

pub(crate) fn check_goal(goal: &Goal) -> Result<()> {
    if !(goal.mcse > 0.0 && goal.mcse.is_finite()) {
        return Err(Error::input(format!("{} is out of range", goal.mcse)).hint("give a positive value"));
    }
    match Measure::named(&goal.measure) {
        Some(Measure::Seconds) => Err(Error::input("times differ from run to run, so they cannot decide when to stop")),
        _ => check_measure(&goal.measure),
    }
}
