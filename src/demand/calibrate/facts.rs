//! The figures by which simulated data are compared with the real ones.

use super::Calibrator;
use crate::data::Table;
use crate::demand::market::Sales;
use crate::error::Result;
use crate::numeric::sample;

pub(crate) const ZERO_SHARE: &str = "zero_share";

impl Calibrator {
    /// The same names, in the same order, for the real data and for any that the DGP draws.
    pub fn facts(&self, table: &Table) -> Result<Vec<(String, f64)>> {
        let sales = Sales::of(table)?;
        let mut facts = vec![(ZERO_SHARE.to_string(), sales.zero_share())];
        let mut shares = sales.shares.clone();
        sample::sort(&mut shares);
        for percent in [10, 25, 50, 75, 90, 99] {
            facts.push((format!("shares.p{percent}"), sample::quantile(&shares, f64::from(percent) / 100.0)));
        }
        facts.push(("outside_share".to_string(), sample::mean(&sales.markets.outside_shares(&sales.shares)?)));
        if let Some(price) = &self.price {
            let prices = table.numbers(&price.name)?;
            facts.push((format!("{}.mean", price.name), sample::mean(prices)));
            facts.push((format!("{}.sd", price.name), sample::sd(prices)));
            facts.push(("first_stage_f".to_string(), price.regress(&self.model, table, false, false)?.f));
        }
        Ok(facts)
    }
}
