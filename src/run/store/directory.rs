//! Opening a run directory, locking it, and giving it a study to hold.

use std::collections::HashMap;
use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::format_1::Translation;
use super::retry::Retry;
use super::{FitId, Index, Journal, Manifest, Shard};
use crate::error::{Error, Result};
use crate::study::Study;

pub(super) const MANIFEST: &str = "manifest.json";
pub(super) const JOURNAL: &str = "journal.log";
const LOCK: &str = "lock";
/// Files that a run would overwrite.
const OUTPUTS: [&str; 8] = [
    JOURNAL,
    "replications.csv",
    "summary.csv",
    "comparison.csv",
    "timings.csv",
    "tables.md",
    "tables.tex",
    "report.html",
];

/// The right to write in a directory. The system releases it when the process ends, however it ends.
pub(crate) struct Lock {
    file: File,
}

impl Lock {
    pub fn acquire(directory: &Path) -> Result<Self> {
        let path = directory.join(LOCK);
        let file = Self::open(&path).map_err(|error| Error::writing(&path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { file }),
            Err(TryLockError::WouldBlock) => Err(Error::input("another simetrics process is using this directory")
                .at(directory.display())
                .hint("wait for it to end, or choose another directory")),
            Err(TryLockError::Error(error)) => Err(Error::other(format!("cannot lock the directory: {error}"))
                .at(path.display())
                .hint("use a file system that supports locks")),
        }
    }

    /// Windows cannot lock a file that is open only for appending.
    fn open(path: &Path) -> std::io::Result<File> {
        OpenOptions::new().create(true).truncate(false).write(true).open(path)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing is not enough while a child that another thread is starting has a copy of the file.
        let _ = self.file.unlock();
    }
}

/// A run directory as it stood when it was read.
pub(crate) struct Run {
    pub directory: PathBuf,
    pub manifest: Manifest,
    pub index: Index,
    /// The manifest that `manifest` replaces, if the directory is being given a study.
    pub(super) previous: Option<Manifest>,
    /// The failed fits that are to be computed again, with their replications.
    pub retries: HashMap<(FitId, u32), Retry>,
}

/// A run directory that this process may add to.
pub(crate) struct Writer {
    pub run: Run,
    pub journal: Journal,
    _lock: Lock,
}

impl Run {
    /// Reads a run without changing it. Another process may be writing to it.
    pub fn open(directory: &Path) -> Result<Self> {
        Self::with(directory, Self::manifest_at(directory)?)
    }

    /// Reads a run whose fits may serve `other`.
    pub(super) fn open_beside(directory: &Path, other: &Manifest) -> Result<Self> {
        let mut manifest = Self::manifest_at(directory)?;
        manifest.identify(other, None);
        Self::with(directory, manifest)
    }

    /// Like [`Run::open`], but shards that were begun by hand stand for a whole run that is not merged yet.
    pub fn open_whole(directory: &Path) -> Result<Self> {
        let Some(shard) = Shard::inside(directory).first().copied().filter(|_| !Self::is_at(directory)) else {
            return Self::open(directory);
        };
        let mut manifest = Self::manifest_at(&shard.directory(directory))?;
        manifest.shard = None;
        Self::with(directory, manifest)
    }

    pub fn manifest_at(directory: &Path) -> Result<Manifest> {
        Self::expect_at(directory)?;
        Manifest::read(&directory.join(MANIFEST))
    }

    /// Reads a run in order to rewrite its outputs.
    pub fn open_locked(directory: &Path) -> Result<(Self, Lock)> {
        Self::expect_at(directory)?;
        let lock = Lock::acquire(directory)?;
        Ok((Self::open(directory)?, lock))
    }

    pub fn is_at(directory: &Path) -> bool {
        directory.join(MANIFEST).exists()
    }

    pub fn is_read_only(directory: &Path) -> bool {
        let is_refusal = |kind| matches!(kind, ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem);
        directory.metadata().is_ok_and(|found| found.is_dir() && found.permissions().readonly())
            || tempfile::tempfile_in(directory).is_err_and(|error| is_refusal(error.kind()))
    }

    fn expect_at(directory: &Path) -> Result<()> {
        if Self::is_at(directory) {
            return Ok(());
        }
        Err(Error::input(format!("this is not a run directory: it has no {MANIFEST}"))
            .at(directory.display())
            .hint("give the directory that a run wrote its outputs to"))
    }

    pub(super) fn with(directory: &Path, manifest: Manifest) -> Result<Self> {
        let index = Index::read(&directory.join(JOURNAL), manifest.fit_ids(), Translation::of(&manifest))?;
        Ok(Self { directory: directory.to_path_buf(), manifest, index, previous: None, retries: HashMap::new() })
    }

    /// The run that [`Writer::begin`] would give, or its refusal. It writes nothing.
    pub fn preview(directory: &Path, mut manifest: Manifest, study: Option<&Study>) -> Result<Self> {
        let refused = |cause: String| Error::input(cause).at(directory.display());
        refuse_file(directory)?;
        if !Self::is_at(directory) {
            return match OUTPUTS.iter().find(|file| directory.join(file).exists()) {
                Some(file) => Err(refused(format!("the directory holds {file} but no {MANIFEST}"))
                    .hint("move that file away, or choose another directory")),
                None => Self::with(directory, manifest),
            };
        }
        let mut stored = Self::manifest_at(directory)?;
        if stored.is_foreign() != manifest.is_foreign() {
            let cause = "a run and a summary of a file cannot share a directory";
            return Err(refused(cause.into()).hint("choose another directory"));
        }
        if stored.shard != manifest.shard {
            let name = |shard: Option<Shard>| shard.map_or("a whole run".into(), |shard| format!("shard {shard}"));
            let cause = format!("the directory holds {}, not {}", name(stored.shard), name(manifest.shard));
            return Err(refused(cause).hint("give each shard, and the merged run, a directory of its own"));
        }

        // The new manifest must go on explaining every line of the journal.
        stored.identify(&manifest, study);
        manifest.identify(&stored, None);
        manifest.learn_from(&stored);
        manifest.format_1 = stored.format_1.clone().or(manifest.format_1);
        manifest.program_version.clone_from(&stored.program_version);
        Ok(Self { previous: Some(stored), ..Self::with(directory, manifest)? })
    }

    /// Creates a directory for outputs, unless it is there.
    pub fn make_directory(directory: &Path) -> Result<()> {
        refuse_file(directory)?;
        std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))
    }

    /// Whether the directory held another version of the study until now.
    pub fn is_edited(&self) -> bool {
        self.previous.as_ref().is_some_and(|previous| previous.version() != self.manifest.version())
    }

    pub fn designs(&self) -> std::ops::Range<usize> {
        0..self.manifest.layout.slots.len()
    }

    /// The replications of a design that the outputs cover. Each has the fits of all its methods.
    pub fn replications(&self, design: usize) -> impl Iterator<Item = u32> {
        let complete = self.index.complete(design).iter().copied();
        complete.filter(move |&replication| self.manifest.wants(design, replication))
    }

    pub fn done(&self) -> u64 {
        self.designs().map(|design| self.replications(design).count() as u64).sum()
    }

    /// The number of whole replications past those that the outputs cover.
    pub fn later(&self) -> u64 {
        let of_design = |design: usize| {
            let complete = self.index.complete(design);
            complete.len() - complete.partition_point(|&replication| replication <= self.manifest.last(design))
        };
        self.designs().map(of_design).sum::<usize>() as u64
    }

    /// The greatest N such that every design has replications 1 to N stored, whether or not the outputs cover them.
    pub fn unbroken(&self) -> u32 {
        let of_design = |design| (1..).take_while(|&replication| self.index.has(design, replication)).last();
        self.designs().map(of_design).min().flatten().unwrap_or(0)
    }

    pub fn is_complete(&self) -> bool {
        self.done() >= self.manifest.total()
    }

    /// How many of a shard's replications are stored, here or in its folder, and how many it has in all.
    pub fn progress_of(&self, shard: Shard) -> Result<(usize, usize)> {
        let folder = shard.directory(&self.directory);
        let own = Self::is_at(&folder).then(|| Self::open_beside(&folder, &self.manifest)).transpose()?;
        let is_stored = |&(design, replication): &(usize, u32)| {
            let holders = || std::iter::once(self).chain(&own);
            self.index.slots(design).iter().all(|&id| holders().any(|run| run.index.has_record(id, replication)))
        };
        Ok((self.manifest.units(shard).filter(is_stored).count(), self.manifest.units(shard).count()))
    }
}

impl Writer {
    /// Makes `manifest` the study of a directory. Whatever the directory holds stays stored.
    ///
    /// With `study`, fits of format 1 are recognised even if the study has been edited since.
    pub fn begin(directory: &Path, mut manifest: Manifest, study: Option<&Study>) -> Result<Self> {
        Run::make_directory(directory)?;
        let lock = Lock::acquire(directory)?;
        let around = manifest.shard.and_then(|shard| shard.whole_around(directory));
        let version_around = around.and_then(|whole| Run::manifest_at(whole).ok()).map(|whole| whole.version());
        manifest.supersedes = version_around.filter(|&version| version != manifest.version());
        let run = Run::preview(directory, manifest, study)?;
        run.manifest.write(&directory.join(MANIFEST))?;
        let journal = Journal::open(&directory.join(JOURNAL), run.index.is_torn)?;
        Ok(Self { run, journal, _lock: lock })
    }

    /// Gives each design a new number of replications.
    pub fn extend(&mut self, counts: Vec<u32>) -> Result<()> {
        self.run.manifest.extended = counts;
        self.run.manifest.write(&self.run.directory.join(MANIFEST))
    }

    /// Makes what has been appended safe on the disk, and part of `run`.
    pub fn commit(&mut self) -> Result<()> {
        self.journal.sync()?;
        self.run.index.catch_up()
    }
}

fn refuse_file(directory: &Path) -> Result<()> {
    if directory.is_file() {
        let error = Error::input("this is a file, not a directory");
        return Err(error.at(directory.display()).hint("choose another directory"));
    }
    Ok(())
}
