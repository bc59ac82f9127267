//! Opening, locking and resuming a run directory.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::{Path, PathBuf};

use super::{Index, Journal, Manifest, Shard};
use crate::data::write::write_file;
use crate::error::{Error, Result};

const MANIFEST: &str = "manifest.json";
const JOURNAL: &str = "journal.log";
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
    _file: File,
}

impl Lock {
    pub fn acquire(directory: &Path) -> Result<Self> {
        let path = directory.join(LOCK);
        let file =
            OpenOptions::new().create(true).append(true).open(&path).map_err(|error| Error::writing(&path, &error))?;
        match file.try_lock() {
            Ok(()) => Ok(Self { _file: file }),
            Err(TryLockError::WouldBlock) => Err(Error::input("another simetrics process is using this directory")
                .at(directory.display())
                .hint("wait for it to end, or choose another --out")),
            Err(TryLockError::Error(error)) => Err(Error::other(format!("cannot lock the directory: {error}"))
                .at(path.display())
                .hint("use a file system that supports locks")),
        }
    }
}

/// A run directory as it stood when it was read.
pub(crate) struct Run {
    pub directory: PathBuf,
    pub manifest: Manifest,
    pub index: Index,
}

impl Run {
    /// Reads a run without changing it. Another process may be writing to it.
    pub fn open(directory: &Path) -> Result<Self> {
        Self::with(directory, Self::manifest_at(directory)?)
    }

    /// The whole run, with nothing merged yet, that a shard inside `directory` is part of.
    pub fn above(directory: &Path, shard: Shard) -> Result<Self> {
        let mut manifest = Self::manifest_at(&shard.directory(directory))?;
        manifest.shard = None;
        Self::with(directory, manifest)
    }

    pub(super) fn manifest_at(directory: &Path) -> Result<Manifest> {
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

    fn expect_at(directory: &Path) -> Result<()> {
        if Self::is_at(directory) {
            return Ok(());
        }
        Err(Error::input(format!("this is not a run directory: it has no {MANIFEST}"))
            .at(directory.display())
            .hint("give the --out of a run"))
    }

    fn with(directory: &Path, manifest: Manifest) -> Result<Self> {
        let index = Index::read(&directory.join(JOURNAL), &manifest.layout.slots)?;
        Ok(Self { directory: directory.to_path_buf(), manifest, index })
    }

    /// The run that [`Run::begin`] would resume, or its refusal. It writes nothing.
    pub fn preview(directory: &Path, mut manifest: Manifest) -> Result<Self> {
        let refused = |cause: String| Error::input(cause).at(directory.display());
        refuse_file(directory)?;
        if Self::is_at(directory) {
            let stored = Self::manifest_at(directory)?;
            if stored.is_foreign() != manifest.is_foreign() {
                return Err(refused("a run and a summary of a file cannot share a directory".into())
                    .hint("choose another --out"));
            }
            if let Some(change) = stored.change(&manifest) {
                let error = refused(format!("cannot resume the run that is stored here: {change}"));
                return Err(error.hint("undo the change, or start afresh with another --out"));
            }
            if stored.shard != manifest.shard {
                let name = |shard: Option<Shard>| shard.map_or("a whole run".into(), |shard| format!("shard {shard}"));
                let cause = format!("the directory holds {}, not {}", name(stored.shard), name(manifest.shard));
                return Err(refused(cause).hint("give each shard, and the merged run, an --out of its own"));
            }
            manifest.program_version = stored.program_version;
        } else if let Some(file) = OUTPUTS.iter().find(|file| directory.join(file).exists()) {
            return Err(refused(format!("the directory holds {file} but no {MANIFEST}"))
                .hint("move that file away, or choose another --out"));
        }
        Self::with(directory, manifest)
    }

    /// Creates the directory of an `--out`, unless it is there.
    pub fn make_directory(directory: &Path) -> Result<()> {
        refuse_file(directory)?;
        std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))
    }

    /// Begins a run, or resumes the one that is there if it is of the same study.
    pub fn begin(directory: &Path, manifest: Manifest) -> Result<(Self, Journal, Lock)> {
        Self::make_directory(directory)?;
        let lock = Lock::acquire(directory)?;
        if manifest.is_foreign() && Self::is_at(directory) && Self::manifest_at(directory)?.is_foreign() {
            // An earlier summary holds only a copy of the user's file, so a new one replaces it.
            write_file(&directory.join(JOURNAL), b"")?;
            manifest.write(&directory.join(MANIFEST))?;
        }
        let run = Self::preview(directory, manifest)?;
        run.manifest.write(&directory.join(MANIFEST))?;
        let journal = Journal::open(&directory.join(JOURNAL), &run.index)?;
        Ok((run, journal, lock))
    }

    /// Gives each design a new number of replications. The caller holds the lock.
    pub fn extend(&mut self, counts: Vec<u32>) -> Result<()> {
        self.manifest.extended = counts;
        self.manifest.write(&self.directory.join(MANIFEST))
    }

    /// Takes in what has been appended since the run was read.
    pub fn reread(mut self) -> Result<Self> {
        self.index.catch_up()?;
        Ok(self)
    }

    /// The stored replications of a design that the outputs cover.
    pub fn replications(&self, design: usize) -> impl Iterator<Item = u32> {
        self.index.replications(design, self.manifest.last(design))
    }

    pub fn done(&self) -> u64 {
        (0..self.manifest.layout.slots.len()).map(|design| self.replications(design).count() as u64).sum()
    }

    /// The greatest N such that every design has replications 1 to N stored, whether or not the outputs cover them.
    pub fn unbroken(&self) -> u32 {
        let of_design = |design| (1..).take_while(|&replication| self.index.has(design, replication)).last();
        (0..self.manifest.layout.slots.len()).map(of_design).min().flatten().unwrap_or(0)
    }

    pub fn is_complete(&self) -> bool {
        self.done() >= self.manifest.total()
    }

    /// How many of a shard's replications are stored, here or in its folder, and how many it has in all.
    pub fn progress_of(&self, shard: Shard) -> Result<(usize, usize)> {
        let own = Index::read(&shard.directory(&self.directory).join(JOURNAL), &self.manifest.layout.slots)?;
        let is_stored =
            |&(design, replication): &(usize, u32)| self.index.has(design, replication) || own.has(design, replication);
        Ok((self.manifest.units(shard).filter(is_stored).count(), self.manifest.units(shard).count()))
    }
}

fn refuse_file(directory: &Path) -> Result<()> {
    if directory.is_file() {
        return Err(Error::input("this is a file, not a directory")
            .at(directory.display())
            .hint("choose another --out"));
    }
    Ok(())
}
