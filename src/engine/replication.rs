//! One replication of one design.

use std::time::Instant;

use super::guard;
use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::method::Context;
use crate::outcome::{Estimate, Failure, Fit};
use crate::store::Record;
use crate::study::{Design, Plan};

/// A study is refused if this many replications in a row are unusable from the start.
const PILOT_REPLICATIONS: u32 = 5;

pub(super) fn draw(design: &Design, replication: u32) -> Result<Dataset> {
    let drawn = guard::guarded(|| Ok(design.dgp.draw(&mut design.seeds(replication).rng("data"))));
    drawn.unwrap_or_else(|failure| Err(Error::other(format!("the DGP panicked: {}", failure.detail))))
}

/// One record for the data, then one for each method.
pub(super) fn replicate(design: &Design, replication: u32) -> Vec<Record> {
    let start = Instant::now();
    let methods = design.methods.values().map(|named| &*named.method);
    let mut data = match draw(design, replication) {
        Ok(data) => data,
        Err(error) => {
            let failure = Failure::new("data_failed", error.one_line());
            let failed = methods.map(|method| Record { fit: guard::failed(method, &failure), ..Record::default() });
            return std::iter::once(Record::default()).chain(failed).collect();
        }
    };
    let facts = Fit::new(
        std::mem::take(&mut data.statistics).into_iter().map(|(name, value)| Estimate::point(name, value)).collect(),
    );
    let mut truth = std::mem::take(&mut data.truth);
    truth.retain(|_, value| value.is_finite());
    let first = Record {
        fit: guard::checked(facts, Vec::new()).unwrap_or_default(),
        truth,
        seconds: start.elapsed().as_secs_f64(),
    };
    let context = Context::new(design.seeds(replication), false);
    std::iter::once(first).chain(methods.map(|method| guard::fit(method, &data, &context))).collect()
}

/// Refuses a study for faults that only show in data, such as an outside share of zero.
pub(crate) fn pilot(plan: &Plan) -> Result<()> {
    for (index, design) in plan.designs.iter().enumerate() {
        let Some(scenario) = plan.layout.scenarios.iter().find(|scenario| scenario.design == index) else { continue };
        let mut unproven: Vec<_> = design.methods.values().collect();
        let mut refusal = None;
        for replication in 1..=PILOT_REPLICATIONS {
            let located = |error: Error, section: &str| {
                error.at(format!("{section}: in {}", plan.layout.describe_replication(scenario, replication)))
            };
            let mut faults = Vec::new();
            match draw(design, replication) {
                Err(error) => faults.push(located(error, &design.place)),
                Ok(mut data) => {
                    data.truth.clear();
                    let context = Context::new(design.seeds(replication), false);
                    unproven.retain(|named| {
                        // A panic is the run's to record.
                        let fault = guard::guarded(|| Ok(named.method.check(&data, &context).err())).ok().flatten();
                        fault.map(|error| faults.push(located(error, &named.place))).is_some()
                    });
                }
            }
            refusal = faults.into_iter().next();
            if refusal.is_none() {
                break;
            }
        }
        refusal.map_or(Ok(()), Err)?;
    }
    Ok(())
}
