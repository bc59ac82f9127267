//! The methods on one data set, at each level of a sweep.

use std::collections::HashMap;

use super::Estimation;
use crate::data::Dataset;
use crate::error::Result;
use crate::study::{Id, Study};

/// The estimates at each combination of the levels that were asked for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sensitivity {
    /// The name of each axis, as in the columns of `estimates.csv`.
    pub factors: Vec<String>,
    /// The level of each factor, with what the methods made of the data there.
    pub scenarios: Vec<(Vec<String>, Vec<Estimation>)>,
    /// Whether the levels all give the same data and methods.
    pub is_idle: bool,
}

impl Study {
    /// Like [`Study::estimate`], at each level that [`Study::sweep`] has added. The study's own sweep plays no part.
    ///
    /// # Errors
    /// If the study is not valid at some level, or the data are of no use to one of the methods.
    pub fn estimate_sweep(&self, data: &Dataset, methods: &[String]) -> Result<Sensitivity> {
        self.estimate_sweep_on(&|_| Ok(data.clone()), false, methods)
    }

    /// `read` gives the data for the study at one level. Unless they `may_differ`, no fit is made twice.
    pub(crate) fn estimate_sweep_on(
        &self,
        read: &(dyn Fn(&Self) -> Result<Dataset> + Sync),
        may_differ: bool,
        methods: &[String],
    ) -> Result<Sensitivity> {
        let (factors, all) = self.at_each_level()?;

        // Every level is checked before any is fitted, so that a slip in the last costs no time.
        let mut wanted = Vec::new();
        for pinned in &all {
            let columns: Vec<String> = read(&pinned.study)?.table.names().map(String::from).collect();
            let (named, seed) = pinned.study.methods_for(&columns, methods)?;
            wanted.push(named.into_iter().map(|each| (each.name, each.identity.id(), seed)).collect::<Vec<_>>());
        }
        let is_idle = !may_differ && all.len() > 1 && wanted.iter().all(|each| *each == wanted[0]);

        let mut done: HashMap<(String, Id, u64), Estimation> = HashMap::new();
        let mut scenarios = Vec::new();
        for (pinned, wanted) in all.into_iter().zip(wanted) {
            if may_differ {
                done.clear();
            }
            let missing: Vec<_> = wanted.iter().filter(|key| !done.contains_key(key)).cloned().collect();
            if !missing.is_empty() {
                let names: Vec<String> = missing.iter().map(|(name, ..)| name.clone()).collect();
                done.extend(missing.into_iter().zip(pinned.study.estimate(&read(&pinned.study)?, &names)?));
            }
            scenarios.push((pinned.levels, wanted.iter().map(|key| done[key].clone()).collect()));
        }
        Ok(Sensitivity { factors, scenarios, is_idle })
    }
}
