//! `submit`: a Slurm job array of the unfinished shards, and a job that merges them.

use std::path::{Path, PathBuf};

use clap::Args;

use super::chosen::{Reuse, Swept};
use super::merge::named;
use super::output::{print, show_run, tell};
use super::progress::Terminal;
use super::sbatch;
use super::slurm::{FOLDER, Job, JobId, Queue, ranges};
use super::typed::Typed;
use crate::data::write::write_file;
use crate::error::{Error, Result};
use crate::library::{self, Event, Observer, Request, RunOptions};
use crate::limits;
use crate::report::{shell_line, shell_word};
use crate::run::store::{MOST_SHARDS, Run, Shard};
use crate::study::Registry;

#[derive(Args)]
pub(super) struct Submit {
    #[command(flatten)]
    study: Typed<Swept>,
    /// The number of shards, each a task of the job array
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_SHARDS)))]
    jobs: u32,
    /// Run at most this many shards at once
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_SHARDS)))]
    max_running: Option<u32>,
    /// The run directory, on a file system that the nodes share
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    reuse: Reuse,
    /// Wait for the jobs to end, then print the tables
    #[arg(long)]
    wait: bool,
    /// Print the batch scripts and the sbatch commands, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The Slurm partition
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// The account to charge
    #[arg(long, value_name = "NAME")]
    account: Option<String>,
    /// Each job's time limit, as sbatch takes it: 30 (minutes), 2:00:00 or 1-12
    #[arg(long, value_name = "TIME")]
    time: Option<String>,
    /// Each job's memory, as sbatch takes it: 500M or 4G
    #[arg(long, visible_alias = "memory", value_name = "SIZE")]
    mem: Option<String>,
    /// The CPUs, and so the threads, of each shard
    #[arg(long, visible_alias = "cpus-per-task", value_name = "N", default_value_t = 1)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=limits::THREADS as i64))]
    cpus: u32,
    /// Any other option of sbatch, as in --sbatch=--constraint=avx512; may be given more than once
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
}

/// A batch script, and the arguments of `sbatch` that send it.
struct Batch {
    path: PathBuf,
    script: String,
    arguments: Vec<String>,
}

impl Batch {
    fn send(&self, queue: &Queue) -> Result<JobId> {
        write_file(&self.path, self.script.as_bytes())?;
        queue.submit(&self.arguments)
    }

    fn describe(&self) -> String {
        format!("{}\nsbatch {}\n", self.script, shell_line(&self.arguments))
    }
}

fn text_of(path: std::io::Result<PathBuf>) -> Result<String> {
    let path = path.map_err(|error| Error::other(format!("cannot tell the jobs where to run: {error}")))?;
    let refusal = || Error::input("the path is not UTF-8").at(path.display()).hint("rename the directory");
    path.to_str().map(String::from).ok_or_else(refusal)
}

impl Submit {
    /// Users' text reaches `sbatch` as arguments and the shell as quoted words, never as an `#SBATCH` line.
    fn batch(&self, name: &str, command: &str, own: Vec<String>) -> Result<Batch> {
        let path = std::path::absolute(self.out.join(FOLDER).join(name));
        let [here, program, path] = [std::env::current_dir(), std::env::current_exe(), path].map(text_of);
        let here = shell_word(&here?);
        let program = shell_word(&program?);
        let path = path?;
        let resources =
            [("partition", &self.partition), ("account", &self.account), ("time", &self.time), ("mem", &self.mem)];
        let resources = resources.into_iter().filter_map(|(flag, value)| Some(format!("--{flag}={}", value.as_ref()?)));
        let arguments = ["--parsable", "--ntasks=1", "--requeue", "--open-mode=append"].map(String::from).into_iter();
        Ok(Batch {
            // With `exec`, Slurm's signal at the time limit reaches the run itself.
            script: format!("#!/bin/sh\nset -eu\ncd {here}\nexec {program} {command}\n"),
            arguments: arguments.chain(resources).chain(self.sbatch.clone()).chain(own).chain([path.clone()]).collect(),
            path: path.into(),
        })
    }

    fn out(&self) -> Result<String> {
        text_of(std::path::absolute(&self.out))
    }

    /// `sbatch` expands `%` in a log's path, and stops doing so if the path has a backslash.
    fn log(&self, pattern: &str) -> Result<String> {
        let out = self.out()?;
        if out.contains('\\') {
            return Err(Error::input("Slurm cannot keep logs under a path with a backslash")
                .at(out)
                .hint("choose another --out"));
        }
        Ok(format!("--output={}/{FOLDER}/{pattern}", out.replace('%', "%%")))
    }

    fn array(&self, queue: &Queue, shards: &[Shard]) -> Result<Batch> {
        const TASK: &str = "${SLURM_ARRAY_TASK_ID}";
        let command = format!(
            "run {} --threads {} --as-submitted --shard \"{TASK}/{}\" --out {}/\"{}\"",
            shell_line(&self.study.words),
            self.cpus,
            self.jobs,
            shell_word(&self.out()?),
            Shard::folder(TASK, self.jobs)
        );
        let numbers: Vec<u32> = shards.iter().map(|shard| shard.number).collect();
        let throttle = self.max_running.map(|most| format!("%{most}")).unwrap_or_default();
        let own = vec![
            format!("--job-name={}", queue.array_name),
            format!("--array={}{throttle}", ranges(&numbers)),
            format!("--cpus-per-task={}", self.cpus),
            self.log("shard-%a.log")?,
        ];
        self.batch("shard.sh", &command, own)
    }

    /// It runs however the arrays end, so that what they finished is in the tables, and after any earlier merge.
    ///
    /// A job can wait only for jobs of its own cluster, so it goes where the last array went.
    fn merge(&self, queue: &Queue, arrays: &[JobId]) -> Result<Batch> {
        let cluster = arrays.last().and_then(|array| array.cluster.as_ref());
        let beside = arrays.iter().filter(|array| array.cluster.as_ref() == cluster);
        let numbers: Vec<&str> = beside.map(|array| array.number.as_str()).collect();
        let after = if numbers.is_empty() { String::new() } else { format!("afterany:{},", numbers.join(":")) };
        let mut own = vec![
            format!("--job-name={}", queue.merge_name),
            format!("--dependency={after}singleton"),
            "--cpus-per-task=1".to_string(),
            self.log("merge.log")?,
        ];
        own.extend(cluster.map(|name| format!("--clusters={name}")));
        let out = self.out()?;
        self.batch("merge.sh", &shell_line(["merge", &out, "--out", &out]), own)
    }

    fn queue(&self) -> Queue {
        Queue::of(&self.out, sbatch::clusters(&self.sbatch))
    }

    /// The folders that a submission makes, as far as they are not there yet. Each stands before those inside it.
    fn new_folders(&self) -> Vec<PathBuf> {
        let shards: Vec<PathBuf> = Shard::all(self.jobs).map(|shard| shard.directory(&self.out)).collect();
        let mut folders = vec![self.out.clone(), self.out.join(FOLDER)];
        folders.extend(shards[0].parent().map(Path::to_path_buf));
        folders.extend(shards);
        folders.retain(|folder| folder.symlink_metadata().is_err());
        folders
    }

    fn refuse_other_count(&self) -> Result<()> {
        match Shard::inside(&self.out).iter().find(|shard| shard.count != self.jobs) {
            None => Ok(()),
            Some(Shard { count, .. }) => {
                Err(Error::input(format!("the run is divided in {count} shards, not {}", self.jobs))
                    .at(self.out.display())
                    .hint(format!("give --jobs {count}; or merge the directory into itself and remove its shards/")))
            }
        }
    }
}

fn unfinished(run: &Run, count: u32) -> Result<Vec<Shard>> {
    let lacking = |shard| run.progress_of(shard).map(|(done, total)| (done < total).then_some(shard)).transpose();
    Shard::all(count).filter_map(lacking).collect()
}

/// The unfinished shards that no job is working on, and the arrays that are working on the others.
fn outstanding(run: &Run, count: u32, jobs: &[Job]) -> Result<(Vec<Shard>, Vec<JobId>)> {
    let mut shards = unfinished(run, count)?;
    shards.retain(|shard| jobs.iter().all(|job| job.shard != Some(shard.number)));
    let arrays: indexmap::IndexSet<&JobId> = jobs.iter().filter(|job| job.shard.is_some()).map(|job| &job.id).collect();
    Ok((shards, arrays.into_iter().cloned().collect()))
}

pub(super) fn submit(arguments: &Submit, registry: Registry) -> Result<()> {
    sbatch::check(&arguments.sbatch)?;
    let study = arguments.study.load(registry)?;
    let options = RunOptions {
        out: Some(arguments.out.clone()),
        reuse: arguments.reuse.reuse.clone(),
        command: arguments.study.words.clone(),
        ..RunOptions::default()
    };
    let request = Request::new(&study, &options)?;
    let terminal = Terminal::default();
    arguments.refuse_other_count()?;
    arguments.log("")?;
    request.pilot(&terminal)?;
    if arguments.dry_run {
        let (run, work) = request.preview(&terminal)?;
        terminal.event(&Event::Planned(work));
        return dry_run(arguments, &run);
    }

    // Without Slurm, this fails before anything is written.
    arguments.queue().settle()?;
    let new_folders = arguments.new_folders();

    // The whole run takes the study, and the fits that its shards and other directories have for it.
    let whole = request.begin(&terminal)?;
    if whole.run.is_complete() {
        tell("every replication is stored and merged, so there is nothing to submit");
        return show_run(&library::Run::publish(whole)?);
    }
    let queue = arguments.queue();
    let folder = arguments.out.join(FOLDER);
    std::fs::create_dir_all(&folder).map_err(|error| Error::writing(&folder, &error))?;

    // Each unfinished shard is given what is stored of it, so that its task computes only the rest.
    let (shards, mut arrays) = outstanding(&whole.run, arguments.jobs, &queue.jobs()?)?;
    if !arrays.is_empty() {
        let ids: Vec<String> = arrays.iter().map(ToString::to_string).collect();
        tell(format_args!("note: the shards that job {} has in hand are left to it", ids.join(", ")));
        if whole.run.is_edited() {
            tell("note: a task that is running goes on with the earlier study; submit again when it has ended");
        }
    }
    if !shards.is_empty() {
        shards.iter().try_for_each(|&shard| whole.prepare(shard, &study))?;
        let id = arguments.array(&queue, &shards)?.send(&queue).inspect_err(|_| withdraw(&queue, &new_folders))?;
        tell(format_args!("submitted {} as job array {id}", named(&shards)));
        arrays.push(id);
    }

    // The merge needs the lock.
    drop(whole);
    if !shards.is_empty() || !queue.jobs()?.iter().any(|job| job.shard.is_none() && job.state == "pending") {
        let id = arguments.merge(&queue, &arrays)?.send(&queue).inspect_err(|_| {
            tell("note: no merge job is queued; give the same command again, or `merge` when the shards have ended");
        })?;
        tell(format_args!("submitted the merge as job {id}"));
    }
    if arguments.wait {
        return wait(&queue, &arguments.out, arguments.jobs);
    }
    tell(format_args!("follow it with: simetrics status {}", shell_word(&arguments.out.to_string_lossy())));
    Ok(())
}

/// Removes the folders of a refused submission, which hold only copies of fits.
fn withdraw(queue: &Queue, new_folders: &[PathBuf]) {
    // A busy controller may take a job and still fail to answer.
    if queue.jobs().is_ok_and(|jobs| jobs.iter().all(|job| job.shard.is_none())) {
        for folder in new_folders {
            let _ = std::fs::remove_dir_all(folder);
        }
    }
}

fn dry_run(arguments: &Submit, run: &Run) -> Result<()> {
    if run.is_complete() {
        return print("# Every replication is stored and merged, so there is nothing to submit.\n");
    }
    let queue = arguments.queue();
    let jobs = if arguments.out.join(FOLDER).exists() { queue.jobs().unwrap_or_default() } else { Vec::new() };
    let (shards, mut arrays) = outstanding(run, arguments.jobs, &jobs)?;
    if !shards.is_empty() {
        print(&(arguments.array(&queue, &shards)?.describe() + "\n"))?;
        arrays.push(JobId { number: "ARRAY_ID".to_string(), cluster: None });
    }
    print(&arguments.merge(&queue, &arrays)?.describe())
}

fn wait(queue: &Queue, directory: &Path, count: u32) -> Result<()> {
    tell("waiting; Ctrl-C leaves the jobs running");
    let mut last = usize::MAX;
    queue.wait(|jobs| {
        let left = jobs.iter().filter(|job| job.shard.is_some()).count();
        if std::mem::replace(&mut last, left) != left {
            tell(format_args!("{left} of {count} shards are queued or running"));
        }
        jobs.is_empty()
    })?;
    let run = Run::open(directory)?;
    if run.is_complete() {
        return show_run(&library::Run::rebuild(directory)?);
    }
    let cause = match unfinished(&run, count)?.as_slice() {
        [] => "the shards are complete, but the merge job did not finish".to_string(),
        shards => format!("the jobs ended with {} unfinished", named(shards)),
    };
    let logs = directory.join(FOLDER);
    Err(Error::other(cause).hint(format!("see the logs in {}, and run the same command again", logs.display())))
}
