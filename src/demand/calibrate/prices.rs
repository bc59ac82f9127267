//! The first stage: how the endogenous column, which is nearly always the price, follows from the instruments.

use indexmap::{IndexMap, IndexSet};
use serde_json::Value;

use super::{quoted, terms, texts};
use crate::config::Settings;
use crate::data::{Groups, Table, matches};
use crate::demand::model::{Model, PRICES, follows_formulas};
use crate::error::{Error, Result};
use crate::formula::{Formula, names_in};
use crate::numeric::effects::Projection;
use crate::numeric::kernels::dot;
use crate::numeric::sample;

/// A price this many standard deviations above zero is never drawn below it.
const SAFE_DISTANCE: f64 = 7.0;

/// The column that each replication draws anew.
pub(super) struct Price {
    pub name: String,
    /// The columns that the study makes from it, in order, each with its formula.
    pub remade: IndexMap<String, String>,
    /// The columns that are the price under another name or scale.
    aliases: Vec<String>,
    instruments: Vec<Formula>,
    /// The discrete instruments that are no fixed effects.
    discrete: Vec<Formula>,
    /// Whether some term, such as its log, may have no value at a negative price.
    may_need_sign: bool,
}

/// The price, or its log, as `base + slope * shift + sd * shock`. The columns are in the order of the table.
pub(super) struct FirstStage {
    pub is_in_logs: bool,
    /// What the fixed effects and the exogenous terms explain.
    pub base: Vec<f64>,
    /// What is left of a lone instrument after those, or else the fitted part of all instruments.
    pub shift: Vec<f64>,
    pub slope: f64,
    /// The name of a lone instrument.
    pub lone: Option<String>,
    /// The residual over its standard deviation.
    pub shock: Vec<f64>,
    pub sd: f64,
    /// The classical F of the excluded instruments.
    pub f: f64,
}

impl Price {
    /// `None` if no term is endogenous. The columns in `held` are instruments, and keep their values.
    pub fn read(settings: &Settings, model: &Model, section: &Value, held: &[String]) -> Result<Option<Self>> {
        let Some(name) = endogenous_column(settings, model)? else { return Ok(None) };
        let lineage = settings.lineage(settings.columns());
        let origin = lineage.origin(&name);
        let endogenous = || terms(model).filter(|term| model.is_endogenous(term));
        let reads_origin = |term: &&Formula| lineage.inlined(term, origin, Some(&name)).columns().contains(&origin);
        if let Some(term) = endogenous().find(reads_origin).filter(|_| origin != name) {
            let cause = format!("`{}` is made from `{origin}`, but `{name}` is what is drawn anew", term.name());
            return Err(settings.error("linear", cause, format!("make it from `{name}`")));
        }

        // A column that was made from the price follows it, unless the study says that it is an instrument.
        let of_terms: Vec<&str> = endogenous().flat_map(|term| lineage.inputs(term)).chain([name.as_str()]).collect();
        let is_held = |column: &str| {
            let lists = |text: &String| matches(text, column) || names_in(text).any(|name| name == column);
            held.iter().any(lists) && !of_terms.contains(&column)
        };
        let mut remade = IndexMap::new();
        let mut aliases = vec![origin.to_string()];
        for made in settings.definitions.iter().filter(|made| settings.columns().contains(&made.name)) {
            let column = Formula::column(&made.name);
            if made.name == name || is_held(&made.name) || !lineage.reads(&column, origin) {
                continue;
            }
            let is_of_price = origin == name || !reads_origin(&&column);
            match made.text.as_ref().filter(|text| is_of_price && !reads_sales(text)) {
                Some(text) => {
                    let text = if settings.columns().contains(text) { quoted(text) } else { text.clone() };
                    remade.shift_remove(&made.name);
                    remade.insert(made.name.clone(), text);
                }
                None => aliases.push(made.name.clone()),
            }
        }

        let may_need_sign = endogenous().any(|term| !lineage.inlined(term, origin, Some(&name)).is_linear_in(&name));
        let mut price = Self { name, remade, aliases, instruments: Vec::new(), discrete: Vec::new(), may_need_sign };
        let moves = |term: &Formula| term.columns().iter().any(|column| price.replaces(column));
        if let Some(term) = model.excluded.iter().find(|term| moves(term)) {
            let cause = format!("the instrument `{}` would move with each new `{}`", term.name(), price.name);
            return Err(settings.error("instruments", cause, "make it a column of its own under `[data.columns]`"));
        }
        let of_cubes = |key: &str| -> Result<Vec<Formula>> {
            let listed = settings.formulas(key, &texts(&section[key]))?;
            Ok(listed.into_iter().filter(|term| !moves(term)).collect())
        };
        let continuous = of_cubes("continuous")?;
        let mut discrete = of_cubes("discrete")?;
        // A split such as `x > median(x)` is no instrument of its own.
        let included: Vec<&str> = exogenous(model).flat_map(Formula::columns).collect();
        let is_new = |term: &Formula| term.columns().iter().any(|column| !included.contains(column));
        discrete.retain(|term| is_new(term) && !model.absorb.iter().any(|name| name == term.name()));
        discrete.retain(|term| model.excluded.iter().all(|listed| listed.name() != term.name()));
        price.instruments = model.excluded.iter().cloned().chain(continuous).collect();
        price.discrete = discrete;
        Ok(Some(price))
    }

    /// Whether the real values of `column` are of no use once the price is drawn anew.
    pub fn replaces(&self, column: &str) -> bool {
        column == self.name || self.remade.contains_key(column) || self.aliases.iter().any(|alias| alias == column)
    }

    /// The regression in levels or in logs, whichever makes the real prices more likely.
    pub fn first_stage(&self, model: &Model, table: &Table) -> Result<FirstStage> {
        if let Some(term) = terms(model).find(|term| !follows_formulas(term, &model.lineage, table)) {
            let cause = format!("the formula behind `{}` no longer gives its values", term.name());
            return Err(Error::input(cause).hint("make that column last, so that new prices can be put through it"));
        }
        let prices = table.numbers(&self.name)?;
        let in_levels = self.regress(model, table, false, false)?;
        if prices.iter().any(|&price| price <= 0.0) {
            return Ok(in_levels);
        }
        let [on_levels, on_logs] = [false, true].map(|logs| self.regress(model, table, true, logs));
        let in_logs = std::cmp::min_by(on_levels?, on_logs?, |a, b| a.sd.total_cmp(&b.sd));

        // Box and Cox: the two spreads are comparable once that of the log is scaled by the geometric mean.
        let logs: Vec<f64> = prices.iter().map(|&price| libm::log(price)).collect();
        let fits_better = in_logs.sd * libm::exp(sample::mean(&logs)) < in_levels.sd;
        let is_near_zero = |(price, shock): (&f64, &f64)| price / in_levels.sd - shock < SAFE_DISTANCE;
        let is_unsafe = self.may_need_sign && prices.iter().zip(&in_levels.shock).any(is_near_zero);
        Ok(if fits_better || is_unsafe { in_logs } else { in_levels })
    }

    /// With `log_instruments`, each instrument that is positive throughout enters by its log.
    pub fn regress(&self, model: &Model, table: &Table, is_in_logs: bool, log_instruments: bool) -> Result<FirstStage> {
        let rows = table.rows();
        let logged = |values: &[f64]| values.iter().map(|&value| libm::log(value)).collect::<Vec<f64>>();
        let prices = table.numbers(&self.name)?;
        let outcome = if is_in_logs { logged(prices) } else { prices.to_vec() };
        let included: Vec<Vec<f64>> = exogenous(model).map(|term| term.values(table)).collect::<Result<_>>()?;
        let mut names = Vec::new();
        let mut excluded = Vec::new();
        for term in &self.instruments {
            let values = term.values(table)?;
            let is_included = exogenous(model).any(|own| own.name() == term.name());
            let is_logged = log_instruments && !is_included && values.iter().all(|&value| value > 0.0);
            names.push(if is_logged { format!("log({})", term.name()) } else { term.name().to_string() });
            excluded.push(if is_logged { logged(&values) } else { values });
        }

        // Without the excluded instruments, and then with them.
        let mut factors: Vec<Groups> = model.absorb.iter().map(|name| table.groups(name)).collect::<Result<_>>()?;
        let mut short = Projection::new(factors.clone(), rows);
        let short_size = effect_count(&factors) + short.extend(&included)?.len();
        let unexplained = short.residual(outcome.clone())?;
        for term in &self.discrete {
            factors.push(term.groups(table)?);
        }
        let mut long = Projection::new(factors.clone(), rows);
        let mut long_size = effect_count(&factors) + long.extend(&included)?.len();
        let used = long.extend(&excluded)?;
        long_size += used.len();
        let residual = long.residual(outcome.clone())?;
        if rows <= long_size + 1 {
            let cause = format!("{rows} rows are too few for a first stage with {long_size} coefficients");
            return Err(Error::input(cause).hint("use fewer instruments or fixed effects"));
        }

        let sd = (dot(&residual, &residual) / (rows - long_size) as f64).sqrt();
        let fitted: Vec<f64> = unexplained.iter().zip(&residual).map(|(all, rest)| all - rest).collect();
        let f = dot(&fitted, &fitted) / long_size.saturating_sub(short_size) as f64 / (sd * sd);
        let (shift, slope, lone) = match &used[..] {
            [(place, own)] if self.discrete.is_empty() => {
                (own.clone(), dot(own, &fitted) / dot(own, own), Some(names[*place].clone()))
            }
            _ => (fitted, 1.0, None),
        };
        // Where the instruments fix the price, its residual is only rounding.
        let is_exact = sd <= 1e-9 * sample::spread(&outcome);
        let shock = residual.iter().map(|rest| if is_exact { 0.0 } else { rest / sd }).collect();
        let base = outcome.iter().zip(&unexplained).map(|(value, rest)| value - rest).collect();
        Ok(FirstStage { is_in_logs, base, shift, slope, lone, shock, sd, f })
    }
}

fn reads_sales(text: &str) -> bool {
    names_in(text).any(|name| super::SALES.contains(&name))
}

fn exogenous(model: &Model) -> impl Iterator<Item = &Formula> {
    terms(model).filter(|term| !model.is_endogenous(term))
}

/// The coefficients that the factors' dummies have, with the constant, if no factor is nested in another.
fn effect_count(factors: &[Groups]) -> usize {
    1 + factors.iter().map(|groups| groups.count() - 1).sum::<usize>()
}

/// The one column from which the endogenous terms are made.
fn endogenous_column(settings: &Settings, model: &Model) -> Result<Option<String>> {
    let vouched: Vec<&str> = exogenous(model).flat_map(Formula::columns).collect();
    let mut found = IndexSet::new();
    for term in terms(model).filter(|term| model.is_endogenous(term)) {
        let columns = term.columns();
        let is_listed = |column: &&str| model.is_endogenous(&Formula::column(column));
        if model.uses_prices(term) {
            found.insert(PRICES);
        } else if columns.iter().any(is_listed) {
            // Of `p` and a column made from it, only `p` is drawn.
            found.extend(columns.into_iter().filter(is_listed));
        } else {
            found.extend(columns.into_iter().filter(|column| !vouched.contains(column)));
        }
    }
    let is_made = |column: &&str| {
        found.iter().any(|other| other != column && model.lineage.reads(&Formula::column(column), other))
    };
    let sources: Vec<&str> = found.iter().copied().filter(|column| !is_made(column)).collect();
    if sources.len() > 1 {
        let cause = format!("only one endogenous column can be calibrated, but there are `{}`", sources.join("`, `"));
        return Err(settings.error("endogenous", cause, "keep the price, and take the others as exogenous"));
    }
    Ok(sources.first().map(ToString::to_string))
}
