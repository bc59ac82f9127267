//! The `integration` setting, and agent files.

use std::sync::Arc;

use serde::Deserialize;

use crate::config::Settings;
use crate::data::Table;
use crate::demand::{Integration, Ladder, Markets};
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::quadrature::Rule;
use crate::random::{Rng, Seeds};

#[derive(Clone, Copy, Deserialize)]
pub(super) struct Config {
    rule: Kind,
    /// Nodes a dimension for `quantile` and `product`; nodes in all for the others.
    size: usize,
    /// Whether inversion may use smaller rules that pass an error check. On by default.
    compress: Option<bool>,
    /// Makes `monte-carlo` use one set of draws everywhere, in place of fresh ones in each replication.
    seed: Option<u64>,
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    Quantile,
    Product,
    MonteCarlo,
    Halton,
}

pub(super) enum Scheme {
    /// Built once, so that its compressed rules are too.
    Fixed(Arc<Ladder>),
    /// Drawn afresh in each replication.
    MonteCarlo { size: usize, dimensions: usize, compress: bool },
}

impl Scheme {
    pub fn new(settings: &Settings, config: Config, dimensions: usize) -> Result<Self> {
        let largest = if config.rule == Kind::Product { limits::GAUSS_HERMITE_SIZE } else { limits::NODES };
        let size = settings.within("integration.size", config.size, 1..=largest)?;
        let is_grid = matches!(config.rule, Kind::Quantile | Kind::Product);
        if is_grid && size.checked_pow(dimensions as u32).is_none_or(|nodes| nodes > limits::NODES) {
            let cause =
                format!("{size} nodes in each of {dimensions} dimensions pass the limit of {} in all", limits::NODES);
            return Err(settings.error("integration.size", cause, "lower the size, or use the `halton` rule"));
        }
        let compress = config.compress.unwrap_or(true);
        let rule = match (config.rule, config.seed) {
            (Kind::MonteCarlo, None) => return Ok(Self::MonteCarlo { size, dimensions, compress }),
            (Kind::MonteCarlo, Some(seed)) => {
                Rule::monte_carlo(size, dimensions, &mut Seeds::new(seed, "integration", 0).rng("nodes"))
            }
            (_, Some(_)) => {
                return Err(settings.error(
                    "integration.seed",
                    "only the `monte-carlo` rule is random",
                    "remove `seed`",
                ));
            }
            (Kind::Quantile, None) => Rule::quantile(size).power(dimensions),
            (Kind::Product, None) => Rule::gauss_hermite(size).power(dimensions),
            (Kind::Halton, None) => Rule::halton(size, dimensions),
        };
        Ok(Self::Fixed(Arc::new(Ladder::new(rule, compress))))
    }

    pub fn integration(&self, rng: &mut Rng) -> Integration {
        Integration::Shared(match *self {
            Self::Fixed(ref ladder) => ladder.clone(),
            Self::MonteCarlo { size, dimensions, compress } => {
                Arc::new(Ladder::new(Rule::monte_carlo(size, dimensions, rng), compress))
            }
        })
    }
}

/// Each market's rule, from the columns `market_ids`, `weights`, `nodes0`, `nodes1`, ...
pub(super) fn from_agents(agents: &Table, markets: &Markets, dimensions: usize) -> Result<Integration> {
    let groups = agents.groups("market_ids")?;
    let members: std::collections::HashMap<&String, Vec<usize>> = groups.labels.iter().zip(groups.members()).collect();
    let weights = agents.numbers("weights")?;
    let nodes: Vec<&[f64]> = (0..dimensions).map(|d| agents.numbers(&format!("nodes{d}"))).collect::<Result<_>>()?;
    let ladder = |label: &String| {
        let rows =
            members.get(label).ok_or_else(|| Error::input(format!("market {label} has no rows in the agents file")))?;
        let pick = |column: &[f64]| rows.iter().map(|&row| column[row]).collect::<Vec<f64>>();
        let rule = Rule { weights: pick(weights), nodes: nodes.iter().map(|column| pick(column)).collect() };
        let total: f64 = rule.weights.iter().sum();
        if (total - 1.0).abs() > 1e-4 {
            return Err(agents.error(
                rows[0],
                "weights",
                format!("the weights of market {label} sum to {total}, not 1"),
            ));
        }
        // Compressing a rule that serves one market would cost more than it saves.
        Ok(Ladder::new(rule, false))
    };
    Ok(Integration::ByMarket(markets.labels.iter().map(ladder).collect::<Result<_>>()?))
}
