//! `simulate`, `estimate` and `calibrate`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::chosen::{Chosen, FOR_PROGRAMS, Threads};
use super::json;
use super::output::{show, tell};
use crate::data::{ReadOptions, Table};
use crate::error::{Error, Result};
use crate::report::{shell_word, write_estimates, write_sensitivity};
use crate::run::engine;
use crate::run::store::Run;
use crate::study::{Registry, Study};
use crate::warning::Warning;

#[derive(Args)]
pub(super) struct Simulate {
    #[command(flatten)]
    pub study: Chosen,
    /// The replication, from 1
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u32).range(1..))]
    pub rep: u32,
    /// The CSV file to write
    #[arg(long, value_name = "FILE")]
    pub out: PathBuf,
    /// Also write the consumers that a study with demographics draws, for `estimate --agents`
    #[arg(long, value_name = "FILE")]
    pub agents: Option<PathBuf>,
    /// Write binary tables in place of CSV
    #[arg(long, help_heading = FOR_PROGRAMS)]
    pub binary: bool,
}

#[derive(Args)]
pub(super) struct Estimate {
    #[command(flatten)]
    pub study: Chosen,
    /// The data, with a header row: CSV, TSV, xlsx or Stata .dta, with or without gzip
    #[arg(long, value_name = "FILE")]
    pub data: PathBuf,
    /// Consumers by market: market_ids, weights, nodes0, nodes1, ... and any demographics
    #[arg(long, value_name = "FILE")]
    pub agents: Option<PathBuf>,
    /// Run only this method; may be given more than once
    #[arg(long, value_name = "NAME")]
    pub method: Vec<String>,
    /// Estimate at each of these values, as in method.Bound.r_bar=10,25,50; a KEY alone takes the study's levels
    #[arg(long, value_name = "KEY=A,B,C")]
    pub sweep: Vec<String>,
    /// The directory for estimates.csv
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub threads: Threads,
    #[command(flatten)]
    pub reading: ReadOptions,
}

#[derive(Args)]
pub(super) struct Calibrate {
    #[command(flatten)]
    pub study: Chosen,
    /// The data, with a header row: CSV, TSV, xlsx or Stata .dta, with or without gzip
    #[arg(long, value_name = "FILE")]
    pub data: PathBuf,
    /// The method whose fit is the truth [default: the study's only one]
    #[arg(long, value_name = "NAME")]
    pub method: Option<String>,
    /// The directory for study.toml and its template
    #[arg(long, value_name = "DIR")]
    pub out: PathBuf,
    #[command(flatten)]
    pub threads: Threads,
    #[command(flatten)]
    pub reading: ReadOptions,
}

pub(super) fn calibrate(arguments: &Calibrate, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    let data = study.read_data_with(&arguments.data, None, &arguments.reading)?;
    let calibration = engine::thread_pool(arguments.threads.threads)?
        .install(|| study.calibrate(&data, arguments.method.as_deref(), &arguments.out))?;
    json::estimations(std::slice::from_ref(&calibration.estimation));
    show(&calibration.report)?;
    // A person has read them in the report.
    calibration.warnings.iter().filter(|_| json::is_on()).for_each(|text| tell(format_args!("warning: {text}")));
    tell(format_args!("next: simetrics run {}", shell_word(&calibration.study.to_string_lossy())));
    Ok(())
}

pub(super) fn simulate(arguments: &Simulate, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry.allow_external_methods())?;
    let plan = study.plan()?;
    if plan.designs.len() > 1 {
        let first = plan.layout.describe(&plan.layout.scenarios[0]);
        tell(format_args!(
            "note: the sweep has {} designs; this is the first, with {first}. Choose another with --set",
            plan.designs.len()
        ));
    }
    let data = study.simulate(arguments.rep)?;
    let write =
        |table: &Table, path: &Path| if arguments.binary { table.write_as_binary(path) } else { table.write(path) };
    match (&data.agents, &arguments.agents) {
        (Some(agents), Some(path)) => write(agents, path)?,
        (None, Some(_)) => {
            return Err(Error::input("this study draws no demographics").at("--agents").hint("leave it out"));
        }
        (Some(_), None) => {
            tell(format_args!("note: the methods also see the consumers drawn; --agents FILE writes them"))
        }
        (None, None) => {}
    }
    write(&data.table, &arguments.out)
}

pub(super) fn estimate(arguments: &Estimate, registry: Registry) -> Result<()> {
    let study = arguments.study.load(registry)?;
    if Run::is_at(&arguments.out) || arguments.out.is_file() {
        return Err(Error::input("this is a run directory or a file")
            .at(arguments.out.display())
            .hint("choose another --out"));
    }
    if !arguments.sweep.is_empty() {
        return estimate_sweep(arguments, study);
    }
    study.unused_sweep()?.iter().for_each(|note| tell(format_args!("note: {note}")));
    let data = study.read_data_with(&arguments.data, arguments.agents.as_deref(), &arguments.reading)?;
    let estimations =
        engine::thread_pool(arguments.threads.threads)?.install(|| study.estimate(&data, &arguments.method))?;
    json::estimations(&estimations);
    let title = format!("{} on {}", study.name(), arguments.data.display());
    show(&write_estimates(&arguments.out, &title, &data.table, &estimations)?)?;
    tell(format_args!("outputs are in {}", arguments.out.display()));
    if estimations.iter().flat_map(|estimation| &estimation.fit.estimates).all(|row| row.failure.is_some()) {
        return Err(Error::other("no method gave a result").hint("the status of each says why"));
    }
    Ok(())
}

fn estimate_sweep(arguments: &Estimate, study: Study) -> Result<()> {
    let study = arguments.sweep.iter().try_fold(study, |study, flag| match flag.contains('=') {
        true => study.sweep_by("--sweep", flag),
        false => study.sweep_as_written("--sweep", flag),
    })?;
    study.unused_sweep()?.iter().for_each(|note| tell(format_args!("note: {note}")));
    let read = |study: &Study| study.read_data_with(&arguments.data, arguments.agents.as_deref(), &arguments.reading);
    let data = read(&study.at_each_level()?.1[0].study)?;
    let may_differ = study.sweeps_the_data();
    let at_level = |study: &Study| if may_differ { read(study) } else { Ok(data.clone()) };
    let sensitivity = engine::thread_pool(arguments.threads.threads)?
        .install(|| study.estimate_sweep_on(&at_level, may_differ, &arguments.method))?;
    sensitivity.scenarios.iter().for_each(|(_, estimations)| json::estimations(estimations));
    if sensitivity.is_idle {
        tell(Warning::no_effect("--sweep", "its levels all give the same data and methods"));
    }
    let title = format!("{} on {}", study.name(), arguments.data.display());
    let data = Some(&data.table).filter(|_| !may_differ);
    show(&write_sensitivity(
        &arguments.out,
        &title,
        data,
        &sensitivity,
        (&study.labels(), study.has_figure_titles()),
    )?)?;
    tell(format_args!("outputs are in {}", arguments.out.display()));
    let estimations = sensitivity.scenarios.iter().flat_map(|(_, estimations)| estimations);
    if estimations.flat_map(|estimation| &estimation.fit.estimates).all(|row| row.failure.is_some()) {
        return Err(Error::other("no method gave a result").hint("the status of each says why"));
    }
    Ok(())
}
