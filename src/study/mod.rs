//! A study: its file, the changes made on the command line, and the plan that follows from them.

pub(crate) mod calibrated;
mod data;
mod fingerprint;
mod first_study;
mod identity;
mod plan;
mod presentation;
mod published;
pub(crate) mod registry;
mod scenario;
mod schema;
mod sensitivity;
mod sweep;
mod usage;
mod variant;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Inputs, Node, Place, Settings, Source, parse_key, parse_study, parse_value, split_list};
use crate::error::{Error, Result};
use crate::formula::Constants;
use crate::limits;
pub use registry::Registry;
use sweep::{Assignment, Axis};
use variant::Variant;

pub(crate) use first_study::FirstStudy;
pub(crate) use identity::{Id, Identity};
pub(crate) use plan::{Design, Layout, NamedMethod, Plan, Scenario};
pub(crate) use presentation::settings;
pub(crate) use presentation::{Mcse, Presentation, SummarySettings, TableSettings, check_measure};
pub(crate) use published::{Published, PublishedCell};
pub(crate) use scenario::DATA;
pub(crate) use schema::schema;
pub(crate) use sweep::is_output_column;

/// The top-level keys that decide the replications. Only these can be swept.
const SECTIONS: [&str; 7] = ["seed", "constants", "data", "dgp", "model", "method", "truth"];

/// A study, read from TOML or JSON.
pub struct Study {
    source: Source,
    /// As written.
    root: Node,
    axes: Vec<Axis>,
    /// From `--set`.
    pins: Vec<Assignment>,
    variant: Variant,
    inputs: Inputs,
    registry: Registry,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct Header {
    /// Decides every random draw. 1 by default.
    pub seed: u64,
    /// The number of data sets in each scenario. 1000 by default.
    pub replications: u32,
    /// Combinations of the sweep to leave out, each as levels by factor.
    pub skip: Vec<indexmap::IndexMap<String, String>>,
}

impl Default for Header {
    fn default() -> Self {
        Self { seed: 1, replications: 1000, skip: Vec::new() }
    }
}

impl Header {
    /// Also refuses a top-level key that no part of the study reads.
    fn read(settings: &Settings) -> Result<Self> {
        let header: Self = settings.read()?;
        settings.within("replications", header.replications, 1..=limits::REPLICATIONS)?;
        settings.allow(&SECTIONS);
        settings.allow(&["sweep", "$schema"]);
        settings.allow(&presentation::KEYS);
        settings.refuse_unknown()?;
        Ok(header)
    }
}

impl Study {
    /// Reads a built-in study by name, or a study file by path.
    ///
    /// # Errors
    /// If there is no such study or it does not parse. The error names the line.
    pub fn load(study: &str) -> Result<Self> {
        Self::from_source(Source::find(study)?)
    }

    /// Reads a study from its text. `name` stands for it in errors.
    ///
    /// # Errors
    /// If it does not parse.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        Self::from_source(Source::from_text(name, text))
    }

    /// Reads a file that a program wrote. Its paths are relative to the working directory, and errors name no line.
    pub(crate) fn load_generated(study: &str) -> Result<Self> {
        let found = Source::find(study)?;
        Self::from_source(Source { label: "study".into(), directory: "".into(), is_generated: true, ..found })
    }

    fn from_source(source: Source) -> Result<Self> {
        let mut root = parse_study(&source.text, &source.label)?;
        if source.is_generated {
            root.place_all(&Place::Flag(source.label.as_str().into()));
        }
        let axes = root.get("sweep").map_or(Ok(Vec::new()), sweep::read)?;
        Ok(Self {
            inputs: Inputs::new(&source.directory),
            source,
            root,
            axes,
            pins: Vec::new(),
            variant: Variant::default(),
            registry: Registry::default(),
        })
    }

    /// Another study with this one's files and kinds, which tells no one how it reads them.
    fn sibling(&self, source: Source) -> Result<Self> {
        Ok(Self { inputs: self.inputs.unheard(), registry: self.registry.clone(), ..Self::from_source(source)? })
    }

    /// Builds DGPs and methods from `registry` in place of the built-in one.
    #[must_use]
    pub fn with_registry(self, registry: Registry) -> Self {
        Self { registry, ..self }
    }

    /// Applies `KEY=VALUE`, as `--set` does. On a swept key or an axis it pins that level.
    ///
    /// # Errors
    /// If the text is not of that form, or names no level of its axis.
    pub fn set(self, assignment: &str) -> Result<Self> {
        self.set_by("`Study::set`", assignment)
    }

    /// `caller` is the function or the flag that errors name.
    pub(crate) fn set_by(mut self, caller: &str, assignment: &str) -> Result<Self> {
        self.variant.set.push(assignment.to_string());
        self.pin(caller, assignment)
    }

    /// As `--seed` does.
    pub(crate) fn with_seed(mut self, seed: u64) -> Result<Self> {
        self.variant.seed = Some(seed);
        self.pin("--set", &format!("seed={seed}"))
    }

    /// Sets a key without making the study another variant.
    pub(crate) fn pin(mut self, caller: &str, assignment: &str) -> Result<Self> {
        let (key, value, place) = split_flag(caller, assignment)?;
        let path = parse_key(key).map_err(|error| error.at(&place))?;
        match self.axes.iter_mut().find(|axis| axis.name == path.join(".")) {
            Some(axis) => axis.replace_levels(&[value], &place)?,
            None if path[0] == "sweep" => {
                let error = Error::input("a sweep cannot be set").at(&place).hint("use `Study::sweep` with KEY=A,B,C");
                return Err(error.or_flag(&["`Study::sweep` with", "--sweep"]));
            }
            None => {}
        }
        if !self.axes.iter().any(|axis| axis.is_labelled() && axis.name == path.join(".")) {
            self.pins.push(Assignment { path, value: parse_value(value, &place) });
        }
        Ok(self)
    }

    /// Applies `KEY=A,B,C`, as `--sweep` does: a new axis, or new levels for one that is there.
    ///
    /// # Errors
    /// If the text is not of that form, or the key cannot be swept.
    pub fn sweep(self, levels: &str) -> Result<Self> {
        self.sweep_by("`Study::sweep`", levels)
    }

    /// `caller` is the function or the flag that errors name.
    pub(crate) fn sweep_by(mut self, caller: &str, levels: &str) -> Result<Self> {
        self.variant.sweep.push(levels.to_string());
        let (key, values, place) = split_flag(caller, levels)?;
        let path = parse_key(key).map_err(|error| error.at(&place))?;
        if self.pins.iter().any(|pin| pin.path == path) {
            return Err(Error::input("the key is both set and swept").at(&place).hint("keep one of the two"));
        }
        let values = split_list(values, ',');
        match self.axes.iter_mut().find(|axis| axis.name == path.join(".")) {
            Some(axis) => axis.replace_levels(&values, &place)?,
            None => {
                let values = values.iter().map(|value| parse_value(value, &place)).collect::<Vec<_>>();
                self.axes.push(Axis::of_key(path, &values, &place)?);
            }
        }
        Ok(self)
    }

    /// Has `listener` told how the study and its files were read, where that is worth knowing.
    pub(crate) fn with_listener(mut self, listener: fn(&str)) -> Self {
        self.source.note.iter().for_each(|note| listener(note));
        self.inputs.listener = Some(listener);
        self
    }

    /// What a listener would have been told so far, if there is none.
    pub(crate) fn untold_notes(&self) -> Vec<String> {
        let notes = self.source.note.clone().into_iter().chain(self.inputs.notes());
        notes.filter(|_| self.inputs.listener.is_none()).collect()
    }

    pub(crate) fn name(&self) -> &str {
        &self.source.name
    }

    /// Whether it says that it reproduces part of a paper.
    pub(crate) fn is_of_paper(&self) -> bool {
        ["published", "replicates"].iter().any(|key| self.root.get(key).is_some())
    }

    /// The study as written, with `assignments` and then the pins applied.
    fn resolve<'a>(&'a self, assignments: impl Iterator<Item = &'a Assignment>) -> Result<Node> {
        let mut assignments: Vec<&Assignment> = assignments.chain(&self.pins).collect();
        // A whole table is set before any key inside it. The sort is stable, so a pin wins a tie.
        assignments.sort_by_key(|assignment| assignment.path.len());
        let mut root = self.root.clone();
        assignments.into_iter().try_for_each(|assignment| assignment.apply(&mut root))?;
        Ok(root)
    }

    /// The study with its pins, and no sweep.
    fn pinned(&self) -> Result<Node> {
        self.resolve(std::iter::empty())
    }

    /// The study as `estimate` sees it: with its pins, and the levels that they chose.
    fn unswept(&self) -> Result<Node> {
        let labelled = self.axes.iter().filter(|axis| axis.is_labelled() && axis.levels.len() == 1);
        self.resolve(labelled.flat_map(|axis| &axis.levels[0].assignments))
    }

    fn header(&self, root: &Node, constants: &Constants) -> Result<Header> {
        Header::read(&Settings::new(root, "", constants, &self.inputs))
    }
}

fn split_flag<'a>(flag: &str, text: &'a str) -> Result<(&'a str, &'a str, Place)> {
    let place = Place::Flag(format!("{flag} {text}").into());
    match split_list(text, '=').as_slice() {
        [key, _, ..] if !text[key.len() + 1..].trim().is_empty() => Ok((key, &text[key.len() + 1..], place)),
        _ => Err(Error::input("expected KEY=VALUE").at(&place).hint(format!("for example, {flag} dgp.markets=50"))),
    }
}
