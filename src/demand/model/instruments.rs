//! The space that a model's instruments span on one data set.

use crate::data::{Groups, Table};
use crate::demand::market::Markets;
use crate::error::Result;
use crate::formula::Formula;
use crate::numeric::effects::absorb;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Basis, norm};

/// An orthonormal basis Q of the instruments, net of the fixed effects.
pub(crate) struct InstrumentSpace {
    pub basis: Basis,
    /// The names of the instruments that earlier ones explain.
    pub dropped: Vec<String>,
}

impl InstrumentSpace {
    pub fn of_terms<'a>(
        terms: impl Iterator<Item = &'a Formula>,
        table: &Table,
        markets: &Markets,
        effects: &[Groups],
    ) -> Result<Self> {
        Self::new(terms.map(|term| Ok((term.name().to_string(), markets.arrange(&term.values(table)?)))), effects)
    }

    pub fn new(named: impl Iterator<Item = Result<(String, Vec<f64>)>>, effects: &[Groups]) -> Result<Self> {
        let mut space = Self { basis: Basis::default(), dropped: Vec::new() };
        for instrument in named {
            let (name, values) = instrument?;
            let length = norm(&values);
            if !space.basis.add(absorb(values, effects)?, length) {
                space.dropped.push(name);
            }
        }
        Ok(space)
    }

    /// The number of instruments that vary independently.
    pub fn size(&self) -> usize {
        self.basis.columns.len()
    }

    /// What neither the instruments nor the fixed effects explain of `values`.
    pub fn unexplained(&self, values: &[f64], effects: &[Groups]) -> Result<Vec<f64>> {
        let mut rest = absorb(values.to_vec(), effects)?;
        let coordinates = self.basis.coordinates(&rest);
        for (column, coordinate) in self.basis.columns.iter().zip(&coordinates) {
            add_scaled(&mut rest, -coordinate, column);
        }
        Ok(rest)
    }

    pub fn notes(&self) -> Vec<String> {
        let note =
            |name| format!("the instrument `{name}` is constant or a combination of earlier ones, and was dropped");
        self.dropped.iter().map(note).collect()
    }
}
