//! Keeps a fault in a DGP or a method inside its replication.

use std::collections::HashSet;
use std::time::Instant;

use crate::data::Dataset;
use crate::failure::Failure;
use crate::panics::caught;
pub(crate) use crate::panics::{is_guarded, panic_message};
use crate::run::store::{COLUMNS, Record};
use crate::traits::{Context, Estimate, Fit, Method};

pub(super) fn guarded<T>(work: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    caught(work).unwrap_or_else(|message| Err(Failure::new("panicked", message)))
}

/// Runs a method. Whatever it does, each of its parameters gets a row that is either sound or failed.
/// The method's description of its work comes with the record.
pub(super) fn fit(method: &dyn Method, data: &Dataset, context: &Context) -> (Record, Vec<String>) {
    let start = Instant::now();
    let result = guarded(|| method.fit(data, context).and_then(|fit| checked(fit, method.parameters())));
    let mut fit = result.unwrap_or_else(|failure| failed(method, &failure));
    let remarks = context.take_remarks();
    fit.notes.extend(remarks.warnings);
    // Its time is what it would take alone, whichever method came first to the work that they share.
    let seconds = start.elapsed().as_secs_f64() + context.take_saved_seconds();
    let record = Record { fit, seconds, truth: context.take_truths(), ..Record::default() };
    (record, remarks.description.into_iter().collect())
}

pub(super) fn failed(method: &dyn Method, failure: &Failure) -> Fit {
    let mut parameters = method.parameters();
    if parameters.is_empty() {
        parameters.push("H0".to_string());
    }
    Fit::new(parameters.into_iter().map(|parameter| sound(Estimate::failed(parameter, failure.clone()))).collect())
}

pub(super) fn checked(mut fit: Fit, parameters: Vec<String>) -> Result<Fit, Failure> {
    let invalid = |detail: String| Err(Failure::new("invalid_result", detail));
    let mut seen = HashSet::new();
    for row in &fit.estimates {
        if !seen.insert(row.parameter.clone()) {
            return invalid(format!("the parameter `{}` has two rows", row.parameter));
        }
        if let Some((name, _)) =
            row.extra.iter().find(|(name, _)| COLUMNS.contains(&name.as_str()) || name == "replication")
        {
            return invalid(format!("the column `{name}` is not the method's to add"));
        }
    }
    let absent = parameters.into_iter().filter(|parameter| !seen.contains(parameter));
    fit.estimates.extend(
        absent.map(|parameter| {
            Estimate::failed(parameter, Failure::new("invalid_result", "the method gave no row for it"))
        }),
    );
    fit.estimates = fit.estimates.into_iter().map(sound).collect();
    Ok(fit)
}

/// A failed row keeps no numbers, and a row with an undefined result fails.
fn sound(mut row: Estimate) -> Estimate {
    let is_undefined = row.estimate.is_some_and(|estimate| !estimate.is_finite())
        || [row.statistic, row.critical].iter().flatten().any(|value| value.is_nan());
    if let Some(mut failure) = row
        .failure
        .take()
        .or_else(|| is_undefined.then(|| Failure::new("not_finite", "the result is not a finite number")))
    {
        if matches!(failure.status.as_str(), "" | "ok") {
            failure.status = "failed".to_string();
        }
        return Estimate::failed(row.parameter, failure);
    }
    row.se.take_if(|se| !(se.is_finite() && *se >= 0.0));
    row.lower.take_if(|lower| lower.is_nan());
    row.upper.take_if(|upper| upper.is_nan());
    row.extra.retain(|(_, value)| !value.is_nan());
    row
}
