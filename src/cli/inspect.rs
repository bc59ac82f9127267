//! `list`, `show`, `check` and `status`: the commands that change nothing.

use std::path::Path;

use super::{arguments, print};
use crate::config::{Node, Source, built_in_studies, parse_study};
use crate::error::Result;
use crate::registry::Registry;
use crate::store::Run;
use crate::{engine, report, summary};

pub(super) fn list() -> Result<()> {
    let width = built_in_studies().map(|(name, _)| name.len()).max().unwrap_or(0);
    built_in_studies().try_for_each(|(name, text)| {
        let title = parse_study(text, name)?.get("title").map(Node::label).unwrap_or_default();
        print(&format!("{name:width$}  {title}\n"))
    })
}

pub(super) fn show(study: &str) -> Result<()> {
    print(&Source::find(study)?.text)
}

pub(super) fn check(arguments: &arguments::Swept, registry: Registry) -> Result<()> {
    let study = arguments.load(registry)?;
    let plan = study.plan()?;
    engine::pilot(&plan)?;
    let scenarios = &plan.layout.scenarios;
    let methods: Vec<&str> = scenarios[0].methods.keys().skip(1).map(String::as_str).collect();
    let (count, designs) = (scenarios.len(), plan.designs.len());
    print(&format!(
        "{} is valid: {count} {} on {designs} {}, {} replications each\nmethods: {}\n",
        study.name(),
        report::plural(count, "scenario"),
        report::plural(designs, "design"),
        plan.replications,
        methods.join(", "),
    ))
}

pub(super) fn status(directory: &Path) -> Result<()> {
    let run = Run::open(directory)?;
    let (layout, done, total) = (&run.manifest.layout, run.done(), run.manifest.total());
    let mut lines = vec![run.manifest.presentation.title.clone(), report::extent(&run)];
    lines.push(format!(
        "{}: {done} of {total} replications are stored.",
        if done < total { "Unfinished" } else { "Complete" }
    ));
    for scenario in layout.scenarios.iter().filter(|_| done < total && layout.scenarios.len() > 1) {
        lines.push(format!(
            "  {}: {} of {}",
            layout.describe(scenario),
            run.replications(scenario.design).count(),
            run.manifest.replications
        ));
    }
    if run.index.damaged > 0 {
        lines.push(format!("{} lines of the journal are damaged, and are ignored.", run.index.damaged));
    }
    let events = summary::survey(&run)?.1.lines();
    lines.extend(if events.is_empty() { vec!["No failures.".to_string()] } else { events });
    print(&(lines.join("\n") + "\n"))
}
