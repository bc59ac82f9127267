//! Writes a calibrated study as TOML that a person can read and edit.

use indexmap::IndexSet;
use serde_json::{Map, Value, json};

use super::{Original, Tuning, with_model};
use crate::formula::names_in;
use crate::study::registry::{Design, Entry, texts};

/// The first line, by which such a study is told from a user's own.
pub(crate) const OPENING: &str = "# Written by `simetrics calibrate`.";
pub(crate) const TEMPLATE: &str = "template.csv";
const REPLICATIONS: u32 = 200;
const LINE: usize = 116;

/// A key as TOML reads it.
fn key(name: &str) -> String {
    let is_bare = !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_' || c == '-');
    if is_bare { name.to_string() } else { inline(&json!(name)) }
}

pub(super) fn dotted(path: &[&str]) -> String {
    path.iter().map(|name| key(name)).collect::<Vec<_>>().join(".")
}

fn inline(value: &Value) -> String {
    match value {
        Value::Array(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        Value::Object(entries) if entries.is_empty() => "{}".to_string(),
        Value::Object(entries) => {
            let pairs = entries.iter().map(|(name, value)| format!("{} = {}", key(name), inline(value)));
            format!("{{ {} }}", pairs.collect::<Vec<_>>().join(", "))
        }
        // TOML's strings are JSON's, but for one more control character.
        _ => value.to_string().replace('\u{7f}', "\\u007f"),
    }
}

#[derive(Default)]
struct Page(String);

impl Page {
    /// Lines after the first begin with `indent`.
    fn comment(&mut self, text: &str, indent: &str) {
        let mut line = "#".to_string();
        for word in text.split(|c: char| c.is_whitespace() || c.is_control()).filter(|word| !word.is_empty()) {
            if line.len() > 1 && line.chars().count() + word.chars().count() >= LINE {
                self.0 += &format!("{line}\n");
                line = format!("#{indent}");
            }
            line += &format!(" {word}");
        }
        self.0 += &format!("{line}\n");
    }

    fn header(&mut self, header: &str) {
        self.0 += &format!("\n{header}\n");
    }

    fn set(&mut self, name: &str, value: &Value) {
        self.0 += &format!("{} = {}\n", key(name), inline(value));
    }

    fn section(&mut self, header: &str, section: &Value) {
        if let Some(entries) = section.as_object().filter(|entries| !entries.is_empty()) {
            self.header(header);
            entries.iter().for_each(|(name, value)| self.set(name, value));
        }
    }

    fn entries(&mut self, entries: &[Entry]) {
        for entry in entries {
            if !entry.comment.is_empty() {
                self.comment(&entry.comment, "");
            }
            self.set(&entry.key, &entry.value);
        }
    }
}

impl Original<'_> {
    /// `source` names the data.
    pub fn text(&self, design: &Design, tunings: &[Tuning], source: &str) -> String {
        let (model, methods) = self.methods(tunings);
        let mut page = Page(format!("{OPENING}\n"));
        let method = &self.method;
        page.comment(&format!("The fit of {method} to {source} is the truth, on the markets of {TEMPLATE}."), "");
        page.comment("What is assumed:", "");
        design.assumptions.iter().for_each(|sentence| page.comment(&format!("- {sentence}"), "  "));
        design.doubts.iter().for_each(|doubt| page.comment(&format!("Warning: {doubt}."), ""));
        page.set("title", &json!(format!("A study calibrated to {source} by {method}")));
        page.set("seed", self.root.get("seed").unwrap_or(&json!(1)));
        page.set("replications", &json!(REPLICATIONS));
        self.root.get("expected_warnings").into_iter().for_each(|names| page.set("expected_warnings", names));

        page.header("[constants]");
        page.entries(&design.constants);
        let of_dgp = design.settings.iter().chain(&design.columns).map(|entry| &entry.value);
        let levels = tunings.iter().flat_map(|tuning| &tuning.levels);
        for (name, value) in self.constants_in([&model, &methods].into_iter().chain(of_dgp).chain(levels)) {
            page.set(name, value);
        }
        page.section("[dgp]", &json!({ "kind": "demand", "template": TEMPLATE }));
        page.entries(&design.settings);
        page.header("[dgp.columns]");
        page.entries(&design.columns);

        page.section("[model]", &model);
        for (name, section) in methods.as_object().into_iter().flatten() {
            page.header(&format!("[{}]", dotted(&["method", name])));
            section.as_object().into_iter().flatten().for_each(|(name, value)| page.set(name, value));
            if section["kind"] == "bound" && with_model(&self.root, name).get("bootstrap").is_none() {
                page.comment("For coverage too, at many times the cost: bootstrap = 200", "");
            }
        }
        let axes: Value = tunings.iter().map(|tuning| (tuning.path(), json!(tuning.levels))).collect();
        page.section("[sweep]", &axes);
        if !tunings.is_empty() {
            page.section("[summary]", &json!({ "baseline": baselines(tunings, "") }));
        }
        for table in self.tables(design, tunings) {
            page.section("[[table]]", &table);
        }
        page.0
    }

    /// `[model]` and the methods, with each swept key in its method, and with their files where they can be found.
    fn methods(&self, tunings: &[Tuning]) -> (Value, Value) {
        let mut model = self.root["model"].as_object().cloned().unwrap_or_default();
        let mut methods: Map<String, Value> = self.root["method"].as_object().cloned().unwrap_or_default();
        for tuning in tunings {
            let readers: &[&str] = match tuning.key {
                "r_bar" => &["bound", "profile", "mcmi", "cck"],
                "kappa" => &["profile", "mcmi"],
                "zeros" => &["gmm", "laplace"],
                _ => &["gmm"],
            };
            methods[&tuning.method][tuning.key] = tuning.baseline.clone();
            let inherits = |(name, own): (&String, &Value)| {
                own.get(tuning.key).is_none()
                    && readers.iter().any(|kind| with_model(&self.root, name)["kind"] == *kind)
            };
            if !methods.iter().any(inherits) {
                model.shift_remove(tuning.key);
            }
        }
        // The fixed effects have no true values by name, and so nothing to be measured against.
        for (name, section) in &mut methods {
            let all = with_model(&self.root, name);
            if all["kind"] == "bound" && !texts(&all["absorb"]).is_empty() && all.get("report_effects").is_none() {
                section["report_effects"] = json!(false);
            }
        }
        // A program's files were named from the folder of the first study.
        for section in methods.values_mut().filter_map(Value::as_object_mut) {
            for (_, words) in section.iter_mut().filter(|(key, _)| ["command", "files"].contains(&key.as_str())) {
                self.locate_files(words);
            }
        }
        (model.into(), methods.into())
    }

    fn locate_files(&self, words: &mut Value) {
        match words {
            Value::Array(words) => words.iter_mut().for_each(|word| self.locate_files(word)),
            Value::String(word) => {
                let path = std::path::absolute(self.study.source.directory.join(&word));
                if let Some(path) = path.ok().filter(|path| path.is_file()) {
                    *word = path.display().to_string();
                }
            }
            _ => {}
        }
    }

    /// The study's constants that the `settings` use, directly or through other constants.
    fn constants_in<'v>(&self, settings: impl Iterator<Item = &'v Value>) -> Vec<(&String, &Value)> {
        let mut names = IndexSet::new();
        settings.for_each(|setting| add_names(setting, &mut names));
        let mut used = Vec::new();
        for (name, value) in self.root["constants"].as_object().into_iter().flatten().rev() {
            if names.contains(name) {
                add_names(value, &mut names);
                used.insert(0, (name, value));
            }
        }
        used
    }

    /// Each tuned method across its levels, the paired differences, and the methods side by side.
    fn tables(&self, design: &Design, tunings: &[Tuning]) -> Vec<Value> {
        let methods = self.root["method"].as_object().into_iter().flatten().map(|(name, _)| name);
        let is_set = |name: &&String| with_model(&self.root, name)["kind"] == "profile";
        let (sets, estimators): (Vec<&String>, Vec<&String>) = methods.partition(is_set);
        // The cells of some methods, with every tuning value but `free` at its baseline.
        let cells = |methods: Value, measures: &[&str], free: &str| {
            let mut only = json!({ "method": methods, "parameter": design.parameters, "measure": measures });
            baselines(tunings, free).into_iter().for_each(|(key, level)| only[key] = level);
            only
        };
        let of_sets = |methods: Value, measures: &[&str], free: &str| {
            let mut only = cells(methods, measures, free).as_object().cloned().unwrap_or_default();
            only.retain(|key, _| key != "parameter" && (key != "measure" || !measures.is_empty()));
            only
        };
        let of_estimates = ["bias", "sd", "rmse"];
        let mut tables = Vec::new();
        for Tuning { method, key, .. } in tunings {
            let title = format!("{method} by {key}");
            let section = with_model(&self.root, method);
            let (mut only, differences) = if sets.contains(&method) {
                let has_ends = section["sets"].as_bool().unwrap_or(section.get("test").is_none());
                let count = if has_ends { 2 } else { 1 };
                let only = of_sets(json!(method), &["coverage", "width"][..count], key);
                (only.into(), &["difference.coverage", "difference.width"][..count])
            } else {
                (cells(json!(method), &of_estimates, key), &["difference.bias", "difference.rmse"][..])
            };
            let rows = ["parameter", key];
            tables.push(json!({ "title": title, "rows": rows, "only": only, "best": true, "among": key }));
            only["measure"] = json!(differences);
            tables.push(json!({ "title": format!("{title}: paired differences"), "rows": rows, "only": only }));
        }
        let is_shown = |names: &[&String]| match names {
            [name] => tunings.iter().any(|tuning| tuning.method == **name),
            _ => names.is_empty(),
        };
        if !is_shown(&estimators) {
            let only = cells(json!(estimators), &of_estimates, "");
            let best = estimators.len() > 1;
            tables.push(
                json!({ "title": "The estimators", "rows": ["parameter", "method"], "only": only, "best": best }),
            );
        }
        if !is_shown(&sets) {
            tables.push(json!({ "title": "Confidence sets and tests", "only": of_sets(json!(sets), &[], "") }));
        }
        tables
    }
}

/// The baseline of each tuning value but `free`, by its column.
fn baselines(tunings: &[Tuning], free: &str) -> Map<String, Value> {
    let others = tunings.iter().filter(|tuning| tuning.key != free);
    others.map(|tuning| (tuning.key.to_string(), tuning.baseline.clone())).collect()
}

/// The names in a setting's texts and keys.
fn add_names(setting: &Value, names: &mut IndexSet<String>) {
    match setting {
        Value::String(text) => names.extend(names_in(text).map(String::from)),
        Value::Array(items) => items.iter().for_each(|item| add_names(item, names)),
        Value::Object(entries) => {
            for (key, value) in entries {
                // A key that is more than a name is a term, and may hold a constant.
                names.extend(names_in(key).filter(|name| name != key).map(String::from));
                add_names(value, names);
            }
        }
        _ => {}
    }
}
