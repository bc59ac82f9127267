//! What a builder really read from its section, which is all that its results can depend on.
//!
//! Two spellings of one setting resolve alike: `"x"` and `["x"]`, a number and a constant that holds it, a default
//! and its absence. Where there is doubt they stay apart, which costs time and never mixes results.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use crate::data::wildcard;
use crate::formula::{Constants, names_in};

/// Filled in while a builder runs.
#[derive(Clone, Default)]
pub(super) struct Resolved {
    /// For each key, every form in which some struct took its value.
    values: BTreeMap<String, Vec<Value>>,
    /// For dotted keys whose default the builder supplies: whether the value was always that default.
    is_default: BTreeMap<String, bool>,
    /// The texts that were compiled as formulas.
    formulas: BTreeSet<String>,
    /// Names that may be constants.
    names: BTreeSet<String>,
    /// The hash of each file, in the order of reading.
    files: Vec<String>,
}

impl Resolved {
    /// `section` holds the keys that one struct took.
    pub fn add_values(&mut self, section: Value) {
        let Value::Object(section) = section else { return };
        for (key, value) in section {
            let forms = self.values.entry(key).or_default();
            if !forms.contains(&value) {
                forms.push(value);
            }
        }
    }

    pub fn has(&self, key: &str) -> bool {
        self.values.contains_key(key)
    }

    pub fn add_default(&mut self, key: &str, is_default: bool) {
        *self.is_default.entry(key.to_string()).or_insert(true) &= is_default;
    }

    pub fn add_formula(&mut self, text: &str) {
        self.names.extend(names_in(text).map(String::from));
        self.formulas.insert(text.to_string());
    }

    pub fn add_constant(&mut self, name: &str) {
        self.names.insert(name.to_string());
    }

    pub fn add_file(&mut self, hash: &str) {
        self.files.push(hash.to_string());
    }

    /// The keys that differ from their defaults, in alphabetical order.
    /// `defaults` are those that the structs fill in themselves.
    pub fn settings(&self, defaults: &Map<String, Value>) -> Value {
        let mut settings = Map::new();
        for (key, forms) in &self.values {
            let value = if let [only] = forms.as_slice() { only.clone() } else { json!({ "read as": forms }) };
            settings.insert(key.clone(), value);
        }
        for (key, _) in self.is_default.iter().filter(|&(_, &is_default)| is_default) {
            remove(&mut settings, key);
        }
        settings.retain(|key, value| defaults.get(key) != Some(value));
        settings.into()
    }

    /// Takes the optional spaces out of each text in `value` that served as a formula.
    pub fn respace(&self, value: &mut Value, columns: &[String]) {
        match value {
            Value::String(text) if self.formulas.contains(text) && !text.contains(['`', '"', '\'']) => {
                // Without its spaces, a formula may spell the name of a column or a pattern of names.
                let tight = without_optional_spaces(text);
                if !columns.contains(&tight) && wildcard(&tight).is_none() {
                    *text = tight;
                }
            }
            Value::Array(items) => items.iter_mut().for_each(|item| self.respace(item, columns)),
            Value::Object(entries) => entries.values_mut().for_each(|entry| self.respace(entry, columns)),
            _ => {}
        }
    }

    /// The constants that were asked for, or that some text of `settings` names.
    pub fn constants(&self, settings: &Value, constants: &Constants) -> BTreeMap<String, f64> {
        let mut names = self.names.clone();
        add_names(settings, &mut names);
        names.into_iter().filter_map(|name| constants.get(&name).map(|&value| (name, value))).collect()
    }

    pub fn files(&self) -> &[String] {
        &self.files
    }
}

fn remove(table: &mut Map<String, Value>, dotted_key: &str) {
    if table.shift_remove(dotted_key).is_none()
        && let Some((outer, inner)) = dotted_key.split_once('.')
        && let Some(Value::Object(table)) = table.get_mut(outer)
    {
        remove(table, inner);
    }
}

fn add_names(value: &Value, names: &mut BTreeSet<String>) {
    match value {
        Value::String(text) => names.extend(names_in(text).map(String::from)),
        Value::Array(items) => items.iter().for_each(|item| add_names(item, names)),
        Value::Object(entries) => entries.values().for_each(|entry| add_names(entry, names)),
        _ => {}
    }
}

/// A space stays only between two words, as in `a and b`.
fn without_optional_spaces(formula: &str) -> String {
    let is_in_word = |c: char| c.is_alphanumeric() || c == '_' || c == '.';
    let mut tight = String::new();
    for part in formula.split_whitespace() {
        if tight.ends_with(is_in_word) && part.starts_with(is_in_word) {
            tight.push(' ');
        }
        tight.push_str(part);
    }
    tight
}
