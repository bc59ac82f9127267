//! Which nonlinear parameter stands where in θ. No other file knows their order.

use super::Distribution;

/// One element of θ. A term or a demographic is known by its place in the model's list.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Element {
    /// The location of a lognormal coefficient.
    Mu { term: usize },
    /// The spread of a random coefficient.
    Sigma { term: usize },
    /// The weight in a term's coefficient of an earlier term's draw: an element below the diagonal of Σ's Cholesky root.
    Cross { term: usize, earlier: usize },
    /// The effect of a demographic on a random coefficient.
    Pi { term: usize, demographic: usize },
    /// A nesting parameter, by its place among them. All nests share the first, unless the study gives them their own.
    Rho { place: usize },
}

impl Element {
    /// The start of its name.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Mu { .. } => "mu",
            Self::Sigma { .. } | Self::Cross { .. } => "sigma",
            Self::Pi { .. } => "pi",
            Self::Rho { .. } => "rho",
        }
    }

    /// The random term whose coefficient it moves.
    pub fn term(self) -> Option<usize> {
        match self {
            Self::Mu { term } | Self::Sigma { term } | Self::Cross { term, .. } | Self::Pi { term, .. } => Some(term),
            Self::Rho { .. } => None,
        }
    }

    pub fn is_rho(self) -> bool {
        matches!(self, Self::Rho { .. })
    }
}

/// The elements of θ, in order: each random coefficient's own, then the σ below the diagonal, each π, and each ρ.
#[derive(Clone, Debug, Default)]
pub(crate) struct ThetaLayout(Vec<Element>);

impl ThetaLayout {
    /// `further` has the σ below the diagonal and the π that the model has, and `rhos` is the number of ρ.
    pub fn new(distributions: &[Distribution], further: &[Element], rhos: usize) -> Self {
        let mut elements = Vec::new();
        for (term, &distribution) in distributions.iter().enumerate() {
            if distribution != Distribution::Normal {
                elements.push(Element::Mu { term });
            }
            elements.push(Element::Sigma { term });
        }
        elements.extend(further);
        elements.extend((0..rhos).map(|place| Element::Rho { place }));
        Self(elements)
    }

    pub fn elements(&self) -> &[Element] {
        &self.0
    }

    /// The length of θ.
    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// The nesting parameters in `theta`. There are none without nests.
    pub fn rhos<'a>(&self, theta: &'a [f64]) -> &'a [f64] {
        &theta[self.first_rho()..]
    }

    /// The place in θ of the first ρ, or the length of θ if it has none.
    pub fn first_rho(&self) -> usize {
        self.0.partition_point(|element| !element.is_rho())
    }

    /// The value of an element in `theta`. One that the model lacks is zero.
    pub fn value(&self, element: Element, theta: &[f64]) -> f64 {
        self.0.iter().position(|&own| own == element).map_or(0.0, |place| theta[place])
    }
}
