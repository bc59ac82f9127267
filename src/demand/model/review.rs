//! Says what a model assumes of a data set, and warns of the usual slips in writing one.

use indexmap::IndexSet;

use super::prices::{PRICES, follows_formulas, is_price_alone};
use super::{Form, Model};
use crate::cleaning::is_unrecorded;
use crate::data::{Dataset, Table};
use crate::demand::market::{Markets, Sales};
use crate::error::Result;
use crate::formula::Formula;
use crate::traits::Context;
use crate::warning::Warning;

/// Where some product sold this few units, others will have sold none.
const FEW_UNITS: f64 = 10.5;
/// The names in a list beyond this many are only counted.
const LISTED: usize = 12;

impl Model {
    /// Describes the specification, and gives the warnings that all demand methods share.
    /// `markets` has the rows that the method uses, and `excluded` the excluded instruments that it uses.
    pub fn review(&self, data: &Dataset, markets: &Markets, excluded: &[Formula], context: &Context) {
        let table = &data.table;
        context.describe(format!("Endogenous terms: {}.", listed(self.endogenous_terms())));
        context.describe(format!("Excluded instruments: {}.", listed(excluded.iter().map(Formula::name))));
        context.describe(format!("Fixed effects: {}.", listed(self.absorb.iter().map(String::as_str))));
        if let Some(costs) = &self.costs {
            let endogenous = costs.terms.iter().filter(|term| self.is_endogenous_cost(term));
            context.describe(format!("Endogenous cost terms: {}.", listed(endogenous.map(Formula::name))));
            context
                .describe(format!("Excluded cost instruments: {}.", listed(costs.excluded.iter().map(Formula::name))));
        }
        self.form.describe_agents(data).into_iter().for_each(|sentence| context.describe(sentence));
        let warnings = [
            self.idle_instruments(),
            self.exogenous_price().or_else(|| self.price_as_instrument()),
            self.price_in_disguise(table, markets),
            self.exogenous_sales(),
            self.unused_nests(table),
            self.outdated_formula(table),
            self.unrecorded_columns(table, markets, excluded),
        ];
        warnings.into_iter().flatten().for_each(|warning| context.warn(warning));
    }

    /// [`Model::review`] for the methods that keep zero shares and resample markets, with their own warnings.
    pub fn review_with_zeros(
        &self,
        data: &Dataset,
        sales: &Sales,
        excluded: &[Formula],
        context: &Context,
    ) -> Result<()> {
        self.review(data, &sales.markets, excluded, context);
        if !self.is_simulated && lists_only_sales(&data.table, sales)? {
            let text = "no row has zero sales, yet some products sold very few units and some are missing from \
                        markets, so the file seems to list only sales; without the zeros this method is as biased as \
                        one that drops them, so set `add_zeros = true` and `period` under [data]";
            context.warn(Warning::new("only_sales", text));
        }
        if has_clusters_across_markets(&data.table, &sales.markets) {
            let text = "the column `clustering_ids`, by which PyBLP clusters, is unused: this method takes markets as \
                        independent, and those clusters span markets";
            context.warn(Warning::new("unused_clustering_ids", text));
        }
        Ok(())
    }

    /// The linear terms, then the random ones.
    fn terms(&self) -> impl Iterator<Item = &Formula> {
        self.linear.iter().chain(self.form.random_terms())
    }

    fn endogenous_terms(&self) -> impl Iterator<Item = &str> {
        self.terms().filter(|term| self.is_endogenous(term)).map(Formula::name)
    }

    fn exogenous_terms(&self) -> impl Iterator<Item = &Formula> {
        self.terms().filter(|term| !self.is_endogenous(term))
    }

    fn idle_instruments(&self) -> Option<Warning> {
        let is_linear = matches!(self.form, Form::Logit | Form::Probit);
        let text = "instruments are listed, but no term is endogenous and none is random, so every term instruments \
                    itself as in OLS; list the terms that need instruments in `endogenous`";
        (is_linear && !self.excluded.is_empty() && self.endogenous_terms().next().is_none())
            .then(|| Warning::new("nothing_endogenous", text))
    }

    fn exogenous_price(&self) -> Option<Warning> {
        let term = self.exogenous_terms().find(|term| self.uses_prices(term))?;
        let text = format!(
            "`endogenous` leaves out `prices`, so `{}` is taken as exogenous; add `prices` to it unless that is meant",
            term.name()
        );
        Some(Warning::new("exogenous_price", text))
    }

    /// A cost that is worked out from the price and a margin is an instrument. The price's square is not.
    fn price_as_instrument(&self) -> Option<Warning> {
        let instrument =
            self.excluded.iter().find(|term| self.is_endogenous(term) && is_price_alone(term, &self.lineage))?;
        let text = format!(
            "the instrument `{}` is a function of the price alone, so the price is in effect taken as exogenous; \
             remove it",
            instrument.name()
        );
        Some(Warning::new("exogenous_price", text))
    }

    /// A term that stands for the price, though no formula ties it to `prices`.
    fn price_in_disguise(&self, table: &Table, markets: &Markets) -> Option<Warning> {
        let prices = table.numbers(PRICES).ok()?;
        let recipe = self.lineage.recipe(self.lineage.origin(PRICES));
        let parts = recipe.map(Formula::columns).unwrap_or_default();
        let has_price = self.terms().any(|term| self.uses_prices(term));
        let is_disguised = |term: &&Formula| {
            let inputs = self.lineage.inputs(term);
            let shared = parts.iter().filter(|part| inputs.contains(part)).count();
            // One part alone, such as the size of a pack, is a characteristic if the price has a term of its own.
            let is_made_alike = shared > 0 && (shared == parts.len() || !has_price);
            let mut columns = term.columns().into_iter().filter_map(|column| table.numbers(column).ok());
            is_made_alike || columns.any(|values| is_monotone_in(values, prices, &markets.rows))
        };
        let is_at_risk = |term: &&Formula| {
            let is_wrongly_exogenous = !self.is_endogenous(term) && self.is_endogenous(&Formula::column(PRICES));
            !self.uses_prices(term) && (is_wrongly_exogenous || self.has_elasticities)
        };
        let term = self.terms().filter(is_at_risk).find(is_disguised)?;
        let exogenous = if self.is_endogenous(term) { "" } else { "is taken as exogenous and " };
        let text = format!(
            "`{}` seems to be a function of the price, but it {exogenous}does not move with the price in \
             elasticities; write it as a formula of `prices`",
            term.name()
        );
        Some(Warning::new("price_in_disguise", text))
    }

    fn exogenous_sales(&self) -> Option<Warning> {
        let uses_sales = |term: &&Formula| ["shares", "quantity"].iter().any(|sales| self.lineage.reads(term, sales));
        let term = self.exogenous_terms().find(uses_sales)?;
        let text =
            format!("`{}` is made from the sales, but is taken as exogenous; list it in `endogenous`", term.name());
        Some(Warning::new("exogenous_sales", text))
    }

    fn unused_nests(&self, table: &Table) -> Option<Warning> {
        let text = "the column `nesting_ids`, which makes PyBLP fit a nested logit, is unused as nests; set \
                    `nests = \"nesting_ids\"` to fit one";
        (table.has("nesting_ids") && self.form.nests().is_none()).then(|| Warning::new("unused_nesting_ids", text))
    }

    fn outdated_formula(&self, table: &Table) -> Option<Warning> {
        let mut priced = self.terms().filter(|term| self.has_elasticities && self.uses_prices(term));
        let term = priced.find(|term| !follows_formulas(term, &self.lineage, table))?;
        let text = format!(
            "the formulas behind `{}` no longer give its values, since rows were dropped or a column was replaced \
             afterwards, so the elasticities are not reliable; write the formula in the term itself",
            term.name()
        );
        Some(Warning::new("outdated_formula", text))
    }

    /// Columns that were not recorded where nothing was sold give the outcome away.
    fn unrecorded_columns(&self, table: &Table, markets: &Markets, excluded: &[Formula]) -> Option<Warning> {
        let sales_name = ["shares", "quantity"].into_iter().find(|name| table.has(name) && !self.is_simulated)?;
        let sales = table.numbers(sales_name).ok()?;
        let unsold: Vec<usize> = markets.rows.iter().copied().filter(|&row| sales[row] == 0.0).collect();
        let used: IndexSet<&str> = self.terms().chain(excluded).flat_map(|term| self.lineage.inputs(term)).collect();
        let sales_term = Formula::column(sales_name);
        let sales_inputs = self.lineage.inputs(&sales_term);
        let is_at_fault = |column: &&str| {
            !sales_inputs.contains(column)
                && table.numbers_or_nan(column).is_ok_and(|values| is_unrecorded(values, &unsold, sales))
        };
        let columns: Vec<&str> = used.into_iter().filter(is_at_fault).collect();
        let text = format!(
            "{} is 0 in just the rows with no sales, so it was most likely not recorded there, and biases the \
             estimates; under [data], set `zero_prices = \"fill\"` and list it in `fill`",
            format_args!("{}{}", if columns.len() > 1 { "each of " } else { "" }, listed(columns.iter().copied()))
        );
        (!columns.is_empty()).then(|| Warning::new("zero_without_sales", text))
    }
}

/// `` `a`, `b` ``, or `none`.
fn listed<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let names: IndexSet<&str> = names.collect();
    let shown = names.iter().take(LISTED).map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
    match names.len() {
        0 => "none".to_string(),
        1..=LISTED => shown,
        count => format!("{shown} and {} more", count - LISTED),
    }
}

/// Whether `values` only rise, or only fall, with the price, over a spread of the `rows`.
fn is_monotone_in(values: &[f64], prices: &[f64], rows: &[usize]) -> bool {
    const SAMPLE: usize = 200;
    /// Fewer distinct values could be in the order of their prices by chance.
    const STEPS: usize = 10;
    let mut sample: Vec<usize> = rows.iter().copied().step_by(rows.len() / SAMPLE + 1).collect();
    sample.sort_unstable_by(|&a, &b| prices[a].total_cmp(&prices[b]));
    let rises = sample.windows(2).filter(|pair| values[pair[1]] > values[pair[0]]).count();
    let falls = sample.windows(2).filter(|pair| values[pair[1]] < values[pair[0]]).count();
    rises.min(falls) == 0 && rises.max(falls) >= STEPS
}

/// Whether the data have no zeros, though sales are so thin that they should, and products are missing from markets.
fn lists_only_sales(table: &Table, sales: &Sales) -> Result<bool> {
    let markets = &sales.markets;
    let units = sales.sizes().map(|sizes| markets.map(|market, i| sizes[market] * sales.shares[i]));
    if sales.zero_share() > 0.0 || units.is_ok_and(|units| units.iter().all(|&units| units > FEW_UNITS)) {
        return Ok(false);
    }
    let products = match table.has("product_ids") {
        true => table.groups("product_ids")?.count(),
        false => markets.ranges.iter().map(|range| range.len()).max().unwrap_or(0),
    };
    Ok(markets.rows.len() < products * markets.ranges.len())
}

fn has_clusters_across_markets(table: &Table, markets: &Markets) -> bool {
    if !table.has("clustering_ids") {
        return false;
    }
    let ids = table.groups("clustering_ids").and_then(|clusters| Ok((clusters, table.groups("market_ids")?)));
    ids.is_ok_and(|(clusters, ids)| !clusters.select(&markets.rows).is_within(&ids.select(&markets.rows)))
}
