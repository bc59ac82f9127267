//! The output of `estimate`.

use std::path::Path;

use indexmap::IndexSet;

use super::Report;
use super::table::{Row, Table, fixed};
use crate::data::write::CsvFile;
use crate::engine::Estimation;
use crate::error::{Error, Result};
use crate::outcome::Estimate;
use crate::store::{COLUMNS, row_cells};

/// Writes `estimates.csv` and `timings.csv`.
pub(crate) fn write_estimates(directory: &Path, title: &str, estimations: &[Estimation]) -> Result<Report> {
    std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))?;
    let rows = || {
        estimations
            .iter()
            .flat_map(|estimation| estimation.fit.estimates.iter().map(move |row| (&estimation.method, row)))
    };
    let extra: IndexSet<String> = rows().flat_map(|(_, row)| &row.extra).map(|(name, _)| name.clone()).collect();
    let mut file =
        CsvFile::create(&directory.join("estimates.csv"), COLUMNS.into_iter().chain(extra.iter().map(String::as_str)))?;
    rows().try_for_each(|(method, row)| file.row(row_cells(method, row, None, &extra)))?;
    file.finish()?;
    let mut file = CsvFile::create(&directory.join("timings.csv"), ["method", "seconds", "evaluations"])?;
    for Estimation { method, fit, seconds } in estimations {
        file.row([method.clone(), format!("{seconds:.6}"), fit.evaluations.to_string()])?;
    }
    file.finish()?;

    let mut notes = IndexSet::new();
    for Estimation { method, fit, .. } in estimations {
        notes.extend(fit.notes.iter().map(|note| format!("{method}: {note}.")));
        notes.extend(
            fit.estimates
                .iter()
                .filter_map(|row| row.failure.as_ref())
                .map(|failure| format!("{method}, `{}`: {}.", failure.status, failure.detail)),
        );
    }
    Ok(Report {
        title: title.to_string(),
        lead: Vec::new(),
        tables: estimations.iter().map(table).collect(),
        notes: notes.into_iter().collect(),
    })
}

fn table(estimation: &Estimation) -> Table {
    let rows = &estimation.fit.estimates;
    let values = |row: &Estimate| [row.estimate, row.se, row.lower, row.upper, row.statistic, row.critical];
    let names = ["estimate", "se", "lower", "upper", "statistic", "critical"];
    let used: Vec<usize> = (0..names.len()).filter(|&i| rows.iter().any(|row| values(row)[i].is_some())).collect();
    let row = |row: &Estimate| {
        let status = if row.get("at_bound") == Some(1.0) { "at a bound" } else { row.status() };
        let cells = used.iter().map(|&i| values(row)[i].map(number).unwrap_or_default());
        Row {
            labels: vec![row.parameter.clone()],
            cells: cells.chain([status.to_string()]).collect(),
            ..Row::default()
        }
    };
    Table {
        title: Some(estimation.method.clone()),
        stub: vec!["parameter".to_string()],
        columns: used.iter().map(|&i| names[i]).chain(["status"]).map(|name| vec![name.to_string()]).collect(),
        rows: rows.iter().map(row).collect(),
        legend: String::new(),
    }
}

/// Four decimals would show a small coefficient as zero.
fn number(value: f64) -> String {
    if value != 0.0 && value.abs() < 1e-3 { format!("{value:.3e}") } else { fixed(value, 4) }
}
