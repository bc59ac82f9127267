//! Ctrl-C, and requests to terminate.

use std::sync::atomic::{AtomicBool, Ordering};

use super::output::tell;

static IS_REQUESTED: AtomicBool = AtomicBool::new(false);
/// Whether a run is under way that can stop cleanly.
static IS_AWAITED: AtomicBool = AtomicBool::new(false);

pub(super) fn install_handler() {
    // Without the handler a signal ends the process at once, which loses nothing that is stored.
    let _ = ctrlc::set_handler(|| {
        if !IS_AWAITED.load(Ordering::Relaxed) || IS_REQUESTED.swap(true, Ordering::Relaxed) {
            tell("stopped");
            std::process::exit(1);
        }
        tell("\nstopping after the replications in progress; press Ctrl-C again to stop at once");
    });
}

/// From now on, a first signal only asks to stop.
pub(super) fn stop_cleanly() {
    IS_AWAITED.store(true, Ordering::Relaxed);
}

pub(super) fn is_requested() -> bool {
    IS_REQUESTED.load(Ordering::Relaxed)
}
