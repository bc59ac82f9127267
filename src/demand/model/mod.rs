//! From a study's settings to a demand system: what the `demand` DGP and the demand methods share.

mod agents;
mod costs;
mod doubts;
mod elasticity;
mod first_stage;
mod form;
mod instruments;
mod integration;
mod nonlinear;
mod parameters;
mod prices;
mod rescue;
mod review;
mod specification;
mod tuning;

pub(crate) use agents::Demographic;
pub(crate) use costs::{CostEquation, keys as cost_keys};
pub(crate) use doubts::doubt_elasticity;
pub(crate) use elasticity::{Elasticities, MEAN_ELASTICITY, QUANTILES};
pub(crate) use first_stage::FirstStages;
pub(crate) use form::{Form, TasteSettings, keys as form_keys};
pub(crate) use instruments::InstrumentSpace;
pub(crate) use nonlinear::Named;
pub(crate) use parameters::Search;
pub(crate) use prices::{INDICES, PRICES, Repriced, follows_formulas, lineage, uses_prices, with_indices};
pub(crate) use rescue::Trail;
pub(crate) use specification::{LinearPart, Model, keys, level_suffix};
pub(crate) use tuning::Tuning;
