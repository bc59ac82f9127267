//! A fitted demand model as a DGP on the user's own markets, as in Section 8.3 of Gandhi, Lu and Shi (2022).

mod design;
mod facts;
mod posterior;
mod prices;
mod shocks;

use indexmap::IndexMap;
use serde_json::Value;

use crate::config::Settings;
use crate::data::Table;
use crate::demand::market::{Element, Sales};
use crate::demand::model::{Form, INDICES, Model};
use crate::error::{Error, Result};
use crate::formula::{Formula, compact, names_in};
use crate::numeric::kernels::add_scaled;
use crate::traits::{Context, Estimate, Fit};
use prices::Price;

pub(crate) use design::{Design, Entry};
pub(crate) use facts::ZERO_SHARE;

const SALES: [&str; 2] = ["shares", "quantity"];

/// What a method's settings say of the model that is to become the truth.
pub(crate) struct Calibrator {
    model: Model,
    /// The method's section as written, with what it takes from `[model]`.
    section: Value,
    /// `None` if no term is endogenous.
    price: Option<Price>,
    /// The columns that the DGP makes anew, or that would be out of date once it has.
    stale: Vec<String>,
}

impl Calibrator {
    /// Refuses a model that no DGP can stand for. `instruments` are those of all the study's methods, as written.
    pub fn read(settings: &Settings, section: Value, instruments: &[String]) -> Result<Self> {
        let model = Model::read(settings)?;
        if matches!(model.form, Form::Probit) {
            return Err(settings.error("link", "a probit model cannot be calibrated", "use a logit model"));
        }
        if model.form.parameters().iter().any(|parameter| matches!(parameter.element, Element::Pi { .. })) {
            let fix = "calibrate the model without them, and add `[dgp.demographics]` and `pi` to the study";
            return Err(settings.error("demographics", "a model with demographics cannot be calibrated", fix));
        }
        let rhos: Vec<_> = model.form.parameters().into_iter().filter(|parameter| parameter.element.is_rho()).collect();
        if rhos.len() > 1 && rhos.iter().any(|rho| rho.partner.is_empty()) {
            let fix = "give every nest a ρ of its own, or all the same one";
            return Err(settings.error("nests", "a DGP cannot have one ρ for only some of the nests", fix));
        }
        let lineage = settings.lineage(settings.columns());
        let is_of_sales = |term: &Formula| {
            SALES.iter().any(|sales| lineage.reads(term, sales) || lineage.reads(term, lineage.origin(sales)))
        };
        if let Some(term) = terms(&model).chain(&model.excluded).find(|term| is_of_sales(term)) {
            let cause = format!("`{}` is made from the sales, which each replication draws anew", term.name());
            return Err(settings.error("", cause, "leave it out; for a nested logit, set `nests`"));
        }
        let names = ["linear", "random", "instruments", "absorb", "nests", "continuous", "discrete", "cluster"];
        for text in names.iter().flat_map(|key| texts(&section[key])) {
            let is_reserved = |name: &&str| *name == "xi" || INDICES.iter().any(|(index, _)| index == name);
            if let Some(name) = names_in(&text).filter(is_reserved).find(|name| settings.constant(name).is_none()) {
                let cause = format!("the model uses a column `{name}`, and a DGP keeps that name for itself");
                return Err(settings.error("", cause, "give it another name under `[data.columns]`"));
            }
        }
        let price = Price::read(settings, &model, &section, instruments)?;
        let is_stale = |name: &&String| {
            let is_price = price.as_ref().is_some_and(|price| price.replaces(name));
            let is_reserved = *name == "xi" || INDICES.iter().any(|(index, _)| index == name);
            // The shares may have been made from the market size alone, as from one column.
            is_price || is_reserved || (is_of_sales(&Formula::column(name)) && *name != "market_size")
        };
        let stale = settings.columns().iter().filter(is_stale).cloned().collect();
        Ok(Self { model, section, price, stale })
    }

    /// The DGP in which `fit` is the truth. `taken` are the names of the study's constants.
    pub fn design(&self, table: &Table, fit: &Fit, taken: &[String], context: &Context) -> Result<Design> {
        let model = &self.model;
        let sales = Sales::of(table)?;
        let markets = &sales.markets;
        if sales.zero_share() > 0.0 && sales.sizes().is_err() {
            let error = Error::input("the data have zero shares but no `market_size`, so no sales can be drawn");
            return Err(error.hint("give the number of consumers in each market"));
        }

        // The truth: the estimates, with the parameters that were held fixed.
        let estimates = self.estimates(fit)?;
        let demand = model.form.demand(table, None, &[], markets, &mut context.rng("integration"))?;
        let search = model.parameters.search(&demand)?;
        let free: Vec<f64> = search.names.iter().map(|name| estimates[name]).collect();
        let theta = search.theta(&free);
        let mut beta = Vec::new();
        let mut explained = vec![0.0; table.rows()];
        for (term, fixed) in model.linear.iter().zip(&model.parameters.fixed_linear) {
            let coefficient = fixed.unwrap_or_else(|| estimates[&format!("beta.{}", term.name())]);
            add_scaled(&mut explained, coefficient, &markets.arrange(&term.values(table)?));
            beta.push(coefficient);
        }

        // What moves the price, and then what is left of mean utility: the fixed effects and ξ.
        let stage = self.price.as_ref().map(|price| price.first_stage(model, table)).transpose()?;
        let effects = model.linear_part(table, markets)?.effects;
        let mut scales = vec![1.0; table.rows()];
        for (place, is_in_nest) in demand.split_by_rho(&scales) {
            add_scaled(&mut scales, -theta[place], &is_in_nest);
        }
        let evidence = shocks::Evidence {
            sales: &sales,
            demand: &demand,
            theta: &theta,
            scales,
            inner: model.parameters.inner,
            explained: &explained,
            effects: &effects,
            price_shock: stage.as_ref().map(|stage| markets.arrange(&stage.shock)),
            is_parallel: context.is_parallel(),
        };
        let shocks = evidence.estimate()?;
        let parts = design::Parts { sales: &sales, beta: &beta, theta: &theta, stage, shocks };
        let mut design = self.write_down(table, &parts, taken)?;
        let rows = fit.estimates.iter().filter(|row| estimates.contains_key(&row.parameter));
        design.doubts.splice(..0, rows.filter_map(doubt));
        Ok(design)
    }

    /// The estimate of each free parameter.
    fn estimates(&self, fit: &Fit) -> Result<IndexMap<String, f64>> {
        let estimate = |name: String| {
            let row = fit.estimates.iter().find(|row| row.parameter == name);
            if let Some(value) = row.and_then(|row| row.estimate) {
                return Ok((name, value));
            }
            let failure = row.and_then(|row| row.failure.as_ref());
            let reason = failure.map(|failure| format!(" (`{}`: {})", failure.status, failure.detail));
            let cause = format!("there is no estimate of `{name}` to take as the truth{}", reason.unwrap_or_default());
            Err(Error::other(cause).hint("find settings with which `estimate` succeeds, or hold it in `fixed`"))
        };
        self.model.names().into_iter().map(estimate).collect()
    }

    /// A term as the study wrote it, which keeps the spaces and backquotes that its name lacks.
    fn as_written(&self, term: &Formula, table: &Table) -> String {
        if table.has(term.name()) {
            return quoted(term.name());
        }
        let mut written = ["linear", "random"].iter().flat_map(|key| texts(&self.section[key]));
        written.find(|text| compact(text) == term.name()).unwrap_or_else(|| term.name().to_string())
    }
}

/// If an estimate is a poor stand-in for the truth.
fn doubt(row: &Estimate) -> Option<String> {
    let name = &row.parameter;
    if let Some((lower, upper)) = row.get("set_lower").zip(row.get("set_upper"))
        && upper - lower > 0.5 * row.estimate?.abs()
    {
        return Some(format!(
            "the data only place `{name}` between {lower:.3} and {upper:.3}, so try other true values"
        ));
    }
    (row.get("at_bound") == Some(1.0)).then(|| format!("`{name}` is at a bound, which is now its true value"))
}

/// The terms of utility.
fn terms(model: &Model) -> impl Iterator<Item = &Formula> {
    model.linear.iter().chain(model.form.random_terms())
}

/// The entries of a setting that is a list, or a single value that stands for one.
pub(crate) fn texts(setting: &Value) -> Vec<String> {
    match setting {
        Value::Array(items) => items.iter().flat_map(texts).collect(),
        Value::String(text) => vec![text.clone()],
        Value::Number(number) => vec![number.to_string()],
        _ => Vec::new(),
    }
}

/// A column's name as a formula reads it.
fn quoted(name: &str) -> String {
    if names_in(name).next() == Some(name) { name.to_string() } else { format!("`{name}`") }
}
