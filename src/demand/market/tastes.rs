//! Random coefficients at the integration nodes, and their derivatives.

use schemars::JsonSchema;
use serde::Deserialize;

use super::nodes::Nodes;
use super::{Element, Mixture};
use crate::numeric::kernels::{self, add_scaled};

/// How a random coefficient depends on a standard normal v. Demographics d add π·d to σ·v, and
/// correlated tastes add the draws of earlier terms.
#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Distribution {
    /// σ·v. The mean is a linear coefficient.
    #[default]
    Normal,
    /// exp(μ + σ·v).
    Lognormal,
    /// -exp(μ + σ·v), as for a price.
    NegativeLognormal,
}

/// The coefficients of every consumer type at one θ. One serves a single demand system.
#[derive(Default)]
pub(super) struct Tastes {
    /// For each random term, its coefficient at each node.
    pub coefficients: Vec<Vec<f64>>,
    /// For each parameter but ρ, the term that it moves and the derivative at each node.
    pub slopes: Vec<(usize, Vec<f64>)>,
    /// The nesting parameters, if there are nests.
    pub rhos: Vec<f64>,
    /// The nodes' [`Nodes::outside`].
    pub outside: Vec<[f64; 2]>,
    /// The id of the nodes and the θ that these are for. Markets that share nodes share the work.
    made_for: (Option<u64>, Vec<f64>),
}

impl Tastes {
    pub fn set(&mut self, mixture: &Mixture, theta: &[f64], nodes: &Nodes) {
        if self.made_for.0 == Some(nodes.id) && self.made_for.1 == theta {
            return;
        }
        self.made_for.0 = Some(nodes.id);
        theta.clone_into(&mut self.made_for.1);
        mixture.layout.rhos(theta).clone_into(&mut self.rhos);
        self.outside.clone_from(&nodes.outside);
        self.set_coefficients(mixture, theta, nodes);
        self.set_slopes(mixture, nodes);
    }

    fn set_coefficients(&mut self, mixture: &Mixture, theta: &[f64], nodes: &Nodes) {
        let layout = &mixture.layout;
        self.coefficients.resize_with(mixture.distributions.len(), Vec::new);
        for (term, coefficients) in self.coefficients.iter_mut().enumerate() {
            let mu = layout.value(Element::Mu { term }, theta);
            let sigma = layout.value(Element::Sigma { term }, theta);
            coefficients.clear();
            coefficients.extend(nodes.draws[term].iter().map(|v| mu + sigma * v));
        }
        for (&element, &value) in layout.elements().iter().zip(theta) {
            let (term, factor) = match element {
                Element::Cross { term, earlier } => (term, &nodes.draws[earlier]),
                Element::Pi { term, demographic } => (term, &nodes.demographics[demographic]),
                _ => continue,
            };
            add_scaled(&mut self.coefficients[term], value, factor);
        }
        for (coefficients, &distribution) in self.coefficients.iter_mut().zip(&mixture.distributions) {
            if distribution != Distribution::Normal {
                kernels::exp(coefficients);
            }
            if distribution == Distribution::NegativeLognormal {
                coefficients.iter_mut().for_each(|value| *value = -*value);
            }
        }
    }

    fn set_slopes(&mut self, mixture: &Mixture, nodes: &Nodes) {
        let elements = mixture.layout.elements();
        self.slopes.resize_with(mixture.layout.first_rho(), Default::default);
        for (&element, (moved, slope)) in elements.iter().zip(&mut self.slopes) {
            // What the element multiplies in μ + σ·v + π·d.
            let (term, factor) = match element {
                Element::Mu { term } => (term, None),
                Element::Sigma { term } => (term, Some(&nodes.draws[term])),
                Element::Pi { term, demographic } => (term, Some(&nodes.demographics[demographic])),
                Element::Cross { term, earlier } => (term, Some(&nodes.draws[earlier])),
                Element::Rho { .. } => continue,
            };
            *moved = term;
            let coefficients = &self.coefficients[term];
            slope.clone_from(factor.unwrap_or(coefficients));
            // An exponential is its own derivative.
            if factor.is_some() && mixture.distributions[term] != Distribution::Normal {
                slope.iter_mut().zip(coefficients).for_each(|(slope, coefficient)| *slope *= coefficient);
            }
        }
    }
}
