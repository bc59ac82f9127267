//! The `external` kinds: a method or a DGP that is a program named in the study.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::dgp::{self, Trials};
use super::exchange::{self, Request};
use super::pool::Pools;
use super::process::Program;
use super::{Caller, method, timeout};
use crate::config::{Keys, Settings};
use crate::data::write::number_text;
use crate::error::{Error, Result};
use crate::traits::{Dgp, Method};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The program and its arguments.
    command: Vec<String>,
    /// The seconds that one data set may take, with the start of the program. 600 by default.
    timeout: Option<f64>,
    /// Values for the program, each a single one or a list.
    #[serde(default)]
    options: IndexMap<String, Vec<serde_json::Value>>,
    /// Files that the program reads, besides those in `command`. If one changes, its fits are computed again.
    #[serde(default)]
    files: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
struct MethodConfig {
    /// The parameters that it reports.
    parameters: Vec<String>,
    /// The level of the interval that follows from a standard error. 0.95 by default.
    level: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
struct DgpConfig {
    /// The columns of every data set. By default a trial draw finds them.
    columns: Option<Vec<String>>,
}

pub(crate) fn method_keys() -> Keys {
    Keys::of::<Config>().and(Keys::of::<MethodConfig>())
}

pub(crate) fn dgp_keys() -> Keys {
    Keys::of::<Config>().and(Keys::of::<DgpConfig>())
}

/// Stands for the method until the user allows it.
pub(crate) fn refuse_method(settings: &Settings) -> Result<Box<dyn Method>> {
    let Config { command, .. } = settings.read()?;
    settings.read::<MethodConfig>()?;
    Err(refusal(settings, &command))
}

/// Stands for the DGP until the user allows it.
pub(crate) fn refuse_dgp(settings: &Settings) -> Result<Box<dyn Dgp>> {
    let Config { command, .. } = settings.read()?;
    settings.read::<DgpConfig>()?;
    Err(refusal(settings, &command))
}

fn refusal(settings: &Settings, command: &[String]) -> Error {
    let cause = format!("the study asks to run the program {command:?}");
    let fix = "if you trust the study and its scripts, call `Registry::allow_external`";
    settings.error("command", cause, fix).or_flag(&["call `Registry::allow_external`", "pass --allow-external"])
}

/// The methods that it builds share their processes.
pub(crate) fn method_builder() -> impl Fn(&Settings) -> Result<Box<dyn Method>> + Send + Sync {
    let pools = Pools::default();
    move |settings| {
        let config: Config = settings.read()?;
        let MethodConfig { parameters, level } = settings.read()?;
        method::build(settings, caller(settings, &config, &pools)?, Some(&parameters), level)
    }
}

/// The DGPs that it builds share their processes.
pub(crate) fn dgp_builder() -> impl Fn(&Settings) -> Result<Box<dyn Dgp>> + Send + Sync {
    let pools = Pools::default();
    let trials = Trials::default();
    move |settings| {
        let config: Config = settings.read()?;
        let DgpConfig { columns } = settings.read()?;
        let callee = format!("{:?}", config.command);
        dgp::build(settings, caller(settings, &config, &pools)?, columns, ("command", callee), &trials)
    }
}

fn caller(settings: &Settings, config: &Config, pools: &Pools) -> Result<Caller> {
    settings.keep_verbatim();
    let timeout = timeout(settings, config.timeout, 600.0)?;
    for file in &config.files {
        settings.watch("files", file)?;
    }
    let pool = pools.of(program(settings, &config.command)?);
    Ok(Caller { pool, timeout, request: Request::Program(options(settings, config)?) })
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
