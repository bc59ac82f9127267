//! The keys that settings structs read, as JSON Schema.

use indexmap::IndexMap;
use schemars::generate::SchemaSettings;
use schemars::transform::{RecursiveTransform, Transform};
use schemars::{JsonSchema, Schema};
use serde_json::{Map, Value, json};

use super::Node;

/// The keys of one section.
#[derive(Default)]
pub(crate) struct Keys {
    /// A schema for every different way in which a struct reads the key.
    schemas: IndexMap<String, Vec<Value>>,
    /// What the structs fill in when the key is absent. It is null if one has no default, or two disagree.
    defaults: Map<String, Value>,
}

impl Keys {
    /// The keys of `settings.read::<T>()`, described by the doc comments of its fields.
    pub fn of<T: JsonSchema>() -> Self {
        let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
        let mut schema = settings.into_generator().into_root_schema_for::<T>();
        let defaults = fields(&schema).map(|(key, field)| (key.clone(), as_taken(&field["default"]))).collect();
        RecursiveTransform(tidy).transform(&mut schema);
        let schemas = fields(&schema).map(|(key, field)| (key.clone(), vec![as_read(field.clone())])).collect();
        Self { schemas, defaults }
    }

    /// These keys and those of `others`.
    pub fn and(mut self, others: Self) -> Self {
        for (key, default) in others.defaults {
            let known = self.defaults.entry(key).or_insert(default.clone());
            if *known != default {
                *known = Value::Null;
            }
        }
        for (key, schemas) in others.schemas {
            let known = self.schemas.entry(key).or_default();
            for schema in schemas {
                if !known.contains(&schema) {
                    known.push(schema);
                }
            }
        }
        self
    }

    /// The value that stands for each key's absence, or null.
    pub fn defaults(self) -> Map<String, Value> {
        self.defaults
    }

    /// Each key with its schema.
    pub fn properties(self) -> Map<String, Value> {
        let merged = |mut schemas: Vec<Value>| {
            if schemas.len() == 1 {
                return schemas.remove(0);
            }
            let descriptions: Vec<&str> = schemas.iter().filter_map(|schema| schema["description"].as_str()).collect();
            json!({ "description": descriptions.join("\n\nOr: "), "anyOf": schemas })
        };
        self.schemas.into_iter().map(|(key, schemas)| (key, merged(schemas))).collect()
    }
}

fn fields(schema: &Schema) -> impl Iterator<Item = (&String, &Value)> {
    schema.get("properties").and_then(Value::as_object).into_iter().flatten()
}

/// A default as `deserialize.rs` would note it, had it been written out.
fn as_taken(default: &Value) -> Value {
    match default.as_f64() {
        Some(number) if default.is_f64() => Node::number_json(number),
        _ => default.clone(),
    }
}

/// Removes what has no meaning in a study: nulls, Rust's number formats and the line breaks of comments.
fn tidy(schema: &mut Schema) {
    let Some(schema) = schema.as_object_mut() else { return };
    // A sweep, a flag or `[model]` may give a key that the section leaves out.
    schema.retain(|keyword, _| !["required", "format"].contains(&keyword.as_str()));
    let is_plain =
        |value: &Value| value.is_number() || value.is_boolean() || value.as_str().is_some_and(|text| !text.is_empty());
    schema.retain(|keyword, value| keyword != "default" || is_plain(value));
    if let Some(Value::String(description)) = schema.get_mut("description") {
        *description = description.replace('\n', " ");
    }
    if let Some(Value::Array(values)) = schema.get_mut("enum") {
        values.retain(|value| !value.is_null());
    }
    if let Some(Value::Array(types)) = schema.get("type") {
        let only = types.iter().find(|name| *name != "null").cloned();
        schema.extend(only.map(|name| ("type".to_string(), name)));
    }
    if let Some(Value::Array(branches)) = schema.get_mut("anyOf") {
        branches.retain(|branch| branch["type"] != "null");
    }
}

/// Widens the schema of a Rust type to all that `deserialize.rs` takes for it.
fn as_read(mut schema: Value) -> Value {
    let Some(keywords) = schema.as_object_mut() else { return schema };
    let mut widen = |keyword: &str, with: &dyn Fn(Value) -> Value| match keywords.get_mut(keyword) {
        Some(Value::Array(parts)) => parts.iter_mut().for_each(|part| *part = with(part.take())),
        Some(Value::Object(parts)) if keyword == "properties" => {
            parts.values_mut().for_each(|part| *part = with(part.take()));
        }
        Some(part) => *part = with(part.take()),
        None => {}
    };
    for keyword in ["properties", "items", "anyOf"] {
        widen(keyword, &as_read);
    }
    // TOML makes a nested table of an unquoted `sigma.x`.
    widen("additionalProperties", &|value| json!({ "anyOf": [as_read(value), { "type": "object" }] }));
    let has = |keyword: &str| keywords.contains_key(keyword);
    match keywords.get("type").and_then(Value::as_str) {
        Some("integer") => schema["type"] = json!(["integer", "string"]),
        // JSON has no `inf`, so Taplo hands its validator a null.
        Some("number") => schema["type"] = json!(["number", "string", "null"]),
        Some("string") if !has("enum") && !has("const") => schema["type"] = json!(["string", "number"]),
        Some("object") if has("properties") => schema["additionalProperties"] = false.into(),
        // A single value stands for a list of one, but not for a tuple.
        Some("array") if !has("minItems") => {
            let item = keywords.shift_remove("items").unwrap_or(true.into());
            keywords.shift_remove("type");
            schema["anyOf"] = json!([{ "type": "array", "items": item }, item]);
        }
        _ => {}
    }
    schema
}
