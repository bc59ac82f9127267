//! The keys that ask for costs, diversion, surplus, elasticities and counterfactuals.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::demand::model::{Model, PRICES, QUANTILES};
use crate::error::Result;
use crate::formula::Formula;

/// In a counterfactual, the marginal costs that the fit implies.
pub(super) const COSTS: &str = "costs";
pub(super) const NEGATIVE_COSTS: &str = "cost.negative";
/// The summaries of each counterfactual.
pub(super) const CHANGES: [&str; 4] = ["price_change", "share_change", "surplus_change", "hhi_change"];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Whether to report the marginal costs and markups that Bertrand competition among the `firm_ids` implies.
    markups: bool,
    /// Whether to report diversion to the outside good, and on a user's data the file of all diversion ratios.
    diversion: bool,
    /// Whether to report consumer surplus.
    surplus: bool,
    /// Columns other than `prices` to which demand's elasticity is reported.
    elasticities_to: Vec<String>,
    /// Named changes, each with formulas for any of `firm_ids`, `costs`, `prices`, `keep` and the characteristics.
    counterfactuals: IndexMap<String, String>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Debug)]
pub(super) struct Request {
    pub markups: bool,
    pub diversion: bool,
    pub surplus: bool,
    pub elasticities_to: Vec<String>,
    pub counterfactuals: IndexMap<String, Change>,
}

/// What a counterfactual changes. Each formula reads the data as observed.
#[derive(Debug, Default)]
pub(super) struct Change {
    pub firms: Option<Formula>,
    pub costs: Option<Formula>,
    /// With these, no firm chooses its prices.
    pub prices: Option<Formula>,
    pub keep: Option<Formula>,
    pub characteristics: Vec<(String, Formula)>,
}

impl Change {
    fn needs_costs(&self) -> bool {
        self.prices.as_ref().is_none_or(|prices| prices.columns().contains(&COSTS))
    }

    /// Takes one entry of the counterfactual, which stands at `key`.
    fn add(&mut self, settings: &Settings, model: &Model, key: &str, column: &str, text: &str) -> Result<()> {
        if [COSTS, PRICES].contains(&column) {
            let columns = [settings.columns(), &[COSTS.to_string()]].concat();
            let formula = Some(settings.compile(key, text, &columns, false)?);
            *(if column == COSTS { &mut self.costs } else { &mut self.prices }) = formula;
        } else if column == "firm_ids" {
            self.firms = Some(settings.formula(key, text)?);
        } else if column == "keep" {
            self.keep = Some(settings.formula(key, text)?);
        } else {
            check_characteristic(settings, model, key, column)?;
            self.characteristics.push((column.to_string(), settings.formula(key, text)?));
        }
        if self.prices.is_some() && self.costs.is_some() {
            return Err(settings.error(key, "with given `prices`, `costs` change nothing", "keep one of them"));
        }
        Ok(())
    }
}

fn check_characteristic(settings: &Settings, model: &Model, key: &str, column: &str) -> Result<()> {
    settings.column(key, column)?;
    if column == PRICES || column == model.lineage.origin(PRICES) {
        let fix = "a counterfactual can set `prices`, and `elasticities = true` gives the elasticities to it";
        return Err(settings.error(key, format!("`{column}` is the price"), fix));
    }
    let is_fixed = ["market_ids", "product_ids", "shares", "quantity", "market_size"].contains(&column)
        || model.form.nests() == Some(column)
        || model.absorb.iter().any(|absorbed| absorbed == column);
    if is_fixed {
        let fix = "name a column that a term of `linear` or `random` reads";
        return Err(settings.error(key, format!("`{column}` is no characteristic that can change"), fix));
    }
    Ok(())
}

impl Request {
    pub fn read(settings: &Settings, model: &Model) -> Result<Self> {
        let Config { markups, diversion, surplus, elasticities_to, counterfactuals: entries } = settings.read()?;
        let terms = || model.linear.iter().chain(model.form.random_terms());
        let mut counterfactuals: IndexMap<String, Change> = IndexMap::new();
        for (entry, text) in &entries {
            let key = format!("counterfactuals.{entry}");
            let Some((name, column)) = entry.split_once('.').filter(|(name, _)| !name.is_empty()) else {
                let fix =
                    "give each a name, as in `counterfactuals.merger.firm_ids = \"if(firm_ids == 2, 1, firm_ids)\"`";
                return Err(settings.error(&key, "a counterfactual is a table of changes", fix));
            };
            counterfactuals.entry(name.to_string()).or_default().add(settings, model, &key, column, text)?;
        }
        for (i, column) in elasticities_to.iter().enumerate() {
            check_characteristic(settings, model, "elasticities_to", column)?;
            if elasticities_to[..i].contains(column) {
                return Err(settings.error("elasticities_to", format!("`{column}` stands twice"), "remove one"));
            }
            if !terms().any(|term| model.lineage.reads(term, column)) {
                let fix = "add it to `linear` or `random`";
                return Err(settings.error("elasticities_to", format!("no term of utility reads `{column}`"), fix));
            }
        }
        let priced = [
            ("markups", markups),
            ("diversion", diversion),
            ("surplus", surplus),
            ("counterfactuals", !entries.is_empty()),
        ];
        if let Some((key, _)) = priced.iter().find(|(_, is_asked)| *is_asked)
            && !terms().any(|term| model.uses_prices(term))
        {
            return Err(settings.error(key, "no term of utility uses `prices`", "add one, or remove this key"));
        }
        Ok(Self { markups, diversion, surplus, elasticities_to, counterfactuals })
    }

    pub fn is_empty(&self) -> bool {
        !self.needs_prices() && self.elasticities_to.is_empty()
    }

    pub fn needs_prices(&self) -> bool {
        self.markups || self.diversion || self.needs_surplus()
    }

    pub fn needs_surplus(&self) -> bool {
        self.surplus || !self.counterfactuals.is_empty()
    }

    pub fn needs_costs(&self) -> bool {
        self.markups || self.counterfactuals.values().any(Change::needs_costs)
    }

    /// The summaries, in the order of their rows.
    pub fn names(&self) -> Vec<String> {
        let spread = |of: &str| {
            let parts = ["mean"].into_iter().chain(QUANTILES.map(|(part, _)| part));
            parts.map(|part| format!("{of}.{part}")).collect::<Vec<_>>()
        };
        let mut names: Vec<String> =
            self.elasticities_to.iter().flat_map(|column| spread(&format!("elasticity.{column}"))).collect();
        if self.markups {
            names.extend(spread("markup"));
            names.extend(["cost.mean", NEGATIVE_COSTS].map(String::from));
        }
        names.extend(self.diversion.then(|| "diversion.outside".to_string()));
        names.extend(self.surplus.then(|| "surplus.mean".to_string()));
        names.extend(self.counterfactuals.keys().flat_map(|name| CHANGES.map(|change| format!("{name}.{change}"))));
        names
    }
}
