//! The output of `estimate`.

use std::path::Path;

use indexmap::IndexSet;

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
    let all: Vec<_> = estimations.iter().map(|estimation| (&[][..], estimation)).collect();
    let mut notes: IndexSet<String> = write_files(directory, &[], &all)?.into_iter().collect();
    for Estimation { method, fit, .. } in estimations {
        notes.extend(fit.notes.iter().map(|note| format!("{method}: {note}.")));
        notes.extend(
            fit.estimates
                .iter()
                .filter_map(|row| row.failure.as_ref())
                .map(|failure| format!("{method}, `{}`: {}.", failure.status, failure.reason())),
        );
    }
    Ok(Report {
        title: title.to_string(),
        lead: vec![describe(data)],
        tables: estimations.iter().map(table).collect(),
        notes: notes.into_iter().collect(),
    })
}

/// Each row starts with its estimation's levels of the `factors`. Returns notes on the files that were there.
pub(super) fn write_files(
    directory: &Path,
    factors: &[String],
    estimations: &[(&[String], &Estimation)],
) -> Result<Vec<String>> {
    std::fs::create_dir_all(directory).map_err(|error| Error::writing(directory, &error))?;
    let create = |name: &str, columns: Vec<&str>| {
        CsvFile::create(&directory.join(format!("{name}.csv")), factors.iter().map(String::as_str).chain(columns))
    };
    let rows = estimations.iter().flat_map(|(_, estimation)| &estimation.fit.estimates);
    let extra: IndexSet<String> = rows.flat_map(|row| &row.extra).map(|(name, _)| name.clone()).collect();
    let mut estimates = create("estimates", COLUMNS.into_iter().chain(extra.iter().map(String::as_str)).collect())?;
    let mut timings = create("timings", vec!["method", "seconds", "evaluations"])?;
    for (levels, Estimation { method, fit, seconds, .. }) in estimations {
        let levels = || levels.iter().cloned();
        for row in &fit.estimates {
            estimates.row(levels().chain(row_cells(method, row, None, &extra)))?;
        }
        timings.row(levels().chain([method.clone(), format!("{seconds:.6}"), fit.evaluations.to_string()]))?;
    }
    estimates.finish()?;
    timings.finish()?;
    super::further::write(directory, factors, estimations)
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
