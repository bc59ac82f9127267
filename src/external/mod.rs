//! The `external` method: any program, over the protocol in `docs/own-estimators.md`.

mod exchange;
mod machine;
mod pool;
mod process;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use rand::RngExt;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Dataset;
use crate::data::write::number_text;
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::compact;
use crate::traits::{Context, Fit, Method};
use pool::{Pool, Pools};
use process::Program;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The program and its arguments.
    command: Vec<String>,
    /// The parameters that it reports.
    parameters: Vec<String>,
    /// The seconds that one data set may take, with the start of the program. 600 by default.
    timeout: Option<f64>,
    /// Values for the program, each a single one or a list.
    #[serde(default)]
    options: IndexMap<String, Vec<serde_json::Value>>,
    /// Files that the program reads, besides those in `command`. If one changes, its fits are computed again.
    #[serde(default)]
    files: Vec<String>,
    /// The level of the interval that follows from a standard error. 0.95 by default.
    level: Option<f64>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>()
}

struct External {
    pool: Arc<Pool>,
    parameters: Vec<String>,
    timeout: Duration,
    options: Vec<(String, String)>,
    level: f64,
}

/// Stands for the method until the user allows it.
pub(crate) fn refuse(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { command, .. } = settings.read()?;
    let cause = format!("the study asks to run the program {command:?}");
    let fix = "if you trust the study and its scripts, call `Registry::allow_external`";
    let error = settings.error("command", cause, fix);
    Err(error.or_flag(&["call `Registry::allow_external`", "pass --allow-external"]))
}

/// The methods that it builds share their processes.
pub(crate) fn builder() -> impl Fn(&Settings) -> Result<Box<dyn Method>> + Send + Sync {
    let pools = Pools::default();
    move |settings| build(settings, &pools)
}

fn build(settings: &Settings, pools: &Pools) -> Result<Box<dyn Method>> {
    settings.keep_verbatim();
    let config: Config = settings.read()?;
    let timeout = settings.between("timeout", settings.or_default("timeout", config.timeout, 600.0), 0.0, 1e8)?;
    let level = settings.between("level", settings.or_default("level", config.level, 0.95), 0.0, 1.0)?;
    let parameters: Vec<String> = config.parameters.iter().map(|name| compact(name)).collect();
    if parameters.is_empty() || (0..parameters.len()).any(|i| parameters[..i].contains(&parameters[i])) {
        return Err(settings.error("parameters", "the list is empty, or has a name twice", "name each parameter once"));
    }
    for file in &config.files {
        settings.watch("files", file)?;
    }
    let pool = pools.of(program(settings, &config.command)?);
    let options = options(settings, &config)?;
    Ok(Box::new(External { pool, parameters, timeout: Duration::from_secs_f64(timeout), options, level }))
}

/// The program runs in the study's directory, and each word of it that is a file there is watched.
fn program(settings: &Settings, command: &[String]) -> Result<Program> {
    let directory = std::path::absolute(Path::new(".").join(settings.directory()))
        .map_err(|error| Error::other(format!("cannot find the study's directory: {error}")))?;
    let is_file = |word: &str| directory.join(word).is_file();
    let as_list = "give a list, such as [\"python3\", \"fit.py\"]; no shell splits it";
    let Some((name, arguments)) = command.split_first().filter(|(name, _)| !name.is_empty()) else {
        return Err(settings.error("command", "there is no program", as_list));
    };
    if name.contains(char::is_whitespace) && !is_file(name) {
        return Err(settings.error("command", format!("there is no program `{name}`"), as_list));
    }
    for word in command.iter().filter(|word| is_file(word)) {
        settings.watch("command", word)?;
    }
    let path = if Path::new(name).components().count() > 1 { directory.join(name) } else { PathBuf::from(name) };
    Ok(Program { path, arguments: arguments.to_vec(), directory })
}

/// One name and value for each item. The name of a constant stands for its value.
fn options(settings: &Settings, config: &Config) -> Result<Vec<(String, String)>> {
    let mut options = Vec::new();
    for (name, values) in &config.options {
        let refused = |cause, fix| Err(settings.error(&format!("options.{name}"), cause, fix));
        if name == exchange::SEED {
            return refused("the program is given its seed under this name", "rename the option");
        }
        for value in values {
            let text = match value {
                serde_json::Value::String(text) => settings.constant(text).map_or(text.clone(), number_text),
                serde_json::Value::Array(_) | serde_json::Value::Object(_) => {
                    return refused("a list holds a list or a table", "give each a key of its own");
                }
                other => other.as_f64().filter(|_| other.is_f64()).map_or(other.to_string(), number_text),
            };
            if value.is_null() {
                return refused("the value is infinite", "write it as text, as in \"inf\"");
            }
            options.push((name.clone(), text));
        }
    }
    Ok(options)
}

impl Method for External {
    fn parameters(&self) -> Vec<String> {
        self.parameters.clone()
    }

    fn check(&self, _: &Dataset, _: &Context) -> Result<()> {
        self.pool.check()
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        // R and Stata take no larger seed.
        let seed = context.rng("external").random_range(1..=i32::MAX);
        let estimates = self.pool.ask(
            self.timeout,
            context,
            |directory| exchange::write_request(directory, data, seed, &self.options),
            |directory| exchange::read_reply(directory, &self.parameters, self.level),
        )?;
        Ok(Fit::new(estimates))
    }
}
