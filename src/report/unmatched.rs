//! The settings of the outputs that turn out to have no effect only once the results are in.

use indexmap::IndexSet;

use super::cells::Cells;
use crate::measure::Measure;
use crate::study::{DATA, Presentation};
use crate::warning::Warning;

/// A warning for each measure or fact that is asked for and that no result has.
pub(super) fn warnings(cells: &Cells) -> Vec<String> {
    let presentation = &cells.run.manifest.presentation;
    let keys = || cells.summary.figures.keys();
    // What an unfinished run or a method that always fails lacks is no fault of the settings.
    if !cells.caveat().is_empty() || !cells.summary.hopeless.is_empty() {
        return Vec::new();
    }
    let measures: IndexSet<&str> = keys().map(|key| key.measure.as_str()).collect();
    let facts: IndexSet<&str> = keys().filter(|key| key.method == DATA).map(|key| key.parameter.as_str()).collect();
    let mut warnings = Vec::new();

    let is_null_warned = presentation.warnings.iter().any(|warning| warning.contains("`summary.null`"));
    let has_null = !presentation.summary.null.is_empty();
    if has_null && !is_null_warned && !measures.contains(Measure::SizeCorrectedPower.name()) {
        let reason = "no test has results both under the null and elsewhere, so no power is corrected";
        warnings.push(Warning::no_effect("`summary.null`", reason));
    }
    // A method that lists no parameters shows only now which ones it has.
    let parameters: IndexSet<&str> = keys().map(|key| key.tested().map_or(&*key.parameter, |(name, _)| name)).collect();
    let truths: IndexSet<&String> = cells.layout().scenarios.iter().flat_map(|each| each.truth.keys()).collect();
    let is_known = |name: &str| parameters.contains(name) || keys().any(|key| key.parameter == name);
    for name in truths.into_iter().filter(|name| !is_known(name)) {
        let reason = format!("no method reports `{name}`");
        if !presentation.warnings.iter().any(|warning| warning.contains(&reason)) {
            warnings.push(Warning::no_effect(format!("`truth.{name}`"), reason));
        }
    }
    let mut check = |section: &str, number: usize, asked: &[String], found: &IndexSet<&str>, reason: &str| {
        for name in asked.iter().filter(|name| !found.contains(name.as_str())) {
            let lacks_baseline = name.starts_with("difference.") && presentation.summary.baseline.is_empty();
            let reason = if lacks_baseline { "`[summary]` has no `baseline`" } else { reason };
            warnings.push(Warning::no_effect(format!("`{name}` in {section} {number}"), reason));
        }
    };
    let further = presentation.summary.measures.iter().filter(|name| !measures.contains(name.as_str()));
    let further: Vec<Warning> = further
        .map(|name| Warning::no_effect(format!("`{name}` in `summary.measures`"), "no result has what it needs"))
        .collect();
    for (number, table) in (1..).zip(&presentation.tables) {
        let asked = table.only.0.get("measure").map_or(&[][..], Vec::as_slice);
        check("table", number, asked, &measures, "no result has this measure");
        check("table", number, &table.data, &facts, "the DGP gives no such fact");
    }
    for (number, figure) in (1..).zip(presentation.figures.iter().flatten()) {
        check("figure", number, &figure.measure, &measures, "no result has this measure");
    }
    warnings.extend(further);
    let is_baseline_warned = presentation.warnings.iter().any(|warning| warning.contains("`summary.baseline`"));
    let has_differences = measures.iter().any(|name| Measure::named(name) == Some(Measure::Difference));
    if !presentation.summary.baseline.is_empty() && !has_differences && !is_baseline_warned {
        warnings.push(Warning::no_effect("`summary.baseline`", "no result has a counterpart there"));
    }
    let notes = warnings.iter().map(Warning::to_string);
    notes.filter(|note| !Warning::is_among(note, &presentation.expected_warnings)).collect()
}

/// Adds a note for each formula in a title or a label that cannot be set.
pub(super) fn note_unset_mathematics(presentation: &Presentation, notes: &mut Vec<String>) {
    let of_tables = presentation.tables.iter().flat_map(|table| &table.title);
    let of_figures = presentation.figures.iter().flatten().flat_map(|figure| &figure.title);
    let own = [&presentation.title, &presentation.description].into_iter().chain(presentation.labels.values());
    let faults = own.chain(of_tables).chain(of_figures).flat_map(|text| super::math::split(text).1);
    notes.extend(faults.map(|fault| format!("The formula {fault}.")));
}
