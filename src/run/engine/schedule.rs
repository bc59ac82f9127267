//! Hands replications to threads, and each result to the journal.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::replication::replicate;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::run::store::{Journal, Record, Run, Writer};
use crate::study::Plan;

pub(super) const STACK_BYTES: usize = 16 << 20;

/// Without `threads`, one for each core that the process may use.
pub(crate) fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES).build();
    pool.map_err(|error| Error::other(format!("cannot start the threads: {error}")).hint("use fewer threads"))
}

/// Computes every fit that the run lacks, until `stop` says so. `finished` hears of each replication, with the
/// number of fits that it took.
///
/// A replication that has begun is always finished, so stopping does not favour the quick ones.
pub(crate) fn run(
    plan: &Plan,
    writer: &mut Writer,
    pool: &rayon::ThreadPool,
    stop: &(dyn Fn() -> bool + Sync),
    finished: &(dyn Fn(usize) + Sync),
) -> Result<()> {
    let stored = &writer.run;
    let queue = Queue::new(stored);
    let journal = Mutex::new(&mut writer.journal);
    let has_failed = AtomicBool::new(false);

    // Every thread runs this loop.
    let work = || {
        while !stop()
            && !has_failed.load(Ordering::Relaxed)
            && let Some((design, replication)) = queue.take()
        {
            // Draw the data, and fit only the methods that have no record yet.
            let ids = stored.index.slots(design);
            let is_missing = |slot: usize| !stored.index.has_record(ids[slot], replication);
            let mut records = replicate(&plan.designs[design], replication, &is_missing);

            // The signal that stops this process may also have ended the program of a method or of the DGP.
            let has = |status| records.iter().any(|(_, record)| failure_of(record, status).is_some());
            if (has(Failure::CRASHED) || has(Failure::DATA_FAILED)) && stop() {
                break;
            }

            // A fault of the machine says nothing of the method, so it must not count against it.
            for (slot, record) in &mut records {
                if let Some(fault) = failure_of(record, Failure::MACHINE_FAULT) {
                    return Err(stopped_by(fault, &plan.designs[design].methods[*slot - 1].name, replication));
                }
                if let Some(retry) = stored.retries.get(&(ids[*slot], replication)) {
                    retry.mark(record);
                }
            }

            // Store the records in one write.
            let fits = records.iter().filter(|&&(slot, _)| slot > 0).count();
            let lines = Journal::encode(replication, records.into_iter().map(|(slot, record)| (ids[slot], record)))?;
            journal.lock().unwrap_or_else(PoisonError::into_inner).append(&lines)?;
            finished(fits);
        }
        Ok(())
    };
    let outcomes = pool.broadcast(|_| work().inspect_err(|_| has_failed.store(true, Ordering::Relaxed)));
    outcomes.into_iter().collect::<Result<()>>()?;
    writer.commit()
}

fn failure_of<'a>(record: &'a Record, status: &str) -> Option<&'a Failure> {
    record.fit.estimates.iter().filter_map(|row| row.failure.as_ref()).find(|failure| failure.status == status)
}

fn stopped_by(fault: &Failure, method: &str, replication: u32) -> Error {
    Error::other(format!("a fault of the machine stopped the run: {}", fault.detail))
        .at(format!("method `{method}`, replication {replication}"))
        .hint("free memory or disk space, use fewer threads, or set TMPDIR; then the same command resumes the run")
}

/// The unfinished replications. The designs advance together, so a run that stops early has some of every table.
struct Queue<'a> {
    stored: &'a Run,
    /// Counts through replication 1 of every design, then replication 2, and so on.
    next: AtomicU64,
    end: u64,
}

impl<'a> Queue<'a> {
    fn new(stored: &'a Run) -> Self {
        let last = stored.designs().map(|design| stored.manifest.last(design)).max().unwrap_or(0);
        Self { stored, next: AtomicU64::new(0), end: stored.designs().len() as u64 * u64::from(last) }
    }

    /// A design and a replication that no other thread gets.
    fn take(&self) -> Option<(usize, u32)> {
        let Run { manifest, index, .. } = self.stored;
        let designs = self.stored.designs().len() as u64;
        std::iter::repeat_with(|| self.next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&count| count < self.end)
            .map(|count| ((count % designs) as usize, (count / designs) as u32 + 1))
            .find(|&(design, replication)| manifest.wants(design, replication) && !index.has(design, replication))
    }
}
