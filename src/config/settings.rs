//! One section of a study, as a DGP or a method reads it.

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};
use serde::de::DeserializeOwned;

use super::deserialize::{Fault, Reader};
use super::node::join;
use super::resolved::Resolved;
use super::{Input, Inputs, Node, Value};
use crate::data::{ReadOptions, Table, wildcard};
use crate::error::{Error, Result, is_near_miss};
use crate::formula::{Constants, Definition, Formula, Lineage, Scope, compact, names_in};
use crate::warning::Warning;

/// A study's `[data]` section, which a DGP's template passes through.
pub(crate) trait Cleaning {
    /// How to read the file.
    fn options(&self) -> &ReadOptions;

    /// Makes the columns, and drops the rows, that the section asks for.
    fn apply(&self, table: Table) -> Result<Table>;

    /// The resolved section, if the study has one.
    fn identity(&self) -> Option<serde_json::Value>;
}

/// The `[dgp]` section, or a `[method.NAME]` section on top of `[model]`, for one scenario.
///
/// Read it into structs with [`Settings::read`]. A key that no struct knows is then refused.
pub struct Settings<'a> {
    node: Node,
    key: String,
    /// The keys that came from `[model]`.
    inherited: Vec<String>,
    /// Whether the method will see simulated data, and not a user's.
    pub(crate) is_simulated: bool,
    /// The columns that the study makes.
    pub(crate) definitions: Vec<Definition>,
    /// The study's `[truth]`, for a method that sees simulated data.
    pub(crate) truths: IndexMap<String, f64>,
    /// The parameters whose truth was asked for.
    asked_truths: RefCell<IndexSet<String>>,
    constants: &'a Constants,
    inputs: &'a Inputs,
    columns: &'a [String],
    known: RefCell<IndexSet<String>>,
    /// The keys that were read but change nothing, each with the reason.
    idle: RefCell<IndexMap<String, String>>,
    /// For each input file that was read, its name and hash, by key.
    files: RefCell<IndexMap<String, (String, String)>>,
    /// Likewise for files that another program reads, of which a key may name several.
    watched: RefCell<Vec<(String, String, String)>>,
    /// The study's `[data]`, for a DGP.
    recipe: Option<&'a dyn Cleaning>,
    has_template: Cell<bool>,
    is_verbatim: Cell<bool>,
    resolved: RefCell<Resolved>,
}

impl<'a> Settings<'a> {
    pub(crate) fn new(node: &Node, key: &str, constants: &'a Constants, inputs: &'a Inputs) -> Self {
        Self {
            node: node.clone(),
            key: key.to_string(),
            inherited: Vec::new(),
            is_simulated: true,
            definitions: Vec::new(),
            truths: IndexMap::new(),
            asked_truths: RefCell::default(),
            constants,
            inputs,
            columns: &[],
            known: RefCell::default(),
            idle: RefCell::default(),
            files: RefCell::default(),
            watched: RefCell::default(),
            recipe: None,
            has_template: Cell::default(),
            is_verbatim: Cell::default(),
            resolved: RefCell::default(),
        }
    }

    /// Makes these a DGP's settings: `recipe` prepares its template.
    pub(crate) fn for_dgp(self, recipe: &'a dyn Cleaning) -> Self {
        Self { recipe: Some(recipe), ..self }
    }

    /// Makes these a method's settings: `model` fills in the keys that they lack.
    pub(crate) fn for_method(mut self, model: Option<&Node>, columns: &'a [String]) -> Result<Self> {
        if let (Some(model), Value::Table(entries)) = (model, &mut self.node.value) {
            for (key, node) in model.entries("model")? {
                if !entries.contains_key(key) {
                    entries.insert(key.clone(), node.clone());
                    self.inherited.push(key.clone());
                }
            }
        }
        Ok(Self { columns, ..self })
    }

    /// Reads the keys that the struct `T` has. Any number in it may be a formula of constants.
    ///
    /// # Errors
    /// If a key is missing or of the wrong type. The error names the line.
    pub fn read<T: DeserializeOwned>(&self) -> Result<T> {
        let taken = RefCell::default();
        let read = T::deserialize(self.reader(&taken)).map_err(|fault| self.reader(&taken).place(fault));
        self.resolved.borrow_mut().add_values(taken.take());
        read
    }

    /// The `value` that was read from `key`, or else `default`.
    ///
    /// A run then knows that writing the default out changes nothing, and keeps its fits. So use the result
    /// alone, and never ask whether the key was there.
    pub fn or_default<T: PartialEq>(&self, key: &str, value: Option<T>, default: T) -> T {
        let other = value.filter(|value| *value != default);
        self.resolved.borrow_mut().add_default(key, other.is_none());
        other.unwrap_or(default)
    }

    fn reader<'r>(&'r self, taken: &'r RefCell<serde_json::Value>) -> Reader<'r> {
        let key = self.key.clone();
        Reader { node: &self.node, key, constants: self.constants, known: Some(&self.known), taken, pointer: "".into() }
    }

    /// The error for a `key` that is needed but absent, or else misspelt.
    pub(crate) fn missing(&self, key: &'static str) -> Error {
        self.reader(&RefCell::default()).place(Fault::Missing(key))
    }

    pub(crate) fn is_inherited(&self, key: &str) -> bool {
        self.inherited.iter().any(|inherited| inherited == key)
    }

    /// Whether the section itself sets `key`. It may decide a refusal but not a result, since a stored fit is
    /// known by its values, wherever they stood.
    pub(crate) fn is_own(&self, key: &str) -> bool {
        self.node.get(key).is_some() && !self.is_inherited(key)
    }

    /// Whether `key` holds a table, where it could also hold a single value.
    pub(crate) fn is_table(&self, key: &str) -> bool {
        self.node.get(key).is_some_and(|node| node.as_table().is_some())
    }

    /// Says that `keys` change nothing here. The user is warned of one that is set and matters nowhere else.
    pub(crate) fn no_effect(&self, keys: &[&str], reason: &str) {
        self.idle.borrow_mut().extend(keys.iter().map(|key| (key.to_string(), reason.to_string())));
    }

    pub(crate) fn idle(&self) -> IndexMap<String, String> {
        self.idle.borrow().clone()
    }

    /// The columns of the data that a method will be given.
    pub fn columns(&self) -> &[String] {
        self.columns
    }

    /// How the study made the `columns`.
    pub(crate) fn lineage(&self, columns: &[String]) -> Lineage {
        Lineage::new(&self.definitions, self.constants, columns)
    }

    /// Places `error` at the line of `key`, which may be dotted or, for the whole section, empty.
    pub fn locate(&self, key: &str, error: Error) -> Error {
        let first = key.split('.').next().unwrap_or_default();
        let section = if self.is_inherited(first) { "model" } else { &self.key };
        let leaves = self.node.leaves("");
        let exact = leaves.iter().find(|(name, _)| name == key).map(|&(_, node)| node);
        exact.or(self.node.get(first)).unwrap_or(&self.node).locate(&join(section, key), error)
    }

    /// A fault in the value of `key`, with its likely fix.
    pub fn error(&self, key: &str, cause: impl Into<String>, fix: impl Into<String>) -> Error {
        self.locate(key, Error::input(cause).hint(fix))
    }

    /// Passes on the `value` of `key` if it lies in `range`.
    ///
    /// # Errors
    /// If it does not.
    pub fn within<T: PartialOrd + Display>(&self, key: &str, value: T, range: RangeInclusive<T>) -> Result<T> {
        if range.contains(&value) {
            return Ok(value);
        }
        Err(self.error(
            key,
            format!("{value} is out of range"),
            format!("give a value from {} to {}", range.start(), range.end()),
        ))
    }

    /// Passes on the `value` of `key` if it lies strictly between `lower` and `upper`.
    ///
    /// # Errors
    /// If it does not.
    pub fn between(&self, key: &str, value: f64, lower: f64, upper: f64) -> Result<f64> {
        if lower < value && value < upper {
            return Ok(value);
        }
        let limit = if upper.is_finite() { format!(" and below {upper}") } else { String::new() };
        Err(self.error(key, format!("{value} is out of range"), format!("give a finite value above {lower}{limit}")))
    }

    /// Compiles the formula in `key` over the data's columns.
    ///
    /// # Errors
    /// If it does not parse or uses an unknown name.
    pub fn formula(&self, key: &str, text: &str) -> Result<Formula> {
        if self.columns.iter().any(|column| column == text) && !self.constants.contains_key(text) {
            return Ok(Formula::column(text));
        }
        self.compile(key, text, self.columns, false)
    }

    /// Compiles a list of formulas. An entry such as `z*` stands for every column that it matches.
    ///
    /// # Errors
    /// If an entry does not compile, matches no column or stands twice.
    pub fn formulas(&self, key: &str, texts: &[String]) -> Result<Vec<Formula>> {
        let mut formulas: Vec<Formula> = Vec::new();
        for text in texts {
            let Some((prefix, suffix)) = wildcard(text) else {
                formulas.push(self.formula(key, text)?);
                continue;
            };
            let before = formulas.len();
            let matching = self.columns.iter().filter(|column| column.starts_with(prefix) && column.ends_with(suffix));
            formulas.extend(matching.map(|column| Formula::column(column)));
            if formulas.len() == before {
                return Err(self.locate(key, Error::unknown("columns", text, self.columns)));
            }
        }
        match (0..formulas.len()).find(|&i| formulas[..i].iter().any(|earlier| earlier.name() == formulas[i].name())) {
            Some(i) => Err(self.error(key, format!("`{}` stands twice", formulas[i].name()), "remove one")),
            None => Ok(formulas),
        }
    }

    /// Checks that the value of `key` names a column of the data.
    ///
    /// # Errors
    /// If it does not.
    pub fn column(&self, key: &str, name: &str) -> Result<String> {
        match self.columns.iter().find(|column| *column == name) {
            Some(column) => Ok(column.clone()),
            None => Err(self.locate(key, Error::unknown("column", name, self.columns))),
        }
    }

    /// Compiles a formula over `columns`. With `random` it may draw random numbers.
    ///
    /// # Errors
    /// If it does not parse or uses an unknown name.
    pub fn compile(&self, key: &str, text: &str, columns: &[String], random: bool) -> Result<Formula> {
        self.resolved.borrow_mut().add_formula(text);
        Formula::compile(text, Scope { constants: self.constants, columns, random })
            .map_err(|error| self.locate(key, error))
    }

    /// Reads the data file that `key` names, relative to the study. If it changes, a run computes its fits again.
    ///
    /// # Errors
    /// If the file cannot be read as a table.
    pub fn table(&self, key: &str, file: &str) -> Result<Table> {
        let mut table = self.input(key, file)?.table(&ReadOptions::default())?;
        table.note_lookalikes(&[]);
        Ok(self.inputs.announce(table))
    }

    /// Like [`Settings::table`], through the study's `[data]` section.
    pub(crate) fn template(&self, key: &str, file: &str) -> Result<Table> {
        let Some(recipe) = self.recipe else { return self.table(key, file) };
        self.has_template.set(true);
        Ok(self.inputs.announce(recipe.apply(self.input(key, file)?.table(recipe.options())?)?))
    }

    fn input(&self, key: &str, file: &str) -> Result<Arc<Input>> {
        let input = self.inputs.open(file).map_err(|error| self.locate(key, error))?;
        self.files.borrow_mut().insert(key.to_string(), (input.name.clone(), input.hash.clone()));
        self.resolved.borrow_mut().add_file(&input.hash);
        Ok(input)
    }

    /// Has a run compute its fits again if `file`, which `key` names, changes.
    pub(crate) fn watch(&self, key: &str, file: &str) -> Result<()> {
        let input = self.inputs.open(file).map_err(|error| self.locate(key, error))?;
        self.watched.borrow_mut().push((key.to_string(), input.name.clone(), input.hash.clone()));
        self.resolved.borrow_mut().add_file(&input.hash);
        Ok(())
    }

    /// Says that `key` holds the `name` of some code. A fit then depends on the code's `digest` and not on its name.
    /// The seeds do not hash the digest, which may differ from one machine to the next.
    pub(crate) fn stands_for_code(&self, key: &str, name: &str, digest: &str) {
        self.files.borrow_mut().insert("code".to_string(), (name.to_string(), digest.to_string()));
        self.resolved.borrow_mut().add_default(key, true);
        self.resolved.borrow_mut().add_values(serde_json::json!({ "code": digest }));
    }

    /// Gives the user a warning about `key` while the study is being read.
    pub(crate) fn warn(&self, key: &str, name: &'static str, text: &str) {
        self.inputs.tell(&[Warning::new(name, self.locate(key, Error::input(text)).to_string()).to_string()]);
    }

    /// What the study's paths are relative to.
    pub(crate) fn directory(&self) -> &Path {
        self.inputs.directory()
    }

    /// The value that the study's `[truth]` gives a parameter. A stored fit then depends on it.
    pub(crate) fn truth(&self, parameter: &str) -> Option<f64> {
        self.asked_truths.borrow_mut().insert(parameter.to_string());
        self.truths.get(parameter).copied()
    }

    pub(crate) fn constant(&self, name: &str) -> Option<f64> {
        self.resolved.borrow_mut().add_constant(name);
        self.constants.get(name).copied()
    }

    /// Says that the section's texts are not all formulas, so that their spaces count.
    pub(crate) fn keep_verbatim(&self) {
        self.is_verbatim.set(true);
    }

    /// The input files that were read or are watched: dotted key, name and hash.
    pub(crate) fn files(&self) -> Vec<(String, String, String)> {
        let read = self.files.borrow().clone().into_iter().map(|(key, (name, hash))| (key, name, hash));
        read.chain(self.watched.borrow().clone()).map(|(key, name, hash)| (join(&self.key, &key), name, hash)).collect()
    }

    /// Accepts keys that the caller reads from the tree itself.
    pub(crate) fn allow(&self, keys: &[&str]) {
        self.known.borrow_mut().extend(keys.iter().map(ToString::to_string));
    }

    /// The keys that have been read.
    pub(crate) fn known(&self) -> IndexSet<String> {
        self.known.borrow().clone()
    }

    /// Refuses a key of the section's own that nothing has read.
    pub(crate) fn refuse_unknown(&self) -> Result<()> {
        self.unknown_key(|key| !self.is_inherited(key)).map_or(Ok(()), Err)
    }

    /// The error for a key that is nearly one of those read so far, and is not one that `is_real` but unread.
    pub(crate) fn misspelt(&self, is_real: impl Fn(&str) -> bool) -> Option<Error> {
        self.unknown_key(|key| !is_real(key) && is_near_miss(key, self.known.borrow().iter()))
    }

    fn unknown_key(&self, is_at_fault: impl Fn(&str) -> bool) -> Option<Error> {
        let known = self.known.borrow();
        let (key, node) = self.node.as_table()?.iter().find(|(key, _)| !known.contains(*key) && is_at_fault(key))?;
        Some(
            node.locate(
                if self.is_inherited(key) { "model" } else { &self.key },
                Error::unknown("key", key, known.iter()),
            ),
        )
    }

    /// All that the results of what was built depend on: the values that were read and are not `defaults`, the
    /// constants that they use, and the contents of the files. `None` stands for a kind whose code is not ours.
    pub(crate) fn resolved(&self, defaults: Option<&serde_json::Map<String, serde_json::Value>>) -> serde_json::Value {
        let mut resolved = self.resolved.borrow().clone();
        // A key that was read from the tree itself counts as it is written.
        for (key, node) in self.node.as_table().into_iter().flatten() {
            if self.known.borrow().contains(key) && !resolved.has(key) {
                resolved.add_values(serde_json::json!({ key: node.to_json() }));
            }
        }
        let mut settings = resolved.settings(defaults.unwrap_or(&serde_json::Map::new()));
        if defaults.is_some() {
            resolved.respace(&mut settings, self.columns);
        }
        // A file counts by its contents, and not by its name.
        for (key, (name, _)) in self.files.borrow().iter() {
            if let Some(value) = settings.pointer_mut(&pointer(key)).filter(|value| *value == name) {
                *value = "a file".into();
            }
        }
        let constants = resolved.constants(&settings, self.constants);
        let mut all = serde_json::json!({ "settings": settings });
        for (name, value) in constants {
            all["constants"][name] = Node::number_json(value);
        }
        for name in self.asked_truths.borrow().iter().filter(|name| self.truths.contains_key(*name)) {
            all["truth"][name] = Node::number_json(self.truths[name]);
        }
        if !resolved.files().is_empty() {
            all["files"] = resolved.files().into();
        }
        if let Some(data) = self.template_recipe() {
            all["data"] = data;
        }
        if defaults.is_none() {
            // It may have taken the name of a built-in kind.
            all["built_in"] = false.into();
        }
        all
    }

    /// The `[data]` section, if a template has passed through it.
    fn template_recipe(&self) -> Option<serde_json::Value> {
        self.recipe.filter(|_| self.has_template.get()).and_then(Cleaning::identity)
    }

    /// The section as it is written, and the constants that it uses. Formulas lose their spaces, and an input
    /// file stands as its hash. The seeds and the fingerprints of stored runs hash this, so it must never change.
    pub(crate) fn identity(&self) -> serde_json::Value {
        let mut settings = self.node.to_json();
        if !self.is_verbatim.get() {
            compact_texts(&mut settings);
        }
        for (key, (_, hash)) in self.files.borrow().iter() {
            if let Some(value) = settings.pointer_mut(&pointer(key)) {
                *value = hash.as_str().into();
            }
        }
        let mut used = serde_json::Map::new();
        self.node.each_text(&mut |text| {
            let constants = names_in(text).filter_map(|name| self.constants.get_key_value(name));
            used.extend(constants.map(|(name, &value)| (name.clone(), Node::number_json(value))));
        });
        used.sort_keys();
        settings.as_object_mut().map(serde_json::Map::sort_keys);
        let mut identity = serde_json::json!({ "settings": settings, "constants": used });
        if !self.watched.borrow().is_empty() {
            identity["files"] = self.watched.borrow().iter().map(|(.., hash)| hash.as_str()).collect();
        }
        if let Some(data) = self.template_recipe() {
            identity["data"] = data;
        }
        identity
    }

    /// All that a builder could read. Unlike the identity, it is known before the builder runs.
    pub(crate) fn cache_key(&self) -> String {
        let data = self.recipe.and_then(Cleaning::identity);
        let made = self.definitions.iter().flat_map(|made| &made.text).flat_map(|text| names_in(text));
        let made = (&self.definitions, made.filter_map(|name| self.constants.get(name)).collect::<Vec<_>>());
        format!(
            "{} {} {data:?} {:?} {made:?} {:?}",
            self.node.to_json(),
            self.identity()["constants"],
            self.columns,
            self.truths
        )
    }
}

/// The JSON pointer to a dotted key.
fn pointer(key: &str) -> String {
    format!("/{}", key.replace('.', "/"))
}

fn compact_texts(value: &mut serde_json::Value) {
    match value {
        serde_json::Value::String(text) => *text = compact(text),
        serde_json::Value::Array(items) => items.iter_mut().for_each(compact_texts),
        serde_json::Value::Object(entries) => entries.values_mut().for_each(compact_texts),
        _ => {}
    }
}
