//! A study's sweep on a user's data, where only the axes that the caller asks for apply.

use super::sweep::{self, Axis};
use super::{Study, scenario};
use crate::config::{Node, parse_key, split_list};
use crate::error::{Error, Result};
use crate::formula::names_in;

/// The study at one combination of the levels that were asked for.
pub(crate) struct Pinned {
    pub levels: Vec<String>,
    pub study: Study,
}

impl Study {
    /// Takes the levels that the study itself gives an axis, which is known by its whole name or its column.
    pub(crate) fn sweep_as_written(mut self, caller: &str, name: &str) -> Result<Self> {
        let columns = sweep::column_names(&self.axes)?;
        let Some((axis, _)) =
            self.axes.iter().zip(&columns).find(|(axis, column)| [&axis.name, column].contains(&&name.into()))
        else {
            let error = Error::input(format!("the study sweeps no `{name}`")).at(format!("{caller} {name}"));
            return Err(error.hint("give the levels too, as in method.Bound.r_bar=10,25,50"));
        };
        self.variant.sweep.push(axis.name.clone());
        Ok(self)
    }

    fn is_asked_for(&self, axis: &Axis) -> bool {
        let names = |flag: &String| parse_key(split_list(flag, '=')[0]).is_ok_and(|path| path.join(".") == axis.name);
        self.variant.sweep.iter().any(|flag| *flag == axis.name || names(flag))
    }

    /// The columns of the axes that were asked for, and the study at each combination of their levels.
    pub(crate) fn at_each_level(&self) -> Result<(Vec<String>, Vec<Pinned>)> {
        let (asked, others): (Vec<Axis>, Vec<Axis>) =
            self.axes.iter().cloned().partition(|axis| self.is_asked_for(axis));
        let mut all = Vec::new();
        for levels in sweep::combinations(&asked)? {
            let assignments = levels.iter().flat_map(|level| level.assignments.iter().cloned());
            let pins = assignments.chain(self.pins.iter().cloned()).collect();
            // Its notes go to this study's listener, who hears each once.
            let inputs = self.inputs.clone();
            let study = Self { axes: others.clone(), pins, inputs, ..self.sibling(self.source.clone())? };
            all.push(Pinned { levels: levels.iter().map(|level| level.label.clone()).collect(), study });
        }
        Ok((sweep::column_names(&asked)?, all))
    }

    /// Whether an axis that was asked for may change how a file is read.
    pub(crate) fn sweeps_the_data(&self) -> bool {
        let asked = self.axes.iter().filter(|axis| self.is_asked_for(axis));
        asked.flat_map(swept_keys).any(|path| path[0] == "data" || self.feeds(path, &["data"]))
    }

    /// Whether `path` is a constant that one of the `sections`, or another constant, uses.
    fn feeds(&self, path: &[String], sections: &[&str]) -> bool {
        let [section, name] = path else { return false };
        let mut is_used = false;
        for node in sections.iter().chain(&["constants"]).filter_map(|section| self.root.get(section)) {
            for (_, leaf) in node.leaves("") {
                leaf.each_text(&mut |text| is_used |= names_in(text).any(|used| used == name));
            }
        }
        section == "constants" && is_used
    }

    /// A sentence on the axes that play no part on a user's data, with the values that stand in their place.
    pub(crate) fn unused_sweep(&self) -> Result<Option<String>> {
        let unused: Vec<&Axis> =
            self.axes.iter().filter(|axis| axis.levels.len() > 1 && !self.is_asked_for(axis)).collect();
        if unused.is_empty() {
            return Ok(None);
        }
        let names: Vec<String> = unused.iter().map(|axis| format!("`{}`", axis.name)).collect();
        let mut sentence = format!("the study's sweep of {} is not used", names.join(" and "));
        let root = self.unswept()?;
        let sections = ["data", "model", "method"];
        let matters = |path: &&[String]| sections.contains(&path[0].as_str()) || self.feeds(path, &sections);
        let paths: indexmap::IndexSet<&[String]> =
            unused.iter().flat_map(|axis| swept_keys(axis)).filter(matters).collect();
        for path in paths {
            sentence += &format!("; {}", self.value_in_force(&root, path)?);
        }
        if let Some(axis) = unused.iter().find(|axis| swept_keys(axis).any(|path| matters(&path))) {
            sentence += &format!(". `--sweep {}` gives the estimates at each level", axis.name);
        }
        Ok(Some(sentence))
    }

    fn value_in_force(&self, root: &Node, path: &[String]) -> Result<String> {
        let key = path.join(".");
        // A method without a value of its own has that of `[model]`.
        let within = if path[0] == "method" { &path[path.len().min(2)..] } else { &path[1..] };
        let shared = format!("model.{}", within.join("."));
        let leaves = root.leaves("");
        let written = |key: &str| leaves.iter().find(|(name, _)| name == key).map(|(_, node)| node.label());
        if let ("constants", [name]) = (path[0].as_str(), within)
            && let Some(value) = scenario::constants(root)?.get(name)
        {
            return Ok(format!("{key} = {value}"));
        }
        if let Some(value) = written(&key).or_else(|| written(&shared).filter(|_| path[0] == "method")) {
            return Ok(format!("{key} = {value}"));
        }
        let methods = root.get("method").and_then(Node::as_table).into_iter().flatten();
        let mut methods = methods.filter(|(name, _)| path[0] == "model" || path.get(1) == Some(name));
        let default =
            methods.find_map(|(_, method)| self.documented_default(&method.get("kind")?.label(), within.first()?));
        Ok(format!("{key} has its default{}", default.map(|text| format!(" ({text})")).unwrap_or_default()))
    }

    /// What the help of a method's key says of its default.
    fn documented_default(&self, kind: &str, key: &str) -> Option<String> {
        let keys = self.registry.methods.get(kind)?.keys?().properties();
        let help = keys.get(key)?;
        if let Some(default) = help.get("default").filter(|default| !default.is_null()) {
            return Some(default.to_string());
        }
        let sentence = help.get("description")?.as_str()?.split(". ").find(|sentence| sentence.contains("default"))?;
        Some(sentence.trim_end_matches('.').trim_end_matches(" by default").trim_start_matches("By default ").into())
    }

    pub(crate) fn has_figure_titles(&self) -> bool {
        self.pinned().is_ok_and(|root| root.get("figure_titles").is_none_or(|shown| shown.label() != "false"))
    }

    /// What `[labels]` shows in place of names, if the section is sound. A run checks it.
    pub(crate) fn labels(&self) -> indexmap::IndexMap<String, String> {
        let leaves = self.root.get("labels").map(|labels| labels.leaves("")).unwrap_or_default();
        leaves.into_iter().map(|(name, label)| (name, label.label())).collect()
    }
}

fn swept_keys(axis: &Axis) -> impl Iterator<Item = &[String]> {
    axis.levels.iter().flat_map(|level| &level.assignments).map(|assignment| assignment.path.as_slice())
}
