//! One running program, which never outlives its use.

use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use tempfile::TempDir;

use super::machine;

/// How much of the end of a program's output is kept for one request.
const OUTPUT_KEPT: usize = 4000;
/// How often a silent program is checked for life.
const POLL: Duration = Duration::from_millis(50);
/// How long the output of a program that has ended is waited for. Its children may hold the pipe open.
const LAST_WORDS: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Program {
    pub path: PathBuf,
    pub arguments: Vec<String>,
    pub directory: PathBuf,
}

pub(super) enum Ending {
    Answered,
    Exited(ExitStatus),
    TimedOut,
}

pub(super) struct Worker {
    child: Child,
    /// Its standard output and error together.
    output: Receiver<Vec<u8>>,
    has_answered: bool,
    /// The machine's count when it started.
    memory_kills: Option<u64>,
    _warden: Warden,
    scratch: TempDir,
}

impl Worker {
    pub fn start(program: &Program) -> io::Result<Self> {
        // Its kind is hidden, so that a missing temporary directory is not taken for a missing program.
        let scratch = tempfile::Builder::new().prefix("simetrics-").tempdir().map_err(io::Error::other)?;
        let (mut reader, writer) = io::pipe()?;
        let mut command = Command::new(&program.path);
        command.args(&program.arguments).current_dir(&program.directory);
        // What a killed program leaves in its temporary directory then goes with the rest.
        command.envs(["TMPDIR", "TMP", "TEMP"].map(|name| (name, scratch.path())));
        command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer);
        // A pipe makes Python hold back what it prints, which would be lost if it were killed.
        command.env("PYTHONUNBUFFERED", "1");
        let warden = Warden::over(&mut command, scratch.path())?;
        let (sender, output) = sync_channel(16);
        std::thread::Builder::new().spawn(move || {
            let mut buffer = [0; 8192];
            while let Ok(count @ 1..) = reader.read(&mut buffer)
                && sender.send(buffer[..count].to_vec()).is_ok()
            {}
        })?;
        let memory_kills = machine::memory_kills();
        Ok(Self { child: command.spawn()?, output, has_answered: false, memory_kills, _warden: warden, scratch })
    }

    pub fn has_answered(&self) -> bool {
        self.has_answered
    }

    pub fn was_killed_for_memory(&self, status: ExitStatus) -> bool {
        machine::was_killed(status) && machine::memory_kills() > self.memory_kills
    }

    /// Each request has a new one, so that an old reply can never pass for a new one.
    pub fn request_directory(&self) -> io::Result<TempDir> {
        tempfile::Builder::new().prefix("request-").tempdir_in(self.scratch.path())
    }

    /// Names the request's directory to the program, and waits for `done DIRECTORY`. Also gives
    /// the end of whatever else it printed.
    pub fn ask(&mut self, directory: &Path, timeout: Duration) -> (Ending, String) {
        let deadline = Instant::now() + timeout;
        let name = directory.display().to_string();
        let marker = format!("done {name}");
        if let Some(input) = &mut self.child.stdin {
            // If the program has gone, its exit status will say so.
            let _ = input.write_all(format!("{name}\n").as_bytes());
        }
        let mut printed = Vec::new();
        let mut exited = None;
        let ending = loop {
            match (self.output.recv_timeout(POLL), exited) {
                (Ok(chunk), _) => {
                    printed.extend(chunk);
                    if printed.windows(marker.len()).any(|window| window == marker.as_bytes()) {
                        self.has_answered = true;
                        break Ending::Answered;
                    }
                    printed.drain(..printed.len().saturating_sub(OUTPUT_KEPT.max(marker.len())));
                }
                (Err(RecvTimeoutError::Disconnected), Some((status, _))) => break Ending::Exited(status),
                (Err(_), _) => std::thread::sleep(Duration::from_millis(1)),
            }
            let now = Instant::now();
            exited = exited.or_else(|| Some((self.child.try_wait().ok()??, now + LAST_WORDS)));
            match exited {
                Some((status, heard)) if now >= heard => break Ending::Exited(status),
                None if now >= deadline => break Ending::TimedOut,
                _ => {}
            }
        };
        (ending, String::from_utf8_lossy(&printed).replace(&marker, "").replace(&name, "DIRECTORY"))
    }

    /// Ends its input, which tells it that there is no more work.
    pub fn dismiss(&mut self) {
        self.child.stdin = None;
    }

    pub fn wait_until(&mut self, deadline: Instant) {
        while Instant::now() < deadline && matches!(self.child.try_wait(), Ok(None)) {
            std::thread::sleep(Duration::from_millis(2));
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        // Both fail only if it has ended already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Leads the worker's process group, and kills the group when its own input closes.
///
/// The system closes that input when this process ends in any way, so the worker and its children
/// go even when no destructor runs. The separate group also keeps Ctrl-C from failing the
/// replications in progress. Other systems have no warden, and only the worker itself is killed.
struct Warden(Option<Child>);

impl Warden {
    #[cfg(unix)]
    fn over(worker: &mut Command, scratch: &Path) -> io::Result<Self> {
        use std::os::unix::process::CommandExt;
        const SCRIPT: &str = r#"trap '' HUP INT TERM; read -r _; rm -rf -- "$1"; kill -s KILL 0"#;
        let mut command = Command::new("/bin/sh");
        command.args(["-c", SCRIPT, "simetrics-warden"]).arg(scratch).process_group(0);
        let warden = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
        worker.process_group(warden.id().cast_signed());
        Ok(Self(Some(warden)))
    }

    #[cfg(not(unix))]
    fn over(_: &mut Command, _: &Path) -> io::Result<Self> {
        Ok(Self(None))
    }
}

impl Drop for Warden {
    fn drop(&mut self) {
        if let Some(warden) = &mut self.0 {
            // Waiting closes its input first.
            let _ = warden.wait();
        }
    }
}
