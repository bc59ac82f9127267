//! The true values of what a method works out after its fit.
//!
//! The method's settings say what is wanted, and a DGP never reads those. So the DGP leaves its demand system with
//! the data, and the same analysis runs on that.

use std::any::Any;
use std::sync::Arc;

use indexmap::IndexMap;

use super::analysis::{Analysis, Point};
use super::request::Request;
use super::terms::Terms;
use crate::data::{Dataset, Table, TrueModel};
use crate::demand::market::{Demand, Markets};
use crate::demand::model::{follows_formulas, uses_prices};
use crate::formula::{Formula, Lineage};
use crate::traits::Context;

/// The demand system that a DGP drew one data set from.
pub(in crate::demand) struct TrueDemand {
    pub table: Table,
    pub markets: Markets,
    pub demand: Demand,
    pub linear: Vec<(Formula, f64)>,
    pub random: Vec<Formula>,
    pub lineage: Arc<Lineage>,
    pub mean_utility: Vec<f64>,
    pub theta: Vec<f64>,
}

impl TrueModel for TrueDemand {}

impl TrueDemand {
    /// The summaries that exist under it, over all rows, sold or not.
    fn summaries(&self, request: &Request) -> Option<IndexMap<String, f64>> {
        let all: Vec<&Formula> = self.linear.iter().map(|(term, _)| term).chain(&self.random).collect();
        let priced: Vec<_> = all.iter().filter(|term| uses_prices(term, &self.lineage)).collect();
        let is_sound =
            !priced.is_empty() && priced.iter().all(|term| follows_formulas(term, &self.lineage, &self.table));
        if request.needs_prices() && !is_sound {
            return None;
        }
        let terms = Terms { all, linear: self.linear.len(), lineage: &self.lineage };
        let point = Point {
            mean_utility: self.mean_utility.clone(),
            coefficients: self.linear.iter().map(|&(_, coefficient)| coefficient).collect(),
            theta: self.theta.clone(),
        };
        let outcome = Analysis::new(request, terms, &self.table, &self.markets, &self.demand).ok()?.at(&point, None);
        // Consumers who like to pay have no surplus in money.
        let is_surplus = |name: &str| name == "surplus.mean" || name.ends_with(".surplus_change");
        let found = request.names().into_iter().zip(outcome.summaries);
        let found = found.filter(|(name, _)| !(outcome.has_perverse_tastes && is_surplus(name)));
        Some(found.filter_map(|(name, value)| Some((name, value.ok().filter(|value| value.is_finite())?))).collect())
    }
}

/// Gives the engine the truths of the `request`, if the data were drawn by the `demand` DGP.
pub(super) fn report(request: &Request, data: &Dataset, context: &Context) {
    let model = data.drawn_from.as_deref().map(|model| model as &dyn Any);
    let Some(truth) = model.and_then(<dyn Any>::downcast_ref::<TrueDemand>) else { return };
    let truths = context.shared(&format!("truths after a fit: {request:?}"), || truth.summaries(request));
    if let Some(truths) = &*truths {
        context.add_truths(truths);
    }
}
