//! From a study's settings to a demand system: what the `demand` DGP and the demand methods share.

mod form;
mod integration;
mod parameters;
mod specification;

pub(crate) use form::Form;
pub(crate) use parameters::Search;
pub(crate) use specification::{LinearPart, Model};
