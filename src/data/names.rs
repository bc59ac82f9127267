//! Matches a file's column names to the names that the user asks for.

use super::Table;

/// The pattern that takes in every column.
pub(crate) const EVERY_COLUMN: &str = "*";

/// A name without its case, and with `_` between its words.
pub(super) fn folded(name: &str) -> String {
    name.to_lowercase().replace(|c: char| c.is_whitespace() || c == '.' || c == '-', "_")
}

/// The two sides of a pattern with `*` at one end. With `*` in the middle it is a product.
pub(crate) fn wildcard(text: &str) -> Option<(&str, &str)> {
    let (prefix, suffix) = text.trim().split_once('*')?;
    let is_name = |side: &str| side.chars().all(|c| c.is_alphanumeric() || c == '_' || c == '.');
    (prefix.is_empty() != suffix.is_empty() && is_name(prefix) && is_name(suffix)).then_some((prefix, suffix))
}

/// Whether `wanted`, a name or a pattern, takes in the column `name`.
pub(crate) fn matches(wanted: &str, name: &str) -> bool {
    [name, EVERY_COLUMN].contains(&wanted)
        || wildcard(wanted).is_some_and(|(prefix, suffix)| name.starts_with(prefix) && name.ends_with(suffix))
}

/// `name` as `wanted` would spell it, if the two differ in case and word breaks alone.
fn respelt(wanted: &str, name: &str) -> Option<String> {
    let name = folded(name);
    match wildcard(wanted) {
        Some((prefix, suffix)) => {
            Some(format!("{prefix}{}{suffix}", name.strip_prefix(&folded(prefix))?.strip_suffix(&folded(suffix))?))
        }
        None => (folded(wanted) == name).then(|| wanted.to_string()),
    }
}

impl Table {
    /// Renames `Market IDs` to a wanted `market_ids`. An exact match always wins, and a name that
    /// two columns could claim goes to neither.
    pub(crate) fn respell(&mut self, wanted: &[&str]) {
        let mut changes = Vec::new();
        let mut spare: Vec<String> =
            self.names().filter(|name| !wanted.iter().any(|wanted| matches(wanted, name))).map(String::from).collect();
        for wanted in wanted {
            if self.names().any(|name| matches(wanted, name)) {
                continue;
            }
            let claims: Vec<(String, String)> =
                spare.iter().filter_map(|old| Some((old.clone(), respelt(wanted, old)?))).collect();
            for (old, new) in &claims {
                if claims.iter().filter(|(_, other)| other == new).count() == 1 {
                    self.rename(old, new.clone());
                    spare.retain(|name| name != old);
                    changes.push(format!("`{old}` as `{new}`"));
                }
            }
        }
        if !changes.is_empty() {
            self.note(format_args!("read {}", changes.join(", ")));
        }
    }
}
