//! The files of one request, and of its reply.

use std::io;
use std::path::Path;

use crate::data::read::read_limited;
use crate::data::{Dataset, ReadOptions, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;
use crate::limits;
use crate::traits::Estimate;

pub(super) const SEED: &str = "seed";

const REPLY: &str = "estimates.csv";
const TEXT: [&str; 3] = ["parameter", "status", "detail"];
const NUMBERS: [&str; 6] = ["estimate", "se", "lower", "upper", "statistic", "critical"];

/// These files live for one request, so unlike the outputs they are not synced to disk.
pub(super) fn write_request(
    directory: &Path,
    data: &Dataset,
    seed: i32,
    options: &[(String, String)],
) -> io::Result<()> {
    let write_table = |name: &str, table: &Table| {
        let mut file = csv::Writer::from_path(directory.join(name))?;
        file.write_record(table.names())?;
        (0..table.rows()).try_for_each(|row| file.write_record(table.row_text(row)))?;
        file.flush()
    };
    write_table("data.csv", &data.table)?;
    data.agents.iter().try_for_each(|agents| write_table("agents.csv", agents))?;
    let mut file = csv::Writer::from_path(directory.join("options.csv"))?;
    file.write_record(["name", "value"])?;
    file.write_record([SEED, &seed.to_string()])?;
    options.iter().try_for_each(|(name, value)| file.write_record([name, value]))?;
    file.flush()
}

pub(super) fn read_reply(directory: &Path, parameters: &[String], level: f64) -> Result<Vec<Estimate>> {
    let path = directory.join(REPLY);
    if !path.is_file() {
        return Err(Error::input(format!("it wrote no {REPLY}")));
    }
    let mut table = ReadOptions::plain(&TEXT).parse(&read_limited(&path, limits::REPLY_BYTES)?, REPLY)?;
    table.respell(&[&TEXT[..], &NUMBERS].concat());
    if !["estimate", "lower", "upper", "statistic", "status"].iter().any(|name| table.has(name)) {
        return Err(Error::unknown("column", "estimate", table.names()).at(REPLY));
    }
    let names = table.groups("parameter")?;
    let row = |row: usize| {
        let name = compact(names.label_of(row));
        if !parameters.contains(&name) {
            return Err(table.error(row, "parameter", format!("`{name}` is not among the method's `parameters`")));
        }
        estimate(&table, row, name, level)
    };
    (0..table.rows()).map(row).collect()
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
    if result.estimate.is_none() && !has_interval && result.statistic.is_none() && result.get("empty") != Some(1.0) {
        return Ok(Estimate::failed(result.parameter, Failure::new("not_finite", "the program gave no number")));
    }
    // A program that has columns for an interval and leaves them empty means that there is none.
    let gives_intervals = table.has("lower") || table.has("upper");
    Ok(match result.se.filter(|se| se.is_finite() && *se >= 0.0 && !gives_intervals) {
        Some(se) => result.with_se(se, level),
        None => result,
    })
}
