//! The machinery of conditional moment inequalities.

mod bands;
mod cubes;
mod resample;

pub(crate) use bands::{Bands, Design, Direction, Solver};
pub(crate) use cubes::{Cubes, Instruments, Sparse};
pub(crate) use resample::{bootstrap_counts, subsample_counts};
