//! The output of `estimate`.

use std::path::Path;

use indexmap::{IndexMap, IndexSet};

use super::table::{Row, Table};
use super::{Report, plural};
use crate::cleaning::markets_and_zeros;
use crate::data;
use crate::data::write::{CsvFile, rounded_text};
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
    let Some((markets, zeros)) = markets_and_zeros(data) else { return format!("{} rows.", data.rows()) };
    format!("{} rows in {markets} {}. Zero shares: {:.1}%.", data.rows(), plural(markets, "market"), 100.0 * zeros)
}

/// The main columns, the intervals at further levels, and the method's own columns that are to be `shown`.
fn figures<'a>(row: &'a Estimate, shown: &'a [String]) -> impl Iterator<Item = (&'a str, f64)> {
    let main = [row.estimate, row.se, row.lower, row.upper, row.statistic, row.critical];
    let is_interval = |name: &str| {
        name.split_once('.')
            .is_some_and(|(end, level)| matches!(end, "lower" | "upper") && level.parse::<f64>().is_ok())
    };
    let own = row.extra.iter().filter(move |(name, _)| is_interval(name) || shown.contains(name));
    let main = COLUMNS[3..9].iter().zip(main).filter_map(|(&name, value)| Some((name, value?)));
    main.chain(own.map(|(name, value)| (name.as_str(), *value)))
}

fn table(estimation: &Estimation) -> Table {
    let is_effect = |row: &&Estimate| row.parameter.starts_with("effect.");
    let effects: Vec<&Estimate> = estimation.fit.estimates.iter().filter(is_effect).collect();
    let rows = || estimation.fit.estimates.iter().filter(|row| effects.len() <= EFFECTS_SHOWN || !is_effect(row));
    let shown = &estimation.shown_columns;
    let mut used: IndexSet<&str> = rows().flat_map(|row| figures(row, shown)).map(|(name, _)| name).collect();
    used.sort_by_key(|name| COLUMNS.iter().position(|column| column == name).unwrap_or(COLUMNS.len()));
    let row = |row: &Estimate| {
        let flags = [("at_bound", "at a bound"), ("empty", "empty set")];
        let status = flags.iter().find(|(flag, _)| row.get(flag) == Some(1.0)).map_or(row.status(), |(_, text)| text);
        let cell = |name: &&str| {
            figures(row, shown).find(|(own, _)| own == name).map(|(_, value)| rounded_text(value)).unwrap_or_default()
        };
        Row {
            labels: vec![row.parameter.clone()],
            cells: used.iter().map(cell).chain([status.to_string()]).collect(),
            ..Row::default()
        }
    };
    let mut legend = estimation.description.join(" ");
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
        ..Table::default()
    }
}
