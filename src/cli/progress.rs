//! A run's events on standard error: a bar on a terminal, and plain lines elsewhere.

use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use super::output::tell;
use super::{interrupt, json};
use crate::library::{Event, Observer};
use crate::report::{plain, plural};
use crate::run::store::{Reason, Work};

const SECONDS_BETWEEN_LINES: u64 = 10;
/// A list in a message has this many items at most.
const LISTED: usize = 12;

/// The observer of every command that runs a study.
#[derive(Default)]
pub(super) struct Terminal(Mutex<Option<Round>>);

impl Observer for Terminal {
    fn event(&self, event: &Event) {
        if json::is_on() {
            if let Event::Started { .. } = event {
                interrupt::stop_cleanly();
            }
            // A thousand steps are enough for a bar, and a reader that is slow would hold up the run.
            let is_minor = matches!(event, Event::Progress { done, total } if done % (total / 1000).max(1) != 0);
            if !is_minor {
                json::emit(event);
            }
            return;
        }
        let mut round = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        match event {
            Event::Note { text } => tell(format_args!("note: {text}")),
            Event::Warning { text, .. } => tell(format_args!("warning: {text}")),
            Event::Planned(work) => {
                if work.done > 0 {
                    let Work { directory, done, total, .. } = work;
                    tell(format_args!("resuming {}: {done} of {total} replications are stored", directory.display()));
                }
                work_lines(work, "reusing", "computing").iter().for_each(|line| tell(plain(line)));
            }
            Event::Started { done, total } => {
                interrupt::stop_cleanly();
                *round = Some(Round::new(*done, *total));
            }
            Event::Progress { .. } => round.iter_mut().for_each(Round::advance),
            Event::Finished { replications, fits, seconds } => {
                if let Some(round) = round.take() {
                    round.bar.finish_and_clear();
                }
                tell(format_args!("computed {replications} replications in {seconds:.1} s, with {}", counted(*fits)));
            }
            Event::Extended { scenarios } => tell(format_args!(
                "the MCSE goal is not met yet: adding replications to {scenarios} {}",
                plural(*scenarios, "scenario")
            )),
        }
    }

    fn is_cancelled(&self) -> bool {
        interrupt::is_requested()
    }
}

/// `1 fit`, `2 fits`.
pub(super) fn counted(fits: u64) -> String {
    format!("{fits} {}", plural(fits as usize, "fit"))
}

/// How many fits a run reuses and computes, and why, with the verbs for the two.
pub(super) fn work_lines(work: &Work, reuses: &str, computes: &str) -> Vec<String> {
    let mut lines = vec![format!("{reuses} {}; {computes} {}", counted(work.reused), counted(work.to_compute()))];
    let copied = work.copied.iter().map(|copied| (copied.fits, format!("from {}", copied.directory.display())));
    lines.extend(listed(copied.collect(), "from other directories"));
    let is_fresh = work.reused == 0 && work.missing.iter().all(|missing| missing.reason == Reason::NotComputed);
    if !is_fresh {
        let reasons = work.missing.iter();
        let reasons = reasons.map(|each| (each.fits, format!("of {}: {}", each.methods.join(", "), each.reason)));
        lines.extend(listed(reasons.collect(), "for other reasons"));
    }
    lines
}

/// An indented line for each number of fits, with those of a long list's tail added up.
pub(super) fn listed(mut items: Vec<(u64, String)>, rest: &str) -> Vec<String> {
    if items.len() > LISTED {
        let fits = items.drain(LISTED - 1..).map(|(fits, _)| fits).sum();
        items.push((fits, rest.to_string()));
    }
    items.into_iter().map(|(fits, words)| format!("  {} {words}", counted(fits))).collect()
}

/// One round of computing.
struct Round {
    /// It draws nothing unless standard error is a terminal, but counts all the same.
    bar: ProgressBar,
    stored: u64,
    total: u64,
    start: Instant,
    lines: u64,
}

impl Round {
    fn new(stored: u64, total: u64) -> Self {
        let style =
            ProgressStyle::with_template("{wide_bar} {pos}/{len} replications, {elapsed} so far, about {eta} left");
        let bar = ProgressBar::new(total)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_position(stored);
        bar.reset_eta();
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(250));
        } else if stored < total {
            tell(format_args!("computing {} replications", total - stored));
        }
        Self { bar, stored, total, start: Instant::now(), lines: 0 }
    }

    fn advance(&mut self) {
        self.bar.inc(1);
        let elapsed = self.start.elapsed();
        let due = elapsed.as_secs() / SECONDS_BETWEEN_LINES;
        if self.bar.is_hidden() && self.lines < due {
            self.lines = due;
            let done = self.bar.position();
            let left = elapsed.mul_f64((self.total - done) as f64 / (done - self.stored) as f64);
            tell(format_args!("{done}/{} replications, about {} left", self.total, HumanDuration(left)));
        }
    }
}
