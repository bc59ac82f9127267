//! Runs the `sh` and `toml` blocks of the README and the manual at small sizes, each page in a scratch directory.
//!
//! A `toml` block is run as a study. Comments such as `<!-- test in: zeros-table3 -->`, on the lines just before a
//! block, say what else it needs:
//!
//! | comment | meaning |
//! |---|---|
//! | `given: COMMANDS` | shell commands that make its files first |
//! | `in: STUDY [SECTION]` | it is part of this study, or of that section of it |
//! | `file: NAME` | it is saved under this name, and not as `block.toml` |
//! | `run: COMMANDS` | these use it, in place of `simetrics run` |
//! | `skip: REASON` | it is not run |
#![cfg(unix)]

mod blocks;

use std::path::Path;
use std::process::Command;

use crate::common::{Sandbox, texts};
use blocks::Block;

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
/// Defines `simetrics` and `cargo` for the blocks.
const PRELUDE: &str = include_str!("small.sh");

/// Returns the standard output.
fn shell(sandbox: &Sandbox, script: &str) -> Result<String, String> {
    let mut bash = Command::new("bash");
    bash.current_dir(sandbox.path("")).env("SIMETRICS", env!("CARGO_BIN_EXE_simetrics"));
    let output = bash.args(["-euo", "pipefail", "-c", &format!("{PRELUDE}\n{script}")]).output().unwrap();
    let (printed, messages) = texts(&output);
    if output.status.success() { Ok(printed) } else { Err(messages) }
}

/// Tables are merged key by key, and anything else is replaced.
fn merge(whole: &mut toml::Table, part: toml::Table) {
    for (key, value) in part {
        match (whole.get_mut(&key), value) {
            (Some(toml::Value::Table(whole)), toml::Value::Table(part)) => merge(whole, part),
            (_, value) => drop(whole.insert(key, value)),
        }
    }
}

fn study(sandbox: &Sandbox, block: &Block) -> Result<String, String> {
    let Some(place) = block.marker("in") else { return Ok(block.text.clone()) };
    let (name, header) = place.split_once(' ').unwrap_or((place, ""));
    let parse = |text: String| text.parse::<toml::Table>().map_err(|error| error.to_string());
    let mut whole = parse(shell(sandbox, &format!("simetrics show {name}"))?)?;
    merge(&mut whole, parse(format!("{header}\n{}", block.text))?);
    Ok(whole.to_string())
}

fn run(sandbox: &Sandbox, block: &Block) -> Result<(), String> {
    shell(sandbox, block.marker("given").unwrap_or_default())?;
    let script = if block.is_study {
        let file = block.marker("file").unwrap_or("block.toml");
        sandbox.write(file, study(sandbox, block)?);
        block.marker("run").map_or_else(|| format!("simetrics run {file} --out line-{}", block.line), String::from)
    } else {
        block.text.clone()
    };
    // A table or a figure that matches no result is a note to a user, but a fault in an example.
    let printed = shell(sandbox, &script)?;
    printed.lines().find(|line| line.contains("of the study is left out")).map_or(Ok(()), |line| Err(line.into()))
}

/// The number of blocks that were run, and a message for each that failed.
fn check(page: &str, text: &str) -> (usize, Vec<String>) {
    let sandbox = Sandbox::new();
    for folder in ["configs", "examples", "tests"] {
        std::os::unix::fs::symlink(Path::new(ROOT).join(folder), sandbox.path(folder)).unwrap();
    }
    let (mut count, mut faults) = (0, Vec::new());
    for block in blocks::read(page, text) {
        if let Some(reason) = block.marker("skip") {
            println!("{page}:{}: skipped: {reason}", block.line);
            continue;
        }
        count += 1;
        faults.extend(run(&sandbox, &block).err().map(|fault| format!("{page}:{}:\n{fault}", block.line)));
    }
    (count, faults)
}

#[test]
fn the_manual_s_commands_and_studies_run() {
    let manual = Path::new(ROOT).join("docs").read_dir().unwrap();
    let mut pages: Vec<String> = manual.map(|entry| format!("docs/{}", entry.unwrap().file_name().display())).collect();
    pages.retain(|page| page.ends_with(".md"));
    pages.push("README.md".into());
    pages.sort();
    let check = |page: &String| check(page, &std::fs::read_to_string(Path::new(ROOT).join(page)).unwrap());
    let (counts, faults): (Vec<usize>, Vec<Vec<String>>) = pages.iter().map(check).unzip();
    assert!(faults.concat().is_empty(), "{}", faults.concat().join("\n"));
    assert!(counts.iter().sum::<usize>() >= 20, "too few blocks were found: {counts:?}");
}

#[test]
fn a_broken_example_is_caught() {
    let page = "```sh\nsimetrics run weak-instruments --rpes 5\nsimetrics list\n```\n\
                <!-- test in: weak-instruments [dgp] -->\n```toml\nobservatoins = 5\n```\n\
                <!-- test in: weak-instruments -->\n```toml\ntable = [{ only.parameter = 'beta.w' }]\n```\n\
                <!-- test skip: it fails -->\n```sh\nfalse\n```\n\
                ```sh\ncargo run --release -- list\n```\n";
    let (count, faults) = check("page", page);
    assert_eq!((count, faults.len()), (4, 3), "{faults:?}");
    for (fault, expected) in
        faults.iter().zip([["page:1:", "--rpes"], ["page:6:", "observatoins"], ["page:10:", "left out"]])
    {
        assert!(expected.iter().all(|part| fault.contains(part)), "{fault}");
    }
}
