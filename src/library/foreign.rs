//! Stores replications that other software made as a run, so that every output applies to them.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::Run;
use crate::error::Result;
use crate::random::digest;
use crate::run::store::{Journal, Manifest, Writer};
use crate::study::{Presentation, SummarySettings};
use crate::summary::{Columns, Foreign};

impl Run {
    /// `name` is that of the file.
    pub(crate) fn of_foreign(
        name: &str,
        foreign: &Foreign,
        columns: &Columns,
        summary: SummarySettings,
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
            for record in foreign.records(rows)? {
                contents.update(record.to_json()?);
            }
        }
        let hash = digest(&contents.finalize());

        let presentation = Presentation { title: format!("Summary of {name}"), summary, ..Presentation::default() };
        let counts = foreign.replications.iter().map(|replications| replications.len() as u32).collect();
        let layout = foreign.layout.clone();
        let manifest = Manifest::of_foreign(name, serde_json::json!(columns), hash, layout, counts, presentation);
        let mut writer = Writer::begin(out, manifest, None)?;
        let index = &writer.run.index;
        for (design, number, rows) in units().filter(|&(design, number, _)| !index.has(design, number)) {
            let records = index.slots(design).iter().copied().zip(foreign.records(rows)?);
            writer.journal.append(&Journal::encode(number, records)?)?;
        }
        writer.commit()?;
        Self::publish(writer)
    }
}
