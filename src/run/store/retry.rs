//! Computes failed fits of other programs again, and keeps a record that this was done.
//!
//! Only such a fit can fail by chance, as by a time limit or a lost licence. The failed record stays in the journal,
//! and the new one outranks it by its count of retries.

use super::{Record, Run};
use crate::error::Result;
use crate::failure::Failure;

const EXTERNAL: [&str; 2] = ["external", "function"];

/// What a new record must say of the failed one that it replaces.
pub(crate) struct Retry {
    count: u32,
    status: String,
}

impl Retry {
    pub fn mark(&self, record: &mut Record) {
        record.retries = self.count;
        let times = if self.count == 1 { String::new() } else { format!(" {} times, last", self.count) };
        record.fit.notes.push(format!("computed again on request{times} after `{}`", self.status));
    }
}

impl Run {
    /// Counts the failed fits of external methods, and those that an external DGP gave no data, as missing until
    /// their new records are stored.
    pub fn retry_failed(&mut self) -> Result<()> {
        let is_external = |id| self.manifest.identity(id).is_some_and(|identity| EXTERNAL.contains(&&*identity.kind));
        for design in self.designs() {
            let slots = self.index.slots(design);
            for &id in &slots[1..] {
                let is_method_external = id.method.is_some_and(is_external);
                let is_dgp_external = is_external(id.design);
                if !is_method_external && !is_dgp_external {
                    continue;
                }
                for replication in self.index.stored(id).filter(|&number| self.manifest.wants(design, number)) {
                    let record = self.index.record_of(id, replication)?;
                    let failure = record.fit.estimates.into_iter().find_map(|row| row.failure);
                    let Some(Failure { status, .. }) = failure else { continue };
                    let lacks_data = status == Failure::DATA_FAILED;
                    if lacks_data && is_dgp_external && self.index.has_record(slots[0], replication) {
                        // The record of the data holds the truth, which a failed draw did not give.
                        let count = self.index.record_of(slots[0], replication)?.retries + 1;
                        self.retries.insert((slots[0], replication), Retry { count, status: status.clone() });
                    }
                    let may_be_chance = if lacks_data { is_dgp_external } else { is_method_external };
                    if may_be_chance {
                        self.retries.insert((id, replication), Retry { count: record.retries + 1, status });
                    }
                }
            }
        }
        self.index.forget(|id, replication| self.retries.contains_key(&(id, replication)));
        Ok(())
    }
}
