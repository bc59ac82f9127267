//! TOML and JSON text to a tree of values with their lines.

use std::sync::Arc;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use super::{Entries, Node, Place, Value};
use crate::error::{Error, Result};
use crate::limits;

/// Text copied from a web page or a word processor has spaces and quotes that neither format
/// allows. They are replaced only if the text does not parse as it is, so those in a valid
/// study's titles stay.
pub(crate) fn parse_study(text: &str, file: &str) -> Result<Node> {
    parse_exactly(text, file).or_else(|_| {
        let spaced =
            text.replace(['\u{a0}', '\u{2009}', '\u{202f}', '\u{3000}'], " ").replace(['\u{200b}', '\u{feff}'], "");
        parse_exactly(&spaced, file)
            .or_else(|error| parse_exactly(&spaced.replace(['“', '”'], "\""), file).or(Err(error)))
    })
}

/// A study is JSON if it opens with a brace or a JavaScript comment, as no TOML file can.
fn parse_exactly(text: &str, file: &str) -> Result<Node> {
    let name: Arc<str> = file.into();
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    let place = |offset: usize| Place::Line(name.clone(), 1 + line_ends.partition_point(|&end| end < offset));
    if text.trim_start().starts_with(['{', '/']) {
        let raw = serde_json::from_str(text).map_err(|error| {
            Error::input(format!("invalid JSON: {error}"))
                .at(Place::Line(name.clone(), error.line()))
                .hint("JSON allows no comment, no NaN and no comma before a closing bracket")
        })?;
        return from_json(raw, &|raw| place(raw.get().as_ptr() as usize - text.as_ptr() as usize), 0);
    }
    let table = DeTable::parse(text).map_err(|error| {
        Error::input(format!("invalid TOML: {}", error.message()))
            .at(place(error.span().map_or(0, |span| span.start)))
            .hint("write each setting once, as `key = value`, with text and formulas in straight double quotes")
    })?;
    from_toml(&DeValue::Table(table.into_inner()), 0, &place, 0)
}

/// A value on the command line: TOML if it reads as TOML, or else plain text.
pub(crate) fn parse_value(text: &str, place: &Place) -> Node {
    let text = text.trim();
    let as_toml = DeValue::parse(text).ok().and_then(|value| from_toml(value.get_ref(), 0, &|_| place.clone(), 0).ok());
    as_toml.unwrap_or_else(|| {
        // TOML does not take `.5` for a number, but a user does.
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        Node { value: number.map_or_else(|| Value::Text(text.to_string()), Value::Float), place: place.clone() }
    })
}

/// The parts of a dotted key. Quotes keep a dot inside a part.
pub(crate) fn parse_key(key: &str) -> Result<Vec<String>> {
    let parts: Vec<String> =
        split_list(key, '.').iter().map(|part| part.trim().trim_matches(['"', '\'']).to_string()).collect();
    if parts.iter().any(String::is_empty) || parts.len() > limits::STUDY_NESTING {
        return Err(Error::input(format!("`{key}` is not a key")).hint("write it like `dgp.markets`"));
    }
    Ok(parts)
}

/// Splits at each `separator` that stands outside brackets and quotes.
pub(crate) fn split_list(text: &str, separator: char) -> Vec<&str> {
    let mut depth = 0;
    let mut quote = None;
    let is_cut = |c: char| {
        match (quote, c) {
            (Some(open), _) if open == c => quote = None,
            (None, '"' | '\'') => quote = Some(c),
            (None, '(' | '[' | '{') => depth += 1,
            (None, ')' | ']' | '}') => depth -= 1,
            _ => {}
        }
        c == separator && depth == 0 && quote.is_none()
    };
    text.split(is_cut).collect()
}

fn check_depth(depth: usize, place: &Place) -> Result<()> {
    if depth > limits::STUDY_NESTING {
        return Err(
            Error::input(format!("tables and lists nest past the limit of {}", limits::STUDY_NESTING)).at(place)
        );
    }
    Ok(())
}

fn from_toml(value: &DeValue, offset: usize, place_of: &dyn Fn(usize) -> Place, depth: usize) -> Result<Node> {
    let place = place_of(offset);
    check_depth(depth, &place)?;
    let not_a_number = |text: &str| Error::input(format!("`{text}` is not a usable number")).at(&place);
    let value = match value {
        DeValue::Boolean(value) => Value::Bool(*value),
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Datetime(date) => Value::Text(date.to_string()),
        DeValue::Integer(number) => Value::Integer(
            i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| not_a_number(number.as_str()))?,
        ),
        DeValue::Float(number) => {
            let value = number.as_str().parse().ok().filter(|value: &f64| !value.is_nan());
            Value::Float(value.ok_or_else(|| not_a_number(number.as_str()))?)
        }
        DeValue::Array(items) => Value::List(
            items
                .iter()
                .map(|item| from_toml(item.get_ref(), item.span().start, place_of, depth + 1))
                .collect::<Result<_>>()?,
        ),
        DeValue::Table(table) => {
            let mut entries = Entries::new();
            for (key, item) in table {
                entries.insert(
                    key.get_ref().to_string(),
                    from_toml(item.get_ref(), key.span().start, place_of, depth + 1)?,
                );
            }
            Value::Table(entries)
        }
    };
    Ok(Node { value, place })
}

/// A JSON object's members with repeated keys kept, so that they can be refused.
struct Members<'a>(Vec<(String, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// A raw value borrows from the study's text, which is how its line is known.
fn from_json(raw: &RawValue, place_of: &dyn Fn(&RawValue) -> Place, depth: usize) -> Result<Node> {
    let place = place_of(raw);
    check_depth(depth, &place)?;
    let invalid = |error: serde_json::Error| Error::input(format!("invalid JSON: {error}")).at(&place);
    let value = if raw.get().starts_with('{') {
        let mut entries = Entries::new();
        for (key, member) in serde_json::from_str::<Members>(raw.get()).map_err(invalid)?.0 {
            if entries.insert(key.clone(), from_json(member, place_of, depth + 1)?).is_some() {
                return Err(Error::input(format!("the key `{key}` stands twice"))
                    .at(place_of(member))
                    .hint("remove one"));
            }
        }
        Value::Table(entries)
    } else if raw.get().starts_with('[') {
        let items: Vec<&RawValue> = serde_json::from_str(raw.get()).map_err(invalid)?;
        Value::List(items.into_iter().map(|item| from_json(item, place_of, depth + 1)).collect::<Result<_>>()?)
    } else {
        match serde_json::from_str(raw.get()).map_err(invalid)? {
            serde_json::Value::Bool(value) => Value::Bool(value),
            serde_json::Value::String(text) => Value::Text(text),
            other => match (other.as_i64(), other.as_f64()) {
                (Some(number), _) => Value::Integer(number),
                (_, Some(number)) => Value::Float(number),
                _ => return Err(Error::input("`null` is not a setting").at(&place).hint("leave the key out")),
            },
        }
    };
    Ok(Node { value, place })
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::random::seeded_cases(2000))]
        #[test]
        fn no_text_makes_the_study_reader_panic(text in "([\\]\\[{}=:,.\"“”'\n\u{a0} a1é#-]|a = |\"a\":|1e999|null){0,20}") {
            match parse_study(&text, "f") {
                Ok(root) => prop_assert!(root.to_json().is_object()),
                Err(error) => prop_assert!(error.to_string().starts_with("f, line "), "{error}"),
            }
        }
    }
}
