//! The `function` kinds: a method or a DGP that is a function of the program that drives simetrics.
//!
//! The caller names the worker and lists its functions, and a study can only choose among them. So a study
//! gains no power to run anything, and needs no permission.

use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::dgp::{self, Trials};
use super::exchange::Request;
use super::pool::Pools;
use super::process::Program;
use super::{Caller, method, timeout};
use crate::config::{Keys, Node, Settings};
use crate::data::read::read_limited;
use crate::error::{Error, Result};
use crate::limits;
use crate::traits::{Dgp, Method};

/// A year stands for no limit. Whoever passes a function can interrupt it.
const DEFAULT_TIMEOUT: f64 = 365.0 * 86_400.0;

/// The file of `--functions`, with the workers that have been started.
#[derive(Deserialize)]
pub(crate) struct Functions {
    /// The worker's program.
    program: PathBuf,
    arguments: Vec<String>,
    /// By name, a digest of all that the function's results depend on.
    dgps: IndexMap<String, String>,
    methods: IndexMap<String, String>,
    #[serde(skip)]
    pools: Pools,
    #[serde(skip)]
    trials: Trials,
}

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The function's name.
    function: String,
    /// The seconds that one data set may take. There is no limit by default.
    timeout: Option<f64>,
    /// The function's keyword arguments.
    #[serde(default)]
    options: IndexMap<String, Value>,
    /// Files that the function reads. If one changes, its fits are computed again.
    #[serde(default)]
    files: Vec<String>,
}

#[derive(Deserialize, JsonSchema)]
struct MethodConfig {
    /// The parameters that it reports. By default they are those that it returns.
    parameters: Option<Vec<String>>,
    /// The level of the interval that follows from a standard error. 0.95 by default.
    level: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
struct DgpConfig {
    /// The columns of every data set. By default a trial draw finds them.
    columns: Option<Vec<String>>,
}

impl Functions {
    pub fn method_keys() -> Keys {
        Keys::of::<Config>().and(Keys::of::<MethodConfig>())
    }

    pub fn dgp_keys() -> Keys {
        Keys::of::<Config>().and(Keys::of::<DgpConfig>())
    }

    pub fn read(path: &Path) -> Result<Self> {
        serde_json::from_slice(&read_limited(path, limits::STUDY_BYTES)?)
            .map_err(|error| Error::input(format!("this is no list of functions: {error}")).at(path.display()))
    }

    pub fn method(&self, settings: &Settings) -> Result<Box<dyn Method>> {
        let config: Config = settings.read()?;
        let MethodConfig { parameters, level } = settings.read()?;
        method::build(settings, self.caller(settings, config, &self.methods)?, parameters.as_deref(), level)
    }

    pub fn dgp(&self, settings: &Settings) -> Result<Box<dyn Dgp>> {
        let config: Config = settings.read()?;
        let DgpConfig { columns } = settings.read()?;
        let callee = config.function.clone();
        dgp::build(settings, self.caller(settings, config, &self.dgps)?, columns, ("function", callee), &self.trials)
    }

    fn caller(&self, settings: &Settings, config: Config, offered: &IndexMap<String, String>) -> Result<Caller> {
        settings.keep_verbatim();
        let Some(code) = offered.get(&config.function) else {
            return Err(settings.locate("function", Error::unknown("function", &config.function, offered.keys())));
        };
        settings.stands_for_code("function", &config.function, code);
        for file in &config.files {
            settings.watch("files", file)?;
        }
        let timeout = timeout(settings, config.timeout, DEFAULT_TIMEOUT)?;
        let options = config.options.into_iter().map(|(name, value)| (name, with_constants(settings, value))).collect();
        let call = Map::from_iter([("code".into(), code.as_str().into()), ("options".into(), options)]);
        // It works where its caller does, wherever the study's file is.
        let program = Program { path: self.program.clone(), arguments: self.arguments.clone(), directory: ".".into() };
        Ok(Caller { pool: self.pools.of(program), timeout, request: Request::Function(call) })
    }
}

/// The name of a constant stands for its value.
fn with_constants(settings: &Settings, value: Value) -> Value {
    match value {
        Value::String(text) => settings.constant(&text).map_or(Value::String(text), Node::number_json),
        Value::Array(items) => items.into_iter().map(|item| with_constants(settings, item)).collect(),
        other => other,
    }
}
