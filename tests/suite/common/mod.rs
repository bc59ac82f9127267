//! What the tests of the command share.

pub mod demand;

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

/// A scratch directory in which the command runs.
pub struct Sandbox(tempfile::TempDir);

pub type Row = HashMap<String, String>;

impl Sandbox {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `study.toml` in it.
    pub fn with_study(text: &str) -> Self {
        let sandbox = Self::new();
        sandbox.write("study.toml", text);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn csv(&self, name: &str) -> Vec<Row> {
        csv::Reader::from_path(self.path(name)).unwrap().deserialize().map(Result::unwrap).collect()
    }

    /// `line` is split at spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_simetrics"));
        command.current_dir(self.0.path()).args(line.split_whitespace());
        command
    }

    /// Starts a command, and returns once it has added some replications to the run directory `run`.
    pub fn start(&self, line: &str, run: &str) -> Child {
        let length = || self.path(run).join("journal.log").metadata().map_or(0, |journal| journal.len());
        let (before, start) = (length(), Instant::now());
        let child = self.command(line).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        while length() < before + 5000 {
            assert!(start.elapsed() < Duration::from_secs(120), "the run stores nothing");
            std::thread::sleep(Duration::from_millis(2));
        }
        child
    }

    /// Runs a command that must succeed, and returns its standard output and error.
    #[track_caller]
    pub fn ok(&self, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        assert!(output.status.success(), "{line}\n{}", texts(&output).1);
        texts(&output)
    }

    /// Runs a command that must be refused as bad input, with each of `expected` in its message.
    #[track_caller]
    pub fn refused(&self, line: &str, expected: &[&str]) {
        let output = self.command(line).output().unwrap();
        let message = texts(&output).1;
        assert_eq!(output.status.code(), Some(2), "{line}\n{message}");
        for part in expected {
            assert!(message.contains(part), "{line}\nexpected: {part}\nfound: {message}");
        }
    }
}

/// Sends what Ctrl-C sends, and waits for the command to end.
pub fn interrupt(child: Child) -> Output {
    assert!(Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success());
    child.wait_with_output().unwrap()
}

pub fn texts(output: &Output) -> (String, String) {
    (String::from_utf8_lossy(&output.stdout).into_owned(), String::from_utf8_lossy(&output.stderr).into_owned())
}

/// The one row with these values.
#[track_caller]
pub fn find<'a>(rows: &'a [Row], keys: &[(&str, &str)]) -> &'a Row {
    let found: Vec<&Row> = rows.iter().filter(|row| keys.iter().all(|(key, value)| row[*key] == *value)).collect();
    assert_eq!(found.len(), 1, "rows with {keys:?}");
    found[0]
}

#[track_caller]
pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or_else(|_| panic!("`{column}` in {row:?}"))
}
