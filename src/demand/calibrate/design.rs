//! The calibrated DGP as settings, a template and the sentences that say what it assumes.

use serde_json::{Map, Value, json};

use super::prices::FirstStage;
use super::shocks::Shocks;
use super::{Calibrator, quoted};
use crate::data::Table;
use crate::demand::market::{Element, Sales};
use crate::error::Result;
use crate::numeric::sample;

/// A mean of ξ beyond this moves sales by a tenth.
const NOTABLE_MEAN: f64 = 0.1;

/// One line of a study, with the comment above it.
pub(crate) struct Entry {
    pub key: String,
    pub value: Value,
    pub comment: String,
}

/// What a study needs to draw data like the user's.
#[derive(Default)]
pub(crate) struct Design {
    pub template: Table,
    pub constants: Vec<Entry>,
    /// The keys of `[dgp]` but its kind and its template.
    pub settings: Vec<Entry>,
    pub columns: Vec<Entry>,
    /// The parameters that the method estimated.
    pub parameters: Vec<String>,
    pub assumptions: Vec<String>,
    /// Reasons to distrust it.
    pub doubts: Vec<String>,
    /// The names that no new column or constant may take.
    taken: Vec<String>,
}

/// What was estimated.
pub(super) struct Parts<'a> {
    pub sales: &'a Sales,
    pub beta: &'a [f64],
    pub theta: &'a [f64],
    pub stage: Option<FirstStage>,
    pub shocks: Shocks,
}

fn entry(key: &str, value: impl Into<Value>, comment: impl Into<String>) -> Entry {
    Entry { key: key.to_string(), value: value.into(), comment: comment.into() }
}

/// To so many significant digits.
fn rounded(value: f64, digits: usize) -> f64 {
    format!("{value:.*e}", digits - 1).parse().unwrap_or(value)
}

impl Design {
    /// `name`, with underscores after it if the user's data or study have it already.
    fn fresh(&mut self, name: &str) -> String {
        let mut name = name.to_string();
        while self.taken.contains(&name) {
            name.push('_');
        }
        self.taken.push(name.clone());
        name
    }

    fn constant(&mut self, name: &str, value: f64, comment: impl Into<String>) -> String {
        let name = self.fresh(name);
        self.constants.push(entry(&name, rounded(value, 4), comment));
        name
    }

    fn fixed_column(&mut self, name: &str, values: Vec<f64>) -> Result<String> {
        let name = self.fresh(name);
        self.template.insert(&name, values).map(|()| name)
    }
}

impl Calibrator {
    pub(super) fn write_down(&self, table: &Table, parts: &Parts, constants: &[String]) -> Result<Design> {
        let mut design = Design {
            template: table.clone(),
            parameters: self.model.names(),
            taken: table.names().map(String::from).chain(constants.iter().cloned()).collect(),
            ..Design::default()
        };
        self.stale.iter().for_each(|name| design.template.remove(name));
        if !table.has("product_ids") {
            let markets = &parts.sales.markets;
            let places = markets.map(|market, i| (i - markets.ranges[market].start + 1) as f64);
            design.template.insert("product_ids", markets.restore(&places))?;
        }
        design.assumptions.push("The estimates are the truth, with any error or bias that they have.".into());
        design.assumptions.push("The markets, products, characteristics and instruments never change.".into());
        let shock = self.add_price(&mut design, parts)?;
        add_xi(&mut design, parts, shock)?;
        self.add_utility(&mut design, table, parts)?;
        add_sales(&mut design, parts.sales);
        Ok(design)
    }

    /// Gives the name of the price's shock, if the price is drawn.
    fn add_price(&self, design: &mut Design, parts: &Parts) -> Result<Option<String>> {
        let Some((price, stage)) = self.price.as_ref().zip(parts.stage.as_ref()) else {
            design.assumptions.push("No term is endogenous, so any prices are the real ones.".into());
            return Ok(None);
        };
        let outcome = if stage.is_in_logs { format!("log({})", price.name) } else { price.name.clone() };
        let base = design.fixed_column("price_base", stage.base.clone())?;
        let shift = design.fixed_column("price_shift", stage.shift.clone())?;
        let (meaning, moved) = match &stage.lone {
            Some(name) => (format!("The slope of {outcome} on {name}."), format!("the rest of {name}")),
            None => (
                "The strength of the instruments, which is 1 in the data.".to_string(),
                "what the instruments add to that".to_string(),
            ),
        };
        let slope = design.constant("first_stage", stage.slope, meaning);
        let sd = design.constant("price_sd", stage.sd, format!("The standard deviation of the shock to {outcome}."));
        let shock = design.fresh("price_shock");
        design.columns.push(entry(&shock, "normal(0, 1)", ""));
        let sum = format!("{base} + {slope} * {shift} + {sd} * {shock}");
        let comment =
            format!("{base} is what fixed effects and exogenous terms explain of {outcome}, and {shift} is {moved}.");
        design.columns.push(entry(&price.name, if stage.is_in_logs { format!("exp({sum})") } else { sum }, comment));
        design.columns.extend(price.remade.iter().map(|(name, formula)| entry(name, formula.as_str(), "")));
        design.assumptions.push(format!(
            "`{outcome}` is linear in the instruments, with a normal shock: no firm sets it, and the instruments are valid."
        ));
        Ok(Some(shock))
    }

    fn add_utility(&self, design: &mut Design, table: &Table, parts: &Parts) -> Result<()> {
        let model = &self.model;
        let mut beta = Map::new();
        for (term, &coefficient) in model.linear.iter().zip(parts.beta) {
            beta.insert(self.as_written(term, table), json!(rounded(coefficient, 7)));
        }
        let mut comment = "The estimates, which are now the truth.".to_string();
        let mean = sample::mean(&parts.shocks.effect);
        if !model.absorb.is_empty() {
            let effect = design.fixed_column("effect", parts.sales.markets.restore(&parts.shocks.effect))?;
            comment += &format!(" The column {effect} holds the fixed effects.");
            beta.insert(quoted(&effect), json!(1));
            design.assumptions.push("The fixed effects are those that best fit the sales at the estimates.".into());
        } else if mean.abs() > NOTABLE_MEAN {
            design.doubts.push(format!(
                "at these estimates the real ξ has a mean of {mean:.2}, and the study draws it with a mean of 0"
            ));
        }
        design.settings.push(entry("beta", beta, comment));

        let mut tables = ["sigma", "mu", "rho"].map(|key| (key, Map::new()));
        let random: Vec<String> = model.form.random_terms().map(|term| self.as_written(term, table)).collect();
        for (parameter, &value) in model.form.parameters().iter().zip(parts.theta) {
            let value = rounded(value, 7);
            let (place, key, value) = match parameter.element {
                Element::Sigma { term } => (0, random[term].clone(), value.abs()),
                Element::Cross { term, earlier } => (0, format!("{}.{}", random[term], random[earlier]), value),
                Element::Mu { term } => (1, random[term].clone(), value),
                Element::Rho { .. } if !parameter.partner.is_empty() => (2, parameter.partner.clone(), value),
                Element::Rho { .. } => {
                    design.settings.push(entry("rho", value, ""));
                    continue;
                }
                Element::Pi { .. } => continue,
            };
            tables[place].1.insert(key, json!(value));
        }
        let tables = tables.into_iter().filter(|(_, values)| !values.is_empty());
        design.settings.extend(tables.map(|(key, values)| entry(key, values, "")));
        let of_form = if random.is_empty() { &["nests"][..] } else { &["nests", "distribution", "integration"] };
        design.settings.extend(of_form.iter().filter_map(|&key| Some(entry(key, self.section.get(key)?.clone(), ""))));
        Ok(())
    }
}

fn add_xi(design: &mut Design, parts: &Parts, price_shock: Option<String>) -> Result<()> {
    let shocks = &parts.shocks;
    let comment = format!("The standard deviation of ξ. Its standard error is about {}.", rounded(shocks.sd_error, 1));
    let sd = design.constant("xi_sd", shocks.sd, comment);
    let half = design.fixed_column("sells_little", parts.sales.markets.restore(&shocks.sells_little))?;
    let comment = format!("It is this many times as large in the half of the rows that should sell least, {half}.");
    let comment = comment + if shocks.ratio.is_none() { " The data show no difference." } else { "" };
    let ratio = design.constant("xi_sd_ratio", shocks.ratio.unwrap_or(1.0), comment);
    let standard = match price_shock {
        Some(shock) => {
            let meaning = "The correlation of ξ with the shock to the price.";
            let correlation = design.constant("xi_correlation", shocks.correlation, meaning);
            format!("normal({correlation} * {shock}, sqrt(1 - {correlation}^2))")
        }
        None => "normal(0, 1)".to_string(),
    };
    design.columns.push(entry("xi", format!("{sd} * if({half}, {ratio}, 1) * {standard}"), ""));
    design.assumptions.push("ξ is normal, and independent across products and markets.".into());
    if !shocks.has_settled {
        design.doubts.push(format!("the estimate of `{sd}` did not settle, so sweep it"));
    } else if shocks.sd_error > 0.25 * shocks.sd.max(0.2) {
        design.doubts.push(format!("too few rows sell enough to show the spread of ξ well, so sweep `{sd}`"));
    }
    Ok(())
}

fn add_sales(design: &mut Design, sales: &Sales) {
    let Ok(sizes) = sales.sizes() else {
        return design.assumptions.push("The data have no `market_size`, so the shares are exact.".into());
    };
    let is_whole = sizes.iter().all(|size| size.fract() == 0.0);
    design.settings.push(entry("consumers", if is_whole { "market_size" } else { "ceil(market_size)" }, ""));
    let sentence = "Each of `market_size` consumers buys one unit at most, so every zero comes by chance.";
    design.assumptions.push(sentence.into());
}
