//! Computes failed fits of other programs again, and keeps a record that this was done.
//!
//! Only such a fit can fail by chance, as by a time limit or a lost licence. The failed record stays in the journal,
//! and the new one outranks it by its count of retries.

use super::{Record, Run};
use crate::error::Result;
use crate::failure::Failure;

const EXTERNAL: &str = "external";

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
    /// Counts the failed fits of external methods as missing, until their new records are stored.
    pub fn retry_failed(&mut self) -> Result<()> {
        for design in self.designs() {
            for &id in self.index.slots(design) {
                let identity = id.method.and_then(|method| self.manifest.identity(method));
                if identity.is_none_or(|identity| identity.kind != EXTERNAL) {
                    continue;
                }
                for replication in self.index.stored(id).filter(|&number| self.manifest.wants(design, number)) {
                    let record = self.index.record_of(id, replication)?;
                    let failure = record.fit.estimates.into_iter().find_map(|row| row.failure);
                    if let Some(Failure { status, .. }) = failure.filter(|each| each.status != Failure::DATA_FAILED) {
                        self.retries.insert((id, replication), Retry { count: record.retries + 1, status });
                    }
                }
            }
        }
        self.index.forget(|id, replication| self.retries.contains_key(&(id, replication)));
        Ok(())
    }
}
