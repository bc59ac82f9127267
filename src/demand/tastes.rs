//! Random coefficients at the integration nodes, and their derivatives.

use serde::Deserialize;

use super::nodes::Nodes;
use crate::numeric::kernels;

/// How a random coefficient depends on a standard normal v.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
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

/// The coefficients of every consumer type at one θ.
#[derive(Default)]
pub(super) struct Tastes {
    /// For each random term, its coefficient at each node.
    pub coefficients: Vec<Vec<f64>>,
    /// For each parameter, the term that it moves and the derivative at each node.
    pub slopes: Vec<(usize, Vec<f64>)>,
}

impl Tastes {
    pub fn set(&mut self, distributions: &[Distribution], theta: &[f64], nodes: &Nodes) {
        self.coefficients.resize_with(distributions.len(), Vec::new);
        self.slopes.resize_with(theta.len(), Default::default);
        let mut parameter = 0;
        for (term, (&distribution, draws)) in distributions.iter().zip(&nodes.draws).enumerate() {
            let coefficients = &mut self.coefficients[term];
            let mut slope = |parameter: usize, values: &mut dyn Iterator<Item = f64>| {
                self.slopes[parameter].0 = term;
                self.slopes[parameter].1.clear();
                self.slopes[parameter].1.extend(values);
            };
            coefficients.clear();
            if distribution == Distribution::Normal {
                coefficients.extend(draws.iter().map(|v| theta[parameter] * v));
                slope(parameter, &mut draws.iter().copied());
            } else {
                coefficients.extend(draws.iter().map(|v| theta[parameter] + theta[parameter + 1] * v));
                kernels::exp(coefficients);
                if distribution == Distribution::NegativeLognormal {
                    coefficients.iter_mut().for_each(|value| *value = -*value);
                }
                slope(parameter, &mut coefficients.iter().copied());
                slope(parameter + 1, &mut coefficients.iter().zip(draws).map(|(value, v)| value * v));
            }
            parameter += distribution.parameters().len();
        }
    }
}
