//! One hash of every DGP and method as written. It is all that a run of format 1 knows its study by.

use indexmap::{IndexMap, IndexSet};

use super::scenario::Built;
use crate::random::digest;
use crate::traits::Dgp;

/// For each seed and DGP: the text that the seeds hash, and the methods that run on its data.
#[derive(Default)]
pub(super) struct Fingerprint(IndexMap<(u64, String), (String, IndexSet<String>)>);

impl Fingerprint {
    /// Takes each method of each scenario, in order.
    pub fn add(&mut self, seed: u64, dgp: &Built<dyn Dgp>, method_as_written: String) {
        let design = self.0.entry((seed, dgp.as_written.to_string()));
        let (_, methods) = design.or_insert_with(|| (dgp.seed_text(), IndexSet::new()));
        methods.insert(method_as_written);
    }

    pub fn finish(self) -> String {
        let lines = self.0.iter().map(|((seed, _), (seed_text, methods))| {
            format!("{seed} {seed_text} {:?}", methods.iter().collect::<Vec<_>>())
        });
        digest(lines.collect::<Vec<_>>().join("\n").as_bytes())
    }
}
