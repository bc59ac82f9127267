//! The `cck` method: Chernozhukov, Chetverikov and Kato's tests, on the moments that `mcmi` uses.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::model::{Hypotheses, Needs, Restrictions, WEIGHT_CONSTANT};
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::inequality::statistic::Scheme;
use crate::inequality::statistic::largest_ratio::{Test, self_normalized};
use crate::traits::{Context, Fit, Method};

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Where the critical value comes from. `empirical`, the bootstrap of rows, by default.
    critical_value: Critical,
    /// 2 to drop the clearly slack moments first, or else 1.
    steps: usize,
    /// β: the size of that first step.
    selection_size: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self { critical_value: Critical::Empirical, steps: 2, selection_size: 0.001 }
    }
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::model::keys())
}

#[derive(Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[schemars(transform = crate::aliases::with_aliases::<Self>)]
enum Critical {
    #[serde(alias = "self-normalised")]
    SelfNormalized,
    Multiplier,
    Empirical,
}

struct Cck {
    restrictions: Restrictions,
    test: Test,
    /// None for the self-normalised test.
    scheme: Option<Scheme>,
    /// α - 2β.
    last_size: f64,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Method>> {
    let config: Config = settings.read()?;
    let restrictions = Restrictions::read(settings, Needs { weight_constant: WEIGHT_CONSTANT, ..Needs::default() })?;
    let alpha = 1.0 - restrictions.level;
    let beta = match settings.within("steps", config.steps, 1..=2)? {
        1 => 0.0,
        _ if config.selection_size > 0.0 && 2.0 * config.selection_size < alpha - 1e-12 => config.selection_size,
        _ => {
            let cause = format!("{} is out of range", config.selection_size);
            return Err(settings.error("selection_size", cause, "keep it above 0 and below half of 1 - level"));
        }
    };
    let scheme = match config.critical_value {
        Critical::SelfNormalized => None,
        Critical::Multiplier => Some(Scheme::Multiplier),
        Critical::Empirical => Some(Scheme::Bootstrap),
    };
    let last_size = alpha - 2.0 * beta;
    if scheme.is_some() {
        restrictions.refuse_few_resamples(settings, last_size)?;
    } else {
        settings.no_effect(&["resamples"], "the self-normalised test does not resample");
    }
    if config.steps == 1 {
        settings.no_effect(&["selection_size"], "a test of one step selects no moments");
    }
    Ok(Box::new(Cck { test: Test { level: restrictions.level, beta }, restrictions, scheme, last_size }))
}

impl Cck {
    fn refuse_few_rows(&self, table: &Table, context: &Context) -> Result<()> {
        let shape = self.restrictions.shape();
        let rows = table.rows();
        let moments =
            shape.taus * (2 * shape.functions - shape.inequalities) * self.restrictions.cells(table, context)?.cubes();
        if self.scheme.is_some() || self_normalized(self.last_size, moments, rows).is_finite() {
            return Ok(());
        }
        Err(Error::input(format!("{rows} observations are too few for a self-normalised test of {moments} moments"))
            .hint("use fewer cubes or values of τ, or a bootstrap"))
    }
}

impl Method for Cck {
    fn parameters(&self) -> Vec<String> {
        self.restrictions.parameters()
    }

    fn check(&self, data: &Dataset, context: &Context) -> Result<()> {
        self.restrictions.check(&data.table, context)?;
        self.refuse_few_rows(&data.table, context)
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        let restrictions = &self.restrictions;
        let table = &data.table;
        self.refuse_few_rows(table, context)?;
        let resamples = self.scheme.map(|scheme| restrictions.draw(scheme, table.rows(), context));
        let decide = |hypotheses: &Hypotheses| {
            restrictions.each(hypotheses, table, context, |sample| self.test.decide(sample, resamples.as_ref()))
        };
        Ok(restrictions.fit(table, context, decide)?)
    }
}
