//! What `gmm` does with shares of zero, which have no mean utility.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::demand::market::{Markets, Sales};
use crate::error::{Error, Result};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// What to do with zero shares. By default they are refused.
    zeros: Option<Kind>,
    /// The share that `zeros = "constant"` puts in place of a zero. 1e-12 by default.
    zero_share: Option<f64>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Drop,
    Laplace,
    Constant,
}

pub(super) enum ZeroRule {
    Refuse,
    /// The rows leave the choice set, the moments and the weight. The outside share stays.
    Drop,
    /// (n·s + 1) / (n + J + 1), for every row.
    Laplace,
    Constant(f64),
}

impl ZeroRule {
    pub fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        let share =
            settings.between("zero_share", settings.or_default("zero_share", config.zero_share, 1e-12), 0.0, 1.0)?;
        if !matches!(config.zeros, Some(Kind::Constant)) {
            settings.no_effect(&["zero_share"], "`zeros` is not `constant`");
        }
        Ok(match config.zeros {
            None => Self::Refuse,
            Some(Kind::Drop) => Self::Drop,
            Some(Kind::Laplace) => Self::Laplace,
            Some(Kind::Constant) => Self::Constant(share),
        })
    }

    /// The rows that stay, and their positive shares.
    pub fn apply(&self, table: &Table, sales: Sales) -> Result<(Markets, Vec<f64>)> {
        let Sales { markets, shares, .. } = &sales;
        let shares = match *self {
            Self::Refuse => match shares.iter().position(|&share| share == 0.0) {
                None => shares.clone(),
                Some(first) => {
                    let cause = format!(
                        "the share is zero, as in {:.1}% of rows, and no rule for zeros is chosen",
                        100.0 * sales.zero_share()
                    );
                    let fix = "set `zeros` to \"drop\", \"laplace\" or \"constant\", which all bias the estimates, or use kind = \"bound\"";
                    return Err(Error::input(cause).at(table.place(markets.rows[first])).hint(fix));
                }
            },
            Self::Drop if sales.zero_share() == 1.0 => {
                return Err(Error::input("every share is zero").hint("in a study, raise the intercept"));
            }
            Self::Drop => {
                return Ok((
                    markets.retain(|i| shares[i] > 0.0),
                    shares.iter().copied().filter(|&share| share > 0.0).collect(),
                ));
            }
            Self::Laplace => {
                let sizes = sales.sizes()?;
                markets.map(|t, i| (sizes[t] * shares[i] + 1.0) / (sizes[t] + markets.ranges[t].len() as f64 + 1.0))
            }
            Self::Constant(small) => shares.iter().map(|&share| if share == 0.0 { small } else { share }).collect(),
        };
        markets.outside_shares(&shares)?;
        Ok((sales.markets, shares))
    }
}
