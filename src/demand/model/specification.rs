//! The `[model]` keys that every demand method reads.

use schemars::JsonSchema;
use serde::Deserialize;

use super::elasticity::{self, Elasticities};
use super::parameters::{Coefficients, Parameters};
use super::prices::{PRICES, lineage, uses_prices};
use super::{CostEquation, Demographic, Form, TasteSettings};
use crate::config::{Keys, Settings};
use crate::data::{Groups, Table};
use crate::demand::market::Markets;
use crate::error::{Error, Result};
use crate::formula::{Formula, Lineage, compact};
use crate::numeric::effects::absorb;
use crate::numeric::kernels::add_scaled;
use crate::numeric::linear::{Basis, norm};
use crate::traits::Estimate;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The terms of mean utility.
    linear: Vec<String>,
    /// The terms with a random coefficient.
    #[serde(default)]
    random: Vec<String>,
    /// Columns of the agents file, or formulas of them. Each `pi.TERM.DEMOGRAPHIC` with a `start` is estimated.
    #[serde(default)]
    demographics: Vec<String>,
    /// Whether the agents' weights are used as they are, even where those of a market do not sum to 1.
    #[serde(default)]
    importance_weights: bool,
    /// The excluded instruments.
    #[serde(default)]
    instruments: Vec<String>,
    /// Columns or terms that are correlated with ξ, as is all that is made from them. By default `prices`.
    endogenous: Option<Vec<String>>,
    /// Columns whose groups each have a fixed effect.
    #[serde(default)]
    absorb: Vec<String>,
    /// The confidence level of intervals. 0.95 by default.
    level: Option<f64>,
    /// Further levels, whose intervals get columns such as `lower.90`.
    #[serde(default)]
    levels: Vec<f64>,
    /// Whether to report own-price elasticities if a term uses `prices`. By default, only on a user's data.
    elasticities: Option<bool>,
    /// Whether to add the mean cross elasticity, and on a user's data the file of all elasticities.
    #[serde(default)]
    cross_elasticities: bool,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::form::keys()).and(super::parameters::keys())
}

pub(crate) struct Model {
    pub linear: Vec<Formula>,
    /// The linear terms that instrument themselves.
    pub exogenous: Vec<Formula>,
    pub excluded: Vec<Formula>,
    /// The columns and terms that are correlated with ξ, along with all that is made from them.
    endogenous: Vec<String>,
    pub lineage: Lineage,
    pub is_simulated: bool,
    pub absorb: Vec<String>,
    pub form: Form,
    /// The supply side, if its moments join those of demand.
    pub costs: Option<CostEquation>,
    pub parameters: Parameters,
    pub level: f64,
    pub levels: Vec<f64>,
    pub has_elasticities: bool,
    has_cross: bool,
    /// Whether every own and cross elasticity goes to a file.
    pub has_matrix: bool,
    /// Whether GMM may run with fewer moments than parameters.
    pub may_lack_moments: bool,
}

/// The linear part of mean utility, or of cost, on one data set.
pub(crate) struct LinearPart {
    /// The terms whose coefficients are estimated.
    pub columns: Vec<Vec<f64>>,
    /// The sum of the terms whose coefficients are fixed.
    pub offset: Vec<f64>,
    pub effects: Vec<Groups>,
}

impl Model {
    /// A model of demand alone.
    pub fn read(settings: &Settings) -> Result<Self> {
        Self::with_costs(settings, None)
    }

    pub fn with_costs(settings: &Settings, costs: Option<CostEquation>) -> Result<Self> {
        let config: Config = settings.read()?;
        settings.column("", "market_ids").map_err(|error| error.hint("demand data need that column"))?;
        let linear = settings.formulas("linear", &config.linear)?;
        let random = settings.formulas("random", &config.random)?;
        let demographics: Vec<_> = config.demographics.iter().map(|text| Demographic::read(settings, text)).collect();
        let names: Vec<&str> = demographics.iter().map(Demographic::name).collect();
        if let Some(i) = (0..names.len()).find(|&i| names[..i].contains(&names[i])) {
            return Err(settings.error("demographics", format!("`{}` stands twice", names[i]), "remove one"));
        }
        let named = Parameters::named(settings)?;
        let tastes = TasteSettings { random, demographics, named, importance_weights: config.importance_weights };
        let form = Form::read(settings, tastes, settings.columns())?;
        let lineage = lineage(settings, settings.columns());
        let coefficients = Coefficients {
            beta: linear.iter().map(beta_name).collect(),
            gamma: costs.iter().flat_map(CostEquation::gamma_names).collect(),
            alpha: linear.iter().filter(|term| costs.is_some() && uses_prices(term, &lineage)).map(beta_name).collect(),
        };
        let parameters = Parameters::read(settings, &form, &coefficients)?;
        let absorb = config.absorb.iter().map(|name| settings.column("absorb", name)).collect::<Result<Vec<_>>>()?;
        let free_constant = linear
            .iter()
            .zip(&parameters.fixed_linear)
            .find(|(term, fixed)| term.columns().is_empty() && fixed.is_none());
        if let Some((term, _)) = free_constant.filter(|_| !absorb.is_empty()) {
            return Err(settings.error(
                "linear",
                format!("the fixed effects absorb the constant `{}`", term.name()),
                "remove it",
            ));
        }
        let endogenous = read_endogenous(settings, config.endogenous.as_deref(), &lineage)?;
        let levels: Vec<f64> =
            config.levels.iter().map(|&level| settings.between("levels", level, 0.0, 1.0)).collect::<Result<_>>()?;
        if (0..levels.len())
            .any(|i| levels[..i].iter().any(|&earlier| level_suffix(earlier) == level_suffix(levels[i])))
        {
            return Err(settings.error("levels", "a level stands twice", "remove one"));
        }
        if !linear.iter().chain(form.random_terms()).any(|term| uses_prices(term, &lineage)) {
            settings.no_effect(&["elasticities", "cross_elasticities"], "no term uses `prices`");
        }
        if absorb.is_empty() {
            settings.no_effect(&["report_effects", "effects_correction"], "there are no fixed effects in `absorb`");
        }
        let mut model = Self {
            has_elasticities: settings.or_default(
                "elasticities",
                config.elasticities,
                !settings.is_simulated || config.cross_elasticities,
            ) && linear.iter().chain(form.random_terms()).any(|term| uses_prices(term, &lineage)),
            has_cross: config.cross_elasticities,
            may_lack_moments: false,
            has_matrix: config.cross_elasticities && !settings.is_simulated,
            levels,
            endogenous,
            lineage,
            is_simulated: settings.is_simulated,
            exogenous: Vec::new(),
            excluded: settings.formulas("instruments", &config.instruments)?,
            level: settings.between("level", settings.or_default("level", config.level, 0.95), 0.0, 1.0)?,
            linear,
            absorb,
            form,
            costs,
            parameters,
        };
        model.exogenous = model.linear.iter().filter(|term| !model.is_endogenous(term)).cloned().collect();
        if model.names().is_empty() && model.absorb.is_empty() {
            return Err(settings.error(
                "linear",
                "there is nothing to estimate",
                "add a term, or free a fixed parameter",
            ));
        }
        model.check_costs(settings)?;
        Ok(model)
    }

    /// Whether a term is listed in `endogenous`, or reads a listed column or one that was made from it.
    pub fn is_endogenous(&self, term: &Formula) -> bool {
        self.endogenous.iter().any(|source| self.lineage.reads(term, source))
    }

    /// Whether a term reads the price, or a column that was made from it.
    pub fn uses_prices(&self, term: &Formula) -> bool {
        uses_prices(term, &self.lineage)
    }

    pub fn free_linear(&self) -> impl Iterator<Item = &Formula> {
        self.linear.iter().zip(&self.parameters.fixed_linear).filter(|(_, fixed)| fixed.is_none()).map(|(term, _)| term)
    }

    /// The names of the estimated parameters: β, θ, and with a supply side γ.
    pub fn names(&self) -> Vec<String> {
        let gamma = self.free_cost_terms().map(|term| format!("gamma.{}", term.name()));
        self.free_linear().map(beta_name).chain(self.parameters.names()).chain(gamma).collect()
    }

    /// [`Model::names`], then the elasticities.
    pub fn reported(&self) -> Vec<String> {
        self.names().into_iter().chain(elasticity::names(self.has_cross).filter(|_| self.has_elasticities)).collect()
    }

    pub fn elasticities(&self, table: &Table, markets: &Markets) -> Result<Option<Elasticities>> {
        let linear = self.linear.iter().zip(self.parameters.fixed_linear.iter().copied());
        self.has_elasticities
            .then(|| Elasticities::new(linear, self.form.random_terms(), &self.lineage, table, markets, self.has_cross))
            .transpose()
    }

    /// The place of the free linear term that uses the price, if there is just one.
    pub fn price_coefficient(&self) -> Option<usize> {
        let mut found = self.free_linear().enumerate().filter(|(_, term)| self.uses_prices(term));
        found.next().filter(|_| found.next().is_none()).map(|(k, _)| k)
    }

    /// Adds a standard error and the normal interval at each level.
    pub fn with_se(&self, row: Estimate, se: f64) -> Estimate {
        self.levels.iter().fold(row.with_se(se, self.level), |row, &level| {
            let other = row.clone().with_se(se, level);
            let suffix = level_suffix(level);
            row.with(format!("lower{suffix}"), other.lower.unwrap_or(f64::NAN))
                .with(format!("upper{suffix}"), other.upper.unwrap_or(f64::NAN))
        })
    }

    pub fn linear_part(&self, table: &Table, markets: &Markets) -> Result<LinearPart> {
        LinearPart::new("linear", &self.linear, &self.parameters.fixed_linear, &self.absorb, table, markets)
    }
}

impl LinearPart {
    /// Refuses a term, of this `kind`, that the others or the effects of the `absorbed` columns already explain.
    pub(super) fn new(
        kind: &str,
        terms: &[Formula],
        fixed: &[Option<f64>],
        absorbed: &[String],
        table: &Table,
        markets: &Markets,
    ) -> Result<Self> {
        let effects =
            absorbed.iter().map(|name| Ok(table.groups(name)?.select(&markets.rows))).collect::<Result<Vec<_>>>()?;
        let mut columns = Vec::new();
        let mut offset = vec![0.0; markets.rows.len()];
        let mut basis = Basis::default();
        for (term, fixed) in terms.iter().zip(fixed) {
            let values = markets.arrange(&term.values(table)?);
            if let Some(coefficient) = fixed {
                add_scaled(&mut offset, *coefficient, &values);
            } else if basis.add(absorb(values.clone(), &effects)?, norm(&values)) {
                columns.push(values);
            } else {
                let others = if effects.is_empty() {
                    "the terms before it"
                } else {
                    "the fixed effects and the terms before it"
                };
                return Err(Error::input(format!("the {kind} term `{}` is a combination of {others}", term.name()))
                    .hint("remove it"));
            }
        }
        Ok(Self { columns, offset, effects })
    }
}

/// The names of the `listed` columns and terms, and of the columns that are the price under another name or scale.
fn read_endogenous(settings: &Settings, listed: Option<&[String]>, lineage: &Lineage) -> Result<Vec<String>> {
    let terms = listed.map(|listed| settings.formulas("endogenous", listed)).transpose()?;
    let listed = terms.map(|terms| terms.iter().map(|term| term.name().to_string()).collect());
    let mut names = settings.or_default("endogenous", listed, vec![PRICES.to_string()]);
    if names.iter().any(|name| name == PRICES) {
        names.push(lineage.origin(PRICES).to_string());
    }
    // A column's name may hold spaces, which the name of a formula does not.
    names.extend(names.iter().map(|name| compact(name)).collect::<Vec<_>>());
    names.sort_unstable();
    names.dedup();
    Ok(names)
}

/// `.95` for 0.95.
pub(crate) fn level_suffix(level: f64) -> String {
    format!(".{}", (level * 1e8).round() / 1e6)
}

fn beta_name(term: &Formula) -> String {
    format!("beta.{}", term.name())
}
