//! One data set at a time: drawing it, and running the methods on it.

use std::time::Instant;

use super::{guard, replication};
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::random::Seeds;
use crate::study::Study;
use crate::traits::{Context, Fit, Preparation};
use crate::warning::Warning;

/// What one method made of a data set.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimation {
    /// The method's name in the study.
    pub method: String,
    /// Its rows. If it failed, each row says why.
    pub fit: Fit,
    /// What it assumed and how its search went, in sentences.
    pub description: Vec<String>,
    /// Which of its own columns are worth printing.
    pub shown_columns: Vec<String>,
    /// The time that it took.
    pub seconds: f64,
    /// Further results by name, such as `elasticities`.
    pub tables: Vec<(String, Table)>,
}

impl Study {
    /// The data set that a replication (from 1) of the first scenario sees. [`Study::set`] picks another scenario.
    ///
    /// # Errors
    /// If the study is not valid, or this draw fails.
    pub fn simulate(&self, replication: u32) -> Result<Dataset> {
        let plan = self.plan()?;
        if replication == 0 {
            return Err(Error::input("replications are numbered from 1"));
        }
        let design = &plan.designs[0];
        replication::draw(design, replication)
            .map_err(|error| error.at(format!("{}: in replication {replication}", design.place)))
    }

    /// Runs the named methods, or all if none is named, on `data`. It uses the current rayon pool.
    ///
    /// # Errors
    /// If the study is not valid, or the data are of no use to one of the methods.
    pub fn estimate(&self, data: &Dataset, methods: &[String]) -> Result<Vec<Estimation>> {
        let columns: Vec<String> = data.table.names().map(String::from).collect();
        let (methods, seed) = self.methods_for(&columns, methods)?;
        let data =
            Dataset { truth: Default::default(), statistics: Default::default(), drawn_from: None, ..data.clone() };
        let context = Context::new(Seeds::new(seed, "estimate", 1), rayon::current_num_threads() > 1);
        let expected = self.expected_warnings()?;

        // Every method checks the data before any is fitted, so that a refusal comes at once.
        let mut preparations: Vec<(Preparation, f64)> = Vec::new();
        for named in &methods {
            let start = Instant::now();
            named.method.check(&data, &context).map_err(|error| error.at(format!("method `{}`", named.name)))?;
            let mut preparation = context.take_preparation();
            // Only one method keeps what it prepared, which bounds the memory. The others prepare again.
            if preparations.iter().any(|(earlier, _)| earlier.kept.is_some()) {
                preparation.kept = None;
            }
            // A check counts towards the method's time if the fit builds on it.
            let seconds = start.elapsed().as_secs_f64() + preparation.saved_seconds;
            let charged = if preparation.kept.is_some() { seconds } else { 0.0 };
            preparations.push((preparation, charged));
        }

        let mut estimations = Vec::new();
        for (named, (preparation, preparing)) in methods.into_iter().zip(preparations) {
            context.resume(preparation);
            let (mut record, description) = guard::fit(&*named.method, &data, &context);
            record.fit.notes.retain(|note| !Warning::is_among(note, &expected));
            let tables = context.take_attachments().into_iter().map(|(name, table)| (name.to_string(), table));
            estimations.push(Estimation {
                method: named.name,
                fit: record.fit,
                description,
                shown_columns: named.method.shown_columns(),
                seconds: preparing + record.seconds,
                tables: tables.collect(),
            });
        }
        Ok(estimations)
    }
}
