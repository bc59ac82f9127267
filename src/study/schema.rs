//! The JSON Schema of a study file, put together from the structs that read its sections.
//!
//! Editors' TOML support looks for completions in `anyOf` and not in `if`, so kinds are branches of the former.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde_json::{Map, Value, json};

use super::{Header, presentation};
use crate::config::{Keys, data_keys};
use crate::registry::{Registered, Registry};

/// The top-level keys that are read from the tree itself, and not into a struct.
#[derive(JsonSchema)]
#[allow(dead_code, reason = "only its schema is used")]
struct Untyped {
    /// Where an editor finds this schema. The program ignores it.
    #[schemars(rename = "$schema")]
    schema: String,
    /// True values by parameter name, where the DGP gives none or another is wanted.
    truth: IndexMap<String, f64>,
}

/// The schema of a study that may use the kinds in `registry`, or any other.
pub(crate) fn schema(registry: &Registry) -> Value {
    let mut properties = Keys::of::<Header>().and(presentation::keys()).and(Keys::of::<Untyped>()).properties();
    let mut add = |key: &str, description: &str, mut section: Value| {
        section["description"] = description.into();
        properties.insert(key.to_string(), section);
    };
    let table_of = |value: Value| json!({ "type": "object", "additionalProperties": value });
    add(
        "constants",
        "Numbers by name, for any formula. Each may be a formula of those above it.",
        table_of(json!({ "type": ["number", "string"] })),
    );
    add("data", "How a data file or a template is read and prepared.", closed(data_keys().properties()));
    add("dgp", "How data are drawn.", by_kind("The data-generating process.", &registry.dgps));
    add(
        "model",
        "Settings shared by all methods. A method's own key replaces the one here.",
        json!({ "anyOf": [{ "$ref": "#/definitions/model" }, { "type": "object" }] }),
    );
    let mut method = by_kind(METHOD_KIND, &registry.methods);
    method["description"] = "One method: its `kind`, and any key that replaces the one in `[model]`.".into();
    add("method", "The estimators and tests, by name.", table_of(method));
    add(
        "sweep",
        "The axes of the scenarios, which are crossed: a key with a list of values, or labelled levels that each \
         set several keys.",
        table_of(json!({ "type": ["array", "object"], "minItems": 1 })),
    );

    let described = registry.methods.values().filter_map(|kind| kind.keys);
    let mut model = described.fold(Keys::default(), |all, keys| all.and(keys())).properties();
    model.insert("kind".into(), json!({ "description": METHOD_KIND, "type": "string" }));
    let is_described =
        json!({ "required": ["kind"], "properties": { "kind": { "enum": described_kinds(&registry.methods) } } });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A simetrics study",
        "type": "object",
        "properties": properties,
        "additionalProperties": false,
        // A kind from outside the crate may read any key of `[model]`.
        "if": { "properties": { "method": { "additionalProperties": is_described } } },
        "then": { "properties": { "model": { "$ref": "#/definitions/model" } } },
        "definitions": { "model": closed(model) },
    })
}

const METHOD_KIND: &str = "The estimator or test.";

fn closed(properties: Map<String, Value>) -> Value {
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}

fn described_kinds<T: ?Sized>(kinds: &IndexMap<String, Registered<T>>) -> Vec<&String> {
    kinds.iter().filter(|(_, kind)| kind.keys.is_some()).map(|(name, _)| name).collect()
}

/// A section whose keys depend on its `kind`. With another kind, or one that a sweep gives, they are free.
fn by_kind<T: ?Sized>(description: &str, kinds: &IndexMap<String, Registered<T>>) -> Value {
    let branch = |(name, kind): (&String, &Registered<T>)| {
        let mut properties = Map::from_iter([("kind".into(), json!({ "description": description, "enum": [name] }))]);
        properties.extend(kind.keys?().properties());
        Some(closed(properties))
    };
    let other = json!({ "description": description, "type": "string", "not": { "enum": described_kinds(kinds) } });
    let other = json!({ "properties": { "kind": other } });
    json!({ "type": "object", "anyOf": kinds.iter().filter_map(branch).chain([other]).collect::<Vec<_>>() })
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};
    use std::sync::{Arc, Mutex};

    use super::*;
    use crate::config::{Settings, built_in_studies};
    use crate::study::Study;

    type KeysByKind = BTreeMap<String, BTreeSet<String>>;

    /// Kinds that no built-in study has.
    const OTHERS: &str = r#"
        dgp = { kind = "table", observations = 9, columns = { y = "normal(0, 1)" } }
        method.Test = { kind = "cck", moments = "formulas", inequalities = "y" }
        method.Program = { kind = "external", command = "fit", parameters = "mean" }
    "#;

    fn names(section: &Value) -> BTreeSet<String> {
        section["properties"].as_object().unwrap().keys().cloned().collect()
    }

    /// Has each kind note the keys that it reads in `read`.
    fn observe<T: ?Sized + 'static>(kinds: &mut IndexMap<String, Registered<T>>, read: &Arc<Mutex<KeysByKind>>) {
        for (name, kind) in kinds {
            let (name, build, read) = (name.clone(), kind.build.clone(), read.clone());
            kind.build = Arc::new(move |settings| {
                let built = build(settings);
                read.lock().unwrap().entry(name.clone()).or_default().extend(settings.known());
                built
            });
        }
    }

    #[test]
    fn each_kind_has_the_keys_that_it_reads() {
        let (mut registry, read) = (Registry::default(), Arc::default());
        observe(&mut registry.dgps, &read);
        observe(&mut registry.methods, &read);
        let mut texts: Vec<String> = built_in_studies().map(|(_, text)| text.to_string()).collect();
        texts.push(OTHERS.into());
        // `cck` reads the keys of whichever moment model it is given.
        texts.extend(["dominance", "binary"].map(|moments| OTHERS.replace("formulas", moments)));
        for text in texts {
            // A study that is refused has still shown what its kinds read.
            drop(Study::parse("study.toml", &text).unwrap().with_registry(registry.clone()).plan());
        }
        let (schema, mut read) = (schema(&registry), read.lock().unwrap());
        let sections = [&schema["properties"]["dgp"], &schema["properties"]["method"]["additionalProperties"]];
        for branch in sections.iter().flat_map(|section| section["anyOf"].as_array().unwrap()) {
            let Some(kind) = branch["properties"]["kind"]["enum"][0].as_str() else { continue };
            let read = read.remove(kind).unwrap_or_else(|| panic!("no study here has the kind `{kind}`"));
            let described = names(branch);
            let apart: Vec<_> = read.symmetric_difference(&described).collect();
            assert!(apart.is_empty(), "`{kind}` and its `keys()` differ in {apart:?}");
        }
        assert!(read.is_empty(), "not in the schema: {read:?}");
    }

    #[test]
    fn the_top_level_and_data_have_the_keys_that_are_read() {
        let schema = schema(&Registry::default());
        let study = Study::parse("study.toml", "seed = 1").unwrap();
        let constants = Default::default();
        let settings = Settings::new(&study.root, "", &constants, &study.inputs);
        Header::read(&settings).unwrap();
        assert_eq!(names(&schema), settings.known().into_iter().collect());
        let recipe = study.recipe(&study.root, &constants).unwrap();
        assert_eq!(names(&schema["properties"]["data"]), recipe.known().into_iter().collect());
    }

    #[test]
    fn every_key_has_a_description() {
        fn undescribed(schema: &Value, path: &str) -> Vec<String> {
            let keys = schema["properties"].as_object().into_iter().flatten();
            let bare = keys.filter(|(_, key)| key["description"].as_str().is_none_or(str::is_empty));
            let below: Vec<String> = match schema {
                Value::Array(parts) => parts.iter().flat_map(|part| undescribed(part, path)).collect(),
                Value::Object(parts) => {
                    parts.iter().flat_map(|(name, part)| undescribed(part, &format!("{path}/{name}"))).collect()
                }
                _ => Vec::new(),
            };
            bare.map(|(name, _)| format!("{path}: {name}")).chain(below).collect()
        }
        let mut schema = schema(&Registry::default());
        // The condition on `[model]` only repeats keys.
        schema.as_object_mut().unwrap().retain(|keyword, _| !["if", "then"].contains(&keyword.as_str()));
        assert_eq!(undescribed(&schema, ""), [""; 0]);
    }

    #[test]
    fn a_kind_that_a_library_user_replaces_takes_any_key() {
        let registry = Registry::default().with_method("ols", crate::method::regression::build_iv);
        let schema = schema(&registry);
        let branches = schema["properties"]["method"]["additionalProperties"]["anyOf"].as_array().unwrap();
        let closed = branches.last().unwrap()["properties"]["kind"]["not"]["enum"].as_array().unwrap();
        assert!(closed.contains(&"iv".into()) && !closed.contains(&"ols".into()));
    }
}
