//! `moments = "formulas"`: moment functions that the user writes, of columns, θ and τ.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::hypotheses::{Crossed, Hypotheses, Span};
use super::{FUNCTIONS, Model, Request, TAUS};
use crate::config::{Keys, Settings};
use crate::error::Result;
use crate::formula::Formula;
use crate::inequality::statistic::{Listed, Moments, Shape};
use crate::numeric::sample;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Functions whose conditional mean is not negative.
    inequalities: Vec<String>,
    /// Functions whose conditional mean is zero.
    equalities: Vec<String>,
    /// The values of each element of τ, crossed with each other and with `tau_grid`.
    tau: IndexMap<String, Vec<f64>>,
    /// Elements of τ that are evenly spaced, each as `[from, to, points]`.
    tau_grid: IndexMap<String, Span>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Debug)]
pub(super) struct Formulas {
    /// The inequalities, then the equalities.
    functions: Vec<Formula>,
    inequalities: usize,
    taus: Crossed,
}

impl Formulas {
    pub fn read(settings: &Settings, hypotheses: &Hypotheses) -> Result<Self> {
        let Config { inequalities, equalities, tau, tau_grid } = settings.read()?;
        let place = |name: &String| format!("{}.{name}", if tau.contains_key(name) { "tau" } else { "tau_grid" });
        let taus = Crossed::default()
            .with(settings, "tau", tau.clone(), TAUS)?
            .with_spans(settings, "tau_grid", tau_grid, TAUS)?;
        let parameters = hypotheses.given().map(|(key, name, _)| (name.to_string(), key));
        let mut symbols: IndexMap<String, String> = parameters.collect();
        let is_taken = |name: &String| settings.formula("", &format!("`{name}`")).is_ok();
        let taken = symbols.iter().find(|(name, _)| is_taken(name)).map(|(name, key)| (name, key.clone()));
        let clash = taus.0.keys().find(|name| is_taken(name) || symbols.contains_key(*name));
        if let Some((name, key)) = taken.or(clash.map(|name| (name, place(name)))) {
            return Err(settings.error(
                &key,
                format!("`{name}` already names a column, a constant or a parameter"),
                "rename it",
            ));
        }
        symbols.extend(taus.0.keys().map(|name| (name.clone(), place(name))));

        let names: Vec<String> = settings.columns().iter().chain(symbols.keys()).cloned().collect();
        let texts = inequalities
            .iter()
            .map(|text| ("inequalities", text))
            .chain(equalities.iter().map(|text| ("equalities", text)));
        let functions: Vec<Formula> =
            texts.map(|(key, text)| settings.compile(key, text, &names, false)).collect::<Result<_>>()?;
        if !(1..=FUNCTIONS).contains(&functions.len()) {
            let cause = format!("there are {} moment functions", functions.len());
            return Err(settings.error("", cause, format!("list 1 to {FUNCTIONS} in `inequalities` and `equalities`")));
        }
        for (function, text) in functions.iter().zip(inequalities.iter().chain(&equalities)) {
            // Its value would be 0 or 1, so as an inequality it could never be rejected.
            if function.is_comparison() {
                let key = if inequalities.contains(text) { "inequalities" } else { "equalities" };
                let fix = "write the function alone: `a - b` stands for E[a - b | X] >= 0, or = 0";
                return Err(settings.error(key, format!("`{text}` is a comparison"), fix));
            }
        }
        let is_used = |name: &str| functions.iter().any(|function| function.columns().contains(&name));
        if let Some((name, key)) = symbols.iter().find(|(name, _)| !is_used(name)) {
            return Err(settings.error(key, format!("no moment function uses `{name}`"), "use it, or remove it"));
        }
        Ok(Self { functions, inequalities: inequalities.len(), taus })
    }
}

/// The largest variance of a function over τ. One that never varies has its square, or else 1.
fn scale<'a>(by_tau: impl Iterator<Item = &'a Vec<f64>>) -> f64 {
    let mut variance = 0.0_f64;
    let mut square = 0.0_f64;
    for values in by_tau {
        square = square.max(values[0] * values[0]);
        if values.iter().any(|&value| value != values[0]) {
            variance = variance.max(sample::covariance(values, values) * (1.0 - 1.0 / values.len() as f64));
        }
    }
    [variance, square].into_iter().find(|&scale| scale > 0.0).unwrap_or(1.0)
}

impl Model for Formulas {
    fn shape(&self) -> Shape {
        Shape { points: 1, taus: self.taus.len(), inequalities: self.inequalities, functions: self.functions.len() }
    }

    fn can_count(&self) -> bool {
        false
    }

    fn evaluate(&self, request: Request) -> Result<(Moments, Vec<f64>)> {
        let Request { table, cells, hypotheses, points, products, .. } = request;
        let at = |tau: usize| {
            let value_of = |name: &str| self.taus.value(tau, name).or_else(|| hypotheses.value(points.start, name));
            let values = self.functions.iter().map(|function| function.given(&value_of).values(table));
            values.collect::<Result<Vec<_>>>().map_err(|error| {
                error.at(format!("testing {} {}", hypotheses.name(points.start), self.taus.label(tau)).trim_end())
            })
        };
        let values: Vec<_> = (0..self.taus.len()).map(at).collect::<Result<_>>()?;
        let scales = (0..self.functions.len()).map(|j| scale(values.iter().map(|functions| &functions[j]))).collect();
        Ok((Moments::Listed(Listed::new(cells, self.inequalities, values).with_products(products)), scales))
    }
}
