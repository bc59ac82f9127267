//! The flags that several commands share.

use std::path::PathBuf;

use clap::builder::RangedU64ValueParser;
use clap::{Args, ValueHint};

use super::output::tell;
use super::values::replication_count;
use crate::error::Result;
use crate::limits;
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
    /// Let the study run the programs that its `external` methods and DGP name
    #[arg(long)]
    pub allow_external: bool,
    #[command(flatten)]
    pub driven: Driven,
}

pub(super) const FOR_PROGRAMS: &str = "For programs that drive simetrics";

#[derive(Args, Default)]
pub(super) struct Driven {
    /// A program wrote the study: its paths are relative to the working directory, and errors name no line
    #[arg(long, help_heading = FOR_PROGRAMS)]
    generated: bool,
    /// A JSON file that names a worker and its functions, which the study may use with the kind `function`
    #[arg(long, value_name = "FILE", help_heading = FOR_PROGRAMS)]
    functions: Option<PathBuf>,
}

impl Driven {
    /// Whether the command line names files of the calling program, so that no person could give it again.
    pub fn is_used(&self) -> bool {
        self.generated || self.functions.is_some()
    }
}

impl Chosen {
    pub fn load(&self, registry: Registry) -> Result<Study> {
        let registry = if self.allow_external { registry.allow_external() } else { registry };
        let registry =
            self.driven.functions.iter().try_fold(registry, |registry, path| registry.with_functions(path))?;
        let study = if self.driven.generated { Study::load_generated(&self.study) } else { Study::load(&self.study) };
        let study = study?.with_registry(registry).with_listener(|note| match Warning::parse(note) {
            Some(_) => tell(plain(note)),
            None => tell(format_args!("note: {note}")),
        });
        let study = self.set.iter().try_fold(study, |study, assignment| study.set_by("--set", assignment))?;
        self.seed.into_iter().try_fold(study, Study::with_seed)
    }
}

#[derive(Args)]
pub(super) struct Swept {
    #[command(flatten)]
    pub chosen: Chosen,
    /// Sweep a setting, as in method.Bound.r_bar=10,25,50
    #[arg(long, value_name = "KEY=A,B,C")]
    pub sweep: Vec<String>,
    /// The number of replications, in place of the study's
    #[arg(long, value_name = "N", value_parser = replication_count())]
    pub reps: Option<u32>,
}

impl Swept {
    pub fn load(&self, registry: Registry) -> Result<Study> {
        let study = self.chosen.load(registry)?;
        let study = self.sweep.iter().try_fold(study, |study, levels| study.sweep_by("--sweep", levels))?;
        self.reps.iter().try_fold(study, |study, count| study.pin("--set", &format!("replications={count}")))
    }
}

#[derive(Args)]
pub(super) struct Threads {
    /// The number of threads [default: one a core]
    #[arg(long, value_name = "N", value_parser = RangedU64ValueParser::<usize>::new().range(1..=limits::THREADS as u64))]
    pub threads: Option<usize>,
}

#[derive(Args)]
pub(super) struct Reuse {
    /// Another run directory to take fits from, which is only read; may be given more than once
    #[arg(long, value_name = "DIR")]
    pub reuse: Vec<PathBuf>,
}
