//! The JSON Schema of a study file, put together from the structs that read its sections.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde_json::{Map, Value, json};

use super::{Header, presentation};
use crate::config::Keys;
use crate::study::registry::{Registered, Registry};

/// The top-level keys that are read from the tree itself, and not into a struct.
#[derive(JsonSchema)]
#[allow(dead_code, reason = "only its schema is used")]
struct Untyped {
    /// Where an editor finds this schema. The program ignores it.
    #[schemars(rename = "$schema")]
    schema: String,
    /// Numbers by name, for any formula. Each may be a formula of those above it.
    constants: IndexMap<String, f64>,
    /// True values by parameter name, where the DGP gives none or another is wanted.
    truth: IndexMap<String, f64>,
}

/// The schema of a study that may use the kinds in `registry`, or any other.
pub(crate) fn schema(registry: &Registry) -> Value {
    let mut properties = Keys::of::<Header>().and(presentation::keys()).and(Keys::of::<Untyped>()).properties();
    let mut definitions = Map::new();
    let mut add = |key: &str, description: &str, mut section: Value| {
        section["description"] = description.into();
        properties.insert(key.to_string(), section);
    };
    let table_of = |value: Value| json!({ "type": "object", "additionalProperties": value });
    add("data", "How a data file or a template is read and prepared.", closed(crate::cleaning::keys().properties()));
    add("dgp", "How data are drawn.", by_kind("dgp", "The data-generating process.", &registry.dgps, &mut definitions));
    add(
        "model",
        "Settings shared by all methods. A method's own key replaces the one here.",
        json!({ "anyOf": [{ "$ref": "#/definitions/model" }, { "type": "object" }] }),
    );
    let mut method = by_kind("method", METHOD_KIND, &registry.methods, &mut definitions);
    method["description"] = "One method: its `kind`, and any key that replaces the one in `[model]`.".into();
    add("method", "The estimators and tests, by name.", table_of(method));
    add(
        "sweep",
        "The axes of the scenarios, which are crossed: a key with a list of values, or labelled levels that each \
         set several keys.",
        table_of(json!({ "type": ["array", "object"], "minItems": 1 })),
    );

    let mut model = described(&registry.methods).fold(Keys::default(), |all, (_, keys)| all.and(keys)).properties();
    model.insert("kind".into(), json!({ "description": METHOD_KIND, "type": "string" }));
    definitions.insert("model".into(), closed(model));
    let described: Vec<_> = described(&registry.methods).map(|(kind, _)| kind).collect();
    let is_described = json!({ "required": ["kind"], "properties": { "kind": { "enum": described } } });
    json!({
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A simetrics study",
        "type": "object",
        "properties": properties,
        "additionalProperties": false,
        // A kind from outside the crate may read any key of `[model]`.
        "if": { "properties": { "method": { "additionalProperties": is_described } } },
        "then": { "properties": { "model": { "$ref": "#/definitions/model" } } },
        "definitions": definitions,
    })
}

const METHOD_KIND: &str = "The estimator or test.";

fn closed(properties: Map<String, Value>) -> Value {
    json!({ "type": "object", "properties": properties, "additionalProperties": false })
}

/// The kinds whose keys are known.
fn described<T: ?Sized>(kinds: &IndexMap<String, Registered<T>>) -> impl Iterator<Item = (&String, Keys)> {
    kinds.iter().filter_map(|(name, kind)| Some((name, kind.keys?())))
}

/// A section whose keys depend on its `kind`, each of which is added to `definitions`. With another
/// kind, or one that a sweep gives, the keys are free.
fn by_kind<T: ?Sized>(
    section: &str,
    description: &str,
    kinds: &IndexMap<String, Registered<T>>,
    definitions: &mut Map<String, Value>,
) -> Value {
    let (mut offers, mut rules) = (Vec::new(), Vec::new());
    for (kind, keys) in described(kinds) {
        let mut properties = Map::from_iter([("kind".into(), json!({ "description": description, "enum": [kind] }))]);
        properties.extend(keys.properties());
        definitions.insert(format!("{section}.{kind}"), closed(properties));
        let reference = json!({ "$ref": format!("#/definitions/{section}.{kind}") });
        rules.push(json!({ "if": { "properties": { "kind": { "const": kind } } }, "then": reference }));
        offers.push(reference);
    }
    offers.push(json!({ "type": "object" }));
    // Taplo completes keys from `anyOf` and not from `if`, but only `if` gives an error that names the key at fault.
    json!({ "type": "object", "anyOf": offers, "dependencies": { "kind": { "allOf": rules } } })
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
    fn observe<T: ?Sized + 'static>(
        section: &str,
        kinds: &mut IndexMap<String, Registered<T>>,
        read: &Arc<Mutex<KeysByKind>>,
    ) {
        for (name, kind) in kinds {
            let (name, build, read) = (format!("{section}.{name}"), kind.build.clone(), read.clone());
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
        observe("dgp", &mut registry.dgps, &read);
        observe("method", &mut registry.methods, &read);
        let mut texts: Vec<String> = built_in_studies().map(|(_, text)| text.to_string()).collect();
        texts.push(OTHERS.into());
        texts.push("dgp = { kind = 'external', command = 'draw' }".into());
        // `cck` reads the keys of whichever moment model it is given.
        texts.extend(["dominance", "binary"].map(|moments| OTHERS.replace("formulas", moments)));
        for text in texts {
            // A study that is refused has still shown what its kinds read.
            drop(Study::parse("study.toml", &text).unwrap().with_registry(registry.clone()).plan());
        }
        let (schema, mut read) = (schema(&registry), read.lock().unwrap());
        for (name, branch) in schema["definitions"].as_object().unwrap() {
            let Some((_, kind)) = name.split_once('.') else { continue };
            let read = read.remove(name).unwrap_or_else(|| panic!("no study here has the kind `{kind}`"));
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
            // Conditions only repeat keys.
            if path.ends_with("/if") || path.ends_with("/then") {
                return Vec::new();
            }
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
        assert_eq!(undescribed(&schema(&Registry::default()), ""), [""; 0]);
    }

    #[test]
    fn a_kind_that_a_library_user_replaces_takes_any_key() {
        let registry = Registry::default().with_method("ols", |settings| Err(settings.missing("mine")));
        let schema = schema(&registry).to_string();
        assert!(schema.contains("method.iv") && !schema.contains("method.ols"));
    }
}
