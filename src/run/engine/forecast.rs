//! Times a few replications, to tell how long a run will take.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::replication::replicate;
use super::schedule::STACK_BYTES;
use crate::error::{Error, Result};
use crate::study::Plan;

/// Once every design has been timed, further rounds start only within this share of the budget.
const REFINING_SHARE: f64 = 0.1;
const MOST_ROUNDS: u32 = 20;

pub(crate) struct Forecast {
    /// The time of the whole run on one thread. With no replication timed, it is unknown.
    pub seconds: Option<f64>,
    pub replications: usize,
    /// The designs that were timed. The others are taken to cost their average.
    pub designs: usize,
}

/// Returns within `budget`, even if one replication takes far longer.
pub(crate) fn forecast(plan: &Arc<Plan>, budget: Duration) -> Result<Forecast> {
    let (start, (sender, receiver), shared) = (Instant::now(), mpsc::channel(), Arc::clone(plan));
    let pilot = move || {
        // Sweeps tend to run from small to large. Bit-reversed order samples them evenly however soon it is cut.
        let mut order: Vec<usize> = (0..shared.designs.len()).collect();
        order.sort_by_key(|design| design.reverse_bits());
        let rounds = (1..=MOST_ROUNDS.min(shared.replications))
            .take_while(|&round| round == 1 || start.elapsed() < budget.mul_f64(REFINING_SHARE));
        for (replication, design) in rounds.flat_map(|round| order.iter().map(move |&design| (round, design))) {
            let began = Instant::now();
            replicate(&shared.designs[design], replication);
            if sender.send((design, began.elapsed().as_secs_f64())).is_err() {
                return;
            }
        }
    };
    let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(pilot);
    spawned.map_err(|error| Error::other(format!("cannot start the pilot: {error}")).hint("add --pilot 0"))?;

    let mut times = vec![Vec::new(); plan.designs.len()];
    while let Some(left) = budget.checked_sub(start.elapsed())
        && let Ok((design, seconds)) = receiver.recv_timeout(left)
    {
        times[design].push(seconds);
    }
    let mean = crate::numeric::sample::mean;
    let means: Vec<f64> = times.iter().filter(|times| !times.is_empty()).map(|times| mean(times)).collect();
    Ok(Forecast {
        seconds: (!means.is_empty()).then(|| mean(&means) * times.len() as f64 * f64::from(plan.replications)),
        replications: times.iter().map(Vec::len).sum(),
        designs: means.len(),
    })
}
