//! `summarize`: the measures for replications made by other software.

use std::path::PathBuf;

use clap::Args;

use super::output::{show_run, tell};
use crate::data::ReadOptions;
use crate::error::{Error, Result};
use crate::library::Run;
use crate::study::{Mcse, SummarySettings};
use crate::summary::{Columns, Foreign};
use crate::warning::Warning;

#[derive(Args)]
pub(super) struct Summarize {
    /// The replications, one row an estimate: CSV, TSV, xlsx or Stata .dta, with or without gzip
    file: PathBuf,
    /// The column of estimates
    #[arg(long, value_name = "COL", required_unless_present = "lower")]
    estimate: Option<String>,
    /// The column that names each row's estimator
    #[arg(long, value_name = "COL")]
    method: Option<String>,
    /// The true value, or the column that holds it
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    truth: String,
    /// The column of standard errors
    #[arg(long, value_name = "COL", requires = "estimate")]
    se: Option<String>,
    /// The column of the intervals' lower limits
    #[arg(long, value_name = "COL", requires = "upper")]
    lower: Option<String>,
    /// The column of the intervals' upper limits
    #[arg(long, value_name = "COL", requires = "lower")]
    upper: Option<String>,
    /// The level of the normal intervals that standard errors give [default: 0.95]
    #[arg(long, value_name = "P")]
    level: Option<f64>,
    /// The columns of the design's factors
    #[arg(long, value_name = "COL,COL", value_delimiter = ',')]
    by: Vec<String>,
    /// The column that names each row's parameter
    #[arg(long, value_name = "COL")]
    parameter: Option<String>,
    /// The column that pairs rows across methods [default: their order in the file]
    #[arg(long, value_name = "COL")]
    replication: Option<String>,
    /// The method that precision gains are measured against [default: the first]
    #[arg(long, value_name = "NAME")]
    reference: Option<String>,
    /// What the Monte Carlo standard errors of sd and of the measures made from it assume
    #[arg(long, value_name = "KIND", default_value = "robust")]
    mcse: Mcse,
    /// The directory for the outputs
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    reading: ReadOptions,
}

pub(super) fn summarize(arguments: Summarize) -> Result<()> {
    let Summarize {
        file,
        estimate,
        method,
        truth,
        se,
        lower,
        upper,
        level,
        by,
        parameter,
        replication,
        reference,
        mcse,
        out,
        reading,
    } = arguments;
    if level.is_some() && (se.is_none() || lower.is_some()) {
        tell(Warning::no_effect("--level", "no interval is made from a standard error"));
    }
    let level = level.unwrap_or(0.95);
    if !(0.0 < level && level < 1.0) {
        return Err(Error::input(format!("{level} is out of range"))
            .at("--level")
            .hint("give a fraction, such as 0.95"));
    }
    let named = [&estimate, &method, &se, &lower, &upper, &parameter, &replication].into_iter().flatten();
    let table = reading.read(&file, &named.chain(&by).chain([&truth]).map(String::as_str).collect::<Vec<_>>())?;
    table.notes().iter().for_each(|note| tell(format_args!("note: {note}")));
    let columns = Columns {
        estimate,
        se,
        limits: lower.zip(upper).map(Into::into),
        method,
        parameter,
        replication,
        by,
        truth,
        level,
    };
    let foreign = Foreign::new(&table, &columns)?;
    if let Some(name) = reference.as_ref().filter(|name| !foreign.methods().contains(name)) {
        return Err(Error::unknown("method", name, foreign.methods()).at("--reference"));
    }
    if reference.is_some() && foreign.methods().len() == 1 {
        tell(Warning::no_effect("--reference", "there is no other method to compare with it"));
    }
    if foreign.is_pairing_doubtful {
        tell(
            "warning: the methods have different numbers of rows, so precision gains may pair the wrong ones; use --replication",
        );
    }
    let name = file.file_name().unwrap_or_default().to_string_lossy();
    let summary = SummarySettings { reference, mcse, ..SummarySettings::default() };
    show_run(&Run::of_foreign(&name, &foreign, &columns, summary, &out)?)
}
