//! The elasticity of one product or one brand: Gandhi, Lu and Shi (2012), Section 5.2 and footnote 20.

use indexmap::IndexMap;

use crate::config::Settings;
use crate::data::Table;
use crate::demand::zeros::Problem;
use crate::error::{Error, Result};

pub(super) const GROUP_ELASTICITY: &str = "elasticity.group";

/// The rows that have a given value in each of some columns.
pub(super) struct Group(IndexMap<String, String>);

impl Group {
    /// `None` unless `parameter` is a group's elasticity.
    pub fn read(settings: &Settings, parameter: &str, values: IndexMap<String, String>) -> Result<Option<Self>> {
        if parameter != GROUP_ELASTICITY {
            settings.no_effect(&["group"], "`parameter` is not `elasticity.group`");
            return Ok(None);
        }
        if values.is_empty() {
            let fix = "name its products, as in `group = { brand = \"Scott\" }`";
            return Err(settings.error("parameter", "`elasticity.group` needs a `group`", fix));
        }
        let checked = |(column, value): (String, String)| Ok((settings.column("group", &column)?, value));
        Ok(Some(Self(values.into_iter().map(checked).collect::<Result<_>>()?)))
    }

    /// Each row's share of the group's sales in its market, over the number of markets that offer the group.
    pub fn weights(&self, table: &Table, problem: &Problem) -> Result<Vec<f64>> {
        let markets = &problem.markets;
        let mut weights = problem.shifted.shares.clone();
        for (column, value) in &self.0 {
            let groups = table.groups(column)?;
            for (weight, &row) in weights.iter_mut().zip(&markets.rows) {
                *weight *= f64::from(groups.label_of(row) == value);
            }
        }
        let totals: Vec<f64> = markets.ranges.iter().map(|range| weights[range.clone()].iter().sum()).collect();
        let offering = totals.iter().filter(|&&total| total > 0.0).count();
        if offering == 0 {
            let wanted: Vec<String> = self.0.iter().map(|(column, value)| format!("`{column}` = {value}")).collect();
            let cause = format!("no row has {}", wanted.join(" and "));
            return Err(Error::input(cause).at("group").hint("write the values as the data have them"));
        }
        Ok(markets.map(|t, i| if totals[t] > 0.0 { weights[i] / totals[t] / offering as f64 } else { 0.0 }))
    }
}
