//! The commands. Only this module prints.

mod arguments;
mod chosen;
mod examples;
mod inspect;
mod iota;
mod merge;
mod progress;
mod replicate;
mod run;
mod single;
mod slurm;
mod submit;
mod summarize;
mod typed;
mod values;

use std::ffi::OsString;
use std::io::{IsTerminal, Write};
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};

use clap::Parser;

use crate::error::{Error, Result};
use crate::report::Report;
use crate::run::engine;
use crate::study::Registry;
use arguments::{Cli, Command};

/// Set by Ctrl-C or a request to terminate.
static STOP: AtomicBool = AtomicBool::new(false);
/// Whether a run is under way that can stop cleanly.
static STOPPABLE: AtomicBool = AtomicBool::new(false);

/// The whole `simetrics` program, with the DGPs and methods of `registry`. Call it from `main`.
///
/// It takes over Ctrl-C and the panic hook.
pub fn main(registry: Registry) -> ExitCode {
    panic::set_hook(Box::new(|info| {
        if !engine::is_guarded() {
            let place = info.location().map(|place| format!(" at {place}")).unwrap_or_default();
            tell(format_args!("error: internal fault{place}: {}", engine::panic_message(info.payload())));
        }
    }));
    // Without the handler a signal ends the process at once, which loses nothing that is stored.
    let _ = ctrlc::set_handler(|| {
        if !STOPPABLE.load(Ordering::Relaxed) || STOP.swap(true, Ordering::Relaxed) {
            tell("stopped");
            std::process::exit(1);
        }
        tell("\nstopping after the replications in progress; press Ctrl-C again to stop at once");
    });
    let command = Cli::parse().command;
    match panic::catch_unwind(AssertUnwindSafe(|| dispatch(command, registry))) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(error)) => {
            tell(format_args!("error: {error}"));
            ExitCode::from(if error.is_bad_input() { 2 } else { 1 })
        }
        Err(_) => {
            tell("  help: this is a bug in simetrics; stored replications are safe");
            ExitCode::FAILURE
        }
    }
}

/// Runs one command, such as `["run", "study.toml", "--out", "results"]`, and prints as the program does.
///
/// # Errors
/// Whatever would make the program exit with a status other than 0.
pub fn command(registry: Registry, arguments: impl IntoIterator<Item = impl Into<OsString>>) -> Result<()> {
    let arguments = std::iter::once("simetrics".into()).chain(arguments.into_iter().map(Into::into));
    dispatch(Cli::try_parse_from(arguments).map_err(|error| Error::input(error.to_string()))?.command, registry)
}

fn dispatch(command: Command, registry: Registry) -> Result<()> {
    match command {
        Command::Run(arguments) => run::run(&arguments, registry),
        Command::Replicate(arguments) => replicate::replicate(&arguments, &registry),
        Command::Merge(arguments) => merge::merge(&arguments),
        Command::Submit(arguments) => submit::submit(&arguments, registry),
        Command::Report { directory } => run::report(&directory),
        Command::Status { directory } => inspect::status(&directory),
        Command::Summarize(arguments) => summarize::summarize(arguments),
        Command::Iota(arguments) => iota::iota(&arguments),
        Command::Completions { shell } => inspect::completions(shell),
        Command::Schema => inspect::schema(&registry),
        Command::List => inspect::list(),
        Command::Show { study } => inspect::show(&study),
        Command::Check(arguments) => inspect::check(&arguments, registry),
        Command::Simulate(arguments) => single::simulate(&arguments, registry),
        Command::Estimate(arguments) => single::estimate(&arguments, registry),
    }
}

/// Prints tables with rules for a terminal, and as Markdown for a file or a pipe.
fn show(report: &Report) -> Result<()> {
    print(&if std::io::stdout().is_terminal() { report.terminal() } else { report.markdown() })
}

/// Writes to standard output. A reader that has gone away, as `head` does, is no error.
fn print(text: &str) -> Result<()> {
    let mut out = std::io::stdout().lock();
    match out.write_all(text.as_bytes()).and_then(|()| out.flush()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(Error::other(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}

/// Writes a line to standard error. If that fails there is nowhere left to say so.
fn tell(message: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{message}");
}
