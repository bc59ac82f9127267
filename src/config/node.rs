//! The tree of a study's values.

use std::fmt;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::data::write::number_text;
use crate::error::{Error, Result};

/// Where a value was written.
#[derive(Clone, Debug)]
pub(crate) enum Place {
    Line(Arc<str>, usize),
    Flag(Arc<str>),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(file, line) => write!(f, "{file}, line {line}"),
            Self::Flag(flag) => f.write_str(flag),
        }
    }
}

pub(crate) type Entries = IndexMap<String, Node>;

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Bool(bool),
    Integer(i64),
    Float(f64),
    Text(String),
    List(Vec<Node>),
    Table(Entries),
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub value: Value,
    pub place: Place,
}

impl Node {
    pub fn empty_table(place: &Place) -> Self {
        Self { value: Value::Table(Entries::new()), place: place.clone() }
    }

    pub fn as_table(&self) -> Option<&Entries> {
        if let Value::Table(entries) = &self.value { Some(entries) } else { None }
    }

    /// The entries of a value that must be a table. `key` names it in the error.
    pub fn entries(&self, key: &str) -> Result<&Entries> {
        self.as_table()
            .ok_or_else(|| self.locate(key, Error::input(format!("expected a table, found {}", self.label()))))
    }

    pub fn get(&self, key: &str) -> Option<&Self> {
        self.as_table()?.get(key)
    }

    /// Places an error at this value, whose dotted name is `key`.
    pub fn locate(&self, key: &str, error: Error) -> Error {
        if key.is_empty() { error.at(&self.place) } else { error.at(format!("{}: `{key}`", self.place)) }
    }

    /// Gives this value, and all below it, one `place`.
    pub fn place_all(&mut self, place: &Place) {
        self.place = place.clone();
        match &mut self.value {
            Value::List(items) => items.iter_mut().for_each(|item| item.place_all(place)),
            Value::Table(entries) => entries.values_mut().for_each(|entry| entry.place_all(place)),
            _ => {}
        }
    }

    /// Sets the value at `path`, making tables on the way.
    pub fn set(&mut self, path: &[String], node: Self) -> Result<()> {
        if path.is_empty() {
            *self = node;
            return Ok(());
        }
        let Value::Table(entries) = &mut self.value else {
            let cause = format!("`{}` cannot be set inside {}, which is not a table", path[0], self.label());
            return Err(Error::input(cause).at(&node.place));
        };
        // A parameter name such as `sigma.x` is one key, whether or not the user quotes it.
        let length = (2..=path.len()).find(|&n| entries.contains_key(&path[..n].join("."))).unwrap_or(1);
        let entry = entries.entry(path[..length].join(".")).or_insert_with(|| Self::empty_table(&node.place));
        entry.set(&path[length..], node)
    }

    /// The values below nested tables, under their dotted names.
    pub fn leaves(&self, prefix: &str) -> Vec<(String, &Self)> {
        match self.as_table() {
            Some(entries) => entries.iter().flat_map(|(key, node)| node.leaves(&join(prefix, key))).collect(),
            None => vec![(prefix.to_string(), self)],
        }
    }

    /// Calls `visit` on every text below, keys included, since a key may be a formula too.
    pub fn each_text<'a>(&'a self, visit: &mut impl FnMut(&'a str)) {
        match &self.value {
            Value::Text(text) => visit(text),
            Value::List(items) => items.iter().for_each(|item| item.each_text(visit)),
            Value::Table(entries) => entries.iter().for_each(|(key, node)| {
                visit(key);
                node.each_text(visit);
            }),
            _ => {}
        }
    }

    /// Whole numbers come out as integers, so that `1` and `1.0` are the same setting.
    pub fn to_json(&self) -> serde_json::Value {
        match &self.value {
            Value::Bool(value) => (*value).into(),
            Value::Integer(value) => (*value).into(),
            Value::Float(value) => Self::number_json(*value),
            Value::Text(text) => text.as_str().into(),
            Value::List(items) => items.iter().map(Self::to_json).collect(),
            Value::Table(entries) => entries.iter().map(|(key, node)| (key.clone(), node.to_json())).collect(),
        }
    }

    pub fn number_json(value: f64) -> serde_json::Value {
        let text = number_text(value);
        serde_json::from_str(&text).unwrap_or(serde_json::Value::String(text))
    }

    /// The value as it stands in a factor's column or in a message.
    pub fn label(&self) -> String {
        match self.to_json() {
            serde_json::Value::String(text) => text,
            other => other.to_string(),
        }
    }
}

/// The dotted name of `key` inside the table named `prefix`.
pub(crate) fn join(prefix: &str, key: &str) -> String {
    match (prefix, key) {
        ("", name) | (name, "") => name.to_string(),
        _ => format!("{prefix}.{key}"),
    }
}
