//! The settings that turn a demand model's instruments into cubes.

use indexmap::IndexSet;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::cubes::{Cubes, Instruments};
use crate::data::{Groups, Table};
use crate::demand::market::Markets;
use crate::demand::model::Model;
use crate::error::Result;
use crate::formula::Formula;
use crate::limits;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The continuous instruments. By default, each column that the exogenous terms and the
    /// excluded instruments use, unless it is discrete.
    continuous: Option<Vec<String>>,
    /// The discrete instruments. By default, the columns in `absorb`.
    discrete: Option<Vec<String>>,
    /// Whether cubes are formed within each discrete value, or stand beside the values' indicators.
    interact: bool,
    /// r̄: the finest cubes have side 1/(2r̄).
    r_bar: usize,
    /// Whether a continuous instrument's mean is removed before the normal cdf.
    center: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self { continuous: None, discrete: None, interact: true, r_bar: 50, center: true }
    }
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

pub(super) struct Conditioning {
    continuous: Vec<Formula>,
    discrete: Vec<Formula>,
    interact: bool,
    r_bar: usize,
    center: bool,
}

impl Conditioning {
    pub fn read(settings: &Settings, model: &Model) -> Result<Self> {
        let config: Config = settings.read()?;
        let discrete = settings.formulas("discrete", config.discrete.as_ref().unwrap_or(&model.absorb))?;
        let continuous = match &config.continuous {
            Some(listed) => settings.formulas("continuous", listed)?,
            None => {
                let used: IndexSet<&str> =
                    model.exogenous.iter().chain(&model.excluded).flat_map(Formula::columns).collect();
                used.into_iter()
                    .filter(|&column| discrete.iter().all(|term| term.name() != column))
                    .map(Formula::column)
                    .collect()
            }
        };
        if continuous.is_empty() && discrete.is_empty() && model.names().len() > 1 {
            let cause = "with no instrument there are fewer moments than parameters";
            return Err(settings.error("continuous", cause, "list instruments in `continuous` or `discrete`"));
        }
        let r_bar = settings.within("r_bar", config.r_bar, 1..=limits::R_BAR)?;
        Ok(Self { continuous, discrete, interact: config.interact, r_bar, center: config.center })
    }

    pub fn instruments(&self, table: &Table, markets: &Markets) -> Result<Instruments> {
        let named = |term: &Formula| Ok((term.name().to_string(), markets.arrange(&term.values(table)?)));
        let continuous: Vec<_> = self.continuous.iter().map(named).collect::<Result<_>>()?;
        let mut discrete = Groups::single(markets.rows.len());
        for term in &self.discrete {
            discrete = discrete.cross(&term.groups(table)?.select(&markets.rows));
        }
        Instruments::new(&continuous, discrete, self.center)
    }

    /// The cubes of Gandhi, Lu and Shi (2022), equations (16) and (17).
    pub fn cubes(&self, instruments: Instruments) -> Result<Cubes> {
        let build = |instruments: Instruments| Cubes::new(&instruments, self.r_bar, |r| (100.0 + r).powi(-2));
        if self.interact || self.continuous.is_empty() || self.discrete.is_empty() {
            return build(instruments);
        }
        let Instruments { continuous, discrete } = instruments;
        let cubes = build(Instruments { continuous, discrete: Groups::single(discrete.codes.len()) })?;
        Ok(cubes.join(build(Instruments { continuous: Vec::new(), discrete })?))
    }
}
