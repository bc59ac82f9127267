//! `--json`: all that a command has to say, as one JSON object a line. `docs/machine-output.md` lists them.

use std::collections::HashSet;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::error::{ContextKind, ErrorKind};
use serde::Serialize;
use serde_json::json;

use crate::error::{Error, Result};
use crate::library::Run;
use crate::report::Report;
use crate::run::engine::Estimation;
use crate::summary;
use crate::warning::Warning;

static IS_ON: AtomicBool = AtomicBool::new(false);
static IS_ABANDONED: AtomicBool = AtomicBool::new(false);

pub(super) fn switch(is_on: bool) {
    IS_ON.store(is_on, Ordering::Relaxed);
}

pub(super) fn is_on() -> bool {
    IS_ON.load(Ordering::Relaxed)
}

/// Whether the program that read the events has gone, as when a notebook's kernel is restarted.
pub(super) fn is_abandoned() -> bool {
    IS_ABANDONED.load(Ordering::Relaxed)
}

pub(super) fn emit(event: &impl Serialize) {
    let line = serde_json::to_string(event).unwrap_or_else(|error| {
        json!({ "event": "message", "text": format!("an event is lost: {error}") }).to_string()
    });
    let mut out = std::io::stdout().lock();
    if writeln!(out, "{line}").and_then(|()| out.flush()).is_err() {
        IS_ABANDONED.store(true, Ordering::Relaxed);
    }
}

/// A line that a person would get on standard error. Notes and warnings are known by how they begin.
pub(super) fn line(line: &str) {
    if let Some(text) = line.strip_prefix("note: ") {
        emit(&json!({ "event": "note", "text": text }));
    } else if let Some(text) = line.strip_prefix("warning: ") {
        warning(None, text);
    } else if let Some((name, text)) = Warning::parse(line) {
        warning(Some(name), text);
    } else {
        emit(&json!({ "event": "message", "text": line.trim() }));
    }
}

fn warning(name: Option<&str>, text: &str) {
    emit(&json!({ "event": "warning", "name": name, "text": text }));
}

pub(super) fn error(error: &Error) {
    let kind = if error.is_bad_input() { "input" } else { "other" };
    let (place, cause, fix) = (error.place(), error.cause(), error.hint_text());
    emit(&json!({ "event": "error", "kind": kind, "place": place, "cause": cause, "fix": fix }));
}

/// A fault in the command line, with the flag as its place.
pub(super) fn usage_error(error: &clap::Error) -> Error {
    let part = |kind| error.get(kind).map(ToString::to_string).filter(|text| !text.is_empty());
    let flags = part(ContextKind::InvalidArg).unwrap_or_default();
    let flags: Vec<&str> = flags.split([' ', ',']).filter(|word| word.starts_with("--")).collect();
    let cause = match (error.kind(), part(ContextKind::InvalidValue), std::error::Error::source(error)) {
        (ErrorKind::MissingRequiredArgument, ..) => "this must be given too".to_string(),
        (ErrorKind::ArgumentConflict, ..) => {
            let other = part(ContextKind::PriorArg).unwrap_or_default();
            format!("this cannot be given with {}", other.split(' ').next().unwrap_or_default())
        }
        (_, Some(value), Some(reason)) => format!("`{value}` is not valid: {reason}"),
        (_, Some(value), None) => format!("`{value}` is not valid"),
        (kind, ..) => kind.to_string(),
    };
    let mut found = if flags.is_empty() { Error::input(cause) } else { Error::input(cause).at(flags.join(", ")) };
    if let Some(values) = part(ContextKind::ValidValue) {
        found = found.hint(format!("choose from: {values}"));
    }
    if let Some(near) = part(ContextKind::SuggestedArg).or(part(ContextKind::SuggestedSubcommand)) {
        found = found.hint(format!("did you mean {near}?"));
    }
    found
}

pub(super) fn report(report: &Report) {
    emit(&json!({ "event": "report", "markdown": report.markdown(), "html": report.html() }));
}

/// Where a run's outputs are, what to beware of in them, and each failure with its particulars.
pub(super) fn run(run: &Run) -> Result<()> {
    let stored = &run.stored;
    let layout = &stored.manifest.layout;
    let (_, health) = summary::survey(stored)?;
    for event in health.events().filter(|event| !event.is_expected) {
        match event.cases {
            [] => emit(&json!({ "event": "note", "text": event.sentence })),
            _ => warning(event.name, &event.line(layout)),
        }
    }
    // Those that were known before the run have been told already, unless the run is only being read.
    let notes = run.report.iter().flat_map(Report::notes);
    for (name, text) in notes.filter_map(|note| Warning::parse(note)) {
        warning(Some(name), text.trim_end_matches('.'));
    }
    if health.failed_fits() > 0 {
        summary::summarize(stored, |row| {
            if let Some(failure) = &row.estimate.failure {
                emit(&json!({
                    "event": "failure", "levels": row.scenario.levels, "replication": row.replication,
                    "method": row.method, "parameter": row.estimate.parameter,
                    "status": failure.status, "detail": failure.detail,
                }));
            }
            Ok(())
        })?;
    }
    emit(&json!({
        "event": "run", "directory": run.directory().to_string_lossy(), "ending": run.ending(),
        "done": run.done(), "total": run.total(), "factors": layout.factors,
        "shard": stored.manifest.shard.map(|shard| shard.to_string()),
    }));
    Ok(())
}

/// Each method's notes, warnings and failures on one data set, and which columns of its further tables are text.
pub(super) fn estimations(estimations: &[Estimation]) {
    if !is_on() {
        return;
    }
    for Estimation { method, fit, tables, .. } in estimations {
        for note in &fit.notes {
            match Warning::parse(note) {
                Some((name, text)) => warning(Some(name), &format!("{method}: {text}")),
                None => emit(&json!({ "event": "note", "text": format!("{method}: {note}") })),
            }
        }
        let mut statuses = HashSet::new();
        for row in &fit.estimates {
            let Some(failure) = &row.failure else { continue };
            if statuses.insert(&failure.status) {
                let reason = failure.reason();
                warning(
                    None,
                    &format!("{method} has the status `{}` for `{}`: {reason}", failure.status, row.parameter),
                );
            }
            emit(&json!({
                "event": "failure", "method": method, "parameter": row.parameter,
                "status": failure.status, "detail": failure.detail,
            }));
        }
        for (name, table) in tables {
            let is_text = |name: &&str| table.column(name).is_ok_and(|column| column.labels().is_some());
            let text: Vec<&str> = table.names().filter(is_text).collect();
            emit(&json!({ "event": "table", "file": format!("{name}.csv"), "text": text }));
        }
    }
}
