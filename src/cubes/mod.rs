//! Instrument cubes, and the solver of the criteria that are built on them.

mod bands;
mod bias;
mod collection;
mod design;
mod elimination;
mod equations;
mod hypercubes;

#[cfg(test)]
mod tests;

pub(crate) use bands::{Bands, Direction, Solver};
pub(crate) use bias::Regressors;
pub(crate) use collection::Cubes;
pub(crate) use design::Design;
pub(crate) use hypercubes::Instruments;
