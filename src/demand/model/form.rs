//! The form of demand that a study asks for.

use std::sync::Arc;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::agents::{self, Demographic, NodeSource};
use super::integration::{self, Scheme};
use super::nonlinear::{Named, NestColumn, Nonlinear};
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table, in_agents};
use crate::demand::market::{Demand, Distribution, Element, Integration, Markets, Mixture, Quadrature, ThetaLayout};
use crate::error::{Error, Result};
use crate::formula::{Formula, compact};
use crate::limits;
use crate::numeric::quadrature::Rule;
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
    /// Also nested logit with a ρ for each nest, which has no random term.
    Mixed(Random),
}

#[derive(Default)]
pub(crate) struct Random {
    terms: Vec<(Formula, Distribution)>,
    scheme: Option<Scheme>,
    nests: Option<NestColumn>,
    demographics: Vec<Demographic>,
    /// The σ below the diagonal and the π that the study names. The others are zero.
    further: Vec<Element>,
    /// For each term, whether its draw moves any coefficient. It does not if its column of Σ is held at zero.
    is_draw_used: Vec<bool>,
    importance_weights: bool,
}

/// What a DGP or a method says of tastes, beside the keys that they share.
#[derive(Default)]
pub(crate) struct TasteSettings {
    /// The terms with a random coefficient.
    pub random: Vec<Formula>,
    pub demographics: Vec<Demographic>,
    pub named: Named,
    pub importance_weights: bool,
}

impl Random {
    /// The elements of θ that exist only if the study names them.
    fn optional(&self) -> impl Iterator<Item = Element> {
        let terms = 0..self.terms.len();
        let crosses = terms.clone().flat_map(|term| (0..term).map(move |earlier| Element::Cross { term, earlier }));
        let demographics = self.demographics.len();
        crosses.chain(
            terms.flat_map(move |term| (0..demographics).map(move |demographic| Element::Pi { term, demographic })),
        )
    }

    fn named(&self, element: Element) -> Nonlinear {
        let term_name = |term: usize| self.terms[term].0.name().to_string();
        let partner = match element {
            Element::Cross { earlier, .. } => Some(term_name(earlier)),
            Element::Pi { demographic, .. } => Some(self.demographics[demographic].name().to_string()),
            Element::Rho { place } => self.nests.as_ref().and_then(|nests| nests.owners[place].clone()),
            Element::Mu { .. } | Element::Sigma { .. } => None,
        };
        Nonlinear {
            element,
            term: element.term().map(term_name).unwrap_or_default(),
            partner: partner.unwrap_or_default(),
        }
    }

    fn has_pi(&self) -> bool {
        self.further.iter().any(|element| matches!(element, Element::Pi { .. }))
    }

    fn distributions(&self) -> Vec<Distribution> {
        self.terms.iter().map(|&(_, distribution)| distribution).collect()
    }

    fn layout(&self) -> ThetaLayout {
        ThetaLayout::new(
            &self.distributions(),
            &self.further,
            self.nests.as_ref().map_or(0, |nests| nests.owners.len()),
        )
    }

    fn uses_draw(&self, term: usize, named: &Named) -> bool {
        let below =
            self.further.iter().filter(|element| matches!(element, Element::Cross { earlier, .. } if *earlier == term));
        [&Element::Sigma { term }].into_iter().chain(below).any(|&element| !named.is_zero(&self.named(element).name()))
    }

    fn refuse_above_diagonal(&self, settings: &Settings, named: &Named) -> Result<()> {
        for element in self.optional() {
            let Element::Cross { term, earlier } = element else { continue };
            let above = self.named(Element::Cross { term: earlier, earlier: term }).name();
            if named.has(&above) {
                let fix = format!("write `{}`, with the later random term first", self.named(element).name());
                return Err(settings.error("", format!("`{above}` is above the diagonal of Σ's Cholesky root"), fix));
            }
        }
        Ok(())
    }

    /// The agents' column of nodes for each random term that takes one. `node_terms` is that of [`Dataset`].
    fn node_columns(&self, agents: &Table, node_terms: &[String]) -> Vec<Option<String>> {
        // A term gets the column that was drawn for it, or else the first that is free.
        let assign = |takes_one: &dyn Fn(usize) -> bool| -> Vec<Option<String>> {
            let drawn_for =
                |(term, _): &(Formula, Distribution)| node_terms.iter().position(|name| name == term.name());
            let own: Vec<Option<usize>> = self.terms.iter().map(drawn_for).collect();
            let mut free = (0..).filter(|&place| !own.contains(&Some(place)));
            let place = |term: usize| takes_one(term).then(|| own[term].or_else(|| free.next())).flatten();
            (0..own.len()).map(place).map(|place| place.map(|place| format!("nodes{place}"))).collect()
        };
        // With too few columns for all the terms, those whose draw plays no part go without, as in PyBLP.
        let for_all = assign(&|_| true);
        if for_all.iter().flatten().all(|name| agents.has(name)) {
            for_all
        } else {
            assign(&|term| self.is_draw_used[term])
        }
    }

    /// The study's rule, unless the `agents` bring their own nodes or need none.
    fn rule_in_use(&self, agents: Option<&Table>) -> Option<&Scheme> {
        let is_needed = agents.is_none_or(|agents| !agents::has_nodes(agents) && self.is_draw_used.contains(&true));
        self.scheme.as_ref().filter(|_| is_needed)
    }

    fn integration(
        &self,
        agents: Option<&Table>,
        node_terms: &[String],
        markets: &Markets,
        rng: &mut Rng,
    ) -> Result<Integration> {
        let scheme = self.rule_in_use(agents);
        match agents {
            _ if self.terms.is_empty() => Ok(Integration::Shared(Arc::new(Quadrature::new(Rule::one_type(), false)))),
            Some(agents) if scheme.is_none() && !agents::has_nodes(agents) && self.is_draw_used.contains(&true) => {
                let fix = "add the columns `nodes0`, `nodes1` and so on, or a rule to the study, such as \
                           `integration = { rule = \"halton\", size = 1000 }`";
                Err(in_agents(
                    Error::input("there is no column `nodes0`, and the study has no rule to draw it").hint(fix),
                ))
            }
            Some(agents) => {
                let source =
                    scheme.map_or_else(|| NodeSource::Columns(self.node_columns(agents, node_terms)), NodeSource::Rule);
                agents::integration(agents, markets, &source, &self.demographics, self.importance_weights, rng)
                    .map_err(in_agents)
            }
            None if self.has_pi() => Err(Error::input("demographics need a file of agents")
                .hint("give `--agents FILE`; in a study, draw them under `[dgp.demographics]`")),
            None => scheme.ok_or_else(no_rule)?.integration(markets.ranges.len(), rng),
        }
    }
}

fn no_rule() -> Error {
    Error::input("random coefficients need an integration rule")
        .hint("add, for example, `integration = { rule = \"halton\", size = 1000 }`")
}

impl Form {
    /// `columns` holds the data's columns.
    pub fn read(settings: &Settings, tastes: TasteSettings, columns: &[String]) -> Result<Self> {
        let TasteSettings { random, demographics, named, importance_weights } = tastes;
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
        let nests = config.nests.map(|column| NestColumn::new(column, &named));
        if random.is_empty() {
            let keys = [
                "integration",
                "distribution",
                "demographics",
                "importance_weights",
                "inner_loop",
                "simulation_variance",
            ];
            settings.no_effect(&keys, "there are no random coefficients");
            return Ok(match nests {
                None if config.link == Link::Probit => Self::Probit,
                None => Self::Logit,
                Some(nests) if nests.has_one_rho() => Self::Nested(nests.column),
                nests => Self::Mixed(Random { nests, ..Random::default() }),
            });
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
        let mut random = Random { terms, nests, demographics, importance_weights, ..Random::default() };
        random.refuse_above_diagonal(settings, &named)?;
        random.further = random.optional().filter(|&element| named.has(&random.named(element).name())).collect();
        random.is_draw_used = (0..random.terms.len()).map(|term| random.uses_draw(term, &named)).collect();
        random.scheme =
            config.integration.map(|config| Scheme::new(settings, config, &random.is_draw_used)).transpose()?;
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
            Self::Mixed(random) => random.nests.as_ref().map(|nests| nests.column.as_str()),
        }
    }

    /// The elements of θ, in order.
    pub fn parameters(&self) -> Vec<Nonlinear> {
        match self {
            Self::Logit | Self::Probit => Vec::new(),
            Self::Nested(_) => {
                vec![Nonlinear { element: Element::Rho { place: 0 }, term: String::new(), partner: String::new() }]
            }
            Self::Mixed(random) => random.layout().elements().iter().map(|&element| random.named(element)).collect(),
        }
    }

    /// The names of the σ and π that are zero because the study does not name them.
    pub fn idle_names(&self) -> Vec<String> {
        let Self::Mixed(random) = self else { return Vec::new() };
        let idle = random.optional().filter(|element| !random.further.contains(element));
        idle.map(|element| random.named(element).name()).collect()
    }

    /// The study's integration rule, unless the `agents` take its place.
    pub fn scheme(&self, agents: Option<&Table>) -> Option<&Scheme> {
        if let Self::Mixed(random) = self { random.rule_in_use(agents) } else { None }
    }

    /// Settings that have no effect on these data.
    pub fn notes(&self, data: &Dataset) -> impl Iterator<Item = String> {
        let is_idle = matches!(self, Self::Mixed(random) if !random.demographics.is_empty() && !random.has_pi());
        let is_replaced = self.scheme(None).is_some() && self.scheme(data.agents.as_ref()).is_none();
        let notes = [
            (is_replaced, "the agents' nodes and weights replace `integration`"),
            (is_idle, "no π has a `start`, so the demographics play no part"),
        ];
        notes.into_iter().filter(|(applies, _)| *applies).map(|(_, note)| note.to_string())
    }

    /// A sentence on where the nodes and the weights of a file of agents come from.
    pub fn describe_agents(&self, data: &Dataset) -> Option<String> {
        let Self::Mixed(random) = self else { return None };
        let agents = data.agents.as_ref().filter(|_| !random.terms.is_empty())?;
        let weights = if agents.has("weights") { "" } else { " The agents of a market have equal weights." };
        if random.rule_in_use(Some(agents)).is_some() {
            return Some(format!("Nodes: from `integration`, since the agents have none.{weights}"));
        }
        let assigned = |(column, term): (Option<String>, &Formula)| match column {
            Some(column) => format!("`{column}` for `{}`", term.name()),
            None => format!("none for `{}`", term.name()),
        };
        let columns = random.node_columns(agents, &data.node_terms).into_iter().zip(self.random_terms());
        Some(format!("Nodes: {}.{weights}", columns.map(assigned).collect::<Vec<_>>().join(", ")))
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

    /// The demand system on one data set. `rng` serves Monte Carlo integration, and `node_terms` is that of [`Dataset`].
    pub fn demand(
        &self,
        table: &Table,
        agents: Option<&Table>,
        node_terms: &[String],
        markets: &Markets,
        rng: &mut Rng,
    ) -> Result<Demand> {
        let random = match self {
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
        let integration = random.integration(agents, node_terms, markets, rng)?;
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
            nests: random
                .nests
                .as_ref()
                .map(|nests| nests.nests(table.groups(&nests.column)?.select(&markets.rows)))
                .transpose()?,
        }))
    }
}
