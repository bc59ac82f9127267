//! Times a few replications, to tell how long a run will take.

use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use super::replication::replicate;
use super::schedule::STACK_BYTES;
use crate::error::{Error, Result};
use crate::numeric::sample::mean;
use crate::study::Plan;

/// Once every design has been timed, further rounds start only within this share of the budget.
const REFINING_SHARE: f64 = 0.1;
const MOST_ROUNDS: u32 = 20;

pub(crate) struct Forecast {
    /// The time of the whole run on one thread. With no replication timed, it is unknown.
    pub seconds: Option<f64>,
    /// The replications that were timed.
    pub replications: usize,
    /// The designs that were timed. The others are taken to cost their average.
    pub designs: usize,
    /// The designs that have something to compute.
    pub unfinished_designs: usize,
    /// The replications that have something to compute.
    pub unfinished: u64,
}

/// `lacking` gives the number of replications to compute, by design and slot.
/// It returns within `budget`, even if one replication takes far longer.
pub(crate) fn forecast(plan: Plan, lacking: Vec<Vec<u64>>, budget: Duration) -> Result<Forecast> {
    let start = Instant::now();
    let counts: Vec<u64> = lacking.iter().map(|slots| slots.iter().copied().max().unwrap_or(0)).collect();
    let unfinished: Vec<usize> = (0..counts.len()).filter(|&design| counts[design] > 0).collect();

    // Sweeps tend to run from small to large. Bit-reversed order samples them evenly however soon it is cut.
    let mut order = unfinished.clone();
    order.sort_by_key(|design| design.reverse_bits());

    // Time the replications on a thread of their own, which can be left behind.
    let (sender, receiver) = mpsc::channel();
    let plan = Arc::new(plan);
    let shared = Arc::clone(&plan);
    let pilot = move || {
        let rounds = (1..=MOST_ROUNDS.min(shared.replications))
            .take_while(|&round| round == 1 || start.elapsed() < budget.mul_f64(REFINING_SHARE));
        for (replication, design) in rounds.flat_map(|round| order.iter().map(move |&design| (round, design))) {
            let began = Instant::now();
            replicate(&shared.designs[design], replication, &|slot| lacking[design][slot] > 0);
            if sender.send((design, began.elapsed().as_secs_f64())).is_err() {
                return;
            }
        }
    };
    let spawned = std::thread::Builder::new().stack_size(STACK_BYTES).spawn(pilot);
    spawned.map_err(|error| Error::other(format!("cannot start the thread that times the study: {error}")))?;

    // Collect the times until the budget is spent.
    let mut times = vec![Vec::new(); plan.designs.len()];
    while let Some(left) = budget.checked_sub(start.elapsed())
        && let Ok((design, seconds)) = receiver.recv_timeout(left)
    {
        times[design].push(seconds);
    }

    // Scale each design's mean time by the replications that it lacks.
    let means: Vec<f64> = times.iter().filter(|times| !times.is_empty()).map(|times| mean(times)).collect();
    let of_design = |&design: &usize| {
        let each = mean(if times[design].is_empty() { &means } else { &times[design] });
        each * counts[design] as f64
    };
    Ok(Forecast {
        seconds: (!means.is_empty()).then(|| unfinished.iter().map(of_design).sum()),
        replications: times.iter().map(Vec::len).sum(),
        designs: means.len(),
        unfinished_designs: unfinished.len(),
        unfinished: counts.iter().sum(),
    })
}
