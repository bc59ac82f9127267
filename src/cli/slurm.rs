//! Talks to Slurm through `sbatch` and `squeue`.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use indexmap::IndexSet;

use super::output::tell;
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::random::digest;

/// The folder of a run directory that holds the batch scripts and their logs.
pub(super) const FOLDER: &str = "slurm";
/// The file there that lists the clusters which have had its jobs, one a line.
const CLUSTERS: &str = "clusters";
/// Stands in that file for the cluster of the login node.
const LOCAL: &str = "-";
const LONGEST_PAUSE: Duration = Duration::from_secs(30);
/// A busy controller often fails to answer, so a wait ends only after this many failures in a row.
const FAILURES_BORNE: u32 = 8;

/// A job or an array, as `sbatch` names it.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct JobId {
    pub number: String,
    /// `None` for the cluster of the login node.
    pub cluster: Option<String>,
}

impl std::fmt::Display for JobId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.number)?;
        self.cluster.iter().try_for_each(|cluster| write!(f, " on {cluster}"))
    }
}

/// A job, or a task of an array, that has not ended.
pub(super) struct Job {
    /// For a task, its array's id.
    pub id: JobId,
    /// `None` for the merge job.
    pub shard: Option<u32>,
    pub state: String,
}

/// The jobs of one run directory. They are found by name, so there is no list of jobs to go stale.
pub(super) struct Queue {
    pub array_name: String,
    pub merge_name: String,
    folder: PathBuf,
    /// The clusters that new jobs may go to.
    asked: Vec<Option<String>>,
}

impl Queue {
    pub fn of(directory: &Path, asked: Vec<Option<String>>) -> Self {
        let whole = directory.canonicalize().unwrap_or_else(|_| directory.to_path_buf());
        let array_name = format!("simetrics-{}", &digest(whole.as_os_str().as_encoded_bytes())[..10]);
        Self { merge_name: format!("{array_name}-merge"), array_name, folder: directory.join(FOLDER), asked }
    }

    /// The clusters that have had jobs of this directory.
    fn used(&self) -> IndexSet<Option<String>> {
        let listed = std::fs::read_to_string(self.folder.join(CLUSTERS)).unwrap_or_default();
        listed.split_whitespace().map(|name| (name != LOCAL).then(|| name.to_string())).collect()
    }

    pub fn jobs(&self) -> Result<Vec<Job>> {
        let mut clusters = self.used();
        clusters.extend(self.asked.iter().cloned());
        let mut jobs: Vec<Job> = Vec::new();
        for cluster in clusters {
            // The login node's cluster answers under its name too.
            let seen: IndexSet<(String, Option<u32>)> =
                jobs.iter().map(|job| (job.id.number.clone(), job.shard)).collect();
            let found = self.jobs_on(cluster)?.into_iter();
            jobs.extend(found.filter(|job| !seen.contains(&(job.id.number.clone(), job.shard))));
        }
        Ok(jobs)
    }

    fn jobs_on(&self, mut cluster: Option<String>) -> Result<Vec<Job>> {
        let mut arguments = ["--noheader", "--all", "--array", "--format=%F %K %T"].map(String::from).to_vec();
        arguments.push(format!("--name={},{}", self.array_name, self.merge_name));
        arguments.extend(cluster.iter().map(|name| format!("--clusters={name}")));
        let mut jobs = Vec::new();
        for line in call("squeue", &arguments)?.lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["CLUSTER:", name] => cluster = Some(name.to_string()),
                [number, task, state] => {
                    let id = JobId { number: number.into(), cluster: cluster.clone() };
                    jobs.push(Job { id, shard: task.parse().ok(), state: state.to_lowercase() });
                }
                _ => {}
            }
        }
        Ok(jobs)
    }

    /// Submits a job. `arguments` include `--parsable`.
    pub fn submit(&self, arguments: &[String]) -> Result<JobId> {
        let answer = call("sbatch", arguments)?;
        // A site may print a notice first, and a cluster's name follows the id.
        let mut fields = answer.lines().last().unwrap_or_default().trim().split(';').map(String::from);
        let number = fields.next().filter(|number| number.parse::<u64>().is_ok()).ok_or_else(|| {
            let cause = format!("expected a job id, found `{}`", answer.trim());
            Error::other(cause).at("sbatch").hint("see what `squeue` lists")
        })?;
        let id = JobId { number, cluster: fields.next() };

        // Later commands must know where to look, whatever their own flags.
        let mut clusters = self.used();
        clusters.insert(id.cluster.clone());
        let lines: String = clusters.iter().map(|name| format!("{}\n", name.as_deref().unwrap_or(LOCAL))).collect();
        write_file(&self.folder.join(CLUSTERS), lines.as_bytes())?;
        Ok(id)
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
    if !directory.join(FOLDER).exists() {
        return Vec::new();
    }
    let mut queue = Queue::of(directory, Vec::new());
    if queue.used().is_empty() {
        queue.asked = super::sbatch::clusters(&[]);
    }
    queue.jobs().unwrap_or_default()
}

fn call(program: &str, arguments: &[String]) -> Result<String> {
    let mut command = Command::new(program);
    // A user's defaults could hide jobs, which would then be submitted twice, or turn the merge into an array.
    for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"SQUEUE_")) {
        command.env_remove(name);
    }
    command.env_remove("SBATCH_ARRAY_INX").env_remove("SBATCH_WAIT");
    if program == "squeue" {
        command.env_remove("SLURM_CLUSTERS");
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
