//! Resampling of markets, and the critical values that follow from it.

use rand::RngExt;
use rand_distr::StandardNormal;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::config::{Keys, Settings};
use crate::demand::model::Tuning;
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::resample::{bootstrap_counts, order_statistic, share_at_least, subsample_counts};
use crate::numeric::sample;
use crate::traits::Context;

#[derive(Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Where critical values come from. The moment-shrinking bootstrap by default.
    critical_value: Kind,
    /// The number of bootstrap samples or subsamples.
    resamples: usize,
    /// κ_T, which shrinks the sample moments in the bootstrap, as a formula of T.
    kappa: String,
    /// b_T, as a formula of T. It is rounded.
    subsample_size: String,
    /// η*, added to both the level and the critical value.
    uniformity: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            critical_value: Kind::Bootstrap,
            resamples: 1000,
            kappa: "T / (0.5 * log(T))".into(),
            subsample_size: "T^(2/3)".into(),
            uniformity: 1e-6,
        }
    }
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Bootstrap,
    Subsampling,
    /// As the bootstrap, with a Gaussian process in place of the resampled one.
    Gaussian,
}

pub(super) struct Resampling {
    kind: Kind,
    resamples: usize,
    /// κ_T or b_T.
    tuning: Tuning,
    uniformity: f64,
}

impl Resampling {
    pub fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        let (kappa, subsample) = (
            Tuning::read(settings, "kappa", &config.kappa, "T")?,
            Tuning::read(settings, "subsample_size", &config.subsample_size, "T")?,
        );
        match config.critical_value {
            Kind::Bootstrap => settings.no_effect(&["subsample_size"], "critical values come from the bootstrap"),
            Kind::Gaussian => settings.no_effect(&["subsample_size"], "critical values come from a Gaussian process"),
            Kind::Subsampling => settings.no_effect(&["kappa"], "critical values come from subsampling"),
        }
        Ok(Self {
            kind: config.critical_value,
            resamples: settings.within("resamples", config.resamples, 1..=limits::RESAMPLES)?,
            tuning: if matches!(config.critical_value, Kind::Subsampling) { subsample } else { kappa },
            uniformity: settings.within("uniformity", config.uniformity, 0.0..=0.01)?,
        })
    }

    pub fn scheme(&self, markets: usize) -> Result<Scheme> {
        if markets < 3 {
            return Err(Error::input(format!("{markets} markets are too few to resample")));
        }
        let (count, tuning) = (markets as f64, self.tuning.at(markets as f64)?);
        let (subsample, offset, size) = match self.kind {
            Kind::Bootstrap | Kind::Gaussian if tuning > 0.0 => (None, (tuning / count).sqrt() - 1.0, count),
            Kind::Bootstrap | Kind::Gaussian => {
                return Err(Error::input(format!("`kappa` is {tuning} at T = {markets}")).hint("make it positive"));
            }
            Kind::Subsampling if (1.0..count).contains(&tuning.round()) => {
                (Some(tuning.round() as usize), 0.0, tuning.round())
            }
            Kind::Subsampling => {
                return Err(Error::input(format!("`subsample_size` is {tuning}, but there are {markets} markets"))
                    .hint("make it from 1 to T - 1"));
            }
        };
        let is_gaussian = matches!(self.kind, Kind::Gaussian);
        Ok(Scheme {
            markets,
            resamples: self.resamples,
            subsample,
            is_gaussian,
            offset,
            size,
            uniformity: self.uniformity,
        })
    }
}

/// A resample's statistic is the criterion with the weight count + `offset` on each market, over `size`.
///
/// For the bootstrap that is equation (4.15): √T(ρ* - ρ) + √κ·ρ weights a market by (count - 1 + √(κ/T))/√T.
#[derive(Clone, Copy)]
pub(super) struct Scheme {
    pub markets: usize,
    pub resamples: usize,
    subsample: Option<usize>,
    is_gaussian: bool,
    pub offset: f64,
    pub size: f64,
    uniformity: f64,
}

impl Scheme {
    /// How often each market is in resample `index`.
    pub fn counts(&self, index: usize, context: &Context) -> Vec<f64> {
        if self.is_gaussian {
            // With centred normal weights, the moments are Gaussian and have the sample's covariance kernel.
            let mut rng = context.rng(&format!("gaussian/{index}"));
            let normals: Vec<f64> = (0..self.markets).map(|_| rng.sample(StandardNormal)).collect();
            let mean = sample::mean(&normals);
            return normals.iter().map(|normal| 1.0 + normal - mean).collect();
        }
        match self.subsample {
            Some(size) => subsample_counts(self.markets, size, &mut context.rng(&format!("subsample/{index}"))),
            None => bootstrap_counts(self.markets, &mut context.rng(&format!("bootstrap/{index}"))),
        }
    }

    pub fn test(&self, statistic: f64, resampled: Vec<f64>) -> Test {
        Test::new(statistic, resampled, self.uniformity)
    }
}

/// How much is known of a test at some levels. Each includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Detail {
    Decision,
    Critical,
    PValue,
}

/// The test of one value.
#[derive(Clone)]
pub(super) struct Test {
    pub statistic: f64,
    pub resampled: Vec<f64>,
    uniformity: f64,
    /// What goes beyond it is only an upper bound.
    pub detail: Detail,
}

impl Test {
    pub fn new(statistic: f64, resampled: Vec<f64>, uniformity: f64) -> Self {
        Self { statistic, resampled, uniformity, detail: Detail::PValue }
    }

    pub fn accepts(&self, level: f64) -> bool {
        self.statistic <= self.critical(level)
    }

    /// Equations (4.14) and (4.16).
    pub fn critical(&self, level: f64) -> f64 {
        order_statistic(&self.resampled, level + self.uniformity) + self.uniformity
    }

    pub fn p_value(&self) -> f64 {
        let raised: Vec<f64> = self.resampled.iter().map(|value| value + self.uniformity).collect();
        share_at_least(&raised, self.statistic)
    }
}
