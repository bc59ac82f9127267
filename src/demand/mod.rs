//! The economics of discrete-choice demand: shares from mean utilities, and back.

mod choices;
mod counts;
mod inversion;
mod markets;
mod mixed;
mod nodes;
mod responses;
mod system;
mod tastes;

#[cfg(test)]
mod tests;

pub(crate) use counts::{eta_gap, unbiased_shift};
pub(crate) use inversion::{Inversion, MeanUtilities};
pub(crate) use markets::{Markets, Sales};
pub(crate) use nodes::{Integration, Ladder};
pub(crate) use system::{Demand, Mixture};
pub(crate) use tastes::Distribution;
