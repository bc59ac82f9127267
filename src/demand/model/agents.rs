//! Each market's consumers, from a file of agents.

use std::collections::HashMap;

use super::integration::Scheme;
use crate::config::Settings;
use crate::data::Table;
use crate::demand::market::{Integration, Markets, Quadrature};
use crate::error::{Error, Result};
use crate::formula::{Formula, names_in};
use crate::limits;
use crate::numeric::quadrature::Rule;
use crate::random::Rng;

const WEIGHTS: &str = "weights";

/// A column of the agents, or a formula of their columns.
#[derive(Clone)]
pub(crate) struct Demographic {
    text: String,
    /// Why the text is no formula is an error only if it is no column either.
    formula: Option<std::result::Result<Formula, Error>>,
}

impl Demographic {
    pub fn column(name: &str) -> Self {
        Self { text: name.to_string(), formula: None }
    }

    /// The agents' columns are not known yet, so every name that is no constant is taken for one.
    pub fn read(settings: &Settings, text: &str) -> Self {
        if text.chars().all(|c| c.is_alphanumeric() || c == '_') {
            return Self::column(text);
        }
        let is_column = |name: &&str| !["pi", "inf"].contains(name) && settings.constant(name).is_none();
        let columns: Vec<String> = names_in(text).filter(is_column).map(String::from).collect();
        Self { text: text.to_string(), formula: Some(settings.compile("demographics", text, &columns, false)) }
    }

    /// As it stands in the name of a π.
    pub fn name(&self) -> &str {
        if let Some(Ok(formula)) = &self.formula { formula.name() } else { &self.text }
    }

    fn values(&self, agents: &Table) -> Result<Vec<f64>> {
        match &self.formula {
            Some(Ok(formula)) if !agents.has(&self.text) => formula.values(agents),
            Some(Err(error)) if !agents.has(&self.text) => Err(error.clone()),
            _ => Ok(agents.numbers(&self.text)?.to_vec()),
        }
    }
}

/// Whether a file of agents has any column of nodes.
pub(super) fn has_nodes(agents: &Table) -> bool {
    agents.names().any(|name| name.strip_prefix("nodes").is_some_and(|place| place.parse::<usize>().is_ok()))
}

/// Where the agents' unobserved tastes come from.
pub(super) enum NodeSource<'a> {
    /// The file's column for each random term that takes one.
    Columns(Vec<Option<String>>),
    /// The study's rule, for a file of demographics alone.
    Rule(&'a Scheme),
}

/// Each market's rule. With `importance_weights`, a market's weights need not sum to 1.
pub(super) fn integration(
    agents: &Table,
    markets: &Markets,
    source: &NodeSource,
    demographics: &[Demographic],
    importance_weights: bool,
    rng: &mut Rng,
) -> Result<Integration> {
    let groups = agents.groups("market_ids")?;
    let members: HashMap<&String, Vec<usize>> = groups.labels.iter().zip(groups.members()).collect();
    let demographics: Vec<Vec<f64>> = demographics.iter().map(|own| own.values(agents)).collect::<Result<_>>()?;
    let mut quadratures = Vec::new();
    let mut nodes_so_far = 0;
    for label in &markets.labels {
        let rows =
            members.get(label).ok_or_else(|| Error::input(format!("market {label} has no rows in the agents file")))?;
        let pick = |column: &[f64]| rows.iter().map(|&row| column[row]).collect::<Vec<f64>>();
        let weights = weights(agents, rows, label, importance_weights)?;
        let rule = match source {
            NodeSource::Columns(names) => {
                let column = |name: &Option<String>| match name {
                    Some(name) => agents.numbers(name).map(pick),
                    None => Ok(vec![0.0; rows.len()]),
                };
                Rule { weights, nodes: names.iter().map(column).collect::<Result<_>>()? }
            }
            NodeSource::Rule(scheme) => scheme.for_agents(&weights, nodes_so_far, rng)?,
        };
        nodes_so_far += rule.weights.len();
        if nodes_so_far > limits::ROWS {
            let cause = format!("the agents, each with its nodes, pass the limit of {} in all", limits::ROWS);
            return Err(Error::input(cause).hint("use fewer nodes"));
        }
        // An agent's nodes stand together.
        let each = rule.weights.len() / rows.len();
        let repeated =
            |column: &Vec<f64>| rows.iter().flat_map(|&row| std::iter::repeat_n(column[row], each)).collect();
        quadratures.push(Quadrature::of_agents(rule, &demographics.iter().map(repeated).collect::<Vec<_>>()));
    }
    Ok(Integration::ByMarket(quadratures.into()))
}

/// The weights of one market's `rows`. They are equal if the file has none.
fn weights(agents: &Table, rows: &[usize], market: &str, are_importance_weights: bool) -> Result<Vec<f64>> {
    if !agents.has(WEIGHTS) && !are_importance_weights {
        let is_lookalike = |name: &&str| ["weight", WEIGHTS].contains(&name.to_lowercase().as_str());
        if let Some(name) = agents.names().find(is_lookalike) {
            let fix = "rename it to `weights`, or add a column `weights` if it means something else";
            return Err(Error::input(format!("there is a column `{name}`, but no `weights`")).hint(fix));
        }
        return Ok(vec![1.0 / rows.len() as f64; rows.len()]);
    }
    let column = agents.numbers(WEIGHTS)?;
    let weights: Vec<f64> = rows.iter().map(|&row| column[row]).collect();
    let total: f64 = weights.iter().sum();
    if (total - 1.0).abs() <= 1e-4 || (are_importance_weights && total > 0.0) {
        return Ok(weights);
    }
    let cause = format!("the weights of market {market} sum to {total}, not 1");
    let fix = match total > 0.0 {
        true => "divide them by their sum; if they come from importance sampling, set `importance_weights = true`",
        false => "give the agents positive weights",
    };
    Err(agents.error(rows[0], WEIGHTS, cause).hint(fix))
}
