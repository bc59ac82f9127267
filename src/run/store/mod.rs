//! The run directory: a manifest, and a journal from which all other files are made.
//!
//! The journal knows a fit by its design, its method and its replication. The manifest says which of them the study
//! wants now, and where each stands in the outputs.

mod changes;
mod directory;
mod format_1;
mod index;
mod journal;
mod manifest;
mod merge;
mod prune;
mod record;
mod retry;
mod reuse;
mod rows;
mod shard;
mod work;

pub(crate) use directory::{Lock, Run, Writer};
pub(crate) use index::Index;
pub(crate) use journal::{FitId, Journal};
pub(crate) use manifest::{Goal, Manifest, Precision};
pub(crate) use merge::merge;
pub(crate) use prune::prune;
pub use prune::{Unused, UnusedFits};
pub(crate) use record::Record;
pub(crate) use rows::{COLUMNS, row_cells};
pub(crate) use shard::{MOST_SHARDS, Shard};
pub use work::{Copied, Missing, Reason, Work};
