//! `summarize`: the measures for replications made by other software.

use std::path::PathBuf;

use clap::Args;
use indexmap::IndexSet;

use super::output::{show_run, tell};
use crate::data::{ReadOptions, Table};
use crate::error::{Error, Result};
use crate::library::{Run, Sorted};
use crate::measure::Further;
use crate::study::{DATA, Layout, Mcse, Presentation, SummarySettings, check_measure};
use crate::summary::{Columns, Foreign, OwnFile};
use crate::warning::Warning;

#[derive(Args)]
pub(super) struct Summarize {
    /// The replications, one row an estimate: CSV, TSV, xlsx or Stata .dta, with or without gzip
    file: PathBuf,
    /// The column of estimates
    #[arg(long, value_name = "COL")]
    estimate: Option<String>,
    /// The column that names each row's estimator
    #[arg(long, value_name = "COL")]
    method: Option<String>,
    /// The true value, or the column that holds it
    #[arg(long, value_name = "X", allow_hyphen_values = true)]
    truth: Option<String>,
    /// The column of standard errors
    #[arg(long, value_name = "COL", requires = "estimate")]
    se: Option<String>,
    /// The column of the intervals' lower limits
    #[arg(long, value_name = "COL", requires = "upper")]
    lower: Option<String>,
    /// The column of the intervals' upper limits
    #[arg(long, value_name = "COL", requires = "lower")]
    upper: Option<String>,
    /// The degrees of freedom, or the column that holds them, for Student's intervals
    #[arg(long, value_name = "X", requires = "se", conflicts_with = "lower")]
    df: Option<String>,
    /// The column of p-values, which then decide rejection
    #[arg(long, value_name = "COL")]
    p_value: Option<String>,
    /// The size of the tests that p-values give [default: 0.05]
    #[arg(long, value_name = "P")]
    alpha: Option<f64>,
    /// Further measures, such as median_absolute_error, quantile.05, rejection.10 or mean.COLUMN
    #[arg(long, value_name = "NAME,NAME", value_delimiter = ',')]
    measures: Vec<String>,
    /// The level or the method that differences are taken against, as in method=OLS; may be given more than once
    #[arg(long, value_name = "NAME=LEVEL")]
    baseline: Vec<String>,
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

impl Summarize {
    /// Each flag that names a column, with the name that the column has in `replications.csv`.
    fn named(&self) -> [(&Option<String>, &'static str); 10] {
        [
            (&self.estimate, "estimate"),
            (&self.method, "method"),
            (&self.se, "se"),
            (&self.lower, "lower"),
            (&self.upper, "upper"),
            (&self.parameter, "parameter"),
            (&self.replication, "replication"),
            (&self.truth, "truth"),
            (&self.df, ""),
            (&self.p_value, ""),
        ]
    }

    /// The factors, if the table is a run's own file and the flags ask for no other reading of it.
    fn own_factors(&self, table: &Table) -> Option<Vec<String>> {
        let factors = OwnFile::factors(table)?;
        let agrees = self.named().iter().all(|(given, own)| given.as_ref().is_none_or(|given| given == own));
        let has_facts = table.groups("method").is_ok_and(|methods| methods.labels.iter().any(|name| name == DATA));
        let chooses_intervals = (self.se.is_some() || self.lower.is_some()) && !has_facts;
        let has_all_factors = self.by.is_empty() || self.by == factors;
        (agrees && has_all_factors && !chooses_intervals && self.level.is_none()).then_some(factors)
    }

    fn columns(&self) -> Result<Columns> {
        if self.estimate.is_none() && self.lower.is_none() && self.p_value.is_none() {
            let error = Error::input("no column of results is named").at(self.file.display());
            return Err(error.hint("give --estimate, or --lower and --upper, or --p-value"));
        }
        if self.level.is_some() && (self.se.is_none() || self.lower.is_some()) {
            tell(Warning::no_effect("--level", "no interval is made from a standard error"));
        }
        let averaged = self.measures.iter().filter_map(|name| match Further::named(name)? {
            Further::Mean(column) => Some(column.to_string()),
            _ => None,
        });
        Ok(Columns {
            estimate: self.estimate.clone(),
            se: self.se.clone(),
            limits: self.lower.clone().zip(self.upper.clone()).map(Into::into),
            method: self.method.clone(),
            parameter: self.parameter.clone(),
            replication: self.replication.clone(),
            by: self.by.clone(),
            truth: self.truth.clone(),
            df: self.df.clone(),
            p_value: self.p_value.clone(),
            averaged: averaged.collect(),
            level: fraction("--level", self.level.unwrap_or(0.95))?,
        })
    }

    fn settings(&self, layout: &Layout) -> Result<SummarySettings> {
        let methods = layout.scenarios.iter().flat_map(|scenario| scenario.methods.keys());
        let methods: IndexSet<&str> = methods.map(String::as_str).filter(|&name| name != DATA).collect();
        if let Some(name) = self.reference.as_deref().filter(|name| !methods.contains(name)) {
            return Err(Error::unknown("method", name, methods).at("--reference"));
        }
        if self.reference.is_some() && methods.len() == 1 {
            tell(Warning::no_effect("--reference", "there is no other method to compare with it"));
        }
        self.measures.iter().try_for_each(|name| check_measure(name)).map_err(|error| error.at("--measures"))?;
        let baseline = self.baseline.iter().map(|text| baseline_level(text, layout, &methods));
        Ok(SummarySettings {
            reference: self.reference.clone(),
            baseline: baseline.collect::<Result<_>>().map_err(|error| error.at("--baseline"))?,
            measures: self.measures.clone(),
            alpha: fraction("--alpha", self.alpha.unwrap_or(0.05))?,
            mcse: self.mcse,
            ..SummarySettings::default()
        })
    }

    fn store(&self, sorted: &Sorted, columns: serde_json::Value) -> Result<()> {
        let name = self.file.file_name().unwrap_or_default().to_string_lossy();
        let summary = self.settings(sorted.layout)?;
        let presentation = Presentation { title: format!("Summary of {name}"), summary, ..Presentation::default() };
        show_run(&Run::of_foreign(&name, sorted, columns, presentation, &self.out)?)
    }
}

fn fraction(flag: &str, value: f64) -> Result<f64> {
    if 0.0 < value && value < 1.0 {
        return Ok(value);
    }
    Err(Error::input(format!("{value} is out of range")).at(flag).hint("give a fraction, such as 0.95 or 0.05"))
}

fn baseline_level(text: &str, layout: &Layout, methods: &IndexSet<&str>) -> Result<(String, String)> {
    let (name, level) =
        text.split_once('=').ok_or_else(|| Error::input("expected NAME=LEVEL").hint("for example, method=OLS"))?;
    let factor = layout.factors.iter().find(|factor| *factor == name || factor.strip_prefix("by.") == Some(name));
    let levels = match factor {
        Some(factor) => layout.scenarios.iter().map(|scenario| layout.level(scenario, factor)).collect(),
        None if name == "method" => methods.clone(),
        None => {
            return Err(Error::unknown("factor", name, layout.factors.iter().map(String::as_str).chain(["method"])));
        }
    };
    if !levels.contains(level) {
        return Err(Error::unknown("level", level, levels));
    }
    Ok((factor.map_or(name, String::as_str).to_string(), level.to_string()))
}

pub(super) fn summarize(arguments: &Summarize) -> Result<()> {
    let named = arguments.named().into_iter().flat_map(|(given, _)| given).chain(&arguments.by);
    let table = arguments.reading.read(&arguments.file, &named.map(String::as_str).collect::<Vec<_>>())?;
    table.notes().iter().for_each(|note| tell(format_args!("note: {note}")));
    if let Some(factors) = arguments.own_factors(&table) {
        tell("note: the file is a run's replications.csv, so all its factors, intervals, tests and statuses are used");
        let own = OwnFile::new(&table, factors)?;
        let records = &|design, rows: &[usize]| own.records(design, rows);
        let sorted = Sorted { layout: &own.layout, replications: &own.replications, records };
        return arguments.store(&sorted, serde_json::json!({ "columns": "those of replications.csv" }));
    }
    let columns = arguments.columns()?;
    let foreign = Foreign::new(&table, &columns)?;
    if columns.truth.is_none() && columns.estimate.is_some() {
        tell("note: without --truth there is no bias, RMSE or coverage");
    }
    if foreign.is_pairing_doubtful {
        tell(
            "warning: the methods have different numbers of rows, so precision gains may pair the wrong ones; use --replication",
        );
    }
    let records = &|_, rows: &[usize]| foreign.records(rows);
    let sorted = Sorted { layout: &foreign.layout, replications: &foreign.replications, records };
    arguments.store(&sorted, serde_json::json!(columns))
}
