//! Methods and DGPs in other programs, over the protocol in `docs/own-estimators.md`.

pub(crate) mod command;
mod dgp;
mod exchange;
pub(crate) mod functions;
mod machine;
mod method;
mod pool;
mod process;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::config::Settings;
use crate::data::Dataset;
use crate::error::Result;
use crate::failure::Failure;
use crate::random::Rng;
use crate::traits::Context;
use exchange::Request;
use pool::Pool;

/// A program's workers, and what one section of the study asks of them.
struct Caller {
    pool: Arc<Pool>,
    timeout: Duration,
    request: Request,
}

impl Caller {
    /// One request, with a seed from `rng`. `read` takes the reply from its directory.
    fn call<T>(
        &self,
        data: Option<&Dataset>,
        rng: &mut Rng,
        context: &Context,
        read: impl Fn(&Path) -> Result<T>,
    ) -> Result<T, Failure> {
        let seed = self.request.seed(rng);
        let write = |directory: &Path| self.request.write(directory, data, seed);
        // A worker that reports a failure itself is still sound, and serves the next request.
        let read = |directory: &Path| match exchange::read_failure(directory)? {
            Some(failure) => Ok(Err(failure)),
            None => read(directory).map(Ok),
        };
        self.pool.ask(self.timeout, context, write, read)?
    }
}

fn timeout(settings: &Settings, given: Option<f64>, default: f64) -> Result<Duration> {
    let seconds = settings.between("timeout", settings.or_default("timeout", given, default), 0.0, 1e8)?;
    Ok(Duration::from_secs_f64(seconds))
}
