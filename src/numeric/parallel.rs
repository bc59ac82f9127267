//! One map for both serial and parallel work.

use rayon::prelude::*;

/// `work(0)`, ..., `work(count - 1)`, on rayon's threads if `parallel`.
pub(crate) fn each<T: Send>(parallel: bool, count: usize, work: impl Fn(usize) -> T + Send + Sync) -> Vec<T> {
    if parallel { (0..count).into_par_iter().map(work).collect() } else { (0..count).map(work).collect() }
}
