//! Hands replications to threads, and each result to the journal.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::replication::replicate;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::run::store::{Journal, Run};
use crate::study::Plan;

pub(super) const STACK_BYTES: usize = 16 << 20;

/// Without `threads`, one for each core that the process may use.
pub(crate) fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(STACK_BYTES).build();
    pool.map_err(|error| Error::other(format!("cannot start the threads: {error}")).hint("lower --threads"))
}

/// Computes every replication that `stored` lacks, until `stop` says so. `finished` hears of each.
///
/// A replication that has begun is always finished, so stopping does not favour the quick ones.
pub(crate) fn run(
    plan: &Plan,
    stored: &Run,
    journal: &mut Journal,
    pool: &rayon::ThreadPool,
    stop: &(dyn Fn() -> bool + Sync),
    finished: &(dyn Fn() + Sync),
) -> Result<()> {
    let designs = plan.designs.len() as u64;
    let manifest = &stored.manifest;
    let last = (0..plan.designs.len()).map(|design| manifest.last(design)).max().unwrap_or(0);
    let (next, broken) = (AtomicU64::new(0), AtomicBool::new(false));
    let shared = Mutex::new(&mut *journal);
    let outcomes = pool.broadcast(|_| {
        // The designs advance together, so a run that stops early has some of every table.
        let units = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&unit| unit < designs * u64::from(last));
        for unit in units.take_while(|_| !stop() && !broken.load(Ordering::Relaxed)) {
            let (design, replication) = ((unit % designs) as usize, (unit / designs) as u32 + 1);
            if replication > manifest.last(design)
                || !manifest.owns(design, replication)
                || stored.index.has(design, replication)
            {
                continue;
            }
            let records = replicate(&plan.designs[design], replication);
            // The signal that stops this process may also have ended a method's own program.
            if stop()
                && records.iter().flat_map(|record| &record.fit.estimates).any(|row| row.status() == Failure::CRASHED)
            {
                break;
            }
            let lines = Journal::encode(design, replication, &records)?;
            shared
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .append(&lines)
                .inspect_err(|_| broken.store(true, Ordering::Relaxed))?;
            finished();
        }
        Ok(())
    });
    outcomes.into_iter().collect::<Result<()>>()?;
    journal.sync()
}
