//! The form of demand that a study asks for.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::integration::{self, Scheme};
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table, in_agents};
use crate::demand::market::{Demand, Distribution, Element, Markets, Mixture, ThetaLayout};
use crate::error::{Error, Result};
use crate::formula::{Formula, compact};
use crate::limits;
use crate::random::Rng;

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// The distribution of the idiosyncratic error. Logit by default.
    link: Link,
    /// The column that gives each product's nest.
    nests: Option<String>,
    /// The distribution of each random coefficient that is not normal.
    distribution: IndexMap<String, Distribution>,
    /// The rule that integrates over random coefficients.
    integration: Option<integration::Config>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Default, Deserialize, Serialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Link {
    #[default]
    Logit,
    Probit,
}

pub(crate) enum Form {
    Logit,
    Probit,
    Nested(String),
    Mixed(Random),
}

pub(crate) struct Random {
    terms: Vec<(Formula, Distribution)>,
    scheme: Option<Scheme>,
    nests: Option<String>,
    demographics: Vec<String>,
    /// The random term and the demographic of each π that the study names. The others are zero.
    interactions: Vec<(usize, usize)>,
}

/// One element of θ, as a study names it.
pub(crate) struct Nonlinear {
    pub element: Element,
    /// The name of its random term, and of its demographic, or nothing.
    pub term: String,
    pub demographic: String,
}

impl Nonlinear {
    pub fn name(&self) -> String {
        let parts = [self.element.prefix(), &self.term, &self.demographic];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(".")
    }
}

impl Random {
    fn pairs(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.terms.len()).flat_map(|term| (0..self.demographics.len()).map(move |demographic| (term, demographic)))
    }

    fn named(&self, element: Element) -> Nonlinear {
        let term = element.term().map(|term| self.terms[term].0.name().to_string());
        let demographic = match element {
            Element::Pi { demographic, .. } => self.demographics[demographic].clone(),
            _ => String::new(),
        };
        Nonlinear { element, term: term.unwrap_or_default(), demographic }
    }

    fn interaction(&self, (term, demographic): (usize, usize)) -> Nonlinear {
        self.named(Element::Pi { term, demographic })
    }

    fn distributions(&self) -> Vec<Distribution> {
        self.terms.iter().map(|&(_, distribution)| distribution).collect()
    }

    fn layout(&self) -> ThetaLayout {
        ThetaLayout::new(&self.distributions(), &self.interactions, self.nests.is_some())
    }
}

fn no_rule() -> Error {
    Error::input("random coefficients need an integration rule")
        .hint("add, for example, `integration = { rule = \"halton\", size = 1000 }`")
}

impl Form {
    /// `random` holds the terms with a random coefficient, and `columns` the data's columns. A π exists
    /// if it is among the parameters `named`.
    pub fn read(
        settings: &Settings,
        random: Vec<Formula>,
        columns: &[String],
        demographics: &[String],
        named: &[String],
    ) -> Result<Self> {
        let config: Config = settings.read()?;
        if config.link == Link::Probit && (config.nests.is_some() || !random.is_empty()) {
            return Err(settings.error(
                "link",
                "probit does not combine with nests or random coefficients",
                "keep one of them",
            ));
        }
        if let Some(nests) = config.nests.as_ref().filter(|nests| !columns.contains(nests)) {
            return Err(settings.locate("nests", Error::unknown("column", nests, columns)));
        }
        if random.is_empty() {
            let keys = ["integration", "distribution", "demographics", "inner_loop", "simulation_variance"];
            settings.no_effect(&keys, "there are no random coefficients");
            return Ok(config
                .nests
                .map_or(if config.link == Link::Probit { Self::Probit } else { Self::Logit }, Self::Nested));
        }
        if random.len() > limits::RANDOM_COEFFICIENTS {
            let cause =
                format!("{} random coefficients pass the limit of {}", random.len(), limits::RANDOM_COEFFICIENTS);
            return Err(settings.error("", cause, "use fewer"));
        }
        let mut terms: Vec<_> = random.into_iter().map(|term| (term, Distribution::Normal)).collect();
        for (name, distribution) in config.distribution {
            let Some(i) = terms.iter().position(|(term, _)| term.name() == compact(&name)) else {
                let known = terms.iter().map(|(term, _)| term.name());
                return Err(settings.locate("distribution", Error::unknown("random term", &name, known)));
            };
            terms[i].1 = distribution;
        }
        let scheme = config.integration.map(|config| Scheme::new(settings, config, terms.len())).transpose()?;
        let mut random = Random {
            terms,
            scheme,
            nests: config.nests,
            demographics: demographics.to_vec(),
            interactions: Vec::new(),
        };
        let is_named = |name: String| named.iter().any(|named| *named == name || compact(named) == name);
        random.interactions = random.pairs().filter(|&pair| is_named(random.interaction(pair).name())).collect();
        Ok(Self::Mixed(random))
    }

    pub fn random_terms(&self) -> impl Iterator<Item = &Formula> {
        let terms = if let Self::Mixed(random) = self { random.terms.as_slice() } else { &[] };
        terms.iter().map(|(term, _)| term)
    }

    /// The column of nests, if there are any.
    pub fn nests(&self) -> Option<&str> {
        match self {
            Self::Logit | Self::Probit => None,
            Self::Nested(column) => Some(column),
            Self::Mixed(random) => random.nests.as_deref(),
        }
    }

    /// The elements of θ, in order.
    pub fn parameters(&self) -> Vec<Nonlinear> {
        match self {
            Self::Logit | Self::Probit => Vec::new(),
            Self::Nested(_) => {
                vec![Nonlinear { element: Element::Rho, term: String::new(), demographic: String::new() }]
            }
            Self::Mixed(random) => random.layout().elements().iter().map(|&element| random.named(element)).collect(),
        }
    }

    /// The names of the π that are zero because the study does not name them.
    pub fn idle_interactions(&self) -> Vec<String> {
        let Self::Mixed(random) = self else { return Vec::new() };
        random
            .pairs()
            .filter(|pair| !random.interactions.contains(pair))
            .map(|pair| random.interaction(pair).name())
            .collect()
    }

    /// The study's integration rule.
    pub fn scheme(&self) -> Option<&Scheme> {
        if let Self::Mixed(random) = self { random.scheme.as_ref() } else { None }
    }

    /// Settings that have no effect on these data.
    pub fn notes(&self, data: &Dataset) -> impl Iterator<Item = String> {
        let is_idle =
            matches!(self, Self::Mixed(random) if !random.demographics.is_empty() && random.interactions.is_empty());
        let notes = [
            (data.agents.is_some() && self.scheme().is_some(), "the agents' nodes and weights replace `integration`"),
            (is_idle, "no π has a `start`, so the demographics play no part"),
        ];
        notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_string())
    }

    /// The rule's nodes as an agents file, with a market for each row of `ids`, whose columns it repeats.
    pub fn agents(&self, ids: &Table, rng: &mut Rng) -> Result<Table> {
        let Self::Mixed(Random { scheme: Some(scheme), .. }) = self else { return Err(no_rule()) };
        integration::to_agents(&scheme.integration(ids.rows(), rng)?, ids)
    }

    /// The values of the random terms, in market order.
    pub fn characteristics(&self, table: &Table, markets: &Markets) -> Result<Vec<Vec<f64>>> {
        self.random_terms().map(|term| Ok(markets.arrange(&term.values(table)?))).collect()
    }

    /// The agents' column of nodes for each random term: the one drawn for it, or else the first that is free.
    fn node_columns(&self, node_terms: &[String]) -> Vec<String> {
        let own: Vec<_> =
            self.random_terms().map(|term| node_terms.iter().position(|name| name == term.name())).collect();
        let mut free = (0..).filter(|&place| !own.contains(&Some(place)));
        own.iter().filter_map(|place| place.or_else(|| free.next())).map(|place| format!("nodes{place}")).collect()
    }

    /// The demand system on one data set. `rng` serves Monte Carlo integration, and `node_terms` is that of [`Dataset`].
    pub fn demand(
        &self,
        table: &Table,
        agents: Option<&Table>,
        node_terms: &[String],
        markets: &Markets,
        rng: &mut Rng,
    ) -> Result<Demand> {
        let random @ Random { scheme, nests, demographics, interactions, .. } = match self {
            Self::Logit => return Ok(Demand::Logit),
            Self::Nested(column) => return Ok(Demand::Nested(table.groups(column)?.select(&markets.rows))),
            Self::Probit => {
                return match markets.ranges.iter().position(|range| range.len() > 1) {
                    Some(market) => Err(Error::input("binary probit takes one product a market")
                        .at(format!("market {}", markets.labels[market]))),
                    None => Ok(Demand::Probit),
                };
            }
            Self::Mixed(random) => random,
        };
        let integration = match (agents, scheme) {
            (Some(agents), _) => {
                integration::from_agents(agents, markets, &self.node_columns(node_terms), demographics)
                    .map_err(in_agents)?
            }
            (None, _) if !interactions.is_empty() => {
                return Err(Error::input("demographics need a file of agents")
                    .hint("give `--agents FILE`; in a study, draw them under `[dgp.demographics]`"));
            }
            (None, Some(scheme)) => scheme.integration(markets.ranges.len(), rng)?,
            (None, None) => return Err(no_rule()),
        };
        let too_large = |market: &usize| {
            markets.ranges[*market].len().saturating_mul(integration.of(*market).size()) > limits::MARKET_CELLS
        };
        if let Some(market) = (0..markets.ranges.len()).find(too_large) {
            let cause = format!("products times integration nodes pass the limit of {}", limits::MARKET_CELLS);
            return Err(Error::input(cause).at(format!("market {}", markets.labels[market])).hint("use fewer nodes"));
        }
        Ok(Demand::Mixed(Mixture {
            characteristics: self.characteristics(table, markets)?,
            distributions: random.distributions(),
            layout: random.layout(),
            integration,
            nests: nests
                .as_ref()
                .map(|column| table.groups(column).map(|nests| nests.select(&markets.rows)))
                .transpose()?,
        }))
    }
}
