//! The run directory: a manifest, and a journal from which all other files are made.

mod directory;
mod index;
mod journal;
mod manifest;
mod record;
mod rows;

pub(crate) use directory::Run;
pub(crate) use index::Index;
pub(crate) use journal::Journal;
pub(crate) use manifest::Manifest;
pub(crate) use record::Record;
pub(crate) use rows::{COLUMNS, row_cells};
