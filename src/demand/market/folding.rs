//! A random intercept under a product rule, summed over with the outside good.
//!
//! A taste for the constant moves all products alike, which is to move the outside good the other way. So its nodes
//! need no exponentials of their own, and the rule loses a dimension.

use std::sync::Arc;

use super::{Demand, Distribution, Element, Integration, Mixture, Quadrature};

/// A taste further than this from zero could overflow.
const LARGEST_TASTE: f64 = 100.0;

impl Demand {
    /// The same demand at `theta` on fewer nodes, if its rule allows that. The random `term` must be the constant.
    /// The result gives shares and their responses to products' utilities, but no derivative by θ and no surplus.
    pub fn with_intercept_folded(&self, term: usize, theta: &[f64]) -> Option<Self> {
        let Self::Mixed(mixture @ Mixture { integration: Integration::Shared(quadrature), nests: None, .. }) = self
        else {
            return None;
        };
        let is_correlated = |element: &Element| matches!(*element, Element::Cross { term: later, earlier } if later == term || earlier == term);
        if mixture.distributions[term] != Distribution::Normal || mixture.layout.elements().iter().any(is_correlated) {
            return None;
        }
        let own = quadrature.rule().root()?;
        let sigma = mixture.layout.value(Element::Sigma { term }, theta);
        if own.nodes[0].iter().any(|node| (sigma * node).abs() > LARGEST_TASTE) {
            return None;
        }
        let outside = own.weights.iter().zip(&own.nodes[0]).map(|(&weight, node)| [weight, libm::exp(-sigma * node)]);
        let mut others = own.power(mixture.distributions.len() - 1);
        others.nodes.insert(term, vec![0.0; others.weights.len()]);
        let quadrature = Quadrature::with_outside_values(others, outside.collect());
        Some(Self::Mixed(Mixture { integration: Integration::Shared(Arc::new(quadrature)), ..mixture.clone() }))
    }
}
