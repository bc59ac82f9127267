//! A study's `[data]` section: how the user's file becomes the table that the study needs.
//!
//! Columns are made in the order written. Each filter, and the treatment of zero prices, runs as
//! soon as the columns that it reads are final, so that no later column sees a dropped row. A column
//! that filled values or added rows would change waits for them.

mod absent;
mod columns;
mod definitions;
mod dummies;
mod filters;
mod order;
mod panel;
mod prices;

use std::path::Path;

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Cleaning, Keys, Node, Settings};
use crate::data::{EVERY_COLUMN, ReadOptions, Table, in_agents, matches};
use crate::error::Result;
use crate::formula::{compares_products, follows_row_order, names_in};
use filters::Filter;
use prices::ZeroPrices;

pub(crate) use definitions::definitions;
pub(crate) use prices::is_unrecorded;

/// The columns that the demand code finds by name.
const STANDARD: [&str; 7] = ["market_ids", "product_ids", "firm_ids", "shares", "quantity", "market_size", "prices"];
/// The columns of sales. The first that the data have is used.
const SALES: [&str; 2] = ["shares", "quantity"];

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Each new column: the name of another, a formula, or a list of columns that make one id.
    columns: IndexMap<String, Vec<String>>,
    /// Columns, each with the values that a row must have in it.
    only: IndexMap<String, Vec<String>>,
    /// Columns, each with the values that a row must not have in it.
    except: IndexMap<String, Vec<String>>,
    /// Formulas that must hold in a row.
    keep: Vec<String>,
    /// Columns in which a missing value drops the row.
    drop_missing: Vec<String>,
    /// Whether to keep only the first row of a product in a market.
    drop_duplicates: bool,
    /// What to do with a price of 0 in a row with no sales. By default it is refused.
    zero_prices: Option<ZeroPrices>,
    /// Further columns to fill like the price, where they are 0 or missing in a row with no sales.
    fill: Vec<String>,
    /// Whether to add a row with no sales for each period that a product lacks between its first and last sale.
    add_zeros: bool,
    /// The column that orders the periods from which values are filled.
    period: Option<String>,
    /// Columns that each get a dummy `COLUMN.VALUE` for every value but the first.
    dummies: Vec<String>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<ReadOptions>().and(Keys::of::<Config>())
}

pub(crate) struct Recipe<'a> {
    settings: Settings<'a>,
    /// The whole study, whose spelling of a column is the one that counts.
    root: &'a Node,
    options: ReadOptions,
    config: Config,
}

impl<'a> Recipe<'a> {
    /// `settings` is the `[data]` section of `root`, or an empty one.
    pub fn read(settings: Settings<'a>, root: &'a Node) -> Result<Self> {
        settings.keep_verbatim();
        let mut options: ReadOptions = settings.read()?;
        let config: Config = settings.read()?;
        options.has_filters = !Filter::all(&config).is_empty();
        settings.refuse_unknown()?;
        options.encoding().map_err(|error| settings.locate("encoding", error))?;
        if let Some((name, _)) = config.columns.iter().find(|(_, sources)| sources.is_empty()) {
            return Err(settings.error(&format!("columns.{name}"), "the list is empty", "name a column"));
        }
        let recipe = Self { settings, root, options, config };
        recipe.check_period()?;
        if let Some(text) =
            recipe.vocabulary().into_iter().find(|text| recipe.config.add_zeros && follows_row_order(text))
        {
            let cause = format!("the added rows stand at the end, and `{text}` needs the rows in order");
            return Err(recipe.settings.error("add_zeros", cause, "add the rows with no sales to the file itself"));
        }
        if !recipe.config.fill.is_empty() && !recipe.needs_panel() {
            let fix = "set `zero_prices = \"fill\"` and `period`";
            return Err(recipe.settings.error("fill", "these columns are filled only along with the price", fix));
        }
        Ok(recipe)
    }

    #[cfg(test)]
    pub fn known(&self) -> indexmap::IndexSet<String> {
        self.settings.known()
    }

    /// Reads a file of agents. Only the encoding, and the way that market ids are made, carry over to it.
    pub fn agents(&self, path: &Path, flags: &ReadOptions) -> Result<Table> {
        let options = ReadOptions { encoding: flags.or(&self.options).encoding, ..ReadOptions::default() };
        let wanted = self.vocabulary().into_iter().chain(["weights", "nodes*"]).collect::<Vec<_>>();
        let mut table = options.read(path, &wanted).map_err(in_agents)?.without_option_hints();
        if let Some(sources) = self.config.columns.get("market_ids")
            && (!table.has("market_ids") || (sources.len() > 1 && sources.iter().all(|source| table.has(source))))
        {
            columns::make(&self.settings, &mut table, "market_ids", sources)?;
        }
        Ok(table)
    }

    /// Every name and pattern that the study may mean as a column.
    fn vocabulary(&self) -> Vec<&str> {
        let mut texts = STANDARD.to_vec();
        for section in ["data", "dgp", "model", "method"] {
            self.root.get(section).into_iter().for_each(|node| collect_texts(node, &mut texts));
        }
        texts.retain(|&text| text != EVERY_COLUMN);
        let constants = self.root.get("constants");
        let is_constant =
            |name: &str| ["pi", "inf"].contains(&name) || constants.and_then(|all| all.get(name)).is_some();
        texts.into_iter().flat_map(|text| names_in(text).chain([text])).filter(|name| !is_constant(name)).collect()
    }
}

impl Cleaning for Recipe<'_> {
    fn identity(&self) -> Option<serde_json::Value> {
        self.root.get("data").map(|_| self.settings.identity())
    }

    fn options(&self) -> &ReadOptions {
        &self.options
    }

    fn apply(&self, mut table: Table) -> Result<Table> {
        table.respell(&self.vocabulary());
        table.note_lookalikes(&self.vocabulary());
        let columns = &self.config.columns;
        if columns.contains_key("quantity") && !columns.contains_key("shares") && table.has("shares") {
            let fix = "set `shares = \"quantity / market_size\"` after it, or leave `quantity` out";
            let cause = "the file has a column `shares`, which would be used in place of `quantity`";
            return Err(self.settings.error("columns.quantity", cause, fix));
        }
        let listed = self.config.add_zeros.then(|| self.listed(&table)).transpose()?;
        let mut filters = Filter::all(&self.config);
        let order = self.column_order(&filters);
        let mut prices_pending = true;
        for made in 0..=order.len() {
            // Drop the rows that can be dropped by now.
            let is_made = |name: &str| order[made..].iter().all(|later| !matches(name, later));
            let is_final = |name: &str| is_made(name) && !(prices_pending && self.is_to_fill(name));
            filters::apply_ready(&mut filters, &self.settings, &mut table, is_final)?;

            // Once the prices, the sales and the ids are there, complete the rows with no sales.
            if prices_pending && self.price_inputs().all(is_made) {
                self.treat_zero_prices(&mut table)?;
                prices_pending = false;
                filters::apply_ready(&mut filters, &self.settings, &mut table, is_made)?;
                if let Some(listed) = &listed {
                    self.add_zeros(&mut table, listed)?;
                }
            }

            // Make the next column.
            if let Some(&name) = order.get(made) {
                let sources = &columns[name];
                if !is_made("firm_ids") && sources.iter().any(|text| names_in(text).any(compares_products)) {
                    let fix = format!("move `firm_ids` above `{name}`");
                    return Err(self.settings.error(
                        &format!("columns.{name}"),
                        "the firms are used before they are made",
                        fix,
                    ));
                }
                columns::make(&self.settings, &mut table, name, sources)?;
            }
        }
        table.refuse_summaries()?;
        for column in &self.config.dummies {
            dummies::add(&self.settings, &mut table, column)?;
        }
        Ok(table)
    }
}

/// The texts that can name columns: most values, and the keys of a few tables.
fn collect_texts<'a>(node: &'a Node, texts: &mut Vec<&'a str>) {
    let Some(entries) = node.as_table() else { return node.each_text(&mut |text| texts.push(text)) };
    for (key, node) in entries {
        match key.as_str() {
            "kind" | "rule" | "command" | "sheet" | "missing" => {}
            "only" | "except" | "beta" | "sigma" => {
                texts.extend(node.as_table().into_iter().flatten().map(|(name, _)| name.as_str()));
            }
            _ => collect_texts(node, texts),
        }
    }
}

/// The column of sales, as the demand code chooses it.
fn sales_column(table: &Table) -> Option<&'static str> {
    SALES.into_iter().find(|name| table.has(name))
}

/// For data on sales, the number of markets and the fraction of rows with no sales.
pub(crate) fn markets_and_zeros(table: &Table) -> Option<(usize, f64)> {
    let sales = table.numbers(sales_column(table)?).ok()?;
    let zeros = sales.iter().filter(|&&sold| sold == 0.0).count();
    Some((table.groups("market_ids").ok()?.count(), zeros as f64 / sales.len() as f64))
}

fn names_of(table: &Table) -> Vec<String> {
    table.names().map(String::from).collect()
}
