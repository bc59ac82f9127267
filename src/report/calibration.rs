//! The output of `calibrate`, beside its study.

use std::path::Path;

use super::table::{Row, Table};
use super::{Report, estimates, plural};
use crate::data::write::{rounded_text, write_file};
use crate::data::{self, Column, Groups};
use crate::error::{Error, Result};
use crate::numeric::sample;
use crate::run::engine::Estimation;
use crate::study::registry::Design;

const COLUMNS: [&str; 4] = ["real", "simulated", "least", "most"];

/// One figure of the real data, and the same of each simulated data set.
pub(crate) struct Likeness {
    pub name: String,
    pub real: f64,
    pub simulated: Vec<f64>,
}

impl Likeness {
    pub fn range(&self) -> [f64; 2] {
        [f64::min, f64::max].map(|end| self.simulated.iter().copied().reduce(end).unwrap_or(f64::NAN))
    }

    fn values(&self) -> [f64; 4] {
        let [least, most] = self.range();
        [self.real, sample::mean(&self.simulated), least, most]
    }
}

/// Writes the files of `estimate`, `calibration.csv` and `calibration.md`. It gives the report and the CSV's rows.
pub(crate) fn write_calibration(
    directory: &Path,
    title: &str,
    data: &data::Table,
    estimation: &Estimation,
    likeness: &[Likeness],
    design: &Design,
) -> Result<(Report, data::Table)> {
    let mut comparison = data::Table::new(likeness.len());
    let names = Groups::of_text(likeness.iter().map(|row| row.name.as_str()));
    comparison.insert_column("fact".into(), Column::Text(names, Error::input("the column `fact` holds text")));
    for (place, name) in COLUMNS.into_iter().enumerate() {
        comparison.insert(name, likeness.iter().map(|row| row.values()[place]).collect())?;
    }
    comparison.write(directory.join("calibration.csv"))?;

    let mut report = estimates::write_estimates(directory, title, data, std::slice::from_ref(estimation))?;
    report.tables[0].title = Some(format!("The truth: the estimates of {}", estimation.method));
    report.tables[0].rows.retain(|row| super::figure::is_main(&row.labels[0]));
    let row = |label: &str, cells: Vec<String>| Row { labels: vec![label.to_string()], cells, ..Row::default() };
    let constants = design.constants.iter().map(|constant| row(&constant.key, vec![constant.value.to_string()]));
    report.tables.push(Table {
        title: Some("Constants".into()),
        stub: vec!["constant".into()],
        columns: vec![vec!["value".into()]],
        rows: constants.collect(),
        legend: "study.toml says what each means.".into(),
        ..Table::default()
    });
    let count = likeness.first().map_or(0, |row| row.simulated.len());
    report.tables.push(Table {
        title: Some("Real and simulated data".into()),
        stub: vec!["fact".into()],
        columns: COLUMNS.map(|name| vec![name.to_string()]).into(),
        rows: likeness.iter().map(|fact| row(&fact.name, fact.values().map(rounded_text).into())).collect(),
        legend: format!("The mean, the least and the most of {count} simulated {}.", plural(count, "data set")),
        ..Table::default()
    });
    report.notes.extend(design.doubts.iter().map(|doubt| format!("Warning: {doubt}.")));
    report.notes.extend(design.assumptions.iter().map(|sentence| format!("Assumed: {sentence}")));
    write_file(&directory.join("calibration.md"), report.markdown().as_bytes())?;
    Ok((report, comparison))
}
