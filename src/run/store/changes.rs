//! Puts in words how one version of a study, a design or a method differs from another.

use serde_json::Value;

use super::Manifest;
use crate::study::Identity;

impl Manifest {
    /// How the study of `now` differs, if it does. Revisions and replication counts are no part of a study.
    pub fn change(&self, now: &Self) -> Option<String> {
        if self.version() == now.version() {
            return None;
        }
        let file = self.inputs.iter().find(|&(name, hash)| now.inputs.get(name).is_some_and(|current| current != hash));
        let is_same = self.fingerprint == now.fingerprint && self.layout.has_rows_of(&now.layout);
        difference("", Some(&self.study), Some(&now.study))
            .or_else(|| file.map(|(name, _)| format!("the contents of the input file `{name}` have changed")))
            .or_else(|| reordering("", &self.study, &now.study))
            .or_else(|| (!is_same).then(|| "the scenarios have changed".to_string()))
    }
}

/// The first thing that tells two designs, or two methods, apart.
pub(super) fn between(was: &Identity, now: &Identity) -> String {
    let part = |name: &str, key: &str| difference(key, was.depends_on.get(name), now.depends_on.get(name));
    let if_changed = |name: &str, words: &str| part(name, "").map(|_| words.to_string());
    if was.depends_on.is_null() {
        return "the stored fits are of format 1, and their settings or files can no longer be read as they were"
            .into();
    }
    if was.kind != now.kind {
        return format!("`kind` was \"{}\" and is now \"{}\"", was.kind, now.kind);
    }
    part("seed", "seed")
        .or_else(|| part("settings", ""))
        .or_else(|| part("constants", "constants"))
        .or_else(|| if_changed("files", "an input file has changed"))
        .or_else(|| if_changed("data", "`[data]` has changed"))
        .or_else(|| part("truth", "truth"))
        .or_else(|| if_changed("spelling", "`[dgp]` is written differently, and the seeds follow its text"))
        .or_else(|| if_changed("built_in", "other code has the name of this kind"))
        .or_else(|| {
            let revised = format!("`{}` was at revision {} and is now at {}", now.kind, was.revision, now.revision);
            (was.revision != now.revision).then_some(revised)
        })
        .unwrap_or_else(|| "the order of the keys in a table has changed".to_string())
}

fn inside(key: &str, name: &str) -> String {
    format!("{key}.{name}").trim_start_matches('.').to_string()
}

fn difference(key: &str, was: Option<&Value>, now: Option<&Value>) -> Option<String> {
    if let (Some(Value::Object(was)), Some(Value::Object(now))) = (was, now) {
        // Setting a swept key changes both, and the sweep is what the user should hear about.
        let mut names: Vec<&String> = was.keys().chain(now.keys()).collect();
        names.sort_by_key(|name| *name != "sweep");
        return names.into_iter().find_map(|name| difference(&inside(key, name), was.get(name), now.get(name)));
    }
    let show = |value: Option<&Value>| value.map_or_else(|| "not set".to_string(), Value::to_string);
    (was != now).then(|| format!("`{key}` was {} and is now {}", show(was), show(now)))
}

/// Order decides the draws of `dgp.columns` and the rows of the sweep, but not the keys of a section.
fn reordering(key: &str, was: &Value, now: &Value) -> Option<String> {
    let was = was.as_object()?;
    let now = now.as_object()?;
    let is_section = matches!(
        key.split('.').collect::<Vec<_>>().as_slice(),
        ["" | "dgp" | "model" | "constants" | "truth"] | ["method", _]
    );
    if !is_section && !was.keys().eq(now.keys()) {
        return Some(format!("the order of the keys in `{key}` has changed"));
    }
    was.iter().find_map(|(name, value)| reordering(&inside(key, name), value, now.get(name)?))
}
