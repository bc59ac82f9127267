//! Writes the output files of a run from its journal.

use indexmap::IndexMap;

use super::cells::Cells;
use super::rows::{self, Sink};
use super::{Report, figure, html};
use crate::data::write::{CsvFile, write_file};
use crate::error::{Error, Result};
use crate::run::store::Run;
use crate::summary::{self, Comparison, Key, Summary};

/// Every output is a function of the manifest and the journal.
pub(crate) fn write_outputs(run: &Run) -> Result<Report> {
    let (extra, health) = summary::survey(run)?;
    let mut summary = write_csv(run, "replications.csv", |sink| rows::replications(run, &extra, sink))?;
    write_csv(run, "summary.csv", |sink| rows::summary(run, &summary, sink))?;
    write_csv(run, "timings.csv", |sink| rows::timings(run, &summary, sink))?;
    summary.add_seconds();
    let comparisons = write_comparison(run, &summary)?;
    let cells = Cells::new(run, &summary, &comparisons);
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

fn write_csv<T>(run: &Run, name: &str, fill: impl FnOnce(Sink) -> Result<T>) -> Result<T> {
    let mut file: Option<CsvFile> = None;
    let result = fill(&mut |cells| match &mut file {
        Some(file) => file.row(cells),
        None => {
            file = Some(CsvFile::create(&run.directory.join(name), cells)?);
            Ok(())
        }
    })?;
    file.map_or(Ok(()), CsvFile::finish)?;
    Ok(result)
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
    write_csv(run, NAME, |sink| rows::comparison(run, &comparisons, sink))?;
    Ok(comparisons)
}
