//! The `integration` setting, and agent files.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::Settings;
use crate::data::Table;
use crate::demand::market::{Integration, Markets, Quadrature};
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::quadrature::Rule;
use crate::random::{Rng, Seeds};

#[derive(Clone, Copy, Deserialize, JsonSchema)]
pub(super) struct Config {
    /// How the nodes are placed.
    rule: Kind,
    /// Nodes a dimension for `quantile` and `product`; nodes in all for the others.
    size: usize,
    /// Whether inversion may use smaller rules that pass an error check. On by default.
    compress: Option<bool>,
    /// Makes `monte-carlo` use the same draws in every replication.
    seed: Option<u64>,
    /// Whether all markets have the same nodes, as by default. Only `monte-carlo` and `halton` can differ.
    shared: Option<bool>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    /// Evenly spaced quantiles of the normal, crossed over the dimensions.
    Quantile,
    /// Gauss–Hermite nodes, crossed over the dimensions.
    Product,
    /// Random draws, fresh in each replication unless there is a `seed`.
    MonteCarlo,
    /// The Halton sequence, after its first 1000 points.
    Halton,
}

pub(crate) struct Scheme {
    config: Config,
    dimensions: usize,
    compress: bool,
    is_shared: bool,
    /// A rule that serves all markets and replications is built once, so that its compressed rules are too.
    fixed: Option<Arc<Quadrature>>,
}

impl Scheme {
    pub(super) fn new(settings: &Settings, config: Config, dimensions: usize) -> Result<Self> {
        let largest = if config.rule == Kind::Product { limits::GAUSS_HERMITE_SIZE } else { limits::NODES };
        let size = settings.within("integration.size", config.size, 1..=largest)?;
        let compress = settings.or_default("integration.compress", config.compress, true);
        let is_shared = settings.or_default("integration.shared", config.shared, true);
        let mut scheme = Self { config, dimensions, compress, is_shared, fixed: None };
        if !scheme.is_random() && size.checked_pow(dimensions as u32).is_none_or(|nodes| nodes > limits::NODES) {
            let cause =
                format!("{size} nodes in each of {dimensions} dimensions pass the limit of {} in all", limits::NODES);
            return Err(settings.error("integration.size", cause, "lower the size, or use the `halton` rule"));
        }
        if config.seed.is_some() && config.rule != Kind::MonteCarlo {
            return Err(settings.error("integration.seed", "only the `monte-carlo` rule is random", "remove `seed`"));
        }
        if !is_shared && !scheme.is_random() {
            let fix = "remove `shared`, or use the `monte-carlo` or `halton` rule";
            return Err(settings.error("integration.shared", "this rule is the same in every market", fix));
        }
        if is_shared && (config.rule != Kind::MonteCarlo || config.seed.is_some()) {
            scheme.fixed = Some(scheme.shared_quadrature(&mut own_rng(config.seed.unwrap_or(0))));
        }
        Ok(scheme)
    }

    /// Whether its nodes are draws, whose error can be estimated from their spread.
    pub fn is_random(&self) -> bool {
        matches!(self.config.rule, Kind::MonteCarlo | Kind::Halton)
    }

    pub fn is_monte_carlo(&self) -> bool {
        self.config.rule == Kind::MonteCarlo
    }

    fn rule(&self, market: usize, rng: &mut Rng) -> Rule {
        let size = self.config.size;
        let dimensions = self.dimensions;
        match self.config.rule {
            Kind::Quantile => Rule::quantile(size).power(dimensions),
            Kind::Product => Rule::gauss_hermite(size).power(dimensions),
            Kind::MonteCarlo => Rule::monte_carlo(size, dimensions, rng),
            Kind::Halton => Rule::halton(market * size, size, dimensions),
        }
    }

    fn shared_quadrature(&self, rng: &mut Rng) -> Arc<Quadrature> {
        Arc::new(Quadrature::new(self.rule(0, rng), self.compress))
    }

    pub fn integration(&self, markets: usize, rng: &mut Rng) -> Result<Integration> {
        if self.is_shared {
            return Ok(Integration::Shared(self.fixed.clone().unwrap_or_else(|| self.shared_quadrature(rng))));
        }
        refuse_too_many_agents(markets, self.config.size)?;
        let mut seeded = self.config.seed.map(own_rng);
        let rng = seeded.as_mut().unwrap_or(rng);
        Ok(Integration::ByMarket(
            (0..markets).map(|market| Quadrature::of_agents(self.rule(market, rng), &[])).collect(),
        ))
    }
}

fn own_rng(seed: u64) -> Rng {
    Seeds::new(seed, "integration", 0).rng("nodes")
}

fn refuse_too_many_agents(markets: usize, size: usize) -> Result<()> {
    if markets.saturating_mul(size) <= limits::ROWS {
        return Ok(());
    }
    let cause = format!("{markets} markets with {size} nodes of their own pass the limit of {} in all", limits::ROWS);
    Err(Error::input(cause).hint("use fewer nodes"))
}

/// The nodes of every market as an agents file, with `ids` as the markets' `market_ids`.
pub(super) fn to_agents(integration: &Integration, ids: &Table) -> Result<Table> {
    let rules: Vec<&Rule> = (0..ids.rows()).map(|market| integration.of(market).rule()).collect();
    refuse_too_many_agents(rules.len(), rules[0].weights.len())?;
    let rows = rules.iter().enumerate().flat_map(|(market, rule)| std::iter::repeat_n(market, rule.weights.len()));
    let mut agents = ids.select(&rows.collect::<Vec<_>>());
    agents.insert("weights", rules.iter().flat_map(|rule| &rule.weights).copied().collect())?;
    for dimension in 0..rules[0].nodes.len() {
        agents.insert(
            format!("nodes{dimension}"),
            rules.iter().flat_map(|rule| &rule.nodes[dimension]).copied().collect(),
        )?;
    }
    Ok(agents)
}

/// Each market's rule, from the columns `market_ids`, `weights`, the `nodes` and the `demographics`.
pub(super) fn from_agents(
    agents: &Table,
    markets: &Markets,
    nodes: &[String],
    demographics: &[String],
) -> Result<Integration> {
    let groups = agents.groups("market_ids")?;
    let members: std::collections::HashMap<&String, Vec<usize>> = groups.labels.iter().zip(groups.members()).collect();
    let weights = agents.numbers("weights")?;
    let columns = |names: &[String]| names.iter().map(|name| agents.numbers(name)).collect::<Result<Vec<_>>>();
    let nodes = columns(nodes)?;
    let demographics = columns(demographics)?;
    let quadrature = |label: &String| {
        let rows =
            members.get(label).ok_or_else(|| Error::input(format!("market {label} has no rows in the agents file")))?;
        let pick = |column: &&[f64]| rows.iter().map(|&row| column[row]).collect::<Vec<f64>>();
        let rule = Rule { weights: pick(&weights), nodes: nodes.iter().map(pick).collect() };
        let total: f64 = rule.weights.iter().sum();
        if (total - 1.0).abs() > 1e-4 {
            return Err(agents.error(
                rows[0],
                "weights",
                format!("the weights of market {label} sum to {total}, not 1"),
            ));
        }
        Ok(Quadrature::of_agents(rule, &demographics.iter().map(pick).collect::<Vec<_>>()))
    };
    Ok(Integration::ByMarket(markets.labels.iter().map(quadrature).collect::<Result<_>>()?))
}
