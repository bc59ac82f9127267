//! The files of one request, and of its reply.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::Path;

use indexmap::IndexMap;
use rand::RngExt;
use serde_json::{Map, Value};

use crate::data::read::read_limited;
use crate::data::{Dataset, ReadOptions, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;
use crate::limits;
use crate::random::Rng;
use crate::traits::{Estimate, Fit};

pub(super) const SEED: &str = "seed";

const REPLY: &str = "estimates.csv";
const TEXT: [&str; 3] = ["parameter", "status", "detail"];
const NUMBERS: [&str; 6] = ["estimate", "se", "lower", "upper", "statistic", "critical"];

/// What a worker is told in every request, besides the seed and the data.
pub(super) enum Request {
    /// A program gets CSV, which any language reads: one name and value for each item of its options.
    Program(Vec<(String, String)>),
    /// A function gets binary tables, and the keys of `call.json`, in which options keep their types.
    Function(Map<String, Value>),
}

impl Request {
    pub fn seed(&self, rng: &mut Rng) -> u64 {
        match self {
            // R and Stata take no larger seed.
            Self::Program(_) => rng.random_range(1..=i32::MAX).unsigned_abs().into(),
            Self::Function(_) => rng.random(),
        }
    }

    fn table_file(&self, name: &str) -> String {
        match self {
            Self::Program(_) => format!("{name}.csv"),
            Self::Function(_) => format!("{name}.table"),
        }
    }

    /// A DGP gets no data. These files live for one request, so unlike the outputs they are not synced to disk.
    pub fn write(&self, directory: &Path, data: Option<&Dataset>, seed: u64) -> io::Result<()> {
        if let Some(data) = data {
            self.write_table(&directory.join(self.table_file("data")), &data.table)?;
        }
        if let Some(agents) = data.and_then(|data| data.agents.as_ref()) {
            self.write_table(&directory.join(self.table_file("agents")), agents)?;
        }
        match self {
            Self::Program(options) => {
                let mut file = csv::Writer::from_path(directory.join("options.csv"))?;
                file.write_record(["name", "value"])?;
                file.write_record([SEED, &seed.to_string()])?;
                options.iter().try_for_each(|(name, value)| file.write_record([name, value]))?;
                file.flush()
            }
            Self::Function(keys) => {
                let mut call = Value::Object(keys.clone());
                call[SEED] = seed.into();
                std::fs::write(directory.join("call.json"), call.to_string())
            }
        }
    }

    fn write_table(&self, path: &Path, table: &Table) -> io::Result<()> {
        if let Self::Function(_) = self {
            return table.write_binary(&mut BufWriter::new(File::create(path)?));
        }
        let mut file = csv::Writer::from_path(path)?;
        file.write_record(table.names())?;
        (0..table.rows()).try_for_each(|row| file.write_record(table.row_text(row)))?;
        file.flush()
    }

    /// A DGP's reply.
    pub fn read_data(&self, directory: &Path) -> Result<Dataset> {
        let read = |name: &str| read_table(directory, name, &[], limits::DATA_BYTES);
        let name = self.table_file("data");
        let table = read(&name)?.ok_or_else(|| Error::input(format!("it wrote no {name}")))?;
        Ok(Dataset { agents: read(&self.table_file("agents"))?, truth: read_truth(directory)?, ..Dataset::new(table) })
    }
}

fn read_table(directory: &Path, name: &str, text: &[&str], limit: u64) -> Result<Option<Table>> {
    let path = directory.join(name);
    path.is_file().then(|| ReadOptions::plain(text).parse(&read_limited(&path, limit)?, name)).transpose()
}

fn read_text(directory: &Path, name: &str) -> Result<Option<String>> {
    let path = directory.join(name);
    let bytes = path.is_file().then(|| read_limited(&path, limits::REPLY_BYTES)).transpose()?;
    Ok(bytes.map(|bytes| String::from_utf8_lossy(&bytes).trim().to_string()))
}

/// The failure that a worker reports in place of a reply, if it does.
pub(super) fn read_failure(directory: &Path) -> Result<Option<Failure>> {
    if let Some(detail) = read_text(directory, "fault.txt")? {
        return Ok(Some(Failure::new(Failure::MACHINE_FAULT, detail)));
    }
    Ok(read_text(directory, "error.txt")?.map(|detail| Failure::new("exception", detail)))
}

fn read_truth(directory: &Path) -> Result<IndexMap<String, f64>> {
    let mut truth = IndexMap::new();
    let Some(table) = read_table(directory, "truth.csv", &["parameter"], limits::REPLY_BYTES)? else {
        return Ok(truth);
    };
    let names = table.groups("parameter")?;
    for (row, &value) in table.numbers("value")?.iter().enumerate() {
        if truth.insert(compact(names.label_of(row)), value).is_some() {
            return Err(table.error(row, "parameter", format!("`{}` stands twice", names.label_of(row))));
        }
    }
    Ok(truth)
}

/// A method's reply. With no `parameters` listed, it may name any.
pub(super) fn read_fit(directory: &Path, parameters: &[String], level: f64) -> Result<Fit> {
    let table = read_table(directory, REPLY, &TEXT, limits::REPLY_BYTES)?;
    let mut table = table.ok_or_else(|| Error::input(format!("it wrote no {REPLY}")))?;
    table.respell(&[&TEXT[..], &NUMBERS].concat());
    if !["estimate", "lower", "upper", "statistic", "p_value", "status"].iter().any(|name| table.has(name)) {
        return Err(Error::unknown("column", "estimate", table.names()).at(REPLY));
    }
    let names = table.groups("parameter")?;
    let row = |row: usize| {
        let name = compact(names.label_of(row));
        if !parameters.is_empty() && !parameters.contains(&name) {
            return Err(table.error(row, "parameter", format!("`{name}` is not among the method's `parameters`")));
        }
        estimate(&table, row, name, level)
    };
    let mut fit = Fit::new((0..table.rows()).map(row).collect::<Result<_>>()?);
    let notes = read_text(directory, "notes.txt")?.unwrap_or_default();
    fit.notes.extend(notes.lines().map(str::trim).filter(|note| !note.is_empty()).map(String::from));
    Ok(fit)
}

fn estimate(table: &Table, row: usize, parameter: String, level: f64) -> Result<Estimate> {
    let text = |name: &str| table.text(name, row).ok().filter(|text| !["", "NA", "."].contains(&text.as_str()));
    if let Some(status) = text("status").filter(|status| !status.eq_ignore_ascii_case("ok")) {
        let detail = text("detail").unwrap_or_else(|| "the program gave no detail".to_string());
        return Ok(Estimate::failed(parameter, Failure::new(status, detail)));
    }
    let mut result = Estimate::new(parameter);
    for name in table.names().filter(|name| !TEXT.contains(name)) {
        let value = Some(table.numbers_or_nan(name)?[row]).filter(|value| !value.is_nan());
        match name {
            "estimate" => result.estimate = value,
            "se" => result.se = value,
            "lower" => result.lower = value,
            "upper" => result.upper = value,
            "statistic" => result.statistic = value,
            "critical" => result.critical = value,
            _ => result.extra.extend(value.map(|value| (name.to_string(), value))),
        }
    }
    let has_interval = result.lower.is_some() || result.upper.is_some();
    let has_test = result.statistic.is_some() || result.get("p_value").is_some_and(|p| (0.0..=1.0).contains(&p));
    if result.estimate.is_none() && !has_interval && !has_test && result.get("empty") != Some(1.0) {
        return Ok(Estimate::failed(result.parameter, Failure::new("not_finite", "the program gave no number")));
    }
    // A program that has columns for an interval and leaves them empty means that there is none.
    let gives_intervals = table.has("lower") || table.has("upper");
    Ok(match result.se.filter(|se| se.is_finite() && *se >= 0.0 && !gives_intervals) {
        Some(se) => result.with_se(se, level),
        None => result,
    })
}
