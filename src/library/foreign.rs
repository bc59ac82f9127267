//! Stores replications that other software made as a run, so that every output applies to them.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::Run;
use crate::error::Result;
use crate::random::digest;
use crate::run::store::{Journal, Manifest, Record, Writer};
use crate::study::{Layout, Presentation};

type Records<'a> = dyn Fn(usize, &[usize]) -> Result<Vec<Record>> + 'a;

/// The rows of a file, sorted into scenarios and replications.
pub(crate) struct Sorted<'a> {
    pub layout: &'a Layout,
    /// For each scenario, the rows of each replication.
    pub replications: &'a [Vec<Vec<usize>>],
    /// The records of a scenario's replication, from its rows.
    pub records: &'a Records<'a>,
}

impl Run {
    /// `name` is that of the file, and `columns` says how it was read.
    pub(crate) fn of_foreign(
        name: &str,
        foreign: &Sorted,
        columns: serde_json::Value,
        presentation: Presentation,
        out: &Path,
    ) -> Result<Self> {
        let units = || {
            let designs = foreign.replications.iter().enumerate();
            designs.flat_map(|(design, all)| (1..).zip(all).map(move |(number, rows)| (design, number, rows)))
        };

        // The records are known by their contents, so those of an earlier summary here are never taken for them.
        // This also checks every row before anything is written.
        let mut contents = Sha256::new();
        for (design, number, rows) in units() {
            contents.update(format!("{design} {number}"));
            for record in (foreign.records)(design, rows)? {
                contents.update(record.to_json()?);
            }
        }
        let hash = digest(&contents.finalize());

        let counts = foreign.replications.iter().map(|replications| replications.len() as u32).collect();
        let layout = foreign.layout.clone();
        let manifest = Manifest::of_foreign(name, columns, hash, layout, counts, presentation);
        let mut writer = Writer::begin(out, manifest, None)?;
        let index = &writer.run.index;
        for (design, number, rows) in units().filter(|&(design, number, _)| !index.has(design, number)) {
            let records = index.slots(design).iter().copied().zip((foreign.records)(design, rows)?);
            writer.journal.append(&Journal::encode(number, records)?)?;
        }
        writer.commit()?;
        Self::publish(writer)
    }
}
