//! Tells a fault of the machine from a fault of the program that runs on it.

use std::path::Path;
use std::process::ExitStatus;

/// What the system and the usual interpreters print when memory, processes or disk space run out.
const SIGNS: [&str; 9] = [
    "cannot allocate memory",
    "cannot allocate vector",
    "memoryerror",
    "out of memory",
    "failed to map segment",
    "cannot fork",
    "fork: resource temporarily unavailable",
    "no space left on device",
    "disk quota exceeded",
];

/// The error of writing one more block in `directory`. On a full disk a reply may be cut short and still be read.
pub(super) fn disk_fault(directory: &Path) -> Option<std::io::Error> {
    std::fs::write(directory.join(".room"), [b' '; 4096]).err().filter(|error| {
        use std::io::ErrorKind::{QuotaExceeded, StorageFull};
        matches!(error.kind(), StorageFull | QuotaExceeded)
    })
}

/// Whether a program's last words blame the machine.
pub(super) fn is_blamed_in(output: &str) -> bool {
    let output = output.to_lowercase();
    SIGNS.iter().any(|sign| output.contains(sign))
}

/// How many processes Linux has killed for lack of memory.
pub(super) fn memory_kills() -> Option<u64> {
    let counters = std::fs::read_to_string("/proc/vmstat").ok()?;
    counters.lines().find_map(|line| line.strip_prefix("oom_kill ")?.parse().ok())
}

/// Whether a program was killed outright, or is a shell whose command was.
pub(super) fn was_killed(status: ExitStatus) -> bool {
    const SIGKILL: i32 = 9;
    #[cfg(unix)]
    if std::os::unix::process::ExitStatusExt::signal(&status) == Some(SIGKILL) {
        return true;
    }
    status.code() == Some(128 + SIGKILL)
}
