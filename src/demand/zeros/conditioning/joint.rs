//! The papers' cubes, in which all instruments are crossed.

use super::choice::Shape;
use super::{Conditioning, Evidence};
use crate::cubes::{Cubes, Instruments};
use crate::data::Groups;
use crate::demand::market::Sales;
use crate::error::Result;
use crate::formula::Formula;

impl Conditioning {
    /// The cubes of Gandhi, Lu and Shi (2022), equations (16) and (17).
    pub(super) fn joint(&self, evidence: &Evidence, shape: Shape, r_bar: usize) -> Result<Cubes> {
        let Evidence { table, sales: Sales { markets, .. }, .. } = evidence;
        let named = |term: &Formula| Ok((term.name().to_string(), markets.arrange(&term.values(table)?)));
        let continuous: Vec<_> = self.continuous.iter().map(named).collect::<Result<_>>()?;
        let groups = |term: &Formula| Ok(term.groups(table)?.select(&markets.rows));
        let factors: Vec<Groups> = self.discrete.iter().map(groups).collect::<Result<_>>()?;
        let single = Groups::single(markets.rows.len());
        let crossed = || factors.iter().fold(single.clone(), |crossed, factor| crossed.cross(factor));
        let build = |instruments: Instruments| {
            let r_0 = if instruments.continuous.is_empty() { 1.0 } else { self.r_0 as f64 };
            Cubes::new(&instruments, r_bar, |r| if r < r_0 { 0.0 } else { (100.0 + r).powi(-2) })
        };
        if shape == Shape::Within || continuous.is_empty() || factors.is_empty() {
            return build(Instruments::new(&continuous, crossed(), self.center)?);
        }
        let beside = if shape == Shape::Beside { vec![crossed()] } else { factors };
        let indicators = beside.into_iter().map(|discrete| Instruments { continuous: Vec::new(), discrete });
        let families = [Instruments::new(&continuous, single, self.center)?].into_iter().chain(indicators);
        Ok(Cubes::joined(families.map(build).collect::<Result<_>>()?))
    }
}
