//! The marks on cells that rest on fewer replications or on fits with a warning, and the notes that explain them.

use indexmap::{IndexMap, IndexSet};

use super::cells::{Cells, Selection};
use crate::measure::Measure;
use crate::summary::{Cause, Caveat, Key};
use crate::warning::Warning;

/// Without `n`, which stands beside them for the count.
const LETTERS: &[u8] = b"abcdefghijklmopqrstuvwxyz";
/// A note names at most this many methods or scenarios.
const MOST_NAMED: usize = 3;

/// The caveats of one table or figure, by cause.
#[derive(Default)]
pub(super) struct Footnotes<'a>(IndexMap<&'a Cause, Vec<(&'a Key, &'a Caveat)>>);

impl<'a> Footnotes<'a> {
    /// Takes in a cell's caveats, and gives its mark, such as `a, n=144`. Most cells have none.
    pub fn mark(&mut self, cells: &Cells<'a>, key: &Key) -> String {
        let Some((key, caveats)) = cells.summary.caveats.get_key_value(key) else { return String::new() };
        let mut parts = Vec::new();
        for caveat in caveats {
            let entry = self.0.entry(&caveat.cause);
            parts.push(letter(entry.index()));
            entry.or_default().push((key, caveat));
        }
        parts.sort();
        if caveats.iter().any(|caveat| matches!(caveat.cause, Cause::LeftOut(_))) {
            parts.push(format!("n={}", cells.summary.figures[key].n));
        }
        parts.join(", ")
    }

    /// What each letter means.
    pub fn notes(&self) -> Vec<String> {
        let note = |(i, (cause, cases)): (usize, (&&Cause, &Vec<_>))| {
            format!("{}: {}.", letter(i), explain(cause, cases, "the cell"))
        };
        self.0.iter().enumerate().map(note).collect()
    }

    /// The same for a figure, which has no room for marks, and so names the methods.
    pub fn caption(selection: &Selection<'a>) -> Vec<String> {
        let mut footnotes = Self::default();
        for key in &selection.keys {
            footnotes.mark(selection.cells, key);
        }
        let sentence = |(cause, cases): (&&Cause, &Vec<(&Key, &Caveat)>)| {
            let methods = cases.iter().map(|(key, _)| selection.cells.label(&key.method).to_string());
            let subject = if cases.len() == 1 { "one result" } else { "each affected result" };
            format!("{}: {}.", some_of(methods.collect(), ", "), explain(cause, cases, subject))
        };
        footnotes.0.iter().map(sentence).collect()
    }
}

/// `a` to `z`, then `aa`, `bb` and so on.
fn letter(index: usize) -> String {
    char::from(LETTERS[index % LETTERS.len()]).to_string().repeat(1 + index / LETTERS.len())
}

fn explain(cause: &Cause, cases: &[(&Key, &Caveat)], subject: &str) -> String {
    let count = range(cases.iter().map(|(_, caveat)| caveat.count));
    let total = range(cases.iter().map(|(_, caveat)| caveat.replications));
    match cause {
        Cause::LeftOut(reason) => format!("of {total} replications, {subject} leaves out {count} that {reason}"),
        Cause::LeftOutOfNull(reason) => {
            format!("of the null's {total} replications, {subject} leaves out {count} that {reason}")
        }
        Cause::LeftOutOfBaseline(reason) => {
            format!("of the baseline's {total} replications, {subject} leaves out {count} that {reason}")
        }
        Cause::Warned(name) => {
            let meaning = Warning::meaning(name).map(|meaning| format!(": {meaning}")).unwrap_or_default();
            format!("of {total} fits, {subject} rests on {count} with the warning `{name}`{meaning}")
        }
    }
}

/// `3`, or `3 to 56`.
pub(super) fn range(counts: impl Iterator<Item = usize> + Clone) -> String {
    let fewest = counts.clone().min().unwrap_or(0);
    let most = counts.max().unwrap_or(0);
    if fewest == most { most.to_string() } else { format!("{fewest} to {most}") }
}

fn some_of(names: IndexSet<String>, separator: &str) -> String {
    let shown: Vec<&str> = names.iter().take(MOST_NAMED).map(String::as_str).collect();
    match names.len() - shown.len() {
        0 => shown.join(separator),
        others => format!("{}{separator}and {others} more", shown.join(separator)),
    }
}

/// For each method, a sentence on the estimates at a bound that are behind its cells.
pub(super) fn at_bounds(selection: &Selection) -> Vec<String> {
    let cells = selection.cells;
    let mut methods: IndexMap<&str, (IndexSet<String>, f64)> = IndexMap::new();
    for key in &selection.keys {
        let rate = cells.summary.figures.get(&key.with_measure(Measure::BoundaryRate));
        if let Some(rate) = rate.filter(|rate| rate.value > 0.0) {
            let (parameters, highest) = methods.entry(&key.method).or_default();
            parameters.insert(cells.label(&key.parameter).to_string());
            *highest = highest.max(rate.value);
        }
    }
    let sentence = |(method, (parameters, highest)): (&str, (IndexSet<String>, f64))| {
        let percent = (100.0 * highest - 1e-9).ceil();
        let parameters = some_of(parameters, ", ");
        format!("{} has {parameters} at a bound in up to {percent}% of a scenario's fits.", cells.label(method))
    };
    methods.into_iter().map(sentence).collect()
}

/// A sentence for each method whose fits all failed somewhere, which leaves no cell to mark.
/// `failed` holds the failure rates of 1.
pub(super) fn wholly_failed(failed: &Selection) -> Vec<String> {
    let cells = failed.cells;
    let sentence = |(method, own): (Vec<&str>, Selection)| {
        let statuses = own.keys.iter().flat_map(|&key| &cells.summary.hopeless[key]);
        let statuses = some_of(statuses.map(|status| format!("`{status}`")).collect(), " or ");
        let parameters = some_of(own.keys.iter().map(|key| cells.label(&key.parameter).to_string()).collect(), ", ");
        let place = |key: &&Key| cells.layout().describe(&cells.layout().scenarios[key.scenario]);
        let places = some_of(own.keys.iter().map(place).collect(), "; ");
        let with = if places.is_empty() { "" } else { " with " };
        let method = cells.label(method[0]);
        format!("{method} has no result for {parameters}{with}{places}: every replication failed with {statuses}.")
    };
    failed.groups(&["method"]).into_iter().map(sentence).collect()
}
