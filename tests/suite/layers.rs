//! Holds the direction of the dependencies between the modules of `src/`, by reading their text.

use std::path::{Path, PathBuf};

/// A module may use only those before it.
const ORDER: &str = "aliases limits memory panics random measure error failure warning data numeric cubes formula config cleaning \
                     traits draw regression external inequality demand study run summary report library cli";
/// Likewise within `cli/`.
const COMMANDS: &str = "allocator examples typed values json output interrupt progress chosen sbatch slurm iota merge single summarize check run \
                        replicate stored submit arguments inspect mod";
/// The fields. None uses another, and only the registry uses one.
const WINGS: [&str; 4] = ["regression", "external", "inequality", "demand"];
const MATHEMATICS: [&str; 4] = ["numeric", "cubes", "demand/market", "inequality/statistic"];

struct File {
    path: PathBuf,
    module: String,
    /// Without comment lines.
    code: String,
}

fn files_under(path: &Path, module: &str) -> Vec<File> {
    if path.is_dir() {
        return path.read_dir().unwrap().flat_map(|entry| files_under(&entry.unwrap().path(), module)).collect();
    }
    if path.extension().is_none_or(|extension| extension != "rs") {
        return Vec::new();
    }
    let text = std::fs::read_to_string(path).unwrap();
    let code = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n");
    vec![File { path: path.into(), module: module.into(), code }]
}

fn files() -> Vec<File> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR")).join("src").read_dir().unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| files_under(&path, path.file_stem().unwrap().to_str().unwrap()));
    files.filter(|file| !["lib", "main"].contains(&file.module.as_str())).collect()
}

/// The lower-case names that follow `prefix`, alone or in braces.
fn modules_after<'a>(prefix: &'a str, code: &'a str) -> impl Iterator<Item = &'a str> {
    let paths = code.split(prefix).skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(list) => list[..list.find('}').unwrap()].split(',').collect(),
        None => vec![rest],
    });
    let names = paths.filter_map(|path| path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next());
    names.filter(|name| name.starts_with(char::is_lowercase))
}

#[track_caller]
fn refuse(words: &[&str], is_held: impl Fn(&File) -> bool) {
    for file in files().iter().filter(|file| is_held(file)) {
        assert_eq!(words.iter().find(|word| file.code.contains(**word)), None, "in {}", file.path.display());
    }
}

#[test]
fn modules_use_only_those_below_them() {
    let rank = |module: &str| {
        ORDER.split(' ').position(|name| name == module).unwrap_or_else(|| panic!("give `{module}` a place in ORDER"))
    };
    for File { path, module, code } in files() {
        for used in modules_after("crate::", &code) {
            assert!(rank(used) <= rank(&module), "{} uses `{used}`, which is above it", path.display());
        }
    }
}

#[test]
fn the_commands_use_each_other_in_one_direction_and_leave_the_work_to_the_library() {
    let rank = |name: &str| COMMANDS.split(' ').position(|known| known == name);
    for File { path, code, .. } in files().iter().filter(|file| file.module == "cli") {
        let own = rank(path.file_stem().unwrap().to_str().unwrap());
        for used in modules_after("super::", code) {
            assert!(rank(used).is_some() && rank(used) < own, "{} uses `{used}`; see COMMANDS", path.display());
        }
    }
    refuse(&["engine::run", "Journal", "Writer", "write_outputs"], |file| file.module == "cli");
}

#[test]
fn only_the_registry_names_a_dgp_or_an_estimator() {
    for file in files().iter().filter(|file| !file.path.ends_with("study/registry.rs")) {
        let wing = modules_after("crate::", &file.code).find(|used| WINGS.contains(used) && *used != file.module);
        assert_eq!(wing, None, "in {}", file.path.display());
    }
}

#[test]
fn the_mathematics_knows_no_files_or_settings() {
    let files = ["std::fs", "std::io", "std::path", "std::env", "std::process", "data::read", "data::write"];
    let settings = ["crate::config", "crate::formula", "crate::traits", "::model::"];
    let is_mathematics =
        |file: &File| file.path.ancestors().any(|folder| MATHEMATICS.iter().any(|name| folder.ends_with(name)));
    refuse(&files, is_mathematics);
    refuse(&settings, is_mathematics);
}

#[test]
fn only_the_commands_print() {
    refuse(&["print!", "println!", "dbg!", "stdout()", "stderr()", "indicatif"], |file| file.module != "cli");
}
