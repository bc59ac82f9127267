//! The rows of a run's CSV files, for the files themselves and for the library's tables.

use indexmap::{IndexMap, IndexSet};

use crate::data::write::{number_text, optional_text};
use crate::error::Result;
use crate::run::store::{COLUMNS, Run, row_cells};
use crate::summary::{self, Comparison, Key, Summary};

/// Takes the header, and then each row. All begin with the factors.
pub(crate) type Sink<'a> = &'a mut dyn FnMut(&[&str]) -> Result<()>;

/// The columns after the factors that hold text. The others hold numbers.
pub(crate) const TEXT_COLUMNS: [&str; 6] = ["method", "parameter", "status", "measure", "verdict", "note"];

fn header<'a>(run: &'a Run, columns: impl IntoIterator<Item = &'a str>, sink: Sink) -> Result<()> {
    sink(&run.manifest.layout.factors.iter().map(String::as_str).chain(columns).collect::<Vec<_>>())
}

fn row<'a>(levels: &'a [String], cells: impl IntoIterator<Item = &'a String>, sink: Sink) -> Result<()> {
    sink(&levels.iter().chain(cells).map(String::as_str).collect::<Vec<_>>())
}

fn keyed_row(run: &Run, key: &Key, cells: &[String], sink: Sink) -> Result<()> {
    let levels = &run.manifest.layout.scenarios[key.scenario].levels;
    row(levels, [&key.method, &key.parameter, &key.measure].into_iter().chain(cells), sink)
}

/// `extra` holds the columns that the methods add. The same pass over the journal gives the summary.
pub(crate) fn replications(run: &Run, extra: &IndexSet<String>, sink: Sink) -> Result<Summary> {
    header(run, ["replication"].into_iter().chain(COLUMNS).chain(extra.iter().map(String::as_str)), sink)?;
    summary::summarize(run, |each| {
        let cells = row_cells(each.method, each.estimate, each.truth, extra);
        row(&each.scenario.levels, [&each.replication.to_string()].into_iter().chain(&cells), sink)
    })
}

pub(crate) fn summary(run: &Run, summary: &Summary, sink: Sink) -> Result<()> {
    header(run, ["method", "parameter", "measure", "value", "mcse", "n"], sink)?;
    for (key, figure) in &summary.figures {
        keyed_row(run, key, &[number_text(figure.value), number_text(figure.mcse), figure.n.to_string()], sink)?;
    }
    Ok(())
}

pub(crate) fn timings(run: &Run, summary: &Summary, sink: Sink) -> Result<()> {
    header(run, ["method", "n", "mean_seconds", "total_seconds", "mean_evaluations"], sink)?;
    for timing in &summary.timings {
        let seconds = timing.seconds.value;
        let n = timing.seconds.n;
        let cells = [
            timing.method.clone(),
            n.to_string(),
            format!("{seconds:.6}"),
            format!("{:.3}", seconds * n as f64),
            format!("{:.2}", timing.evaluations),
        ];
        row(&run.manifest.layout.scenarios[timing.scenario].levels, &cells, sink)?;
    }
    Ok(())
}

pub(crate) fn comparison(run: &Run, comparisons: &IndexMap<Key, Comparison>, sink: Sink) -> Result<()> {
    header(run, ["method", "parameter", "measure", "published", "value", "z", "verdict", "note"], sink)?;
    for (key, Comparison { published, value, z, verdict, note, .. }) in comparisons {
        let cells =
            [number_text(*published), optional_text(*value), optional_text(*z), verdict.name().into(), note.clone()];
        keyed_row(run, key, &cells, sink)?;
    }
    Ok(())
}
