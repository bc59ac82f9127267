//! Data-generating processes.

use crate::data::Dataset;
use crate::error::Result;
use crate::memory::DataSize;
use crate::random::Rng;

/// Draws data sets. One is built for each design in a study, and serves all threads.
pub trait Dgp: Send + Sync {
    /// The columns of every data set, so that the methods' settings can be checked before any draw.
    fn columns(&self) -> Vec<String>;

    /// Draws one data set, with `rng` as its only source of randomness.
    ///
    /// # Errors
    /// An error fails this replication for every method. It is never redrawn.
    fn draw(&self, rng: &mut Rng) -> Result<Dataset>;

    /// The size of a data set, if the settings tell it. Messages about memory then name them.
    fn size(&self) -> Option<DataSize> {
        None
    }
}
