//! From a demand model's instruments to cubes: the settings, and the variables that they name.

mod choice;
mod few_sales;
mod joint;
mod reduced_form;
mod report;
mod separate;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::demand::model::Model;
use crate::error::Result;
use crate::formula::Formula;
use crate::limits;
use crate::warning::Warning;

pub(super) use choice::{Choice, Evidence};

const PAPERS_R_BAR: usize = 50;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Which construction. By default the papers', unless their cubes are too thin for the data.
    cubes: Construction,
    /// The continuous instruments of the papers' cubes. By default, the exogenous terms and the
    /// excluded instruments that are not discrete.
    continuous: Option<Vec<String>>,
    /// The discrete instruments of the papers' cubes. By default, the columns in `absorb`.
    discrete: Option<Vec<String>>,
    /// Whether the papers' cubes are formed within each discrete value, or stand beside the values' indicators.
    interact: Option<bool>,
    /// r̄: the finest cubes have side 1/(2r̄). By default 50, or less where that is too fine for the data.
    r_bar: Option<usize>,
    /// r₀: the coarsest of the papers' cubes have side 1/(2r₀).
    r_0: usize,
    /// Whether a continuous instrument's mean is removed before the normal cdf.
    center: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            cubes: Construction::Auto,
            continuous: None,
            discrete: None,
            interact: None,
            r_bar: None,
            r_0: 1,
            center: true,
        }
    }
}

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Construction {
    /// What the other keys leave open is chosen by `bias_in_se`.
    Auto,
    /// Joint cubes of all instruments, however thin they are.
    Papers,
    /// Cubes of each instrument alone, among rows that sell alike, beside one for each fixed effect.
    Separate,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

/// What a study says of its cubes. A field that is `None` or not listed is left open.
pub(super) struct Conditioning {
    construction: Construction,
    continuous: Vec<Formula>,
    discrete: Vec<Formula>,
    lists_continuous: bool,
    lists_discrete: bool,
    interact: Option<bool>,
    r_bar: Option<usize>,
    r_0: usize,
    center: bool,
    /// The excluded instruments that the cubes really use.
    pub excluded: Vec<Formula>,
}

impl Conditioning {
    pub fn read(settings: &Settings, model: &Model) -> Result<Self> {
        let mut config: Config = settings.read()?;
        if config.cubes == Construction::Separate {
            let papers_keys = ["continuous", "discrete", "interact", "r_0", "center"];
            if let Some(key) = papers_keys.iter().find(|key| settings.is_own(key)) {
                return Err(settings.error(key, "this describes the papers' cubes", "remove it, or remove `cubes`"));
            }
            // `[model]` may hold those keys for other methods.
            config = Config { cubes: config.cubes, r_bar: config.r_bar, ..Config::default() };
        }
        let discrete = match &config.discrete {
            Some(listed) => settings.formulas("discrete", listed)?,
            None => model.absorb.iter().map(|column| Formula::column(column)).collect(),
        };
        let continuous = match &config.continuous {
            Some(listed) => settings.formulas("continuous", listed)?,
            None => default_continuous(model, &discrete),
        };
        if continuous.is_empty() && discrete.is_empty() && model.names().len() > 1 {
            let cause = "with no instrument there are fewer moments than parameters";
            return Err(settings.error("continuous", cause, "list instruments in `continuous` or `discrete`"));
        }
        let r_bar = config.r_bar.map(|r_bar| settings.within("r_bar", r_bar, 1..=limits::R_BAR)).transpose()?;
        let r_0 = settings.within("r_0", config.r_0, 1..=r_bar.unwrap_or(PAPERS_R_BAR))?;
        if continuous.is_empty() {
            settings.no_effect(&["r_0"], "there is no continuous instrument");
        }
        let mut conditioning = Self {
            construction: config.cubes,
            continuous,
            discrete,
            lists_continuous: config.continuous.is_some(),
            lists_discrete: config.discrete.is_some(),
            interact: config.interact,
            r_bar,
            r_0,
            center: config.center,
            excluded: Vec::new(),
        };
        conditioning.excluded = conditioning.find_excluded(model);
        if let Some(term) = instrumented(model).next().filter(|_| conditioning.excluded.is_empty()) {
            let cause = format!("`{}` is endogenous, and the cubes use no excluded instrument", term.name());
            return Err(match conditioning.lists_continuous {
                true => settings.error("continuous", cause, "list one here"),
                false => settings.error("instruments", cause, "list one, or take the term out of `endogenous`"),
            });
        }
        Ok(conditioning)
    }

    /// Whether the study says anything of the cubes but how fine they are.
    fn is_shape_given(&self) -> bool {
        self.lists_continuous || self.lists_discrete || self.interact.is_some() || self.r_0 > 1 || !self.center
    }

    /// Whether the study says nothing at all of the cubes.
    fn is_open(&self) -> bool {
        self.construction == Construction::Auto && !self.is_shape_given() && self.r_bar.is_none()
    }

    fn variables(&self) -> impl Iterator<Item = &Formula> {
        self.continuous.iter().chain(&self.discrete)
    }

    /// The listed instruments that the variables span, and the variables that bring in something else.
    fn find_excluded(&self, model: &Model) -> Vec<Formula> {
        let is_variable = |name: &str| self.variables().any(|variable| variable.name() == name);
        let is_included = |name: &str| model.exogenous.iter().any(|term| term.name() == name);
        let is_spanned = |term: &Formula| {
            let columns = term.columns();
            is_variable(term.name()) || (!columns.is_empty() && columns.into_iter().all(is_variable))
        };
        let listed: Vec<&Formula> =
            model.excluded.iter().filter(|term| is_spanned(term) && !is_included(term.name())).collect();
        let known: Vec<&str> = (model.exogenous.iter().chain(listed.iter().copied()))
            .flat_map(|term| term.columns().into_iter().chain([term.name()]))
            .chain(model.absorb.iter().map(String::as_str))
            .collect();
        let is_new = |variable: &&Formula| {
            let is_known_function =
                variable.is_row_wise() && variable.columns().iter().all(|name| known.contains(name));
            !known.contains(&variable.name()) && !is_known_function
        };
        // `x > median(x)` is a split of x, and no new instrument.
        let is_split = |variable: &&Formula| {
            variable.is_comparison() && variable.columns().iter().all(|name| known.contains(name))
        };
        let others = self.variables().filter(is_new).filter(|variable| !is_split(variable));
        listed.iter().copied().chain(others).cloned().collect()
    }

    /// If the study conditions on a row's own endogenous value, and has not listed that as an instrument.
    pub fn endogeneity(&self, model: &Model) -> Option<Warning> {
        let is_declared = |variable: &Formula| model.excluded.iter().any(|term| term.name() == variable.name());
        let is_own_value = |variable: &Formula| variable.is_row_wise() || variable.is_comparison();
        let variable = self
            .variables()
            .find(|variable| is_own_value(variable) && !is_declared(variable) && is_suspect(model, variable))?;
        let text = format!(
            "the cubes condition on `{}`, which is endogenous, so the estimates are biased as OLS is; condition on \
             instruments alone, or list it in `instruments` if it is one",
            variable.name()
        );
        Some(Warning::new("endogenous_cubes", text))
    }

    /// For a test, if an instrument is made from other rows' endogenous values, as Hausman's is.
    pub fn linked_markets(&self, model: &Model, zero_share: f64) -> Option<Warning> {
        /// With more zeros than this, the slack in the bounds has kept such tests at their level.
        const FEW_ZEROS: f64 = 0.05;
        let links =
            |variable: &&Formula| !variable.is_row_wise() && !variable.is_comparison() && is_suspect(model, variable);
        let variable = self.variables().find(links).filter(|_| zero_share < FEW_ZEROS)?;
        let text = format!(
            "`{}` holds other rows' ξ, and the resamples take markets as independent, so with few zeros the test may \
             reject too often; use `bound` or `gmm`, or an instrument of costs",
            variable.name()
        );
        Some(Warning::new("linked_markets", text))
    }
}

/// The endogenous terms that have a coefficient to estimate.
fn instrumented(model: &Model) -> impl Iterator<Item = &Formula> {
    let estimated = model.parameters.names();
    let has_parameter = move |term: &&Formula| {
        ["mu", "sigma"].iter().any(|kind| estimated.contains(&format!("{kind}.{}", term.name())))
    };
    let random = model.form.random_terms().filter(has_parameter);
    model.free_linear().chain(random).filter(|term| model.is_endogenous(term))
}

/// Whether a formula reads something that moves with ξ.
fn is_suspect(model: &Model, formula: &Formula) -> bool {
    model.is_endogenous(formula) || formula.columns().iter().any(|name| ["shares", "quantity", "xi"].contains(name))
}

/// Each exogenous term and excluded instrument. One that is a row-wise function of exogenous columns, as
/// x² - 1 is, gives way to those columns, whose cubes hold all that it could say.
fn default_continuous(model: &Model, discrete: &[Formula]) -> Vec<Formula> {
    let is_in = |terms: &mut dyn Iterator<Item = &Formula>, column: &str| {
        terms.flat_map(Formula::columns).any(|name| name == column)
    };
    // With `endogenous = ["log(p)"]`, p is endogenous too, unless an exogenous term vouches for it.
    let is_exogenous = |column: &&str| {
        let mut endogenous =
            model.linear.iter().chain(model.form.random_terms()).filter(|term| model.is_endogenous(term));
        let is_implicated = is_in(&mut endogenous, column) && !is_in(&mut model.exogenous.iter(), column);
        !is_implicated && !is_suspect(model, &Formula::column(column))
    };
    let mut variables = IndexMap::new();
    for term in model.exogenous.iter().chain(&model.excluded) {
        let columns = term.columns();
        let parts = match term.is_row_wise() && columns.iter().all(is_exogenous) {
            true => columns.into_iter().map(Formula::column).collect(),
            false => vec![term.clone()],
        };
        variables.extend(parts.into_iter().map(|part| (part.name().to_string(), part)));
    }
    variables.into_values().filter(|variable| discrete.iter().all(|term| term.name() != variable.name())).collect()
}
