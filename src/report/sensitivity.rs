//! The output of `estimate --sweep`.

use std::path::Path;

use indexmap::IndexMap;

use super::table::{Row, Table};
use super::{Report, estimates, figure};
use crate::data;
use crate::data::write::write_file;
use crate::error::Result;
use crate::run::engine::{Estimation, Sensitivity};
use crate::warning::Warning;

/// Writes the files of `estimate` with the factors first, the tables, and a figure. `data` is absent if it varies.
/// `has_title` says whether the figure shows its title.
pub(crate) fn write_sensitivity(
    directory: &Path,
    title: &str,
    data: Option<&data::Table>,
    sensitivity: &Sensitivity,
    (labels, has_title): (&IndexMap<String, String>, bool),
) -> Result<Report> {
    let scenarios = sensitivity.scenarios.iter();
    let all: Vec<(&[String], &Estimation)> =
        scenarios.flat_map(|(levels, estimations)| estimations.iter().map(move |each| (&levels[..], each))).collect();
    let notes = estimates::write_files(directory, &sensitivity.factors, &all)?;
    let label = |name: &str| labels.get(name).map_or(name, String::as_str).to_string();
    figure::write_all(&directory.join("figures"), &figure::draw_sensitivity(sensitivity, &label, has_title)?)?;

    let mut methods: IndexMap<&str, Vec<(&[String], &Estimation)>> = IndexMap::new();
    for (levels, estimation) in all {
        methods.entry(&estimation.method).or_default().push((levels, estimation));
    }
    let report = Report {
        title: title.to_string(),
        lead: data.map(estimates::describe).into_iter().collect(),
        tables: methods.values().map(|fits| table(&sensitivity.factors, fits, &label)).collect(),
        notes,
    };
    write_file(&directory.join("tables.md"), report.markdown().as_bytes())?;
    write_file(&directory.join("tables.tex"), report.latex().as_bytes())?;
    Ok(report)
}

/// One method's table, in which the levels of each parameter stand together.
fn table(factors: &[String], fits: &[(&[String], &Estimation)], label: &dyn Fn(&str) -> String) -> Table {
    let method = label(&fits[0].1.method);
    if fits.len() > 1 && fits.iter().all(|(_, estimation)| estimation.fit == fits[0].1.fit) {
        let mut table = estimates::table(fits[0].1);
        table.rows.iter_mut().for_each(|row| row.labels[0] = label(&row.labels[0]));
        return Table { title: Some(format!("{method}, at every level")), notes: remarks(fits[0].1), ..table };
    }
    let tables: Vec<Table> = fits.iter().map(|(_, estimation)| estimates::table(estimation)).collect();
    let mut columns: indexmap::IndexSet<&Vec<String>> = tables.iter().flat_map(|table| &table.columns).collect();
    columns.sort_by_key(|heading| heading[0] == "status");

    let mut parameters: IndexMap<&String, Vec<Row>> = IndexMap::new();
    let mut notes: IndexMap<String, Vec<String>> = IndexMap::new();
    for ((levels, estimation), table) in fits.iter().zip(&tables) {
        let is_warned = estimation.fit.notes.iter().any(|note| Warning::parse(note).is_some());
        // The quantiles of the elasticities would bury the rest, and are in the file.
        for row in table.rows.iter().filter(|row| figure::is_main(&row.labels[0])) {
            let cell = |heading: &&Vec<String>| match table.columns.iter().position(|own| own == *heading) {
                Some(i) if is_warned && heading[0] == "status" && row.cells[i] == "ok" => "see the warning".into(),
                Some(i) => row.cells[i].clone(),
                None => String::new(),
            };
            let rows = parameters.entry(&row.labels[0]).or_default();
            let name = if rows.is_empty() { label(&row.labels[0]) } else { String::new() };
            let labels = [name].into_iter().chain(levels.iter().map(|level| label(level))).collect();
            rows.push(Row { labels, cells: columns.iter().map(cell).collect(), ..Row::default() });
        }
        let place = factors.iter().zip(*levels).map(|(factor, level)| format!("{} = {}", label(factor), label(level)));
        let place = place.collect::<Vec<_>>().join(", ");
        for remark in remarks(estimation) {
            notes.entry(remark).or_default().push(place.clone());
        }
    }
    let note = |(remark, places): (String, Vec<String>)| match places.len() == fits.len() {
        true => format!("At every level: {remark}"),
        false => format!("With {}: {remark}", places.join("; ")),
    };
    Table {
        title: Some(method),
        stub: [label("parameter")].into_iter().chain(factors.iter().map(|factor| label(factor))).collect(),
        columns: columns.into_iter().cloned().collect(),
        rows: parameters.into_values().flatten().collect(),
        legend: "estimates.csv has all rows and columns.".into(),
        notes: notes.into_iter().map(note).collect(),
        ..Table::default()
    }
}

/// A fit's notes and failures, each once.
fn remarks(estimation: &Estimation) -> Vec<String> {
    let rows = estimation.fit.estimates.iter().filter(|row| figure::is_main(&row.parameter));
    let failures = rows.filter_map(|row| row.failure.as_ref());
    let failures = failures.map(|failure| format!("`{}`: {}.", failure.status, failure.reason()));
    let remarks: indexmap::IndexSet<String> =
        estimation.fit.notes.iter().map(|note| format!("{note}.")).chain(failures).collect();
    remarks.into_iter().collect()
}
