//! The flags that choose a study, which several commands share.

use clap::{Args, ValueHint};

use super::tell;
use crate::error::Result;
use crate::report::plain;
use crate::study::{Registry, Study};
use crate::warning::Warning;

#[derive(Args)]
pub(super) struct Chosen {
    /// The name of a built-in study, or a TOML or JSON file
    #[arg(value_hint = ValueHint::FilePath)]
    pub study: String,
    /// Change a setting, or pin a swept one, as in dgp.markets=50
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
    /// Use this seed in place of the study's
    #[arg(long, value_parser = clap::value_parser!(u64).range(..=i64::MAX as u64))]
    pub seed: Option<u64>,
    /// Let the study run the programs that its `external` methods name
    #[arg(long)]
    pub allow_external: bool,
}

impl Chosen {
    pub fn load(&self, registry: Registry) -> Result<Study> {
        let registry = if self.allow_external { registry.allow_external() } else { registry };
        let study =
            Study::load(&self.study)?.with_registry(registry).with_listener(|note| match Warning::parse(note) {
                Some(_) => tell(plain(note)),
                None => tell(format_args!("note: {note}")),
            });
        let seed = self.seed.map(|seed| format!("seed={seed}"));
        self.set.iter().chain(&seed).try_fold(study, |study, assignment| study.set(assignment))
    }
}
