//! How a run tells its caller what it is doing, and how the caller stops it.

use serde::Serialize;

use crate::run::store::Work;

/// Follows a run. A closure that takes an [`Event`] is an observer, and `()` is one that ignores everything.
///
/// Its functions are called from the threads that do the work, so they should return quickly.
pub trait Observer: Sync {
    /// Hears of each event.
    fn event(&self, _event: &Event) {}

    /// Is asked before each replication. Once it says `true` it must go on doing so: the replications in progress
    /// are then finished and stored, and the run ends with partial outputs.
    fn is_cancelled(&self) -> bool {
        false
    }
}

impl Observer for () {}

impl<F: Fn(&Event) + Sync> Observer for F {
    fn event(&self, event: &Event) {
        self(event);
    }
}

/// Something that happens in a run. Replications are counted over all designs.
#[derive(Clone, Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
pub enum Event {
    /// Something worth knowing, such as how an input file was read.
    Note {
        /// A sentence with no full stop.
        text: String,
    },
    /// Something about the study or the directory that may make the results wrong. The warnings of single fits are
    /// counted in the outputs.
    Warning {
        /// The same for all warnings of a kind, such as `no_effect`.
        name: String,
        /// A sentence with no full stop.
        text: String,
    },
    /// The directory has been read, and fits have been copied from others. It comes once, before any is computed.
    Planned(Work),
    /// A round of computing begins. There is one, unless a goal of precision calls for more.
    Started {
        /// The replications that are stored.
        done: u64,
        /// The replications at the end of the round.
        total: u64,
    },
    /// A replication has been stored. Two threads may report theirs out of order.
    Progress {
        /// The replications that are stored.
        done: u64,
        /// The replications at the end of the round.
        total: u64,
    },
    /// The round has ended, whether or not it is complete.
    Finished {
        /// The replications in which something was computed.
        replications: u64,
        /// The fits that were computed.
        fits: u64,
        /// The time that the round took.
        seconds: f64,
    },
    /// A goal of precision is not met yet, so another round follows.
    Extended {
        /// The scenarios that get more replications.
        scenarios: usize,
    },
}
