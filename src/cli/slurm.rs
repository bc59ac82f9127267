//! Talks to Slurm through `sbatch` and `squeue`.

use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use super::output::tell;
use crate::error::{Error, Result};
use crate::random::digest;

/// The folder of a run directory that holds the batch scripts and their logs.
pub(super) const FOLDER: &str = "slurm";
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A busy controller often fails to answer, so a wait ends only after this many failures in a row.
const FAILURES_BORNE: u32 = 8;

/// A job, or a task of an array, that has not ended.
pub(super) struct Job {
    /// For a task, its array's id.
    pub id: String,
    /// `None` for the merge job.
    pub shard: Option<u32>,
    pub state: String,
}

/// The jobs of one run directory. They are found by name, so there is no record to go stale.
pub(super) struct Queue {
    pub array_name: String,
    pub merge_name: String,
}

impl Queue {
    pub fn of(directory: &Path) -> Self {
        let whole = directory.canonicalize().unwrap_or_else(|_| directory.to_path_buf());
        let array_name = format!("simetrics-{}", &digest(whole.as_os_str().as_encoded_bytes())[..10]);
        Self { merge_name: format!("{array_name}-merge"), array_name }
    }

    pub fn jobs(&self) -> Result<Vec<Job>> {
        let names = format!("--name={},{}", self.array_name, self.merge_name);
        let listing = call("squeue", &["--noheader", "--all", "--array", "--format=%F %K %T", &names])?;
        let job = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [id, task, state] => Some(Job { id: id.into(), shard: task.parse().ok(), state: state.to_lowercase() }),
            _ => None,
        };
        Ok(listing.lines().filter_map(job).collect())
    }

    /// Waits for the jobs that hold a lock but are about to release it: a merge, or a task that was just cancelled.
    pub fn settle(&self) -> Result<()> {
        let is_ending = |job: &Job| job.state == "completing" || (job.shard.is_none() && job.state == "running");
        if let Some(job) = self.jobs()?.iter().find(|job| is_ending(job)) {
            tell(format_args!("waiting for job {}, which is {}", job.id, job.state));
            self.wait(|jobs| !jobs.iter().any(is_ending))?;
        }
        Ok(())
    }

    /// Asks ever less often until `is_over` accepts the jobs.
    pub fn wait(&self, mut is_over: impl FnMut(&[Job]) -> bool) -> Result<()> {
        let mut pause = Duration::from_secs(1);
        let mut failures = 0;
        loop {
            match self.jobs() {
                Ok(jobs) if is_over(&jobs) => return Ok(()),
                Ok(_) => failures = 0,
                Err(error) if failures == FAILURES_BORNE => return Err(error),
                Err(_) => failures += 1,
            }
            std::thread::sleep(pause);
            pause = pause.mul_f64(1.1).min(LONGEST_PAUSE);
        }
    }
}

/// The jobs of a run directory, as far as can be told on a machine that may have no Slurm.
pub(super) fn known_jobs(directory: &Path) -> Vec<Job> {
    if directory.join(FOLDER).exists() { Queue::of(directory).jobs().unwrap_or_default() } else { Vec::new() }
}

/// Submits a job and returns its id. `arguments` include `--parsable`.
pub(super) fn sbatch(arguments: &[String]) -> Result<String> {
    let answer = call("sbatch", &arguments.iter().map(String::as_str).collect::<Vec<_>>())?;
    // A site may print a notice first, and a cluster's name follows the id.
    let id =
        answer.lines().last().and_then(|line| line.trim().split(';').next()).filter(|id| id.parse::<u64>().is_ok());
    id.map(String::from).ok_or_else(|| {
        Error::other(format!("expected a job id, found `{}`", answer.trim()))
            .at("sbatch")
            .hint("see what `squeue` lists")
    })
}

fn call(program: &str, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new(program);
    // A user's defaults for `squeue` could hide jobs, which would then be submitted twice.
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_")) {
        command.env_remove(name);
    }
    let output = command.args(arguments).stdin(Stdio::null()).output().map_err(|error| {
        Error::other(format!("cannot run `{program}`: {error}"))
            .hint("submit from a login node of a Slurm cluster, or see the scripts with --dry-run")
    })?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let said = String::from_utf8_lossy(&output.stderr).lines().collect::<Vec<_>>().join("; ");
    let hint = match program {
        "sbatch" => "check --partition, --account, --time, --mem, --cpus and --jobs against the cluster's limits",
        _ => "try again when `sinfo` answers",
    };
    Err(Error::other(format!("`{program}` failed: {said}")).hint(hint))
}

/// Increasing numbers as Slurm lists them: `1-3,7`.
pub(super) fn ranges(numbers: &[u32]) -> String {
    let range = |run: &[u32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(range).collect::<Vec<_>>().join(",")
}
