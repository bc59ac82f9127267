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
    write_files(directory, &[], &estimations.iter().map(|estimation| (&[][..], estimation)).collect::<Vec<_>>())?;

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

/// Each row starts with its estimation's levels of the `factors`.
pub(super) fn write_files(
    directory: &Path,
    factors: &[String],
    estimations: &[(&[String], &Estimation)],
) -> Result<()> {
    std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))?;
    let create = |name: &str, columns: Vec<&str>| {
        CsvFile::create(&directory.join(format!("{name}.csv")), factors.iter().map(String::as_str).chain(columns))
    };
    let rows = estimations.iter().flat_map(|(_, estimation)| &estimation.fit.estimates);
    let extra: IndexSet<String> = rows.flat_map(|row| &row.extra).map(|(name, _)| name.clone()).collect();
    let mut estimates = create("estimates", COLUMNS.into_iter().chain(extra.iter().map(String::as_str)).collect())?;
    let mut timings = create("timings", vec!["method", "seconds", "evaluations"])?;
    // One file for each name of a further table, with a column for the method.
    let mut further = IndexMap::new();
    for (levels, Estimation { method, fit, seconds, tables, .. }) in estimations {
        let levels = || levels.iter().cloned();
        for row in &fit.estimates {
            estimates.row(levels().chain(row_cells(method, row, None, &extra)))?;
        }
        timings.row(levels().chain([method.clone(), format!("{seconds:.6}"), fit.evaluations.to_string()]))?;
        for (name, table) in tables {
            if !further.contains_key(name) {
                further.insert(name, create(name, ["method"].into_iter().chain(table.names()).collect())?);
            }
            for row in 0..table.rows() {
                further[name].row(levels().chain([method.clone()]).chain(table.row_text(row)))?;
            }
        }
    }
    [estimates, timings].into_iter().chain(further.into_values()).try_for_each(CsvFile::finish)
}

pub(super) fn describe(data: &data::Table) -> String {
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

pub(super) fn table(estimation: &Estimation) -> Table {
    let is_effect = |row: &&Estimate| row.parameter.starts_with("effect.");
    let effects: Vec<&Estimate> = estimation.fit.estimates.iter().filter(is_effect).collect();
    let rows = || estimation.fit.estimates.iter().filter(|row| effects.len() <= EFFECTS_SHOWN || !is_effect(row));
    let shown = &estimation.shown_columns;
    let mut used: IndexSet<&str> = rows().flat_map(|row| figures(row, shown)).map(|(name, _)| name).collect();
    used.sort_by_key(|name| COLUMNS.iter().position(|column| column == name).unwrap_or(COLUMNS.len()));
    let short = super::short::short_forms(rows().map(|row| row.parameter.as_str()));
    let row = |row: &Estimate| {
        let flags = [("at_bound", "at a bound"), ("empty", "empty set")];
        let status = flags.iter().find(|(flag, _)| row.get(flag) == Some(1.0)).map_or(row.status(), |(_, text)| text);
        let cell = |name: &&str| {
            figures(row, shown).find(|(own, _)| own == name).map(|(_, value)| rounded_text(value)).unwrap_or_default()
        };
        Row {
            labels: vec![short.get(&row.parameter).unwrap_or(&row.parameter).clone()],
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
