//! From a study and a fit on the user's data to another study, in which that fit is the truth.

mod text;
mod tuning;

use std::path::Path;

use serde_json::{Map, Value};

use super::registry::{Calibrator, texts};
use super::{Study, scenario};
use crate::cleaning::definitions;
use crate::config::{Settings, Source};
use crate::data::Dataset;
use crate::error::{Error, Result};

pub(crate) use text::{OPENING, TEMPLATE};
pub(crate) use tuning::Tuning;

/// The kinds that estimate every parameter of a demand model.
const ESTIMATORS: [&str; 3] = ["gmm", "bound", "laplace"];

/// A study with no sweep, and the method whose fit is to be the truth.
pub(crate) struct Original<'a> {
    study: &'a Study,
    method: String,
    root: Value,
    pub calibrator: Calibrator,
}

impl Study {
    /// Refuses a method that cannot be calibrated. With no `method`, the study must have just one.
    pub(crate) fn for_calibration(&self, data: &Dataset, method: Option<&str>) -> Result<Original<'_>> {
        let root = self.unswept()?;
        let sections = root.get("method").map(|node| node.entries("method")).transpose()?;
        let names: Vec<&str> = sections.into_iter().flatten().map(|(name, _)| name.as_str()).collect();
        let flagged = |error: Error| error.at("`Study::calibrate`").or_flag(&["`Study::calibrate`", "--method"]);
        let method = match (method, &names[..]) {
            (Some(name), _) | (None, &[name]) => name,
            _ => {
                let error = Error::input("no method is named as the one whose fit is the truth");
                return Err(flagged(error.hint(format!("choose from: {}", names.join(", ")))));
            }
        };
        let node = sections.and_then(|sections| sections.get(method));
        let node = node.ok_or_else(|| flagged(Error::unknown("method", method, &names)))?;
        let json = root.to_json();
        let section = with_model(&json, method);
        if !ESTIMATORS.iter().any(|kind| section["kind"] == *kind) {
            let error = Error::input(format!("`{method}` gives no estimate of a whole demand model"));
            return Err(flagged(error.hint(format!("name a method of the kind {}", ESTIMATORS.join(", ")))));
        }

        if let Some(name) = names.iter().find(|name| !texts(&with_model(&json, name)["cost_terms"]).is_empty()) {
            let cause = "its supply moments would not hold, since no firm sets the prices of a calibrated study";
            return Err(Error::input(cause).at(format!("method `{name}`")).hint("remove `cost_terms`"));
        }

        // The method's own checks come first, since they explain a slip in its settings best.
        let columns: Vec<String> = data.table.names().map(String::from).collect();
        self.methods_for(&columns, &[method.to_string()])?;
        let constants = scenario::constants(&root)?;
        let mut settings = Settings::new(node, &format!("method.{method}"), &constants, &self.inputs)
            .for_method(root.get("model"), &columns)?;
        settings.is_simulated = false;
        settings.definitions = definitions(&root, false);
        let sections: Vec<Value> = names.iter().map(|name| with_model(&json, name)).collect();
        let lists = sections.iter().flat_map(|all| ["instruments", "continuous", "discrete"].map(|key| &all[key]));
        let calibrator = Calibrator::read(&settings, section, &lists.flat_map(texts).collect::<Vec<_>>())?;
        Ok(Original { study: self, method: method.to_string(), root: json, calibrator })
    }
}

/// A method's section, with the keys that it takes from `[model]`.
fn with_model(root: &Value, method: &str) -> Value {
    let entries = |section: &Value| section.as_object().cloned().unwrap_or_default();
    let mut all: Map<String, Value> = entries(&root["model"]);
    all.extend(entries(&root["method"][method]));
    all.into()
}

impl Original<'_> {
    pub fn method(&self) -> &str {
        &self.method
    }

    /// The names of the study's constants.
    pub fn constants(&self) -> Vec<String> {
        self.root["constants"].as_object().into_iter().flatten().map(|(name, _)| name.clone()).collect()
    }

    /// The study, with no resampling that only standard errors need.
    pub fn for_point_estimates(&self) -> Result<Study> {
        let study = self.study;
        let mut copy =
            Study { axes: study.axes.clone(), pins: study.pins.clone(), ..study.sibling(study.source.clone())? };
        if with_model(&self.root, &self.method)["kind"] == "bound" {
            copy = copy.pin("calibrate", &format!("{}=0", text::dotted(&["method", &self.method, "bootstrap"])))?;
        }
        Ok(copy)
    }

    /// A calibrated study whose template is in `directory`. It is only for planning and drawing, so no program runs.
    pub fn draft(&self, text: &str, directory: &Path) -> Result<Study> {
        let source = Source { directory: directory.into(), ..Source::from_text("the calibrated study", text) };
        Ok(Study::from_source(source)?.with_registry(self.study.registry.clone().allow_external_methods()))
    }
}
