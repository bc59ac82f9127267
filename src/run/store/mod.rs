//! The run directory: a manifest, and a journal from which all other files are made.

mod directory;
mod index;
mod journal;
mod manifest;
mod merge;
mod record;
mod rows;
mod shard;

pub(crate) use directory::Run;
pub(crate) use index::Index;
pub(crate) use journal::Journal;
pub(crate) use manifest::{Goal, Manifest, Precision};
pub(crate) use merge::{Tally, merge};
pub(crate) use record::Record;
pub(crate) use rows::{COLUMNS, row_cells};
pub(crate) use shard::{MOST_SHARDS, Shard};
