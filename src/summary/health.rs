//! What a reader must know besides the measures: failures, estimates at a bound, and methods' notes.

use indexmap::{IndexMap, IndexSet};

use crate::outcome::Fit;

/// Past this many kinds of event a method's further notes are not listed.
const NOTES_KEPT: usize = 20;

#[derive(Default)]
pub(crate) struct Health {
    methods: IndexMap<String, Events>,
}

#[derive(Default)]
struct Events {
    fits: u64,
    /// For each kind of event, how many fits had it, and the particulars of the first.
    kinds: IndexMap<String, (u64, String)>,
}

impl Health {
    /// `place` names the replication, and is called only if something is new.
    pub fn add(&mut self, method: &str, fit: &Fit, place: impl Fn() -> String) {
        let events = self.methods.entry(method.to_string()).or_default();
        events.fits += 1;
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
                events.kinds.entry(kind).or_insert_with(|| (0, format!(" First in {}: {detail}.", place()))).0 += 1;
            }
        }
        for note in &fit.notes {
            let kind = format!("notes \"{note}\"");
            if events.kinds.len() < NOTES_KEPT || events.kinds.contains_key(&kind) {
                events.kinds.entry(kind).or_default().0 += 1;
            }
        }
    }

    /// One sentence for each method and kind of event.
    pub fn lines(&self) -> Vec<String> {
        let of_method = |(method, events): (&String, &Events)| {
            let line = |(kind, (count, first)): (&String, &(u64, String))| {
                format!("{method} {kind} in {count} of {} fits.{first}", events.fits)
            };
            events.kinds.iter().map(line).collect::<Vec<_>>()
        };
        self.methods.iter().flat_map(of_method).collect()
    }
}
