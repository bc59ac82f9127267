//! Random coefficients at the integration nodes, and their derivatives.

use schemars::JsonSchema;
use serde::Deserialize;

use super::Mixture;
use super::nodes::Nodes;
use crate::numeric::kernels::{self, add_scaled};

/// How a random coefficient depends on a standard normal v. Demographics d add π·d to σ·v.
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

impl Distribution {
    /// The prefixes of its parameters' names, in their order in θ.
    pub fn parameters(self) -> &'static [&'static str] {
        if self == Self::Normal { &["sigma"] } else { &["mu", "sigma"] }
    }
}

/// The coefficients of every consumer type at one θ. One serves a single demand system.
#[derive(Default)]
pub(super) struct Tastes {
    /// For each random term, its coefficient at each node.
    pub coefficients: Vec<Vec<f64>>,
    /// For each parameter but ρ, the term that it moves and the derivative at each node.
    pub slopes: Vec<(usize, Vec<f64>)>,
    /// Zero without nests.
    pub rho: f64,
    /// The address of the nodes and the θ that these are for. Markets that share nodes share the work.
    made_for: (usize, Vec<f64>),
}

impl Tastes {
    pub fn set(&mut self, mixture: &Mixture, theta: &[f64], nodes: &Nodes) {
        let address = std::ptr::from_ref(nodes).addr();
        if self.made_for.0 == address && self.made_for.1 == theta {
            return;
        }
        self.made_for.0 = address;
        theta.clone_into(&mut self.made_for.1);
        let (theta, rho) = theta.split_at(theta.len() - usize::from(mixture.nests.is_some()));
        self.rho = rho.first().copied().unwrap_or(0.0);
        self.coefficients.resize_with(mixture.distributions.len(), Vec::new);
        self.slopes.resize_with(theta.len(), Default::default);
        let first_interaction = theta.len() - mixture.interactions.len();
        let mut parameter = 0;
        for (term, (&distribution, draws)) in mixture.distributions.iter().zip(&nodes.draws).enumerate() {
            let interactions = (first_interaction..).zip(&mixture.interactions);
            let own = interactions.filter(|(_, pair)| pair.0 == term).map(|(i, pair)| (i, &nodes.demographics[pair.1]));
            let coefficients = &mut self.coefficients[term];
            coefficients.clear();
            let is_normal = distribution == Distribution::Normal;
            let sigma = parameter + usize::from(!is_normal);
            if is_normal {
                coefficients.extend(draws.iter().map(|v| theta[sigma] * v));
            } else {
                coefficients.extend(draws.iter().map(|v| theta[parameter] + theta[sigma] * v));
            }
            own.clone().for_each(|(i, values)| add_scaled(coefficients, theta[i], values));
            if !is_normal {
                kernels::exp(coefficients);
                if distribution == Distribution::NegativeLognormal {
                    coefficients.iter_mut().for_each(|value| *value = -*value);
                }
                self.slopes[parameter].0 = term;
                self.slopes[parameter].1.clone_from(coefficients);
            }
            for (i, values) in own.chain([(sigma, draws)]) {
                let slope = &mut self.slopes[i];
                slope.0 = term;
                slope.1.clone_from(values);
                if !is_normal {
                    slope.1.iter_mut().zip(&*coefficients).for_each(|(slope, coefficient)| *slope *= coefficient);
                }
            }
            parameter = sigma + 1;
        }
    }
}
