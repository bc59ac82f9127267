//! Each product's nest, and the nesting parameter that goes with it.

use std::ops::Range;

use super::system::nests_in;
use crate::data::Groups;

#[derive(Clone, Debug)]
pub(crate) struct Nests {
    pub groups: Groups,
    /// For each product, the place of its nest's ρ among the nesting parameters.
    pub rho_places: Vec<usize>,
}

impl Nests {
    /// Those of one market's products.
    pub(super) fn within(&self, range: &Range<usize>) -> Self {
        Self { groups: nests_in(&self.groups, range), rho_places: self.rho_places[range.clone()].to_vec() }
    }
}
