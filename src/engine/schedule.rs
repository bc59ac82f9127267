//! Hands replications to threads, and each result to the journal.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};

use super::replication::replicate;
use crate::error::{Error, Result};
use crate::store::{Index, Journal};
use crate::study::Plan;

/// Without `threads`, one for each core that the process may use.
pub(crate) fn thread_pool(threads: Option<usize>) -> Result<rayon::ThreadPool> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).stack_size(16 << 20).build();
    pool.map_err(|error| Error::other(format!("cannot start the threads: {error}")).hint("lower --threads"))
}

/// Computes every replication that `stored` lacks, until `stop` is set. `finished` hears of each.
pub(crate) fn run(
    plan: &Plan,
    stored: &Index,
    journal: &mut Journal,
    pool: &rayon::ThreadPool,
    stop: &AtomicBool,
    finished: &(dyn Fn() + Sync),
) -> Result<()> {
    let designs = plan.designs.len() as u64;
    let (next, broken) = (AtomicU64::new(0), AtomicBool::new(false));
    let shared = Mutex::new(&mut *journal);
    let outcomes = pool.broadcast(|_| {
        // The designs advance together, so a run that stops early has some of every table.
        let units = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&unit| unit < designs * u64::from(plan.replications));
        for unit in units.take_while(|_| !stop.load(Ordering::Relaxed) && !broken.load(Ordering::Relaxed)) {
            let (design, replication) = ((unit % designs) as usize, (unit / designs) as u32 + 1);
            if stored.has(design, replication) {
                continue;
            }
            let lines = Journal::encode(design, replication, &replicate(&plan.designs[design], replication))?;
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
