//! Random streams that depend on the study and the replication, and on nothing else.

use rand::SeedableRng;
use sha2::{Digest, Sha256};

/// The generator behind every draw. It works with the `rand` and `rand_distr` that this crate re-exports.
pub type Rng = rand_pcg::Pcg64Dxsm;

/// The seeds of one replication of one design.
#[derive(Clone)]
pub(crate) struct Seeds(Sha256);

impl Seeds {
    /// `design` is the canonical text of the DGP's resolved settings.
    pub fn new(seed: u64, design: &str, replication: u32) -> Self {
        Self(
            Sha256::new()
                .chain_update(seed.to_le_bytes())
                .chain_update((design.len() as u64).to_le_bytes())
                .chain_update(design)
                .chain_update(replication.to_le_bytes()),
        )
    }

    /// The hash fills the whole seed, because neighbouring PCG streams are correlated.
    pub fn rng(&self, purpose: &str) -> Rng {
        Rng::from_seed(self.0.clone().chain_update(purpose).finalize().into())
    }
}

/// The SHA-256 of `bytes`, in hexadecimal.
pub(crate) fn digest(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
pub(crate) fn test_rng(seed: u64) -> Rng {
    Seeds::new(seed, "test", 1).rng("test")
}

/// Property tests run from a fixed seed, so that a failure always repeats.
#[cfg(test)]
pub(crate) fn seeded_cases(cases: u32) -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rand::RngExt;

    #[test]
    fn every_ingredient_changes_the_stream() {
        let first =
            |seed, design, replication, purpose| Seeds::new(seed, design, replication).rng(purpose).random::<u64>();
        let base = first(1, "a", 1, "data");
        assert_eq!(base, first(1, "a", 1, "data"));
        for other in
            [first(2, "a", 1, "data"), first(1, "b", 1, "data"), first(1, "a", 2, "data"), first(1, "a", 1, "x")]
        {
            assert_ne!(base, other);
        }
    }
}
