//! From a study's settings to a demand system: what the `demand` DGP and the demand methods share.

mod elasticity;
mod form;
mod integration;
mod parameters;
mod prices;
mod specification;
mod tuning;

pub(crate) use elasticity::{Elasticities, MEAN_ELASTICITY};
pub(crate) use form::{Form, keys as form_keys};
pub(crate) use parameters::Search;
pub(crate) use prices::{PRICES, Repriced, uses_prices};
pub(crate) use specification::{LinearPart, Model, keys, level_suffix};
pub(crate) use tuning::Tuning;
