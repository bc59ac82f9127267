//! What people read, and the output files of a run.

mod best;
mod calibration;
mod cells;
mod estimates;
mod figure;
mod files;
mod footnotes;
mod further;
mod html;
mod latex;
mod markdown;
mod math;
mod pivot;
mod replay;
pub(crate) mod rows;
mod score;
mod scorecard;
mod sensitivity;
mod short;
mod table;
mod terminal;
mod text;
mod unmatched;

use indexmap::IndexMap;

use crate::run::store::Run;
use crate::summary::{self, Verdict};
use cells::Cells;
use table::Table;

pub(crate) use calibration::{Likeness, write_calibration};
pub(crate) use estimates::write_estimates;
pub(crate) use figure::draw_curves;
pub(crate) use files::write_outputs;
pub(crate) use replay::{replay_command, replayed};
pub(crate) use score::Score;
pub(crate) use scorecard::write_scorecard;
pub(crate) use sensitivity::write_sensitivity;
pub(crate) use text::{plain, plural, shell_line, shell_word};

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
    fn new(cells: &Cells) -> Self {
        let presentation = &cells.run.manifest.presentation;
        let mut lead = vec![extent(cells.run)];
        lead.extend(precision(cells));
        lead.extend(Some(presentation.description.trim().to_string()).filter(|description| !description.is_empty()));
        lead.extend(verdict(cells));
        let mut reasons: IndexMap<(&str, &str), usize> = IndexMap::new();
        for comparison in cells.comparisons.values().filter(|comparison| !comparison.note.is_empty()) {
            *reasons.entry((comparison.verdict.name(), &comparison.note)).or_default() += 1;
        }
        let note = |((verdict, note), count): ((&str, &str), usize)| {
            format!("{count} published {} with the verdict `{verdict}`: {note}.", plural(count, "figure"))
        };
        let warnings = presentation.warnings.iter().cloned().chain(unmatched::warnings(cells));
        let mut notes = warnings.map(|warning| warning + ".").chain(reasons.into_iter().map(note)).collect();
        unmatched::note_unset_mathematics(presentation, &mut notes);
        let tables = pivot::tables(cells, &mut notes);
        Self { title: format!("{}{}", presentation.title, cells.caveat()), lead, tables, notes }
    }
}

/// How many replications stand behind the tables.
pub(crate) fn extent(run: &Run) -> String {
    let manifest = &run.manifest;
    let range = |count: &dyn Fn(usize) -> usize| footnotes::range((0..manifest.layout.slots.len()).map(count));
    let done = range(&|design| run.replications(design).count());
    let wanted = range(&|design| manifest.last(design) as usize);
    let noun = if wanted == "1" { "replication" } else { "replications" };
    let count = match manifest.shard {
        Some(shard) => format!("PARTIAL, shard {shard}: {done} of {wanted}"),
        None if run.is_complete() => wanted,
        None => format!("PARTIAL: {done} of {wanted}"),
    };
    let scenarios = manifest.layout.scenarios.len();
    let each = if scenarios > 1 { format!(" of each of {scenarios} scenarios") } else { String::new() };
    let seed = if manifest.is_foreign() { String::new() } else { format!(", seed {}", manifest.seed) };
    format!("{count} {noun}{each}{seed}.")
}

fn precision(cells: &Cells) -> Option<String> {
    let manifest = &cells.run.manifest;
    let precision = manifest.precision.as_ref()?;
    let goals: Vec<String> = precision.goals.iter().map(|goal| format!("{} for {}", goal.mcse, goal.measure)).collect();
    let ratios = summary::shortfalls(manifest, precision, cells.summary);
    let scenarios = &manifest.layout.scenarios;
    let outcome = match scenarios.iter().filter(|scenario| ratios[scenario.design] > 1.0).count() {
        _ if !cells.run.is_complete() => "has not been reached yet".to_string(),
        0 => "is met in every scenario".to_string(),
        short => format!("is NOT MET in {short} of {} {}", scenarios.len(), plural(scenarios.len(), "scenario")),
    };
    Some(format!("The goal of a Monte Carlo standard error of at most {} {outcome}.", goals.join(" and ")))
}

fn verdict(cells: &Cells) -> Option<String> {
    let [matching, differing, other] =
        [Verdict::Match, Verdict::Differs, Verdict::NotComparable].map(|verdict| cells.count(verdict));
    let total = cells.comparisons.len();
    (total > 0).then(|| {
        format!("Published figures: {total}. Match: {matching}. Differ: {differing}. Not comparable: {other}.")
    })
}
