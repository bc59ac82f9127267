//! One replication of one design.

use std::time::Instant;

use indexmap::IndexSet;

use super::guard;
use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::run::store::Record;
use crate::study::{Design, Plan};
use crate::traits::{Context, Estimate, Fit, Remarks};
use crate::warning::Warning;

/// A study is refused if this many replications in a row are unusable from the start.
const PILOT_REPLICATIONS: u32 = 5;

pub(super) fn draw(design: &Design, replication: u32) -> Result<Dataset> {
    let drawn = guard::guarded(|| Ok(design.dgp.draw(&mut design.seeds(replication).rng("data"))));
    drawn.unwrap_or_else(|failure| Err(Error::other(format!("the DGP panicked: {}", failure.detail))))
}

/// One record for the data, then one for each method.
pub(super) fn replicate(design: &Design, replication: u32) -> Vec<Record> {
    compute(design, replication, &Context::new(design.seeds(replication), false), || {})
}

/// The records of a replication, each with the solver detail that its method gave.
pub(crate) fn replay(design: &Design, replication: u32) -> Vec<(Record, Vec<String>)> {
    let context = Context::traced(design.seeds(replication));
    let mut traces = vec![Vec::new()];
    let records = compute(design, replication, &context, || traces.push(context.take_trace()));
    traces.resize(records.len(), Vec::new());
    records.into_iter().zip(traces).collect()
}

fn compute(design: &Design, replication: u32, context: &Context, mut after_each: impl FnMut()) -> Vec<Record> {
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
    let fits = methods.map(|method| guard::fit(method, &data, context).0).inspect(|_| after_each());
    std::iter::once(first).chain(fits).collect()
}

/// Refuses a study for faults that only show in data, such as an outside share of zero.
/// Otherwise gives what each method said of the first data that it could use, as `Method: sentence`, each once.
pub(crate) fn pilot(plan: &Plan) -> Result<IndexSet<String>> {
    let mut said = IndexSet::new();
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
                        let Remarks { description, warnings } = context.take_remarks();
                        if let Some(error) = fault {
                            faults.push(located(error, &named.place));
                            return true;
                        }
                        let expected = &plan.presentation.expected_warnings;
                        let unexpected = warnings.into_iter().filter(|warning| !Warning::is_among(warning, expected));
                        let warnings = unexpected.map(|warning| warning + ".");
                        said.extend(
                            description.into_iter().chain(warnings).map(|line| format!("{}: {line}", named.name)),
                        );
                        false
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
    Ok(said)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Method, Registry, Study};

    struct Talker(String);

    impl Method for Talker {
        fn parameters(&self) -> Vec<String> {
            Vec::new()
        }

        fn fit(&self, _: &Dataset, context: &Context) -> Result<Fit, Failure> {
            context.trace(|| self.0.clone());
            Err(Failure::new("gave_up", ""))
        }
    }

    #[test]
    fn a_replay_gives_each_method_its_own_detail_even_if_it_fails() {
        let talker =
            |line: &'static str| move |_: &crate::Settings| Ok(Box::new(Talker(line.into())) as Box<dyn Method>);
        let registry = Registry::default().with_method("a", talker("first")).with_method("b", talker("second"));
        let text = "method = { A.kind = 'a', B.kind = 'b' }\n\
                    dgp = { kind = 'demand', markets = 1, products = 2, beta = { 1 = -1 }, columns.xi = '0' }";
        let plan = Study::parse("study", text).unwrap().with_registry(registry).plan().unwrap();
        let traces: Vec<String> = replay(&plan.designs[0], 1).into_iter().map(|(_, lines)| lines.concat()).collect();
        assert_eq!(traces, ["", "first", "second"]);
    }
}
