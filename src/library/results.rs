//! A run directory, as other programs see it.

use std::fmt;
use std::path::Path;

use serde::Serialize;

use crate::error::{Error, Result};
use crate::report::{Report, write_outputs};
use crate::run::store::{self, Unused, Writer};

/// The stored fits of a study, as they stood when the run ended or was opened.
///
/// It holds no lock, and reads the fits only when a table is asked for.
pub struct Run {
    pub(crate) stored: store::Run,
    /// Present if the outputs have just been written.
    pub(crate) report: Option<Report>,
    ending: Ending,
}

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "name", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ending {
    /// Every replication that the study wants is stored.
    Complete,
    /// It was cancelled, or it was opened with replications still to compute.
    Unfinished,
    /// Its time ran out.
    TimeLimit,
    /// Some scenarios have the most replications allowed, and still miss the goal of precision.
    GoalNotMet {
        /// How many.
        scenarios: usize,
    },
}

impl Run {
    /// Reads a run directory of any format. It writes nothing and runs nothing, and needs no study.
    /// Another process may be writing there.
    ///
    /// # Errors
    /// If it is not a run directory, or is of a later format.
    pub fn open(directory: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::of(store::Run::open(directory.as_ref())?, None))
    }

    /// Writes the outputs of a run directory again from its stored fits, as `simetrics report` does.
    ///
    /// # Errors
    /// If it is not a run directory, cannot be written, or is in use.
    pub fn rebuild(directory: impl AsRef<Path>) -> Result<Self> {
        let (stored, _lock) = store::Run::open_locked(directory.as_ref())?;
        let report = write_outputs(&stored)?;
        Ok(Self::of(stored, Some(report)))
    }

    /// Removes the fits that [`Run::unused`] lists, as `simetrics prune` does, and says what went.
    ///
    /// # Errors
    /// If it is not a run directory, cannot be written, or is in use.
    pub fn prune(directory: impl AsRef<Path>) -> Result<Unused> {
        store::prune(directory.as_ref(), false, false)
    }

    /// The report of a directory that cannot be written. The files go to a temporary one.
    pub(crate) fn rebuild_aside(directory: &Path) -> Result<Self> {
        let aside = tempfile::tempdir().map_err(|error| Error::writing(&std::env::temp_dir(), &error))?;
        Self::rebuild_in(directory, aside.path())
    }

    /// Writes the outputs of `directory`, which is only read, in `aside`.
    pub(crate) fn rebuild_in(directory: &Path, aside: &Path) -> Result<Self> {
        let mut stored = store::Run::open(directory)?;
        std::fs::create_dir_all(aside).map_err(|error| Error::writing(aside, &error))?;
        stored.directory = aside.to_path_buf();
        let report = write_outputs(&stored)?;
        stored.directory = directory.to_path_buf();
        Ok(Self::of(stored, Some(report)))
    }

    /// Writes the outputs, and only then gives up the lock.
    pub(crate) fn publish(writer: Writer) -> Result<Self> {
        let report = write_outputs(&writer.run)?;
        Ok(Self::of(writer.run, Some(report)))
    }

    fn of(stored: store::Run, report: Option<Report>) -> Self {
        let ending = if stored.is_complete() { Ending::Complete } else { Ending::Unfinished };
        Self { stored, report, ending }
    }

    pub(super) fn ended(self, ending: Ending) -> Self {
        Self { ending, ..self }
    }

    /// The run directory.
    pub fn directory(&self) -> &Path {
        &self.stored.directory
    }

    /// How it ended. A run that was only opened is `Complete` or `Unfinished`.
    pub fn ending(&self) -> Ending {
        self.ending
    }

    /// The replications in its tables, over all designs.
    pub fn done(&self) -> u64 {
        self.stored.done()
    }

    /// The replications that its study wants, over all designs.
    pub fn total(&self) -> u64 {
        self.stored.manifest.total()
    }

    /// The stored fits that belong to other versions of the study.
    pub fn unused(&self) -> Unused {
        self.stored.unused(false)
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("directory", &self.directory()).field("ending", &self.ending).finish()
    }
}
