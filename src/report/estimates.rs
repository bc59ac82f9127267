//! The output of `estimate`.

use std::path::Path;

use indexmap::{IndexMap, IndexSet};

use super::table::{Row, Table, fixed};
use super::{Report, plural};
use crate::data::{self, write::CsvFile};
use crate::demand::market::Sales;
use crate::error::{Error, Result};
use crate::run::engine::Estimation;
use crate::run::store::{COLUMNS, row_cells};
use crate::traits::Estimate;

/// More fixed effects than this would bury the estimates, so they are only written to the file.
const EFFECTS_SHOWN: usize = 20;

/// Writes `estimates.csv`, `timings.csv` and the methods' further tables.
pub(crate) fn write_estimates(
    directory: &Path,
    title: &str,
    data: &data::Table,
    estimations: &[Estimation],
) -> Result<Report> {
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
    for Estimation { method, fit, seconds, .. } in estimations {
        file.row([method.clone(), format!("{seconds:.6}"), fit.evaluations.to_string()])?;
    }
    file.finish()?;
    write_tables(directory, estimations)?;

    let mut notes = IndexSet::new();
    let has_matrix =
        estimations.iter().flat_map(|estimation| &estimation.tables).any(|(name, _)| name == "elasticities");
    if !has_matrix && directory.join("elasticities.csv").exists() {
        notes.insert("elasticities.csv was there already, and does not belong to these estimates.".to_string());
    }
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
        lead: vec![describe(data)],
        tables: estimations.iter().map(table).collect(),
        notes: notes.into_iter().collect(),
    })
}

/// One file for each name, with a column for the method.
fn write_tables(directory: &Path, estimations: &[Estimation]) -> Result<()> {
    let mut files = IndexMap::new();
    for Estimation { method, tables, .. } in estimations {
        for (name, table) in tables {
            if !files.contains_key(name) {
                let header = ["method"].into_iter().chain(table.names());
                files.insert(name, CsvFile::create(&directory.join(format!("{name}.csv")), header)?);
            }
            (0..table.rows())
                .try_for_each(|row| files[name].row([method.clone()].into_iter().chain(table.row_text(row))))?;
        }
    }
    files.into_values().try_for_each(CsvFile::finish)
}

fn describe(data: &data::Table) -> String {
    match Sales::of(data) {
        Ok(sales) => {
            let (markets, zeros) = (sales.markets.ranges.len(), 100.0 * sales.zero_share());
            format!("{} rows in {markets} {}. Zero shares: {zeros:.1}%.", data.rows(), plural(markets, "market"))
        }
        Err(_) => format!("{} rows.", data.rows()),
    }
}

/// The main columns, then those of the method's own that a paper would print.
fn figures(row: &Estimate) -> impl Iterator<Item = (&str, f64)> {
    let main = [row.estimate, row.se, row.lower, row.upper, row.statistic, row.critical];
    let own =
        row.extra.iter().map(|(name, value)| (name.as_str(), *value)).filter(|(name, _)| match name.split_once('.') {
            Some((end, level)) => {
                (matches!(end, "lower" | "upper") && level.parse::<f64>().is_ok()) || *name == "se.usual"
            }
            None => matches!(*name, "p_value" | "set_lower" | "set_upper" | "r_hat" | "ess"),
        });
    COLUMNS[3..9].iter().zip(main).filter_map(|(&name, value)| Some((name, value?))).chain(own)
}

fn table(estimation: &Estimation) -> Table {
    let is_effect = |row: &&Estimate| row.parameter.starts_with("effect.");
    let effects: Vec<&Estimate> = estimation.fit.estimates.iter().filter(is_effect).collect();
    let rows = || estimation.fit.estimates.iter().filter(|row| effects.len() <= EFFECTS_SHOWN || !is_effect(row));
    let mut used: IndexSet<&str> = rows().flat_map(figures).map(|(name, _)| name).collect();
    used.sort_by_key(|name| COLUMNS.iter().position(|column| column == name).unwrap_or(COLUMNS.len()));
    let row = |row: &Estimate| {
        let flags = [("at_bound", "at a bound"), ("empty", "empty set")];
        let status = flags.iter().find(|(flag, _)| row.get(flag) == Some(1.0)).map_or(row.status(), |(_, text)| text);
        let cell =
            |name: &&str| figures(row).find(|(own, _)| own == name).map(|(_, value)| number(value)).unwrap_or_default();
        Row {
            labels: vec![row.parameter.clone()],
            cells: used.iter().map(cell).chain([status.to_string()]).collect(),
            ..Row::default()
        }
    };
    let mut legend =
        estimation.description.iter().cloned().chain([diagnostics(estimation)]).collect::<Vec<_>>().join(" ");
    if effects.len() > EFFECTS_SHOWN {
        let failed = effects.iter().filter(|row| row.failure.is_some()).count();
        legend +=
            &format!(" estimates.csv also has {} fixed effects, of which {failed} are not identified.", effects.len());
    }
    Table {
        title: Some(estimation.method.clone()),
        stub: vec!["parameter".to_string()],
        columns: used.iter().chain(&["status"]).map(|name| vec![name.to_string()]).collect(),
        rows: rows().map(row).collect(),
        legend,
    }
}

fn diagnostics(Estimation { fit, .. }: &Estimation) -> String {
    let first = |column: &str| fit.estimates.iter().find_map(|row| row.get(column));
    let search = first("gradient")
        .map(|gradient| format!("Converged in {} evaluations, with a gradient of {gradient:.1e}.", fit.evaluations));
    let objective = first("objective").map(|objective| format!("Objective: {}.", number(objective)));
    let resamples = first("failed_resamples").map(|failed| format!("Failed resamples: {failed}."));
    let starts = first("starts_converged")
        .zip(first("starts_at_minimum"))
        .map(|(converged, best)| format!("Starts that converged: {converged}, of which {best} reached this minimum."));
    let divergences = first("divergences").map(|count| format!("Divergent transitions: {count}."));
    [search, objective, starts, resamples, divergences].into_iter().flatten().collect::<Vec<_>>().join(" ")
}

/// Four decimals would show a small coefficient as zero.
fn number(value: f64) -> String {
    if value != 0.0 && value.abs() < 1e-3 { format!("{value:.3e}") } else { fixed(value, 4) }
}
