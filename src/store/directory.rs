//! Opening, locking and resuming a run directory.

use std::fs::{File, OpenOptions, TryLockError};
use std::path::{Path, PathBuf};

use super::{Index, Journal, Manifest};
use crate::error::{Error, Result};

const MANIFEST: &str = "manifest.json";
const JOURNAL: &str = "journal.log";
const LOCK: &str = "lock";
/// Files that a run would overwrite.
const OUTPUTS: [&str; 6] = [JOURNAL, "replications.csv", "summary.csv", "comparison.csv", "timings.csv", "tables.md"];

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
        Self::expect_at(directory)?;
        Self::with(directory, Manifest::read(&directory.join(MANIFEST))?)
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

    /// Begins a run, or resumes the one that is there if it is of the same study.
    pub fn begin(directory: &Path, mut manifest: Manifest) -> Result<(Self, Journal, Lock)> {
        let refused = |cause: String| Error::input(cause).at(directory.display());
        if directory.is_file() {
            return Err(refused("this is a file, not a directory".to_string()).hint("choose another --out"));
        }
        std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))?;
        let lock = Lock::acquire(directory)?;
        if Self::is_at(directory) {
            let stored = Manifest::read(&directory.join(MANIFEST))?;
            if let Some(change) = stored.change(&manifest) {
                let error = refused(format!("cannot resume the run that is stored here: {change}"));
                return Err(error.hint("undo the change, or start afresh with another --out"));
            }
            manifest.program_version = stored.program_version;
        } else if let Some(file) = OUTPUTS.iter().find(|file| directory.join(file).exists()) {
            return Err(refused(format!("the directory holds {file} but no {MANIFEST}"))
                .hint("move that file away, or choose another --out"));
        }
        manifest.write(&directory.join(MANIFEST))?;
        let run = Self::with(directory, manifest)?;
        let journal = Journal::open(&directory.join(JOURNAL), &run.index)?;
        Ok((run, journal, lock))
    }

    /// Takes in what has been appended since the run was read.
    pub fn reread(self) -> Result<Self> {
        drop(self.index);
        Self::with(&self.directory, self.manifest)
    }

    /// The stored replications of a design that the outputs cover.
    pub fn replications(&self, design: usize) -> impl Iterator<Item = u32> {
        self.index.replications(design, self.manifest.replications)
    }

    pub fn done(&self) -> u64 {
        self.index.count(self.manifest.replications)
    }
}
