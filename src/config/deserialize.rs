//! A serde deserializer over the study's tree.
//!
//! It adds three things to what the file formats' own crates give: any number may be a formula of
//! constants, an error names its line, and a misspelt key gets a suggestion. It also notes each value
//! in the form in which it hands it over.

use std::cell::RefCell;
use std::fmt;

use indexmap::IndexSet;
use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, IntoDeserializer, Visitor};
use serde_json::Value as Json;

use super::node::join;
use super::{Entries, Node, Value};
use crate::error::{Error, nearest};
use crate::formula::{Constants, Formula};

#[derive(Debug)]
pub(super) enum Fault {
    Missing(&'static str),
    Unplaced(Error),
    Placed(Error),
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Missing(key) => write!(f, "the key `{key}` is missing"),
            Self::Unplaced(error) | Self::Placed(error) => error.fmt(f),
        }
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self::Unplaced(Error::input(message.to_string()))
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self::Unplaced(Error::unknown("value", variant, expected))
    }

    fn missing_field(key: &'static str) -> Self {
        Self::Missing(key)
    }
}

#[derive(Clone)]
pub(super) struct Reader<'a> {
    pub node: &'a Node,
    pub key: String,
    pub constants: &'a Constants,
    /// Present for a section that several structs read: it collects the keys that they know, and
    /// the caller refuses the rest.
    pub known: Option<&'a RefCell<IndexSet<String>>>,
    /// The values handed over so far, and the JSON pointer to this one's place among them.
    pub taken: &'a RefCell<Json>,
    pub pointer: String,
}

impl<'a> Reader<'a> {
    pub fn place(&self, fault: Fault) -> Error {
        match fault {
            Fault::Placed(error) => error,
            Fault::Unplaced(error) => self.node.locate(&self.key, error),
            Fault::Missing(key) => {
                let written = self
                    .node
                    .as_table()
                    .and_then(|entries| entries.get_key_value(nearest(key, entries.keys().map(String::as_str))?));
                match written {
                    Some((slip, node)) => node.locate(&self.key, Error::unknown("key", slip, [key])),
                    None => {
                        self.node.locate(&self.key, Error::input(fault.to_string()).hint(format!("add `{key} = ...`")))
                    }
                }
            }
        }
    }

    fn placed<T>(&self, result: Result<T, Fault>) -> Result<T, Fault> {
        result.map_err(|fault| Fault::Placed(self.place(fault)))
    }

    /// `key` is the child's part of the name in errors, and `step` its part of the pointer.
    fn child(&self, key: &str, step: &str, node: &'a Node) -> Self {
        let pointer = format!("{}/{}", self.pointer, step.replace('~', "~0").replace('/', "~1"));
        Self { node, key: join(&self.key, key), constants: self.constants, known: None, taken: self.taken, pointer }
    }

    fn note(&self, value: impl Into<Json>) {
        if let Some(place) = self.taken.borrow_mut().pointer_mut(&self.pointer) {
            *place = value.into();
        }
    }

    fn expected<T>(&self, what: &str) -> Result<T, Fault> {
        self.placed(Err(de::Error::custom(format!("expected {what}, found `{}`", self.node.label()))))
    }

    fn number(&self) -> Result<f64, Fault> {
        match &self.node.value {
            Value::Integer(value) => Ok(*value as f64),
            Value::Float(value) => Ok(*value),
            Value::Text(text) => self.placed(Formula::constant(text, self.constants).map_err(Fault::Unplaced)),
            _ => self.expected("a number"),
        }
    }

    fn integer(&self) -> Result<i64, Fault> {
        match (&self.node.value, self.number()?) {
            (Value::Integer(value), _) => Ok(*value),
            (_, value) if value.fract() == 0.0 && value.abs() < 9e18 => Ok(value as i64),
            _ => self.expected("a whole number"),
        }
    }

    fn table(&self) -> Result<&'a Entries, Fault> {
        self.node.as_table().map_or_else(|| self.expected("a table, such as `{ key = value }`"), Ok)
    }

    fn visit_entries<V: Visitor<'a>>(&self, entries: Vec<(String, &'a Node)>, visitor: V) -> Result<V::Value, Fault> {
        let children = entries.into_iter().map(|(key, node)| (key.clone(), self.child(&key, &key, node)));
        self.placed(visitor.visit_map(MapDeserializer::new(children)))
    }
}

/// An empty place for each entry's value.
fn places(entries: &[(String, &Node)]) -> serde_json::Map<String, Json> {
    entries.iter().map(|(key, _)| (key.clone(), Json::Null)).collect()
}

impl<'a> IntoDeserializer<'a, Fault> for Reader<'a> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

macro_rules! forward {
    ($target:ident: $($method:ident)*) => {$(
        fn $method<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
            self.$target(visitor)
        }
    )*};
}

impl<'a> de::Deserializer<'a> for Reader<'a> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.note(self.node.to_json());
        match &self.node.value {
            Value::Bool(value) => self.placed(visitor.visit_bool(*value)),
            Value::Integer(value) => self.placed(visitor.visit_i64(*value)),
            Value::Float(value) => self.placed(visitor.visit_f64(*value)),
            Value::Text(text) => self.placed(visitor.visit_str(text)),
            Value::List(_) => self.deserialize_seq(visitor),
            Value::Table(_) => self.deserialize_map(visitor),
        }
    }

    fn deserialize_f64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let number = self.number()?;
        self.note(Node::number_json(number));
        self.placed(visitor.visit_f64(number))
    }

    fn deserialize_i64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let integer = self.integer()?;
        self.note(integer);
        self.placed(visitor.visit_i64(integer))
    }

    fn deserialize_u64<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let integer = self.integer()?;
        self.note(integer);
        match u64::try_from(integer) {
            Ok(value) => self.placed(visitor.visit_u64(value)),
            Err(_) => self.expected("a whole number that is not negative"),
        }
    }

    /// A number stands for its text, as the formula `1` does in `linear = [1, "x"]`.
    fn deserialize_string<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        match &self.node.value {
            Value::Integer(_) | Value::Float(_) | Value::Text(_) => {
                self.note(self.node.label());
                self.placed(visitor.visit_string(self.node.label()))
            }
            _ => self.expected("text in quotes"),
        }
    }

    fn deserialize_option<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'a>>(self, _: &'static str, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    /// A single value stands for a list of one.
    fn deserialize_seq<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        let items = match &self.node.value {
            Value::List(items) => items.as_slice(),
            _ => std::slice::from_ref(self.node),
        };
        self.note(vec![Json::Null; items.len()]);
        let children = items.iter().enumerate().map(|(i, item)| self.child("", &i.to_string(), item));
        self.placed(visitor.visit_seq(SeqDeserializer::new(children)))
    }

    fn deserialize_tuple<V: Visitor<'a>>(self, length: usize, visitor: V) -> Result<V::Value, Fault> {
        match &self.node.value {
            Value::List(items) if items.len() == length => self.deserialize_seq(visitor),
            _ => self.expected(&format!("a list of {length} values")),
        }
    }

    /// Nested tables are flattened, so `sigma.x = 1` and `"sigma.x" = 1` give the same entry.
    fn deserialize_map<V: Visitor<'a>>(self, visitor: V) -> Result<V::Value, Fault> {
        self.table()?;
        let entries = self.node.leaves("");
        self.note(places(&entries));
        self.visit_entries(entries, visitor)
    }

    fn deserialize_struct<V: Visitor<'a>>(
        self,
        _: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        let (ours, others): (Vec<_>, Vec<_>) = self
            .table()?
            .iter()
            .map(|(key, node)| (key.clone(), node))
            .partition(|(key, _)| fields.contains(&key.as_str()));
        match (self.known, others.first()) {
            (Some(known), _) => known.borrow_mut().extend(fields.iter().map(ToString::to_string)),
            (None, Some((key, node))) => {
                return Err(Fault::Placed(node.locate(&self.key, Error::unknown("key", key, fields))));
            }
            (None, None) => {}
        }
        // The order of a map may matter, but not that of a struct's fields.
        let mut fields = places(&ours);
        fields.sort_keys();
        self.note(fields);
        self.visit_entries(ours, visitor)
    }

    fn deserialize_enum<V: Visitor<'a>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        self.note(self.node.to_json());
        match &self.node.value {
            Value::Text(text) => self.placed(visitor.visit_enum(text.as_str().into_deserializer())),
            _ => self.expected(&format!("one of {}", variants.join(", "))),
        }
    }

    forward!(deserialize_f64: deserialize_f32);
    forward!(deserialize_i64: deserialize_i8 deserialize_i16 deserialize_i32);
    forward!(deserialize_u64: deserialize_u8 deserialize_u16 deserialize_u32);
    forward!(deserialize_string: deserialize_str);

    serde::forward_to_deserialize_any! {
        <W: Visitor<'a>>
        bool char bytes byte_buf unit unit_struct tuple_struct identifier ignored_any
    }
}
