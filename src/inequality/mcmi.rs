//! The `mcmi` method: Andrews and Shi's (2016) tests of many conditional moment inequalities.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::model::{Hypotheses, Needs, Restrictions, WEIGHT_CONSTANT};
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::formula::Formula;
use crate::inequality::statistic::Scheme;
use crate::inequality::statistic::andrews_shi::{Function, Test};
use crate::traits::{Context, Fit, Method};

/// Moment functions under S₂, which holds the product of every pair.
const QLR_FUNCTIONS: usize = 20;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// How cubes are combined: `cvm`, the default, is the weighted sum (3.7), and `ks` the largest (3.8).
    statistic: Statistic,
    /// How the violations in one cube are combined: equation (3.9). `S1` by default.
    function: Function,
    /// Where the critical value comes from. `gms` by default.
    critical_value: Critical,
    /// ε in (3.4): ε·σ̂² is added to each variance.
    epsilon: f64,
    /// σ̂ⱼ in (3.4), for each function or for all. By default the model's own.
    scale: Vec<String>,
    /// What (3.7) adds to r².
    weight_constant: f64,
    /// Whether variances divide by one less than the size. Equation (3.3) divides by the size.
    unbiased_variance: bool,
    /// κₙ, the t-ratio above which an inequality is slack, as a formula of the number of rows `n`.
    kappa: Option<String>,
    /// Bₙ, the standard deviations by which a slack inequality is raised, as a formula of `n`.
    b: Option<String>,
    /// The rows in a subsample, as a formula of `n`. `n^(2/3)` by default.
    subsample_size: Option<String>,
    /// A factor on κₙ.
    kappa_scale: f64,
    /// A factor on Bₙ.
    b_scale: f64,
    /// η, added to both the level and the critical value.
    eta: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            statistic: Statistic::Cvm,
            function: Function::S1,
            critical_value: Critical::Gms,
            epsilon: 0.05,
            scale: Vec::new(),
            weight_constant: WEIGHT_CONSTANT,
            unbiased_variance: true,
            kappa: None,
            b: None,
            subsample_size: None,
            kappa_scale: 1.0,
            b_scale: 1.0,
            eta: 0.0,
        }
    }
}

impl Config {
    fn note_idle_keys(&self, settings: &Settings, inequalities: usize) {
        let selection = ["kappa", "b", "kappa_scale", "b_scale"];
        if !self.critical_value.selects_moments() {
            settings.no_effect(&selection, "only the critical values `gms` and `gaussian` select moments");
        } else if inequalities == 0 {
            settings.no_effect(&selection, "there are no inequalities to select among");
        }
        if self.critical_value != Critical::Subsampling {
            let source = if matches!(self.critical_value, Critical::Gms | Critical::PlugIn) {
                "the bootstrap"
            } else {
                "a Gaussian process"
            };
            settings.no_effect(&["subsample_size"], &format!("critical values come from {source}"));
        }
        if matches!(self.statistic, Statistic::Ks) {
            settings.no_effect(&["weight_constant"], "the KS statistic does not weight the cubes");
        }
    }
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::model::keys())
}

/// In the order of [`Test::decide`].
#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Statistic {
    Cvm,
    Ks,
}

#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Critical {
    /// The bootstrap, with generalised moment selection.
    Gms,
    /// The bootstrap, with every inequality taken to bind.
    PlugIn,
    Subsampling,
    /// The asymptotic Gaussian process, with generalised moment selection.
    Gaussian,
    /// That process, with every inequality taken to bind.
    GaussianPlugIn,
}

impl Critical {
    fn selects_moments(self) -> bool {
        matches!(self, Self::Gms | Self::Gaussian)
    }
}

/// A tuning value that depends on the number of rows.
struct Rule {
    key: &'static str,
    formula: Option<Formula>,
    default: fn(f64) -> f64,
}

impl Rule {
    fn read(settings: &Settings, key: &'static str, text: Option<&str>, default: fn(f64) -> f64) -> Result<Self> {
        let formula = text.map(|text| settings.compile(key, text, &["n".to_string()], false)).transpose()?;
        Ok(Self { key, formula, default })
    }

    fn at(&self, rows: usize) -> Result<f64> {
        let Some(formula) = &self.formula else { return Ok((self.default)(rows as f64)) };
        let value = formula.given(&|_| Some(rows as f64)).values(&Table::new(1)).ok().map(|values| values[0]);
        value.filter(|&value| value >= 0.0).ok_or_else(|| {
            Error::input(format!("`{} = {}` is negative or not finite at n = {rows}", self.key, formula.name()))
                .hint("give a rule with a finite value of at least 0")
        })
    }
}

struct Mcmi {
    restrictions: Restrictions,
    config: Config,
    kappa: Rule,
    shift: Rule,
    subsample: Rule,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let needs = Needs {
        weight_constant: settings.within("weight_constant", config.weight_constant, 0.0..=1e9)?,
        products: config.function == Function::S2,
        scale: config.scale.iter().map(|text| settings.formula("scale", text)).collect::<Result<_>>()?,
    };
    let restrictions = Restrictions::read(settings, needs)?;
    if config.function == Function::S2 && restrictions.shape().functions > QLR_FUNCTIONS {
        let cause = format!("S2 takes at most {QLR_FUNCTIONS} moment functions");
        return Err(settings.error("function", cause, "use S1, or index the functions by τ"));
    }
    settings.within("epsilon", config.epsilon, 1e-9..=1e9)?;
    settings.within("kappa_scale", config.kappa_scale, 0.0..=1e9)?;
    settings.within("b_scale", config.b_scale, 0.0..=1e9)?;
    if !(0.0..1.0 - restrictions.level).contains(&config.eta) {
        return Err(settings.error(
            "eta",
            format!("{} is out of range", config.eta),
            "keep it from 0 to below 1 - level",
        ));
    }
    restrictions.refuse_few_resamples(settings, 1.0 - restrictions.level - config.eta)?;
    config.note_idle_keys(settings, restrictions.shape().inequalities);
    Ok(Box::new(Mcmi {
        kappa: Rule::read(settings, "kappa", config.kappa.as_deref(), |n| (0.3 * libm::log(n)).sqrt())?,
        shift: Rule::read(settings, "b", config.b.as_deref(), |n| {
            (0.4 * libm::log(n) / libm::log(libm::log(n))).sqrt()
        })?,
        subsample: Rule::read(settings, "subsample_size", config.subsample_size.as_deref(), |n| libm::cbrt(n * n))?,
        restrictions,
        config,
    }))
}

impl Mcmi {
    fn tuned(&self, rows: usize) -> Result<(Test, Scheme)> {
        let Config { function, critical_value, epsilon, unbiased_variance: unbiased, eta, .. } = self.config;
        let mut test =
            Test { function, epsilon, unbiased, kappa: 0.0, shift: 0.0, eta, level: self.restrictions.level };
        if critical_value.selects_moments() {
            test.kappa = self.config.kappa_scale * self.kappa.at(rows)?;
            test.shift = self.config.b_scale * self.shift.at(rows)?;
        }
        match critical_value {
            Critical::Gms | Critical::PlugIn => return Ok((test, Scheme::Bootstrap)),
            Critical::Gaussian | Critical::GaussianPlugIn => return Ok((test, Scheme::Multiplier)),
            Critical::Subsampling => {}
        }
        match self.subsample.at(rows)?.round() as usize {
            size @ 0..2 => {
                Err(Error::input(format!("a subsample of {size} has no variance")).hint("raise `subsample_size`"))
            }
            size if size >= rows => {
                Err(Error::input(format!("{rows} observations are too few for subsamples of {size}"))
                    .hint("set `subsample_size` well below the number of observations"))
            }
            size => Ok((test, Scheme::Subsample(size))),
        }
    }
}

impl Method for Mcmi {
    fn parameters(&self) -> Vec<String> {
        self.restrictions.parameters()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.restrictions.check(&data.table, context)?;
        self.tuned(data.table.rows()).map(drop)
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let restrictions = &self.restrictions;
        let table = &data.table;
        let (test, scheme) = self.tuned(table.rows())?;
        let decide = |hypotheses: &Hypotheses| {
            // The CvM and KS tests come from one pass, which the method of the other statistic reuses.
            let key = format!("{} {test:?} {scheme:?} {}", restrictions.key(hypotheses), restrictions.resamples);
            let both = context.shared(&key, || {
                let resamples = restrictions.draw(scheme, table.rows(), context);
                restrictions.each(hypotheses, table, context, |sample| test.decide(sample, &resamples))
            });
            Ok((*both).clone()?.iter().map(|both| both[self.config.statistic as usize]).collect())
        };
        Ok(restrictions.fit(table, context, decide)?)
    }
}
