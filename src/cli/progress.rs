//! Progress on standard error: a bar on a terminal, and plain lines elsewhere.

use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use super::tell;

const SECONDS_BETWEEN_LINES: u64 = 10;

pub(super) struct Progress {
    /// It draws nothing unless standard error is a terminal, but counts all the same.
    bar: ProgressBar,
    stored: u64,
    total: u64,
    start: Instant,
    lines: AtomicU64,
}

impl Progress {
    pub fn new(stored: u64, total: u64) -> Self {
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
        Self { bar, stored, total, start: Instant::now(), lines: AtomicU64::new(0) }
    }

    pub fn advance(&self) {
        self.bar.inc(1);
        let (elapsed, done) = (self.start.elapsed(), self.bar.position());
        let due = elapsed.as_secs() / SECONDS_BETWEEN_LINES;
        if self.bar.is_hidden() && self.lines.fetch_max(due, Ordering::Relaxed) < due {
            let left = elapsed.mul_f64((self.total - done) as f64 / (done - self.stored) as f64);
            tell(format_args!("{done}/{} replications, about {} left", self.total, HumanDuration(left)));
        }
    }

    pub fn finish(self) {
        let computed = self.bar.position() - self.stored;
        self.bar.finish_and_clear();
        tell(format_args!("computed {computed} replications in {:.1} s", self.start.elapsed().as_secs_f64()));
    }
}
