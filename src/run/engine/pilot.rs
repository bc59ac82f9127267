//! Tries a study on its first data sets, before any is fitted.

use indexmap::IndexSet;

use super::guard;
use super::replication::draw;
use crate::error::{Error, Result};
use crate::memory::{Bytes, headroom};
use crate::study::{Design, NamedMethod, Plan};
use crate::traits::{Context, Remarks};
use crate::warning::Warning;

/// A study is refused if this many replications in a row are unusable from the start.
const PILOT_REPLICATIONS: u32 = 5;

/// A data set of this many bytes takes seconds to draw.
const LARGE: u64 = 100_000_000;

/// Before anything is drawn: refuses data that cannot be held, and gives a note if they are large.
pub(crate) fn weigh(plan: &Plan) -> Result<Option<String>> {
    let sizes = plan.designs.iter().filter_map(|design| Some((design, design.dgp.size()?)));
    let largest = sizes.max_by_key(|(_, size)| size.bytes()).filter(|(_, size)| size.bytes() >= LARGE);
    let Some((design, size)) = largest else { return Ok(None) };
    let left = headroom();
    if let Some(left) = left.filter(|&left| left < size.bytes()) {
        return Err(Error::input(format!("a data set has {size}, and {} of memory are left", Bytes(left)))
            .at(&design.place)
            .hint(format!("lower {}, or give the job more memory", size.settings())));
    }
    let left = left.map(|left| format!("; {} are left", Bytes(left))).unwrap_or_default();
    Ok(Some(format!(
        "drawing large data: {size}, set by {}. Each thread needs several times that much memory{left}",
        size.settings()
    )))
}

/// Refuses a study for faults that only show in data, such as an outside share of zero.
/// Otherwise gives what each method said of the first data that it could use, as `Method: sentence`, each once.
pub(crate) fn pilot(plan: &Plan) -> Result<IndexSet<String>> {
    let expected = &plan.presentation.expected_warnings;
    let mut said = IndexSet::new();
    for (index, design) in plan.designs.iter().enumerate() {
        let Some(scenario) = plan.layout.scenarios.iter().find(|scenario| scenario.design == index) else { continue };

        // One unlucky data set refuses nothing: a method passes as soon as it can use any of the first few.
        let mut unproven: Vec<&NamedMethod> = design.methods.values().collect();
        for replication in 1..=PILOT_REPLICATIONS {
            let Err((section, error)) = try_on(design, replication, expected, &mut unproven, &mut said) else { break };
            if replication == PILOT_REPLICATIONS {
                let place = plan.layout.describe_replication(scenario, replication);
                return Err(error.at(format!("{section}: in {place}")));
            }
        }
    }
    Ok(said)
}

/// Takes the methods that can use this replication out of `unproven`. The first fault comes with its section.
fn try_on<'a>(
    design: &'a Design,
    replication: u32,
    expected_warnings: &[String],
    unproven: &mut Vec<&'a NamedMethod>,
    said: &mut IndexSet<String>,
) -> Result<(), (&'a str, Error)> {
    let mut data = draw(design, replication).map_err(|error| (design.place.as_str(), error))?;
    data.truth.clear();
    let context = Context::new(design.seeds(replication), false);
    let mut first_fault = None;
    for named in std::mem::take(unproven) {
        // A panic is the run's to record.
        let fault = guard::guarded(|| Ok(named.method.check(&data, &context).err())).ok().flatten();
        let Remarks { description, warnings } = context.take_preparation().remarks;
        if let Some(error) = fault {
            first_fault.get_or_insert((named.place.as_str(), error));
            unproven.push(named);
            continue;
        }
        let unexpected = warnings.into_iter().filter(|warning| !Warning::is_among(warning, expected_warnings));
        let warnings = unexpected.map(|warning| warning + ".");
        said.extend(description.into_iter().chain(warnings).map(|line| format!("{}: {line}", named.name)));
    }
    first_fault.map_or(Ok(()), Err)
}
