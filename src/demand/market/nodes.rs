//! The consumer types that shares are integrated over.

use std::cmp::Ordering;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::numeric::kernels::LANES;
use crate::numeric::lanes::BLOCK;
use crate::numeric::quadrature::{Lanczos, Rule};

/// The sizes of the compressed rules.
const RUNGS: [usize; 11] = [16, 24, 32, 48, 64, 80, 96, 128, 160, 208, 256];

/// A rule padded with nodes of no weight, to fill whole vectors.
#[derive(Debug)]
pub(super) struct Nodes {
    pub weights: Vec<f64>,
    pub draws: Vec<Vec<f64>>,
    pub demographics: Vec<Vec<f64>>,
}

impl Nodes {
    fn new(rule: &Rule, demographics: &[Vec<f64>]) -> Self {
        let padded = |values: &Vec<f64>| {
            let mut values = values.clone();
            values.resize(values.len().next_multiple_of(LANES), 0.0);
            values
        };
        Self {
            weights: padded(&rule.weights),
            draws: rule.nodes.iter().map(padded).collect(),
            demographics: demographics.iter().map(padded).collect(),
        }
    }

    /// The full rules of several markets, one in each lane.
    pub fn interleaved(ladders: &[&Ladder]) -> Self {
        let size = ladders.iter().map(|ladder| ladder.size()).max().unwrap_or(1).next_multiple_of(BLOCK);
        let cells = |column: &dyn Fn(&Self) -> &[f64]| {
            let mut cells = vec![0.0; size * ladders.len()];
            for (lane, ladder) in ladders.iter().enumerate() {
                cells
                    .chunks_exact_mut(ladders.len())
                    .zip(column(&ladder.full))
                    .for_each(|(cell, &value)| cell[lane] = value);
            }
            cells
        };
        let first = &ladders[0].full;
        Self {
            weights: cells(&|nodes| &nodes.weights),
            draws: (0..first.draws.len()).map(|k| cells(&|nodes| &nodes.draws[k])).collect(),
            demographics: (0..first.demographics.len()).map(|k| cells(&|nodes| &nodes.demographics[k])).collect(),
        }
    }
}

/// A rule, and below it ever smaller Gauss rules of its own measure that stand in for it.
///
/// The top rung is the rule itself. Only a large one-dimensional rule has others.
#[derive(Debug)]
pub(crate) struct Ladder {
    rule: Rule,
    full: Nodes,
    compressed: Vec<OnceLock<Option<Nodes>>>,
    lanczos: Mutex<Lanczos>,
}

impl Ladder {
    pub fn new(rule: Rule, compress: bool) -> Self {
        let worthwhile = |size: &&usize| compress && rule.nodes.len() == 1 && 2 * **size <= rule.weights.len();
        let compressed = RUNGS.iter().filter(worthwhile).map(|_| OnceLock::new()).collect();
        Self { full: Nodes::new(&rule, &[]), rule, compressed, lanczos: Mutex::default() }
    }

    /// One market's consumers. Compressing a rule that serves one market would cost more than it saves.
    pub fn of_agents(rule: Rule, demographics: &[Vec<f64>]) -> Self {
        Self { full: Nodes::new(&rule, demographics), rule, compressed: Vec::new(), lanczos: Mutex::default() }
    }

    pub fn rule(&self) -> &Rule {
        &self.rule
    }

    /// The places of the nodes, sorted by their draws.
    pub(super) fn order(&self) -> Vec<usize> {
        let mut order: Vec<usize> = (0..self.size()).collect();
        order.sort_by(|&a, &b| {
            self.rule.nodes.iter().fold(Ordering::Equal, |so_far, draws| so_far.then(draws[a].total_cmp(&draws[b])))
        });
        order
    }

    pub(super) fn top(&self) -> usize {
        self.compressed.len()
    }

    /// The first rung with at least `size` nodes.
    pub(super) fn rung_of(&self, size: f64) -> usize {
        RUNGS.partition_point(|&rung| (rung as f64) < size).min(self.top())
    }

    pub(super) fn nodes(&self, rung: usize) -> &Nodes {
        let build = || {
            let lanczos = &mut self.lanczos.lock().unwrap_or_else(PoisonError::into_inner);
            self.rule.compress(RUNGS[rung], lanczos).map(|rule| Nodes::new(&rule, &[]))
        };
        self.compressed.get(rung).and_then(|cell| cell.get_or_init(build).as_ref()).unwrap_or(&self.full)
    }

    /// The number of nodes in the rule itself.
    pub fn size(&self) -> usize {
        self.rule.weights.len()
    }
}

/// Which rule each market uses.
#[derive(Clone, Debug)]
pub(crate) enum Integration {
    Shared(Arc<Ladder>),
    ByMarket(Arc<[Ladder]>),
}

impl Integration {
    pub fn of(&self, market: usize) -> &Ladder {
        match self {
            Self::Shared(ladder) => ladder,
            Self::ByMarket(ladders) => &ladders[market],
        }
    }

    /// One demographic of every market's consumers.
    pub fn demographic(&self, place: usize) -> Vec<f64> {
        let ladders = if let Self::ByMarket(ladders) = self { &ladders[..] } else { &[] };
        ladders.iter().flat_map(|ladder| &ladder.full.demographics[place][..ladder.size()]).copied().collect()
    }

    /// Whether every market has the same draws, as those of an agents file may, in whatever order.
    pub fn shares_draws(&self) -> bool {
        let Self::ByMarket(ladders) = self else { return true };
        let sorted = |ladder: &Ladder| {
            let order = ladder.order();
            ladder.rule.nodes.iter().flat_map(|draws| order.iter().map(|&r| draws[r])).collect::<Vec<f64>>()
        };
        let first = sorted(&ladders[0]);
        ladders.iter().all(|ladder| sorted(ladder) == first)
    }
}
