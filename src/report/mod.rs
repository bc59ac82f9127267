//! What people read, and the output files of a run.

mod estimates;
mod files;
mod markdown;
mod pivot;
mod table;

use indexmap::IndexMap;

use crate::store::Run;
use crate::summary::{Comparison, Key, Summary, Verdict};
use table::Table;

pub(crate) use estimates::write_estimates;
pub(crate) use files::write_outputs;

/// Everything that a run has to say, before it is put in any format.
pub(crate) struct Report {
    title: String,
    /// Sentences that go before the tables.
    lead: Vec<String>,
    tables: Vec<Table>,
    /// Failures and other things that a reader must not miss.
    notes: Vec<String>,
}

impl Report {
    fn new(run: &Run, summary: &Summary, comparisons: &IndexMap<Key, Comparison>, mut notes: Vec<String>) -> Self {
        let presentation = &run.manifest.presentation;
        let partial = run.done() < run.manifest.total();
        let mut lead = vec![extent(run)];
        lead.extend(Some(presentation.description.trim().to_string()).filter(|description| !description.is_empty()));
        lead.extend(verdict(comparisons));
        let mut reasons: IndexMap<(&str, &str), usize> = IndexMap::new();
        for comparison in comparisons.values().filter(|comparison| !comparison.note.is_empty()) {
            *reasons.entry((comparison.verdict.name(), &comparison.note)).or_default() += 1;
        }
        notes.extend(reasons.into_iter().map(|((verdict, note), count)| {
            format!("{count} published {} with the verdict `{verdict}`: {note}.", plural(count, "figure"))
        }));
        Self {
            title: format!("{}{}", presentation.title, if partial { " (partial)" } else { "" }),
            lead,
            tables: pivot::tables(run, summary, comparisons),
            notes,
        }
    }
}

pub(crate) fn plural(count: usize, noun: &str) -> String {
    if count == 1 { noun.to_string() } else { format!("{noun}s") }
}

/// How many replications stand behind the tables.
pub(crate) fn extent(run: &Run) -> String {
    let manifest = &run.manifest;
    let counts = || (0..manifest.layout.slots.len()).map(|design| run.replications(design).count());
    let (fewest, most) = (counts().min().unwrap_or(0), counts().max().unwrap_or(0));
    let (wanted, scenarios) = (manifest.replications as usize, manifest.layout.scenarios.len());
    let each = if scenarios > 1 { format!(" of each of {scenarios} scenarios") } else { String::new() };
    let count = match (fewest == wanted, fewest == most) {
        (true, _) => wanted.to_string(),
        (false, true) => format!("PARTIAL: {most} of {wanted}"),
        (false, false) => format!("PARTIAL: {fewest} to {most} of {wanted}"),
    };
    format!("{count} {}{each}, seed {}.", plural(wanted, "replication"), manifest.seed)
}

fn verdict(comparisons: &IndexMap<Key, Comparison>) -> Option<String> {
    let count = |verdict| comparisons.values().filter(|comparison| comparison.verdict == verdict).count();
    let (total, [matching, differing, other]) =
        (comparisons.len(), [Verdict::Match, Verdict::Differs, Verdict::NotComparable].map(count));
    (total > 0).then(|| {
        format!("Published figures: {total}. Match: {matching}. Differ: {differing}. Not comparable: {other}.")
    })
}
