//! Ctrl-C, and requests to terminate.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use super::output::tell;

static IS_REQUESTED: AtomicBool = AtomicBool::new(false);
/// Whether the signals are ours to handle. They are not in a program that only calls a command.
static IS_INSTALLED: AtomicBool = AtomicBool::new(false);
/// Whether a run is under way that can stop cleanly.
static IS_AWAITED: AtomicBool = AtomicBool::new(false);

/// If this fails, a signal ends the process at once, which loses nothing that is stored.
pub(super) fn install_handler() {
    IS_INSTALLED.store(true, Ordering::Relaxed);
    system::listen();
}

fn on_signal() {
    if !IS_AWAITED.load(Ordering::Relaxed) || IS_REQUESTED.swap(true, Ordering::Relaxed) {
        tell("stopped");
        std::process::exit(1);
    }
    tell("\nstopping after the replications in progress; press Ctrl-C again to stop at once");
}

/// From now on, a first signal only asks to stop.
pub(super) fn stop_cleanly() {
    static HANG_UPS: Once = Once::new();
    IS_AWAITED.store(true, Ordering::Relaxed);
    if IS_INSTALLED.load(Ordering::Relaxed) {
        HANG_UPS.call_once(system::listen_for_hang_ups);
    }
}

pub(super) fn is_requested() -> bool {
    IS_REQUESTED.load(Ordering::Relaxed) || super::json::is_abandoned()
}

#[cfg(unix)]
mod system {
    use std::process::Command;

    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::iterator::Signals;

    use crate::cli::interrupt::on_signal;

    pub fn listen() {
        listen_for(&[SIGINT, SIGTERM]);
    }

    /// Under `nohup` a hang-up is ignored, and a handler would undo that.
    pub fn listen_for_hang_ups() {
        // A child inherits an ignored signal, so it survives its own hang-up only then.
        let child = Command::new("/bin/sh").args(["-c", "kill -s HUP $$"]).output();
        if child.is_ok_and(|child| !child.status.success()) {
            listen_for(&[SIGHUP]);
        }
    }

    fn listen_for(signals: &[i32]) {
        let Ok(mut signals) = Signals::new(signals) else { return };
        let _ = std::thread::Builder::new().spawn(move || signals.forever().for_each(|_| on_signal()));
    }
}

#[cfg(not(unix))]
mod system {
    pub fn listen() {
        let _ = ctrlc::set_handler(crate::cli::interrupt::on_signal);
    }

    pub fn listen_for_hang_ups() {}
}
