//! The failures of a method that lists no parameters. Each must count against all that the method reports.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use indexmap::IndexSet;

use crate::error::Result;
use crate::run::store::Run;
use crate::traits::{Estimate, Fit};

/// For the slots of one design, the parameters that any replication has.
#[derive(Default)]
pub(super) struct Unlisted(HashMap<usize, IndexSet<String>>);

impl Unlisted {
    /// If `fit` is one failure for every parameter, gives it a row for each.
    pub fn spell_out(&mut self, fit: &mut Fit, run: &Run, design: usize, slot: usize) -> Result<()> {
        let [Estimate { parameter, failure: Some(failure), .. }] = &fit.estimates[..] else { return Ok(()) };
        if parameter != Estimate::EVERY {
            return Ok(());
        }
        let names = match self.0.entry(slot) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => entry.insert(reported(run, design, slot)?),
        };
        if !names.is_empty() {
            fit.estimates = names.iter().map(|name| Estimate::failed(name, failure.clone())).collect();
        }
        Ok(())
    }
}

fn reported(run: &Run, design: usize, slot: usize) -> Result<IndexSet<String>> {
    let mut names = IndexSet::new();
    for replication in run.replications(design) {
        let rows = run.index.record(design, replication, slot)?.fit.estimates;
        names.extend(rows.into_iter().map(|row| row.parameter).filter(|name| name != Estimate::EVERY));
    }
    Ok(names)
}
