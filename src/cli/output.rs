//! Standard output, for results, and standard error, for everything else.

use std::io::{IsTerminal, Write};
use std::path::Path;

use super::json;
use crate::error::{Error, Result};
use crate::library::Run;
use crate::report::{Report, plain};

/// Prints tables with rules for a terminal, and as Markdown for a file or a pipe.
pub(super) fn show(report: &Report) -> Result<()> {
    if json::is_on() {
        json::report(report);
        return Ok(());
    }
    print(&if std::io::stdout().is_terminal() { report.terminal(terminal_width()) } else { report.markdown() })
}

/// `COLUMNS` if it is set, or else what the terminal says. A file has no limit.
pub(super) fn terminal_width() -> usize {
    let set = std::env::var("COLUMNS").ok().and_then(|columns| columns.parse().ok());
    let measured = console::Term::stdout().size_checked().map(|(_, columns)| usize::from(columns));
    set.or(measured).filter(|&columns| columns > 0 && std::io::stdout().is_terminal()).unwrap_or(usize::MAX)
}

/// Prints the tables of a run whose outputs have just been written.
pub(super) fn show_run(run: &Run) -> Result<()> {
    show_run_in(run, run.directory())
}

/// Likewise, for outputs that are in `directory`.
pub(super) fn show_run_in(run: &Run, directory: &Path) -> Result<()> {
    run.report.iter().try_for_each(show)?;
    if json::is_on() {
        return json::run(run);
    }
    tell(format_args!("outputs are in {}", directory.display()));
    Ok(())
}

/// Writes to standard output. A reader that has gone away, as `head` does, is no error.
pub(super) fn print(text: &str) -> Result<()> {
    if json::is_on() {
        json::emit(&serde_json::json!({ "event": "text", "text": text }));
        return Ok(());
    }
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::other(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Prints lines that may hold a user's text.
pub(super) fn print_lines(lines: &[String]) -> Result<()> {
    print(&lines.iter().map(|line| plain(line) + "\n").collect::<String>())
}

/// Writes a line to standard error. If that fails there is nowhere left to say so.
pub(super) fn tell(message: impl std::fmt::Display) {
    if json::is_on() {
        return json::line(&message.to_string());
    }
    let _ = writeln!(std::io::stderr(), "{message}");
}
