//! The commands: they parse flags, call the library and print. Only this module prints.

mod allocator;
mod arguments;
mod check;
mod chosen;
mod examples;
mod inspect;
mod interrupt;
mod iota;
mod json;
mod merge;
mod output;
mod progress;
mod replicate;
mod run;
mod sbatch;
mod single;
mod slurm;
mod stored;
mod submit;
mod summarize;
mod typed;
mod values;

use std::ffi::OsString;
use std::panic::{self, AssertUnwindSafe};
use std::process::ExitCode;

use clap::Parser;

use crate::error::{Error, Result};
use crate::run::engine;
use crate::study::Registry;
pub use allocator::Allocator;
use arguments::{Cli, Command};
use output::tell;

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
    interrupt::install_handler();
    allocator::keep_freed_memory();
    let command = match Cli::try_parse() {
        Ok(Cli { command, json }) => {
            json::switch(json);
            command
        }
        Err(error) if error.use_stderr() && std::env::args_os().any(|word| word == "--json") => {
            json::error(&json::usage_error(&error));
            return ExitCode::from(2);
        }
        Err(error) => error.exit(),
    };
    match panic::catch_unwind(AssertUnwindSafe(|| dispatch(command, registry))) {
        Ok(Ok(())) => ExitCode::SUCCESS,
        Ok(Err(error)) => {
            if json::is_on() {
                json::error(&error);
            } else {
                tell(format_args!("error: {error}"));
            }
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
    let Cli { command, json } = Cli::try_parse_from(arguments).map_err(|error| Error::input(error.to_string()))?;
    json::switch(json);
    dispatch(command, registry)
}

fn dispatch(command: Command, registry: Registry) -> Result<()> {
    let outcome = match command {
        Command::Run(arguments) => run::run(&arguments, registry),
        Command::Replicate(arguments) => replicate::replicate(&arguments, &registry),
        Command::Merge(arguments) => merge::merge(&arguments),
        Command::Submit(arguments) => submit::submit(&arguments, registry),
        Command::Report { directory, out } => stored::report(&directory, out.as_deref(), &registry),
        Command::Status { directory } => stored::status(&directory, &registry),
        Command::Prune(arguments) => stored::prune(&arguments),
        Command::Summarize(arguments) => summarize::summarize(&arguments),
        Command::Iota(arguments) => iota::iota(&arguments),
        Command::Completions { shell } => inspect::completions(shell),
        Command::Schema => inspect::schema(&registry),
        Command::List => inspect::list(),
        Command::Show { study } => inspect::show(&study),
        Command::Check(arguments) => check::check(&arguments, registry),
        Command::Simulate(arguments) => single::simulate(&arguments, registry),
        Command::Calibrate(arguments) => single::calibrate(&arguments, registry),
        Command::Estimate(arguments) => single::estimate(&arguments, registry),
    };
    outcome.map_err(Error::with_flags)
}
