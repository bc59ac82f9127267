//! Which nonlinear parameter stands where in θ. No other file knows their order.

use super::Distribution;

/// One element of θ. A term or a demographic is known by its place in the model's list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Element {
    /// The location of a lognormal coefficient.
    Mu { term: usize },
    /// The spread of a random coefficient.
    Sigma { term: usize },
    /// The effect of a demographic on a random coefficient.
    Pi { term: usize, demographic: usize },
    /// The nesting parameter.
    Rho,
}

impl Element {
    /// The start of its name.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Mu { .. } => "mu",
            Self::Sigma { .. } => "sigma",
            Self::Pi { .. } => "pi",
            Self::Rho => "rho",
        }
    }

    /// The random term whose coefficient it moves.
    pub fn term(self) -> Option<usize> {
        match self {
            Self::Mu { term } | Self::Sigma { term } | Self::Pi { term, .. } => Some(term),
            Self::Rho => None,
        }
    }
}

/// The elements of θ, in order: each random coefficient's own, then each π, then ρ.
#[derive(Clone, Debug, Default)]
pub(crate) struct ThetaLayout(Vec<Element>);

impl ThetaLayout {
    /// `interactions` has the random term and the demographic of each π.
    pub fn new(distributions: &[Distribution], interactions: &[(usize, usize)], has_nests: bool) -> Self {
        let mut elements = Vec::new();
        for (term, &distribution) in distributions.iter().enumerate() {
            if distribution != Distribution::Normal {
                elements.push(Element::Mu { term });
            }
            elements.push(Element::Sigma { term });
        }
        elements.extend(interactions.iter().map(|&(term, demographic)| Element::Pi { term, demographic }));
        if has_nests {
            elements.push(Element::Rho);
        }
        Self(elements)
    }

    pub fn elements(&self) -> &[Element] {
        &self.0
    }

    /// The length of θ.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The value of an element in `theta`. One that the model lacks is zero.
    pub fn value(&self, element: Element, theta: &[f64]) -> f64 {
        self.0.iter().position(|&own| own == element).map_or(0.0, |place| theta[place])
    }
}
