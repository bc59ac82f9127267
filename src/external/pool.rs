//! The long-lived workers of one program. There are as many as there are threads that ask at once.

use std::collections::HashMap;
use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use super::machine;
use super::process::{Ending, Program, Worker};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::traits::Context;

/// How long workers may take to end by themselves once there is no more work.
const GRACE: Duration = Duration::from_secs(2);

/// Methods that differ only in their options share their workers, however many a sweep makes.
#[derive(Default)]
pub(super) struct Pools(Mutex<HashMap<Program, Weak<Pool>>>);

impl Pools {
    pub fn of(&self, program: Program) -> Arc<Pool> {
        let mut pools = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        pools.get(&program).and_then(Weak::upgrade).unwrap_or_else(|| {
            let pool = Arc::new(Pool { program: program.clone(), idle: Mutex::default() });
            pools.insert(program, Arc::downgrade(&pool));
            pool
        })
    }
}

pub(super) struct Pool {
    program: Program,
    idle: Mutex<Vec<Worker>>,
}

impl Pool {
    fn idle(&self) -> MutexGuard<'_, Vec<Worker>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn start(&self) -> Result<Worker> {
        Worker::start(&self.program).map_err(|error| {
            let cause = format!("cannot start `{}`: {error}", self.program.path.display());
            match error.kind() {
                io::ErrorKind::OutOfMemory | io::ErrorKind::WouldBlock | io::ErrorKind::Other => Error::other(cause),
                _ => Error::input(cause)
                    .hint("install it, or give its path; a program beside the study is written `./name`"),
            }
        })
    }

    /// Starts a first worker, so that a program that is not there stops the study before it runs.
    pub fn check(&self) -> Result<()> {
        let mut idle = self.idle();
        if idle.is_empty() {
            idle.push(self.start()?);
        }
        Ok(())
    }

    /// Has a worker answer the request that `write` makes. A worker that fails is killed, since
    /// its state is no longer known.
    pub fn ask<T>(
        &self,
        timeout: Duration,
        context: &Context,
        write: impl Fn(&Path) -> io::Result<()>,
        read: impl Fn(&Path) -> Result<T>,
    ) -> Result<T, Failure> {
        let unsent = |cause: String| Failure::new(Failure::MACHINE_FAULT, cause);
        let temporary = std::env::temp_dir();
        let mut spare = self.idle().pop();
        loop {
            let mut worker = spare.take().map_or_else(|| self.start(), Ok).map_err(|error| unsent(error.one_line()))?;
            let request = worker.request_directory().and_then(|directory| write(directory.path()).map(|()| directory));
            let request = request
                .map_err(|error| unsent(format!("cannot write the request in {}: {error}", temporary.display())))?;
            let is_used = worker.has_answered();
            let (ending, output) = worker.ask(request.path(), timeout);
            output.lines().for_each(|line| context.trace(|| line.to_string()));
            if let Some(error) = machine::disk_fault(request.path()) {
                return Err(unsent(format!("there is no room for the reply in {}: {error}", temporary.display())));
            }
            let (status, cause) = match ending {
                Ending::Answered => match read(request.path()) {
                    Ok(reply) => {
                        self.idle().push(worker);
                        return Ok(reply);
                    }
                    Err(error) => ("bad_reply", error.without_hint().to_string()),
                },
                // A program may serve one request and end.
                Ending::Exited(status) if status.success() && is_used => continue,
                Ending::Exited(status) if worker.was_killed_for_memory(status) => {
                    (Failure::MACHINE_FAULT, "the system killed the program for lack of memory".to_string())
                }
                Ending::Exited(status) if machine::is_blamed_in(&output) => {
                    (Failure::MACHINE_FAULT, format!("the program ran out of memory or disk space ({status})"))
                }
                Ending::Exited(status) => (Failure::CRASHED, format!("the program ended with no reply ({status})")),
                Ending::TimedOut => {
                    ("timed_out", format!("no reply within the `timeout` of {} s", timeout.as_secs_f64()))
                }
            };
            let lines: Vec<&str> = output.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
            let printed =
                if lines.is_empty() { String::new() } else { format!("; it printed: {}", lines.join(" ⏎ ")) };
            return Err(Failure::new(status, cause + &printed));
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let mut workers = self.idle();
        let deadline = Instant::now() + GRACE;
        workers.iter_mut().for_each(Worker::dismiss);
        workers.iter_mut().for_each(|worker| worker.wait_until(deadline));
    }
}
