//! Writes the output files of a run from its journal.

use indexmap::IndexMap;

use super::cells::Cells;
use super::{Report, figure, html};
use crate::data::write::{CsvFile, number_text, optional_text, write_file};
use crate::error::{Error, Result};
use crate::run::store::{COLUMNS, Run, row_cells};
use crate::summary::{self, Comparison, Key, Summary};

/// Every output is a function of the manifest and the journal.
pub(crate) fn write_outputs(run: &Run) -> Result<Report> {
    let (extra, health) = summary::survey(run)?;
    let columns = ["replication"].into_iter().chain(COLUMNS).chain(extra.iter().map(String::as_str));
    let mut file = create(run, "replications.csv", columns)?;
    let mut summary = summary::summarize(run, |row| {
        let cells = row_cells(row.method, row.estimate, row.truth, &extra);
        file.row(row.scenario.levels.iter().chain([&row.replication.to_string()]).chain(&cells))
    })?;
    file.finish()?;
    write_summary(run, &summary)?;
    write_timings(run, &summary)?;
    summary.add_seconds();
    let comparisons = write_comparison(run, &summary)?;
    let cells = Cells { run, summary: &summary, comparisons: &comparisons };
    let mut report = Report::new(&cells);
    // A shard is not for reading, and there may be thousands.
    if run.manifest.shard.is_none() {
        let figures = figure::draw_all(&cells, &mut report.notes)?;
        figure::write_all(&run.directory.join("figures"), &figures)?;
        write_file(&run.directory.join("report.html"), html::page(&report, &cells, &figures, &health).as_bytes())?;
    }
    report.notes.splice(..0, health.events().map(|event| event.line(&run.manifest.layout)));
    write_file(&run.directory.join("tables.md"), report.markdown().as_bytes())?;
    write_file(&run.directory.join("tables.tex"), report.latex().as_bytes())?;
    Ok(report)
}

/// A file whose columns are the factors and then `columns`.
fn create<'a>(run: &'a Run, name: &str, columns: impl IntoIterator<Item = &'a str>) -> Result<CsvFile> {
    CsvFile::create(&run.directory.join(name), run.manifest.layout.factors.iter().map(String::as_str).chain(columns))
}

fn keyed_row(file: &mut CsvFile, run: &Run, key: &Key, cells: &[String]) -> Result<()> {
    file.row(
        run.manifest.layout.scenarios[key.scenario]
            .levels
            .iter()
            .chain([&key.method, &key.parameter, &key.measure])
            .chain(cells),
    )
}

fn write_summary(run: &Run, summary: &Summary) -> Result<()> {
    let mut file = create(run, "summary.csv", ["method", "parameter", "measure", "value", "mcse", "n"])?;
    for (key, figure) in &summary.figures {
        keyed_row(&mut file, run, key, &[number_text(figure.value), number_text(figure.mcse), figure.n.to_string()])?;
    }
    file.finish()
}

fn write_timings(run: &Run, summary: &Summary) -> Result<()> {
    let mut file = create(run, "timings.csv", ["method", "n", "mean_seconds", "total_seconds", "mean_evaluations"])?;
    for timing in &summary.timings {
        let (seconds, n) = (timing.seconds.value, timing.seconds.n);
        let cells = [
            timing.method.clone(),
            n.to_string(),
            format!("{seconds:.6}"),
            format!("{:.3}", seconds * n as f64),
            format!("{:.2}", timing.evaluations),
        ];
        file.row(run.manifest.layout.scenarios[timing.scenario].levels.iter().chain(&cells))?;
    }
    file.finish()
}

fn write_comparison(run: &Run, summary: &Summary) -> Result<IndexMap<Key, Comparison>> {
    const NAME: &str = "comparison.csv";
    let Some(published) = &run.manifest.presentation.published else {
        // The study may have named published figures when it last ran here.
        let stale = run.directory.join(NAME);
        if stale.exists() {
            std::fs::remove_file(&stale).map_err(|error| Error::writing(&stale, &error))?;
        }
        return Ok(IndexMap::new());
    };
    let comparisons = summary::compare(&summary.figures, published);
    let mut file = create(run, NAME, ["method", "parameter", "measure", "published", "value", "z", "verdict", "note"])?;
    for (key, Comparison { published, value, z, verdict, note, .. }) in &comparisons {
        keyed_row(
            &mut file,
            run,
            key,
            &[number_text(*published), optional_text(*value), optional_text(*z), verdict.name().into(), note.clone()],
        )?;
    }
    file.finish()?;
    Ok(comparisons)
}
