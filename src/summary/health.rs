//! What a reader must know besides the measures: failures, estimates at a bound, warnings and notes.

use indexmap::{IndexMap, IndexSet};

use crate::study::Layout;
use crate::traits::Fit;
use crate::warning::Warning;

/// Past this many kinds of event a method's further notes are not listed.
const NOTES_KEPT: usize = 20;
/// The replications that are listed for each kind of event. `replications.csv` has them all.
const CASES_KEPT: usize = 100;
/// The words that mark an event as a warning, and as one that the study expects.
const WARNED: &str = "has the warning ";
const EXPECTED: &str = "as the study expects,";

#[derive(Default)]
pub(crate) struct Health {
    methods: IndexMap<String, Events>,
    failed_fits: usize,
    warned_fits: usize,
    /// The names of the warnings that the study expects.
    expected: Vec<String>,
}

#[derive(Default)]
struct Events {
    fits: u64,
    /// For each kind of event, how many fits had it, and the first of them.
    kinds: IndexMap<String, (u64, Vec<Case>)>,
}

impl Events {
    fn count(&mut self, kind: String, case: Case) {
        let (count, cases) = self.kinds.entry(kind).or_default();
        *count += 1;
        if cases.len() < CASES_KEPT {
            cases.push(case);
        }
    }
}

/// One fit in which something happened.
pub(crate) struct Case {
    pub scenario: usize,
    pub replication: u32,
    pub detail: String,
}

/// One kind of event of one method.
pub(crate) struct Event<'a> {
    pub sentence: String,
    pub count: u64,
    pub cases: &'a [Case],
    /// The name of the warning, if it is one.
    pub name: Option<&'a str>,
    pub is_expected: bool,
}

impl Health {
    pub fn expecting(warnings: &[String]) -> Self {
        Self { expected: warnings.to_vec(), ..Self::default() }
    }

    pub fn add(&mut self, method: &str, fit: &Fit, scenario: usize, replication: u32) {
        let events = self.methods.entry(method.to_string()).or_default();
        events.fits += 1;
        self.failed_fits += usize::from(fit.estimates.iter().any(|row| row.failure.is_some()));
        let whole = fit.estimates.iter().all(|row| row.failure.is_some());
        let mut counted = IndexSet::new();
        for row in &fit.estimates {
            let (kind, detail) = match &row.failure {
                Some(failure) if whole => (format!("failed with `{}`", failure.status), failure.detail.clone()),
                Some(failure) => (
                    format!("gave a parameter the status `{}`", failure.status),
                    format!("{}: {}", row.parameter, failure.detail),
                ),
                None if row.get("at_bound") == Some(1.0) => {
                    ("has an estimate at a bound".to_string(), row.parameter.clone())
                }
                None => continue,
            };
            if counted.insert(kind.clone()) {
                events.count(kind, Case { scenario, replication, detail });
            }
        }
        // A warning's text holds the figures of its fit, so warnings are counted by name.
        let mut is_warned = false;
        for (name, text) in fit.notes.iter().filter_map(|note| Warning::parse(note)) {
            if !counted.insert(name.to_string()) {
                continue;
            }
            if self.expected.iter().any(|expected| expected == name) {
                events.kinds.entry(format!("has `{name}`, {EXPECTED}")).or_default().0 += 1;
            } else {
                is_warned = true;
                events.count(format!("{WARNED}`{name}`"), Case { scenario, replication, detail: text.into() });
            }
        }
        self.warned_fits += usize::from(is_warned);
        for note in fit.notes.iter().filter(|note| Warning::parse(note).is_none()) {
            let kind = format!("notes \"{note}\"");
            if events.kinds.len() < NOTES_KEPT || events.kinds.contains_key(&kind) {
                events.kinds.entry(kind).or_default().0 += 1;
            }
        }
    }

    /// The fits in which some parameter has no result.
    pub fn failed_fits(&self) -> usize {
        self.failed_fits
    }

    /// The fits with a warning that the study does not expect.
    pub fn warned_fits(&self) -> usize {
        self.warned_fits
    }

    pub fn events(&self) -> impl Iterator<Item = Event<'_>> {
        self.methods.iter().flat_map(|(method, events)| {
            events.kinds.iter().map(move |(kind, (count, cases))| Event {
                sentence: format!("{method} {kind} in {count} of {} fits.", events.fits),
                count: *count,
                cases,
                name: kind.strip_prefix(WARNED).map(|name| name.trim_matches('`')),
                is_expected: kind.ends_with(EXPECTED),
            })
        })
    }
}

impl Event<'_> {
    /// The sentence, and the particulars of the first case.
    pub fn line(&self, layout: &Layout) -> String {
        let Some(Case { scenario, replication, detail }) = self.cases.first() else { return self.sentence.clone() };
        let place = layout.describe_replication(&layout.scenarios[*scenario], *replication);
        // Further lines hold a traceback.
        let detail = detail.lines().next().unwrap_or_default();
        format!("{} First in {place}: {detail}.", self.sentence)
    }
}
