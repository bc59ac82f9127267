//! The consumer types that shares are integrated over.

use std::cmp::Ordering;
use std::sync::atomic::{self, AtomicU64};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::numeric::kernels::LANES;
use crate::numeric::lanes::BLOCK;
use crate::numeric::quadrature::{Lanczos, Rule};

/// The sizes of the compressed rules.
const COMPRESSED_SIZES: [usize; 11] = [16, 24, 32, 48, 64, 80, 96, 128, 160, 208, 256];

/// A rule padded with nodes of no weight, to fill whole vectors.
#[derive(Debug)]
pub(super) struct Nodes {
    /// No other nodes have the same, so that work on them can be kept.
    pub id: u64,
    pub weights: Vec<f64>,
    pub draws: Vec<Vec<f64>>,
    pub demographics: Vec<Vec<f64>>,
    /// The weight and the exponential of each utility that the outside good may have, at every node.
    pub outside: Vec<[f64; 2]>,
}

/// The outside good has the utility 0.
const PLAIN_OUTSIDE: [[f64; 2]; 1] = [[1.0, 1.0]];

impl Nodes {
    fn next_id() -> u64 {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        NEXT.fetch_add(1, atomic::Ordering::Relaxed)
    }

    fn new(rule: &Rule, demographics: &[Vec<f64>]) -> Self {
        let padded = |values: &Vec<f64>| {
            let mut values = values.clone();
            values.resize(values.len().next_multiple_of(LANES), 0.0);
            values
        };
        Self {
            id: Self::next_id(),
            weights: padded(&rule.weights),
            draws: rule.nodes.iter().map(padded).collect(),
            demographics: demographics.iter().map(padded).collect(),
            outside: PLAIN_OUTSIDE.into(),
        }
    }

    /// The full rules of several markets, one in each lane.
    pub fn interleaved(quadratures: &[&Quadrature]) -> Self {
        let size = quadratures.iter().map(|quadrature| quadrature.size()).max().unwrap_or(1).next_multiple_of(BLOCK);
        let cells = |column: &dyn Fn(&Self) -> &[f64]| {
            let mut cells = vec![0.0; size * quadratures.len()];
            for (lane, quadrature) in quadratures.iter().enumerate() {
                cells
                    .chunks_exact_mut(quadratures.len())
                    .zip(column(&quadrature.full))
                    .for_each(|(cell, &value)| cell[lane] = value);
            }
            cells
        };
        let first = &quadratures[0].full;
        Self {
            id: Self::next_id(),
            weights: cells(&|nodes| &nodes.weights),
            draws: (0..first.draws.len()).map(|k| cells(&|nodes| &nodes.draws[k])).collect(),
            demographics: (0..first.demographics.len()).map(|k| cells(&|nodes| &nodes.demographics[k])).collect(),
            outside: PLAIN_OUTSIDE.into(),
        }
    }
}

/// An integration rule, with smaller Gauss rules of its own measure that can stand in for it.
///
/// Levels count from the smallest rule, and the last is the full rule. Only a large one-dimensional rule has others.
#[derive(Debug)]
pub(crate) struct Quadrature {
    rule: Rule,
    full: Nodes,
    compressed: Vec<OnceLock<Option<Nodes>>>,
    lanczos: Mutex<Lanczos>,
}

impl Quadrature {
    pub fn new(rule: Rule, compress: bool) -> Self {
        let worthwhile = |size: &&usize| compress && rule.nodes.len() == 1 && 2 * **size <= rule.weights.len();
        let compressed = COMPRESSED_SIZES.iter().filter(worthwhile).map(|_| OnceLock::new()).collect();
        Self { full: Nodes::new(&rule, &[]), rule, compressed, lanczos: Mutex::default() }
    }

    /// One market's consumers. Compressing a rule that serves one market would cost more than it saves.
    pub fn of_agents(rule: Rule, demographics: &[Vec<f64>]) -> Self {
        Self { full: Nodes::new(&rule, demographics), rule, compressed: Vec::new(), lanczos: Mutex::default() }
    }

    /// See [`Nodes::outside`].
    pub(super) fn with_outside_values(rule: Rule, outside: Vec<[f64; 2]>) -> Self {
        let mut quadrature = Self::new(rule, false);
        quadrature.full.outside = outside;
        quadrature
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

    pub(super) fn full_level(&self) -> usize {
        self.compressed.len()
    }

    /// The first level with at least `size` nodes.
    pub(super) fn level_of(&self, size: f64) -> usize {
        COMPRESSED_SIZES.partition_point(|&nodes| (nodes as f64) < size).min(self.full_level())
    }

    pub(super) fn nodes(&self, level: usize) -> &Nodes {
        let build = || {
            let lanczos = &mut self.lanczos.lock().unwrap_or_else(PoisonError::into_inner);
            self.rule.compress(COMPRESSED_SIZES[level], lanczos).map(|rule| Nodes::new(&rule, &[]))
        };
        self.compressed.get(level).and_then(|cell| cell.get_or_init(build).as_ref()).unwrap_or(&self.full)
    }

    /// The number of nodes in the rule itself.
    pub fn size(&self) -> usize {
        self.rule.weights.len()
    }
}

/// Which rule each market uses.
#[derive(Clone, Debug)]
pub(crate) enum Integration {
    Shared(Arc<Quadrature>),
    ByMarket(Arc<[Quadrature]>),
}

impl Integration {
    pub fn of(&self, market: usize) -> &Quadrature {
        match self {
            Self::Shared(quadrature) => quadrature,
            Self::ByMarket(quadratures) => &quadratures[market],
        }
    }

    /// One demographic of every market's consumers.
    pub fn demographic(&self, place: usize) -> Vec<f64> {
        let quadratures = if let Self::ByMarket(quadratures) = self { &quadratures[..] } else { &[] };
        quadratures
            .iter()
            .flat_map(|quadrature| &quadrature.full.demographics[place][..quadrature.size()])
            .copied()
            .collect()
    }

    /// Whether every market has the same draws, as those of an agents file may, in whatever order.
    pub fn shares_draws(&self) -> bool {
        let Self::ByMarket(quadratures) = self else { return true };
        let sorted = |quadrature: &Quadrature| {
            let order = quadrature.order();
            quadrature.rule.nodes.iter().flat_map(|draws| order.iter().map(|&r| draws[r])).collect::<Vec<f64>>()
        };
        let first = sorted(&quadratures[0]);
        quadratures.iter().all(|quadrature| sorted(quadrature) == first)
    }
}
