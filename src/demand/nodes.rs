//! The consumer types that shares are integrated over.

use std::sync::{Arc, OnceLock};

use crate::numeric::kernels::LANES;
use crate::numeric::quadrature::Rule;

/// The sizes of the compressed rules.
const RUNGS: [usize; 11] = [16, 24, 32, 48, 64, 80, 96, 128, 160, 208, 256];

/// A rule padded with nodes of no weight, to fill whole vectors.
#[derive(Debug)]
pub(super) struct Nodes {
    pub weights: Vec<f64>,
    pub draws: Vec<Vec<f64>>,
}

impl Nodes {
    fn new(rule: &Rule) -> Self {
        let padded = |values: &Vec<f64>| {
            let mut values = values.clone();
            values.resize(values.len().next_multiple_of(LANES), 0.0);
            values
        };
        Self { weights: padded(&rule.weights), draws: rule.nodes.iter().map(padded).collect() }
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
}

impl Ladder {
    pub fn new(rule: Rule, compress: bool) -> Self {
        let worthwhile = |size: &&usize| compress && rule.nodes.len() == 1 && 2 * **size <= rule.weights.len();
        let compressed = RUNGS.iter().filter(worthwhile).map(|_| OnceLock::new()).collect();
        Self { full: Nodes::new(&rule), rule, compressed }
    }

    pub(super) fn top(&self) -> usize {
        self.compressed.len()
    }

    /// The first rung with at least `size` nodes.
    pub(super) fn rung_of(&self, size: f64) -> usize {
        RUNGS.partition_point(|&rung| (rung as f64) < size).min(self.top())
    }

    pub(super) fn nodes(&self, rung: usize) -> &Nodes {
        let build = || self.rule.compress(RUNGS[rung]).as_ref().map(Nodes::new);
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
}
