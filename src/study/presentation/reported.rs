//! Checks the names of results that a study uses against what its methods will report.

use std::cell::OnceCell;

use indexmap::IndexSet;

use super::{DIMENSIONS, Filter, Presentation};
use crate::config::Node;
use crate::error::{Error, Result, nearest};
use crate::formula::{compact, names_in};
use crate::measure::{Measure, tested};
use crate::study::{DATA, Plan, Study};
use crate::warning::Warning;

/// Rows that a method adds to those that it lists, as the data or the model call for them.
const UNLISTED: [&str; 2] = ["effect.", "identified."];

/// The names that a plan's results will have.
#[derive(Default)]
struct Vocabulary {
    /// With `theta` beside `theta=0.5`.
    parameters: IndexSet<String>,
    tested: IndexSet<String>,
    /// Factors, their levels, and methods.
    others: IndexSet<String>,
    /// Whether some method lists no parameters, and so may report any.
    is_open: bool,
}

impl Vocabulary {
    fn of(plan: &Plan) -> Self {
        let mut found = Self::default();
        for named in plan.designs.iter().flat_map(|design| design.methods.values()) {
            let parameters = named.method.parameters();
            found.is_open |= parameters.is_empty();
            for parameter in parameters {
                if let Some((name, value)) = tested(&parameter) {
                    found.parameters.insert(name.to_string());
                    found.tested.insert(value.to_string());
                }
                found.parameters.insert(parameter);
            }
        }
        found.others.extend(plan.layout.factors.iter().cloned());
        for scenario in &plan.layout.scenarios {
            found.others.extend(scenario.levels.iter().chain(scenario.methods.keys()).cloned());
        }
        found
    }

    fn has_parameter(&self, name: &str) -> bool {
        self.is_open || self.parameters.contains(name) || UNLISTED.iter().any(|prefix| name.starts_with(prefix))
    }

    fn has_tested(&self, value: &str) -> bool {
        self.is_open || self.tested.contains(value)
    }
}

pub(super) struct Reported<'a> {
    study: &'a Study,
    root: &'a Node,
    plan: &'a Plan,
    planned: Vocabulary,
    /// A name is no slip if only a flag has taken its results away.
    written: OnceCell<Vocabulary>,
}

impl<'a> Reported<'a> {
    pub fn new(study: &'a Study, root: &'a Node, plan: &'a Plan) -> Self {
        Self { study, root, plan, planned: Vocabulary::of(plan), written: OnceCell::new() }
    }

    fn knows(&self, has: impl Fn(&Vocabulary) -> bool) -> bool {
        let written = || self.study.as_written().map(|plan| Vocabulary::of(&plan)).unwrap_or_default();
        has(&self.planned) || has(self.written.get_or_init(written))
    }

    /// Where `key` was written, for a message.
    fn place(&self, key: &str) -> String {
        let section = key.split('.').next().and_then(|section| self.root.get(section)).unwrap_or(self.root);
        let leaves = section.leaves(key.split('.').next().unwrap_or_default());
        let node = leaves.iter().find(|(name, _)| compact(name) == key).map_or(section, |&(_, node)| node);
        format!("{}: `{key}`", node.place)
    }

    /// Refuses a true value whose name is a slip, which would leave a parameter with no bias or coverage.
    pub fn check_truths(&self) -> Result<Vec<Warning>> {
        let scenarios = &self.plan.layout.scenarios;
        let given: IndexSet<&String> = scenarios.iter().flat_map(|scenario| scenario.truth.keys()).collect();
        let mut warnings = Vec::new();
        for name in given.iter().filter(|name| !self.knows(|known| known.has_parameter(name))) {
            let place = self.place(&format!("truth.{name}"));
            let lacking = self.planned.parameters.iter().filter(|parameter| !given.contains(parameter));
            if let Some(meant) = self.slip_for(name, lacking.map(String::as_str).collect()) {
                let error = Error::input(format!("no method reports `{name}`")).at(place);
                return Err(error.hint(format!("did you mean `{meant}`?")));
            }
            warnings.push(Warning::no_effect(place, format!("no method reports `{name}`")));
        }
        Ok(warnings)
    }

    /// The one of `parameters` that `name` stands for by mistake.
    fn slip_for<'p>(&self, name: &str, parameters: Vec<&'p str>) -> Option<&'p str> {
        let is_term_of = |parameter: &&str| parameter.split_once('.').is_some_and(|(_, term)| term == name);
        if let Some(parameter) = parameters.iter().copied().find(is_term_of) {
            return Some(parameter);
        }
        let near = nearest(name, parameters)?;
        // `beta.z` is near `beta.x`, but if the data have a `z` it is a coefficient that was left out.
        let columns: IndexSet<String> = self.plan.designs.iter().flat_map(|design| design.dgp.columns()).collect();
        let is_other_term = name.split_once('.').is_some_and(|(kind, term)| {
            near.starts_with(&format!("{kind}.")) && (term == "1" || names_in(term).any(|name| columns.contains(name)))
        });
        (!is_other_term).then_some(near)
    }

    /// A warning for each label, filter and key of `[summary]` that nothing will match.
    pub fn check_presentation(&self, presentation: &Presentation) -> Vec<Warning> {
        let tables = presentation.tables.iter().map(|table| ("table", &table.only));
        let figures = presentation.figures.iter().flatten().map(|figure| ("figure", &figure.only));
        let filters: Vec<(&str, &Filter)> = tables.chain(figures).collect();
        let mut warnings = self.check_summary(presentation);

        // The facts about the data are not known until some are drawn.
        let shows_facts = |only: &Filter| only.0.get("method").is_some_and(|names| names.iter().any(|n| n == DATA));
        for (section, only) in filters.iter().filter(|(_, only)| !shows_facts(only)) {
            for (name, values) in &only.0 {
                for value in values.iter().filter(|value| !self.may_occur(name, value)) {
                    let place = format!("{}: `{value}` in `only.{name}`", self.place(section));
                    warnings.push(Warning::no_effect(place, self.unreported(value)));
                }
            }
        }
        let has_any_fact = filters.iter().any(|(_, only)| shows_facts(only));
        for name in presentation.labels.keys().filter(|_| !has_any_fact) {
            let is_known = name == "published"
                || DIMENSIONS.contains(&name.as_str())
                || Measure::named(name).is_some()
                || presentation.tables.iter().any(|table| table.data.contains(name))
                || self
                    .knows(|known| known.others.contains(name) || known.has_parameter(name) || known.has_tested(name));
            if !is_known {
                let near =
                    nearest(name, self.planned.others.iter().chain(&self.planned.parameters).map(String::as_str));
                let reason =
                    format!("no factor, level, method, parameter or measure has this name{}", suggestion(near));
                warnings.push(Warning::no_effect(self.place(&format!("labels.{name}")), reason));
            }
        }
        warnings
    }

    /// Whether some cell may have this value of a factor or dimension. The others were checked as they were read.
    fn may_occur(&self, name: &str, value: &str) -> bool {
        match name {
            "parameter" => self.knows(|known| known.has_parameter(value)),
            Presentation::TESTED if !self.plan.layout.factors.iter().any(|factor| factor == name) => {
                self.knows(|known| known.has_tested(value))
            }
            _ => true,
        }
    }

    fn unreported(&self, name: &str) -> String {
        let near = nearest(name, self.planned.parameters.iter().map(String::as_str));
        format!("no method reports it{}", suggestion(near))
    }

    fn check_summary(&self, presentation: &Presentation) -> Vec<Warning> {
        let summary = &presentation.summary;
        let layout = &self.plan.layout;
        let mut idle = Vec::new();
        // Another program may give p-values alone, and a table may look for the coverage nearest to 1 − α.
        let mut methods = self.plan.designs.iter().flat_map(|design| design.methods.values());
        let may_use_alpha = !summary.null.is_empty()
            || methods.any(|method| method.identity.kind == "external")
            || presentation.tables.iter().any(|table| table.best);
        if !may_use_alpha && self.root.get("summary").is_some_and(|section| section.get("alpha").is_some()) {
            idle.push(("summary.alpha", "only size-corrected power uses it, and there is no `null`".to_string()));
        }
        if summary.reference.is_some() && layout.scenarios.iter().all(|scenario| scenario.methods.len() <= 2) {
            idle.push(("summary.reference", "there is no other method to compare with it".to_string()));
        }
        let is_absent = |(name, level): &(&String, &String)| match name.as_str() {
            factor if layout.factors.iter().any(|known| known == factor) => {
                layout.scenarios.iter().all(|scenario| layout.level(scenario, factor) != *level)
            }
            "parameter" => !self.planned.has_parameter(level),
            Presentation::TESTED => !self.planned.has_tested(level),
            _ => false,
        };
        if let Some(name) = summary.null.keys().find(|name| ["method", "measure"].contains(&name.as_str())) {
            idle.push(("summary.null", format!("a null is a level of a factor or a tested value, not a {name}")));
        } else if let Some((name, level)) = summary.null.iter().find(is_absent) {
            idle.push(("summary.null", format!("nothing is run with {name} = {level}, so no power is corrected")));
        }
        if let Some((name, level)) = summary.baseline.iter().find(is_absent) {
            idle.push(("summary.baseline", format!("nothing is run with {name} = {level}, so there is no difference")));
        }
        idle.into_iter().map(|(key, reason)| Warning::no_effect(self.place(key), reason)).collect()
    }
}

fn suggestion(near: Option<&str>) -> String {
    near.map(|near| format!("; the nearest is `{near}`")).unwrap_or_default()
}
