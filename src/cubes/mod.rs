//! Instrument cubes, and the solver of the criteria that are built on them.

mod bands;
mod hypercubes;

pub(crate) use bands::{Bands, Design, Direction, Solver};
pub(crate) use hypercubes::{Cubes, Instruments, Sparse};
