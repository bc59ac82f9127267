//! One replication in full, and the command that shows it.

use indexmap::IndexSet;

use super::Report;
use super::table::{Row, Table};
use super::text::shell_line;
use crate::run::store::{COLUMNS, Manifest, Record, row_cells};
use crate::study::{Layout, Scenario};
use crate::summary::{self, Case};

/// `None` for replications that no study computed here.
pub(crate) fn replay_command(manifest: &Manifest, case: &Case) -> Option<String> {
    let scenario = match manifest.layout.scenarios.len() {
        1 => String::new(),
        _ => format!(" --scenario {}", case.scenario + 1),
    };
    (!manifest.command.is_empty())
        .then(|| format!("simetrics run {} --only-rep {}{scenario}", shell_line(&manifest.command), case.replication))
}

/// A scenario's rows of `replications.csv` to the last digit, then each method's failures, notes and detail.
pub(crate) fn replayed(
    layout: &Layout,
    scenario: &Scenario,
    replication: u32,
    slots: &[(Record, Vec<String>)],
) -> Report {
    let records = || scenario.methods.iter().map(|(method, &slot)| (method, slot, &slots[slot].0));
    let rows =
        || records().flat_map(|(method, slot, record)| record.fit.estimates.iter().map(move |row| (method, slot, row)));
    let extra: IndexSet<String> = rows().flat_map(|(.., row)| &row.extra).map(|(name, _)| name.clone()).collect();
    let truth = |slot: usize, parameter: &str| {
        summary::truth(scenario, [&slots[slot].0.truth, &slots[0].0.truth], parameter).filter(|_| slot > 0)
    };
    let lines: Vec<Vec<String>> =
        rows().map(|(method, slot, row)| row_cells(method, row, truth(slot, &row.parameter), &extra)).collect();
    let names: Vec<&str> = COLUMNS.into_iter().chain(extra.iter().map(String::as_str)).collect();
    let used: Vec<usize> = (2..names.len()).filter(|&i| lines.iter().any(|line| !line[i].is_empty())).collect();
    let row = |line: &Vec<String>| Row {
        labels: line[..2].to_vec(),
        cells: used.iter().map(|&i| line[i].clone()).collect(),
        ..Row::default()
    };
    let table = Table {
        stub: names[..2].iter().map(ToString::to_string).collect(),
        columns: used.iter().map(|&i| vec![names[i].to_string()]).collect(),
        rows: lines.iter().map(row).collect(),
        ..Table::default()
    };

    let mut notes = Vec::new();
    for (method, slot, Record { fit, seconds, .. }) in records() {
        let failures = fit.estimates.iter().filter_map(|row| row.failure.as_ref());
        let failures: IndexSet<String> =
            failures.map(|failure| format!("`{}`: {}", failure.status, failure.detail)).collect();
        let work = if slot > 0 { format!("{} evaluations", fit.evaluations) } else { "drawn".to_string() };
        let work = format!("{work} in {seconds:.4} s");
        let said = slots[slot].1.iter().chain(&fit.notes).chain(&failures).chain([&work]);
        notes.extend(said.map(|line| format!("{method}: {line}")));
    }
    let title = format!("Replay of {}", layout.describe_replication(scenario, replication));
    Report { title, lead: Vec::new(), tables: vec![table], notes }
}
