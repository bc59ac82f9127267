//! The economics of discrete-choice demand: shares from mean utilities, and back.

mod batch;
mod by_type;
mod choices;
mod competition;
mod conditions;
mod counts;
mod folding;
mod group;
mod inversion;
mod iteration;
mod markets;
mod mixed;
mod nesting;
mod nests;
mod newton;
mod nodes;
mod noise;
mod oligopoly;
mod one_market;
mod outer;
mod pricing;
mod responses;
mod system;
mod tastes;
mod theta;

#[cfg(test)]
mod tests;

pub(crate) use competition::NoPrices;
pub(crate) use counts::{eta_gap, naive_logit_shift, naive_probit_shift, probit_eta_gap, unbiased_shift};
pub(crate) use inversion::{Inversion, Linearization, MeanUtilities};
pub(crate) use iteration::{Inner, InnerLoop};
pub(crate) use markets::{Markets, Sales};
pub(crate) use nests::Nests;
pub(crate) use nodes::{Integration, Quadrature};
pub(crate) use oligopoly::{DemandState, Oligopoly, PriceSlopes};
pub(crate) use one_market::{MarketSpace, Offer, OneMarket, Ownership};
pub(crate) use responses::Slopes;
pub(crate) use system::{Demand, Mixture};
pub(crate) use tastes::Distribution;
pub(crate) use theta::{Element, ThetaLayout};
