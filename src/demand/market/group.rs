//! The units in which random-coefficient markets are inverted: a batch of small ones, or one alone.

use std::sync::Arc;

use super::batch::{Batch, Space};
use super::mixed::{self, MixedMarket, Task};
use super::nodes::Nodes;
use super::{Integration, Mixture};
use crate::numeric::lanes;

#[derive(Default)]
pub(super) struct GroupWorkspace {
    alone: mixed::Workspace,
    together: Space,
}

#[derive(Clone)]
pub(super) struct MarketGroup {
    pub members: Vec<MixedMarket>,
    batch: Option<Arc<Batch>>,
}

impl MarketGroup {
    pub fn all(markets: Vec<MixedMarket>, mixture: &Mixture) -> Vec<Self> {
        let width = lanes::width();
        let integration = &mixture.integration;
        let (mut small, alone): (Vec<_>, Vec<_>) = markets.into_iter().partition(|market| {
            let quadrature = integration.of(market.index);
            mixture.nests.is_none()
                && quadrature.full_level() == 0
                && Batch::suits(market.shares.len(), quadrature.size(), mixture.layout.count())
        });
        let mut groups: Vec<Self> =
            alone.into_iter().map(|market| Self { members: vec![market], batch: None }).collect();
        // Markets of like size waste the fewest cells on absent products.
        small.sort_by_key(|market| std::cmp::Reverse(market.shares.len()));
        let mut shared = None;
        while !small.is_empty() {
            let members = small.split_off(small.len().saturating_sub(width));
            let interleaved = || {
                let quadratures = (0..width).map(|lane| integration.of(members[lane.min(members.len() - 1)].index));
                Arc::new(Nodes::interleaved(&quadratures.collect::<Vec<_>>()))
            };
            let nodes = match integration {
                Integration::Shared(_) => shared.get_or_insert_with(interleaved).clone(),
                Integration::ByMarket(_) => interleaved(),
            };
            groups.push(Self { batch: Some(Arc::new(Batch::new(&members, nodes))), members });
        }
        groups
    }

    /// Afterwards each member that could be solved says so.
    pub fn solve(&mut self, task: Task, workspace: &mut GroupWorkspace) {
        let Some(batch) = &self.batch else {
            return self.members.iter_mut().for_each(|market| market.solve(task, &mut workspace.alone));
        };
        for market in &mut self.members {
            market.predict(task);
        }
        batch.solve(task, &mut self.members, &mut workspace.together);
        for market in self.members.iter_mut().filter(|market| !market.is_solved()) {
            market.solve(task, &mut workspace.alone);
        }
    }

    pub fn linearize(&mut self, task: Task, workspace: &mut GroupWorkspace) {
        match &self.batch {
            Some(batch) => batch.linearize(task, &mut self.members, &mut workspace.together),
            None => self.members.iter_mut().for_each(|market| market.linearize(task, &mut workspace.alone)),
        }
    }
}
