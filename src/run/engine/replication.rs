//! One replication of one design.

use std::time::Instant;

use super::guard;
use crate::data::Dataset;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::run::store::Record;
use crate::study::Design;
use crate::traits::{Context, Estimate, Fit};

pub(super) fn draw(design: &Design, replication: u32) -> Result<Dataset> {
    if let Some(size) = design.dgp.size() {
        size.remember();
    }
    let drawn = guard::guarded(|| Ok(design.dgp.draw(&mut design.seeds(replication).rng("data"))));
    drawn.unwrap_or_else(|failure| Err(Error::other(format!("the DGP panicked: {}", failure.detail))))
}

/// The record of each slot that `is_wanted`: slot 0 for the data, and one for each method.
pub(super) fn replicate(design: &Design, replication: u32, is_wanted: &dyn Fn(usize) -> bool) -> Vec<(usize, Record)> {
    let context = Context::new(design.seeds(replication), false);
    let drawn = Drawn::new(design, replication);
    let slots = (0..=design.methods.len()).filter(|&slot| is_wanted(slot));
    slots.map(|slot| (slot, drawn.record(design, slot, &context))).collect()
}

/// The records of a replication, each with the solver detail that its method gave.
pub(crate) fn replay(design: &Design, replication: u32) -> Vec<(Record, Vec<String>)> {
    let context = Context::traced(design.seeds(replication));
    let drawn = Drawn::new(design, replication);
    (0..=design.methods.len()).map(|slot| (drawn.record(design, slot, &context), context.take_trace())).collect()
}

/// The data set of one replication.
struct Drawn {
    /// Without the truth, which no method may see.
    data: Result<Dataset, Failure>,
    /// The truth and the facts about the data.
    about: Record,
}

impl Drawn {
    fn new(design: &Design, replication: u32) -> Self {
        let start = Instant::now();
        let mut data = match draw(design, replication) {
            Ok(data) => data,
            Err(error) => {
                let status = if error.is_of_machine() { Failure::MACHINE_FAULT } else { Failure::DATA_FAILED };
                return Self { data: Err(Failure::new(status, error.one_line())), about: Record::default() };
            }
        };
        let facts = std::mem::take(&mut data.statistics).into_iter().map(|(name, value)| Estimate::point(name, value));
        let fit = guard::checked(Fit::new(facts.collect()), Vec::new()).unwrap_or_default();
        let mut truth = std::mem::take(&mut data.truth);
        truth.retain(|_, value| value.is_finite());
        let seconds = start.elapsed().as_secs_f64();
        Self { data: Ok(data), about: Record { fit, truth, seconds, ..Record::default() } }
    }

    /// A draw that failed fails every method, and is never drawn again.
    fn record(&self, design: &Design, slot: usize, context: &Context) -> Record {
        if slot == 0 {
            return self.about.clone();
        }
        let method = &*design.methods[slot - 1].method;
        context.set_truths(&self.about.truth);
        match &self.data {
            Ok(data) => guard::fit(method, data, context).0,
            Err(failure) => Record { fit: guard::failed(method, failure), ..Record::default() },
        }
    }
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
