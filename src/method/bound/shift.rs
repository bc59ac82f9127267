//! The shifts that turn observed shares into bounds on mean utility.

use serde::Deserialize;

use crate::config::Settings;
use crate::demand::Sales;
use crate::error::Result;

#[derive(Deserialize)]
#[serde(default)]
struct Config {
    /// ι_u, added to each count for the upper bound.
    iota_upper: f64,
    /// ι_ℓ, added to each count for the lower bound.
    iota_lower: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self { iota_upper: 2.0, iota_lower: f64::EPSILON }
    }
}

pub(in crate::method) struct Shifts {
    upper: f64,
    lower: f64,
}

/// With δ the inverse demand at `shares`, the bounds are δ + `upper` and δ + `upper` - `gap`.
pub(in crate::method) struct Shifted {
    /// s̃ = s + 1/(nJ), which is never zero.
    pub shares: Vec<f64>,
    pub upper: Vec<f64>,
    pub gap: Vec<f64>,
}

impl Shifts {
    /// Probit needs ι_u > 1, by the paper's Assumption 2.
    pub fn read(settings: &Settings, is_probit: bool) -> Result<Self> {
        let config: Config = settings.read()?;
        let upper = settings.between("iota_upper", config.iota_upper, f64::from(is_probit), f64::INFINITY)?;
        Ok(Self { upper, lower: settings.between("iota_lower", config.iota_lower, 0.0, upper)? })
    }

    pub fn apply(&self, sales: &Sales) -> Result<Shifted> {
        let (markets, sizes) = (&sales.markets, sales.sizes()?);
        let count = |market: usize, i: usize| sizes[market] * sales.shares[i];
        let shares = markets.map(|t, i| sales.shares[i] + 1.0 / (sizes[t] * markets.ranges[t].len() as f64));
        markets
            .outside_shares(&shares)
            .map_err(|error| error.at("after one more sale is added, as the bounds need"))?;
        Ok(Shifted {
            upper: markets.map(|t, i| libm::log((count(t, i) + self.upper) / (sizes[t] * shares[i]))),
            gap: markets.map(|t, i| libm::log((count(t, i) + self.upper) / (count(t, i) + self.lower))),
            shares,
        })
    }
}
