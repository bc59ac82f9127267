//! The `integration` setting.

use std::sync::Arc;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::Settings;
use crate::data::Table;
use crate::demand::market::{Integration, Quadrature};
use crate::error::{Error, Result};
use crate::limits;
use crate::numeric::quadrature::Rule;
use crate::random::{Rng, Seeds};

#[derive(Clone, Copy, Deserialize, JsonSchema)]
pub(super) struct Config {
    /// How the nodes are placed.
    rule: Kind,
    /// Nodes a dimension for `quantile` and `product`; the level of a `sparse-grid`; nodes in all for the others.
    size: usize,
    /// Whether inversion may use smaller rules that pass an error check. On by default.
    compress: Option<bool>,
    /// Makes `monte-carlo` and `mlhs` use the same draws in every replication.
    seed: Option<u64>,
    /// Whether all markets have the same nodes, as by default. Only `monte-carlo`, `halton` and `mlhs` can differ.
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
    /// Modified Latin hypercube sampling: evenly spaced quantiles, shifted and shuffled at random in each dimension.
    Mlhs,
    /// Smolyak's combination of Gauss–Hermite rules. Some weights are negative.
    SparseGrid,
}

pub(crate) struct Scheme {
    config: Config,
    /// For each random term, whether the rule has a dimension for it. The others get nodes of zero.
    is_drawn: Vec<bool>,
    compress: bool,
    is_shared: bool,
    /// A rule that serves all markets and replications is built once, so that its compressed rules are too.
    fixed: Option<Arc<Quadrature>>,
}

impl Scheme {
    /// `is_used` says of each random term whether its draw moves any coefficient.
    pub(super) fn new(settings: &Settings, config: Config, is_used: &[bool]) -> Result<Self> {
        // A dimension that is not used multiplies the size of a Gauss rule and changes none of its integrals.
        let is_gauss = matches!(config.rule, Kind::Product | Kind::SparseGrid);
        let is_drawn: Vec<bool> = is_used.iter().map(|&is_used| is_used || !is_gauss).collect();
        let largest = if is_gauss { limits::GAUSS_HERMITE_SIZE } else { limits::NODES };
        let size = settings.within("integration.size", config.size, 1..=largest)?;
        let compress = settings.or_default("integration.compress", config.compress, true);
        let is_shared = settings.or_default("integration.shared", config.shared, true);
        let mut scheme = Self { config, is_drawn, compress, is_shared, fixed: None };
        let dimensions = scheme.dimensions();
        if scheme.is_sparse_grid() && Rule::sparse_grid_size(size, dimensions) > limits::NODES as f64 {
            let cause = format!("level {size} in {dimensions} dimensions passes the limit of {} nodes", limits::NODES);
            return Err(settings.error("integration.size", cause, "lower the size, which is the level of the grid"));
        }
        let is_crossed = matches!(config.rule, Kind::Quantile | Kind::Product);
        if is_crossed && size.checked_pow(dimensions as u32).is_none_or(|nodes| nodes > limits::NODES) {
            let cause =
                format!("{size} nodes in each of {dimensions} dimensions pass the limit of {} in all", limits::NODES);
            return Err(settings.error("integration.size", cause, "lower the size, or use the `halton` rule"));
        }
        if config.seed.is_some() && !scheme.takes_seed() {
            return Err(settings.error(
                "integration.seed",
                "only the `monte-carlo` and `mlhs` rules are random",
                "remove `seed`",
            ));
        }
        if !is_shared && !scheme.is_random() {
            let fix = "remove `shared`, or use the `monte-carlo` or `halton` rule";
            return Err(settings.error("integration.shared", "this rule is the same in every market", fix));
        }
        if is_shared && (!scheme.takes_seed() || config.seed.is_some()) {
            scheme.fixed = Some(scheme.shared_quadrature(&mut own_rng(config.seed.unwrap_or(0))));
        }
        Ok(scheme)
    }

    /// Whether its nodes are draws, whose error can be estimated from their spread.
    pub fn is_random(&self) -> bool {
        matches!(self.config.rule, Kind::MonteCarlo | Kind::Halton | Kind::Mlhs)
    }

    fn takes_seed(&self) -> bool {
        matches!(self.config.rule, Kind::MonteCarlo | Kind::Mlhs)
    }

    pub fn is_sparse_grid(&self) -> bool {
        self.config.rule == Kind::SparseGrid
    }

    fn dimensions(&self) -> usize {
        self.is_drawn.iter().filter(|&&is_drawn| is_drawn).count()
    }

    pub fn is_monte_carlo(&self) -> bool {
        self.config.rule == Kind::MonteCarlo
    }

    fn rule(&self, market: usize, rng: &mut Rng) -> Rule {
        self.rule_of(self.config.size, market * self.config.size, rng)
    }

    /// `first` is the number of Halton points that other markets have used.
    fn rule_of(&self, size: usize, first: usize, rng: &mut Rng) -> Rule {
        let dimensions = self.dimensions();
        let mut rule = match self.config.rule {
            Kind::Quantile => Rule::quantile(size).power(dimensions),
            Kind::Product => Rule::gauss_hermite(size).power(dimensions),
            Kind::SparseGrid => Rule::sparse_grid(size, dimensions),
            Kind::MonteCarlo => Rule::monte_carlo(size, dimensions, rng),
            Kind::Halton => Rule::halton(first, size, dimensions),
            Kind::Mlhs => Rule::latin_hypercube(size, dimensions, rng),
        };
        for term in (0..self.is_drawn.len()).filter(|&term| !self.is_drawn[term]) {
            rule.nodes.insert(term, vec![0.0; rule.weights.len()]);
        }
        rule
    }

    /// The nodes of one market's agents, who have these `weights`, an agent at a time. Earlier markets took so many
    /// `earlier_nodes`. A grid is repeated for each agent. Draws are dealt out, at least `size` in all.
    pub(super) fn for_agents(&self, weights: &[f64], earlier_nodes: usize, rng: &mut Rng) -> Result<Rule> {
        let agents = weights.len();
        if !self.is_random() {
            let grid = self.fixed.as_ref().map_or_else(|| self.rule(0, rng), |fixed| fixed.rule().clone());
            if agents.saturating_mul(grid.weights.len()) > limits::NODES {
                let cause = format!(
                    "{agents} agents with {} nodes each pass the limit of {}",
                    grid.weights.len(),
                    limits::NODES
                );
                return Err(Error::input(cause).hint("use fewer nodes, or the `halton` rule"));
            }
            return Ok(Rule {
                weights: weights.iter().flat_map(|agent| grid.weights.iter().map(move |node| agent * node)).collect(),
                nodes: grid.nodes.iter().map(|nodes| nodes.repeat(agents)).collect(),
            });
        }
        let each = self.config.size.div_ceil(agents);
        let first = if self.is_shared { 0 } else { earlier_nodes };
        // Markets that share their draws all start from one state of the generator.
        let mut own = match self.config.seed {
            Some(seed) => Some(Seeds::new(seed, "integration", 0).rng(&format!("nodes from {first}"))),
            None => self.is_shared.then(|| rng.clone()),
        };
        Ok(Rule {
            weights: weights.iter().flat_map(|agent| std::iter::repeat_n(agent / each as f64, each)).collect(),
            nodes: self.rule_of(each * agents, first, own.as_mut().unwrap_or(rng)).nodes,
        })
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
