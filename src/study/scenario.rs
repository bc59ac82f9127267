//! Builds the DGP and the methods of one scenario from its resolved tree.

use std::collections::HashMap;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde::Deserialize;

use super::usage::{Fate, Usage};
use super::{Identity, Layout, NamedMethod, Study};
use crate::cleaning::definitions;
use crate::config::{Node, Settings, Value};
use crate::error::{Error, Result, is_near_miss};
use crate::formula::{Constants, Formula, compact, names_in};
use crate::limits;
use crate::study::registry::Registered;
use crate::traits::{Dgp, Method};
use crate::warning::Warning;

/// The method name under which facts about the data are reported.
pub(crate) const DATA: &str = "data";

/// What was built from a section.
pub(super) struct Built<T: ?Sized> {
    pub item: Arc<T>,
    /// Its section, as the seeds hash it.
    pub as_written: serde_json::Value,
    pub identity: Identity,
    /// The keys that it reads.
    known: IndexSet<String>,
    /// Those of them that change nothing, each with the reason.
    idle: IndexMap<String, String>,
}

impl<T: ?Sized> Built<T> {
    /// Records what it made of the keys of its `section`, whose dotted name is `name`, and of those of `model`.
    fn record(&self, usage: &mut Usage, name: &str, section: &Node, model: Option<&Node>) {
        let fate = |key: &String| self.idle.get(key).cloned().map_or(Fate::Used, Fate::Idle);
        for (key, node) in section.as_table().into_iter().flatten() {
            usage.record(format!("{name}.{key}"), node, fate(key));
        }
        let shared = model.and_then(Node::as_table).into_iter().flatten();
        for (key, node) in shared.filter(|(key, _)| self.known.contains(*key)) {
            let fate = if section.get(key).is_some() { Fate::Overridden } else { fate(key) };
            usage.record(format!("model.{key}"), node, fate);
        }
    }
}

impl Built<dyn Dgp> {
    /// What the seeds hash.
    pub fn seed_text(&self) -> String {
        let mut sorted = self.as_written.clone();
        sorted.sort_all_objects();
        sorted.to_string()
    }
}

/// Builds each distinct DGP and method once, however many scenarios use it.
pub(super) struct ScenarioBuilder<'a> {
    study: &'a Study,
    dgps: HashMap<String, Arc<Built<dyn Dgp>>>,
    methods: HashMap<String, Arc<Built<dyn Method>>>,
    /// The hash of each input file, by its key and name.
    pub files: IndexMap<String, String>,
    is_simulated: bool,
    usage: Usage,
}

#[derive(Deserialize)]
struct Kind {
    kind: String,
}

/// Constants may be formulas of those before them.
pub(super) fn constants(root: &Node) -> Result<Constants> {
    let mut constants = Constants::new();
    for (name, node) in root.get("constants").map(|node| node.entries("constants")).transpose()?.into_iter().flatten() {
        let located = |error| node.locate(&format!("constants.{name}"), error);
        if names_in(name).next() != Some(name) {
            return Err(located(
                Error::input("a formula could not name this constant").hint("use letters, digits and `_`"),
            ));
        }
        constants.insert(name.clone(), number(node, &constants).map_err(located)?);
    }
    Ok(constants)
}

/// True values that the study gives itself, over those of the DGP.
pub(super) fn truth(root: &Node, constants: &Constants) -> Result<IndexMap<String, f64>> {
    let Some(section) = root.get("truth") else { return Ok(IndexMap::new()) };
    section.entries("truth")?;
    let value = |(name, node): (String, &Node)| {
        let value = number(node, constants)
            .and_then(|value| if value.is_finite() { Ok(value) } else { Err(Error::input("the value is infinite")) });
        Ok((compact(&name), value.map_err(|error| node.locate(&format!("truth.{name}"), error))?))
    };
    section.leaves("").into_iter().map(value).collect()
}

fn number(node: &Node, constants: &Constants) -> Result<f64> {
    match &node.value {
        Value::Integer(value) => Ok(*value as f64),
        Value::Float(value) => Ok(*value),
        Value::Text(text) => Formula::constant(text, constants),
        _ => Err(Error::input(format!("expected a number or a formula, found `{}`", node.label()))),
    }
}

impl<'a> ScenarioBuilder<'a> {
    pub fn new(study: &'a Study, is_simulated: bool) -> Self {
        Self {
            study,
            dgps: HashMap::new(),
            methods: HashMap::new(),
            files: IndexMap::new(),
            is_simulated,
            usage: Usage::default(),
        }
    }

    /// The methods for a user's data. The study's listener hears of the settings that change nothing.
    pub fn methods_on_data(
        study: &'a Study,
        root: &Node,
        constants: &Constants,
        columns: &[String],
        chosen: &[String],
    ) -> Result<Vec<(NamedMethod, String)>> {
        let mut builder = Self::new(study, false);
        let methods = builder.methods(root, constants, columns, chosen)?;
        // A shared key may be meant for a method that was not chosen, or for a level of the sweep.
        if !chosen.is_empty() || !study.axes.is_empty() {
            builder.usage.forget_shared();
        }
        let mut warnings = builder.usage.warnings();
        warnings.extend(study.unused_constants());
        warnings.extend(study.unread_pins(&["dgp", "truth", "replications"], "`estimate` simulates nothing"));
        study.announce(warnings.iter().map(Warning::to_string).collect())?;
        Ok(methods)
    }

    /// Once every scenario is built: the warnings of the settings that change nothing in any.
    pub fn idle_in_run(&self, layout: &Layout) -> Result<Vec<String>> {
        let mut warnings = self.usage.check_axes(&self.study.axes, layout)?;
        warnings.extend(self.usage.warnings());
        warnings.extend(self.study.unused_constants());
        if self.dgps.values().all(|dgp| dgp.as_written.get("data").is_none()) {
            warnings.extend(self.study.unread_pins(&["data"], "the DGP has no template for `[data]` to prepare"));
        }
        Ok(warnings.iter().map(Warning::to_string).collect())
    }

    pub fn dgp(&mut self, root: &Node, constants: &Constants) -> Result<Arc<Built<dyn Dgp>>> {
        let missing = || {
            Error::input("the study has no `[dgp]`")
                .at(&self.study.source.label)
                .hint("add one, or use `estimate` on data")
        };
        let recipe = self.study.recipe(root, constants)?;
        let section = root.get("dgp").ok_or_else(missing)?;
        let mut settings = Settings::new(section, "dgp", constants, &self.study.inputs).for_dgp(&recipe);
        settings.definitions = definitions(root, true);
        let built = build(&settings, &self.study.registry.dgps, &mut self.dgps, &mut self.files)?;
        built.record(&mut self.usage, "dgp", section, None);
        Ok(built)
    }

    /// The methods named in `chosen`, or all of them, for data with the given columns. Each comes with its
    /// section as written.
    pub fn methods(
        &mut self,
        root: &Node,
        constants: &Constants,
        columns: &[String],
        chosen: &[String],
    ) -> Result<Vec<(NamedMethod, String)>> {
        let sections = root.get("method").map(|node| node.entries("method")).transpose()?;
        let Some(sections) = sections.filter(|sections| (1..=limits::METHODS).contains(&sections.len())) else {
            let cause = format!("a study needs 1 to {} methods", limits::METHODS);
            return Err(Error::input(cause)
                .at(&self.study.source.label)
                .hint("give each a section `[method.NAME]` with a `kind`"));
        };
        if let Some(name) = chosen.iter().find(|name| !sections.contains_key(*name)) {
            let error = Error::unknown("method", name, sections.keys()).at("`Study::estimate`");
            return Err(error.or_flag(&["`Study::estimate`", "--method"]));
        }
        let mut methods = Vec::new();
        let mut known = IndexSet::new();
        for (name, node) in sections.iter().filter(|(name, _)| chosen.is_empty() || chosen.contains(name)) {
            let key = format!("method.{name}");
            node.entries(&key).map_err(|error| error.hint("give each method a section of its own, `[method.NAME]`"))?;
            if name == DATA || name.is_empty() {
                return Err(node.locate(
                    &key,
                    Error::input("this name is kept for facts about the data").hint("rename the method"),
                ));
            }
            let mut settings =
                Settings::new(node, &key, constants, &self.study.inputs).for_method(root.get("model"), columns)?;
            settings.is_simulated = self.is_simulated;
            if self.is_simulated {
                settings.truths = truth(root, constants)?;
            }
            settings.definitions = definitions(root, self.is_simulated);
            let built = build(&settings, &self.study.registry.methods, &mut self.methods, &mut self.files)?;
            built.record(&mut self.usage, &key, node, root.get("model"));
            known.extend(built.known.iter().cloned());
            let method = NamedMethod {
                name: name.clone(),
                place: format!("{}: `{key}`", node.place),
                method: built.item.clone(),
                identity: built.identity.clone(),
            };
            methods.push((method, built.as_written.to_string()));
        }
        // A key may be meant for a method that was not chosen, but then it is no near miss.
        let is_stray = |key: &String| !known.contains(key) && (chosen.is_empty() || is_near_miss(key, known.iter()));
        match root.get("model").and_then(Node::as_table).and_then(|model| model.iter().find(|(key, _)| is_stray(key))) {
            Some((key, node)) => Err(node.locate("model", Error::unknown("key", key, &known))),
            None => Ok(methods),
        }
    }
}

fn build<T: ?Sized>(
    settings: &Settings,
    builders: &IndexMap<String, Registered<T>>,
    cache: &mut HashMap<String, Arc<Built<T>>>,
    files: &mut IndexMap<String, String>,
) -> Result<Arc<Built<T>>> {
    let key = settings.cache_key();
    if let Some(built) = cache.get(&key) {
        return Ok(built.clone());
    }
    let Kind { kind } = settings.read()?;
    let builder =
        builders.get(&kind).ok_or_else(|| settings.locate("kind", Error::unknown("kind", &kind, builders.keys())))?;
    // A misspelt key is a likelier cause than whatever its absence led to.
    let item = (builder.build)(settings).map_err(|error| {
        let kinds = builders.values().filter_map(|builder| builder.keys);
        let real: Vec<_> = kinds.map(|keys| keys().properties()).collect();
        settings.misspelt(|key| real.iter().any(|keys| keys.contains_key(key))).unwrap_or(error)
    })?;
    settings.refuse_unknown()?;
    files.extend(settings.files().into_iter().map(|(key, name, hash)| (format!("{key}: {name}"), hash)));
    let identity = Identity { kind, revision: builder.revision, depends_on: settings.resolved(builder.defaults()) };
    let built = Arc::new(Built {
        item: item.into(),
        as_written: settings.identity(),
        identity,
        known: settings.known(),
        idle: settings.idle(),
    });
    cache.insert(key, built.clone());
    Ok(built)
}
