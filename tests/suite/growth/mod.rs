//! A run grows with its study: it computes only the fits that it lacks, and its outputs are those of a fresh run.

mod clusters;
mod commands;
mod identities;
mod sequences;

use std::path::Path;

use crate::common::Sandbox;

/// Two methods at two levels, five times: 20 fits of microseconds each.
const STUDY: &str = r#"
replications = 5

[dgp]
kind = "table"
observations = 10
columns = { x = "normal(0, 1)", y = "x + normal(0, 1)" }

[model]
outcome = "y"

[method]
Short = { kind = "ols", linear = ["x"] }
Long = { kind = "ols", linear = ["1", "x"] }

[truth]
"beta.x" = 1

[sweep]
"dgp.observations" = [10, 20]
"#;

/// `STUDY` with a third method, before the others.
fn with_new_method() -> String {
    STUDY.replace("[method]\n", "[method]\nSquare = { kind = \"ols\", linear = [\"x\", \"x^2\"] }\n")
}

/// Every output of `directory` that holds no times, by name.
fn outputs(directory: &Path) -> Vec<(String, String)> {
    let figures = directory.join("figures").read_dir().into_iter().flatten();
    let mut names: Vec<String> =
        figures.map(|entry| format!("figures/{}", entry.unwrap().file_name().display())).collect();
    names.sort();
    names.extend(["replications.csv", "summary.csv", "tables.md", "tables.tex"].map(String::from));
    let read = |name: &str| String::from_utf8_lossy(&std::fs::read(directory.join(name)).unwrap()).into_owned();
    names.into_iter().map(|name| (name.clone(), read(&name))).collect()
}

/// `directory` has the outputs that `run study.toml` with these `flags` gives in an empty one.
#[track_caller]
pub fn assert_fresh(sandbox: &Sandbox, directory: &str, flags: &str) {
    sandbox.ok(&format!("run study.toml {flags} --out fresh"));
    assert!(outputs(&sandbox.path(directory)) == outputs(&sandbox.path("fresh")), "{directory} is not as a fresh run");
    std::fs::remove_dir_all(sandbox.path("fresh")).unwrap();
}

#[track_caller]
pub fn assert_says(said: &str, parts: &[&str]) {
    for part in parts {
        assert!(said.contains(part), "expected: {part}\nfound: {said}");
    }
}
