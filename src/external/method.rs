//! A method whose fits come from another program.

use super::Caller;
use super::exchange::{self, Request};
use crate::config::Settings;
use crate::data::Dataset;
use crate::error::Result;
use crate::failure::Failure;
use crate::formula::compact;
use crate::traits::{Context, Estimate, Fit, Method};

struct External {
    caller: Caller,
    /// Empty if they are not listed.
    parameters: Vec<String>,
    level: f64,
}

pub(super) fn build(
    settings: &Settings,
    mut caller: Caller,
    listed: Option<&[String]>,
    level: Option<f64>,
) -> Result<Box<dyn Method>> {
    let level = settings.between("level", settings.or_default("level", level, 0.95), 0.0, 1.0)?;
    let parameters: Vec<String> = listed.into_iter().flatten().map(|name| compact(name)).collect();
    let has_repeat = (0..parameters.len()).any(|i| parameters[..i].contains(&parameters[i]));
    if has_repeat || listed.is_some_and(<[String]>::is_empty) {
        return Err(settings.error("parameters", "the list is empty, or has a name twice", "name each parameter once"));
    }
    if let Request::Function(call) = &mut caller.request {
        call.insert("parameters".into(), parameters.clone().into());
        call.insert("level".into(), level.into());
    }
    Ok(Box::new(External { caller, parameters, level }))
}

impl Method for External {
    fn parameters(&self) -> Vec<String> {
        self.parameters.clone()
    }

    fn check(&self, _: &Dataset, _: &Context) -> Result<()> {
        self.caller.pool.check()
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let read = |directory: &_| exchange::read_fit(directory, &self.parameters, self.level);
        match self.caller.call(Some(data), &mut context.rng("external"), context, read) {
            Err(failure) if self.parameters.is_empty() => {
                Ok(Fit::new(vec![Estimate::failed(Estimate::EVERY, failure)]))
            }
            outcome => outcome,
        }
    }
}
