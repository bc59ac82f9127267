//! The tuning values that a calibrated study sweeps.

use serde_json::{Value, json};

use super::{Original, with_model};
use crate::config::parse_key;
use crate::formula::Formula;
use crate::study::scenario;
use crate::traits::Fit;

const DEFAULT_R_BAR: f64 = 50.0;
/// The values of c in κ_T = T / (c log T). The papers' is the middle one.
const KAPPA_CONSTANTS: [f64; 5] = [0.1, 0.25, 0.5, 1.0, 2.0];

/// One key of one method, with its levels.
#[derive(Clone)]
pub(crate) struct Tuning {
    pub method: String,
    pub key: &'static str,
    pub levels: Vec<Value>,
    /// The level that the others are compared with.
    pub baseline: Value,
}

impl Original<'_> {
    /// r̄ of a `bound` method and κ_T of a `profile` one, the fitted method before others. With neither, a choice of its own.
    pub fn tunings(&self, fit: &Fit, has_zeros: bool) -> Vec<Tuning> {
        let names = self.root["method"].as_object().into_iter().flatten().map(|(name, _)| name);
        let names: Vec<&String> = [&self.method].into_iter().chain(names).collect();
        let of_kind = |kind: &str| names.iter().find(|name| with_model(&self.root, name)["kind"] == kind);
        let own = with_model(&self.root, &self.method);
        let tuning = |method: &str, key, levels: Vec<Value>, default: Value| {
            let written = self.swept_levels(method, key);
            let given = with_model(&self.root, method).get(key).cloned().filter(|_| key != "r_bar");
            let mut baseline = given.unwrap_or(default);
            let mut levels = written.clone().unwrap_or(levels);
            if !levels.contains(&baseline) {
                match written {
                    Some(_) => baseline = levels[levels.len() / 2].clone(),
                    None => levels.push(baseline.clone()),
                }
            }
            Tuning { method: method.to_string(), key, levels, baseline }
        };

        let mut tunings = Vec::new();
        if let Some(&method) = of_kind("bound") {
            let chosen = fit.estimates.iter().find_map(|row| row.get("cubes.r_bar")).filter(|_| *method == self.method);
            let r_bar = self.number(&with_model(&self.root, method)["r_bar"]).or(chosen).unwrap_or(DEFAULT_R_BAR);
            let multiples = if r_bar < 20.0 { [0.25, 0.5, 1.0, 2.0, 4.0] } else { [0.1, 0.2, 0.5, 1.0, 2.0] };
            let mut levels: Vec<Value> = multiples.iter().map(|times| json!((times * r_bar).ceil() as u64)).collect();
            levels.dedup();
            tunings.push(tuning(method, "r_bar", levels, json!(r_bar as u64)));
        }
        let is_bootstrapped = |name: &&&String| with_model(&self.root, name)["critical_value"] != "subsampling";
        if let Some(method) = of_kind("profile").filter(is_bootstrapped) {
            let levels = KAPPA_CONSTANTS.map(|c| json!(format!("T / ({c} * log(T))")));
            tunings.push(tuning(method, "kappa", levels.to_vec(), levels[2].clone()));
        }
        if tunings.is_empty() && has_zeros {
            tunings.push(tuning(&self.method, "zeros", vec![json!("drop"), json!("laplace")], json!("drop")));
        } else if tunings.is_empty() && own["kind"] == "gmm" {
            tunings.push(tuning(&self.method, "steps", vec![json!(1), json!(2)], json!(1)));
        }
        tunings
    }

    /// The levels that the study itself gives the key, if it sweeps it.
    fn swept_levels(&self, method: &str, key: &str) -> Option<Vec<Value>> {
        let is_key = |path: Vec<String>| path == ["method", method, key] || path == ["model", key];
        let mut axes = self.study.axes.iter().filter(|axis| !axis.is_labelled() && axis.levels.len() > 1);
        let axis =
            axes.find(|axis| axis.name == format!("method.{method}.{key}") || parse_key(&axis.name).is_ok_and(is_key))?;
        Some(axis.levels.iter().map(|level| level.assignments[0].value.to_json()).collect())
    }

    /// A number, or a formula of constants.
    fn number(&self, setting: &Value) -> Option<f64> {
        let constants = scenario::constants(&self.study.unswept().ok()?).ok()?;
        setting.as_f64().or_else(|| Formula::constant(setting.as_str()?, &constants).ok())
    }
}

impl Tuning {
    /// The key as a flag or a sweep names it.
    pub fn path(&self) -> String {
        super::text::dotted(&["method", &self.method, self.key])
    }
}
