//! `list`, `show`, `schema` and `completions`: the commands that print what is built in.

use clap::CommandFactory;

use super::output::print;
use super::{arguments, json};
use crate::config::{Node, Source, built_in_studies, parse_study};
use crate::error::Result;
use crate::study::Registry;

pub(super) fn list() -> Result<()> {
    let width = built_in_studies().map(|(name, _)| name.len()).max().unwrap_or(0);
    built_in_studies().try_for_each(|(name, text)| {
        let title = parse_study(text, name)?.get("title").map(Node::label).unwrap_or_default();
        if json::is_on() {
            json::emit(&serde_json::json!({ "event": "study", "name": name, "title": title }));
            return Ok(());
        }
        print(&format!("{name:width$}  {title}\n"))
    })
}

pub(super) fn show(study: &str) -> Result<()> {
    print(&Source::find(study)?.text)
}

pub(super) fn schema(registry: &Registry) -> Result<()> {
    print(&format!("{:#}\n", crate::study::schema(registry)))
}

pub(super) fn completions(shell: clap_complete::Shell) -> Result<()> {
    // The generator panics if it cannot write, as when a pipe is closed.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut arguments::Cli::command(), "simetrics", &mut script);
    print(&String::from_utf8_lossy(&script))
}
