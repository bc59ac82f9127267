//! Markets whose firms and products are drawn afresh in each replication.

use crate::config::Settings;
use crate::data::Table;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::limits;
use crate::random::Rng;

const FIRMS: &str = "firms";
const PRODUCTS: &str = "products_per_firm";

pub(super) struct Industry {
    pub markets: usize,
    /// The number of firms in each market.
    firms: Formula,
    /// The number of products of each firm in each market.
    products: Formula,
}

impl Industry {
    pub fn new(settings: &Settings, markets: usize, firms: &str, products: Option<&str>) -> Result<Self> {
        let names = ["market_ids", "t", "firm_ids"].map(String::from);
        Ok(Self {
            markets,
            firms: settings.compile(FIRMS, firms, &names[..2], true)?,
            products: settings.compile(PRODUCTS, products.unwrap_or("1"), &names, true)?,
        })
    }

    /// The columns `market_ids`, `product_ids` and `firm_ids`.
    pub fn draw(&self, rng: &mut Rng) -> Result<Table> {
        let mut markets = Table::new(self.markets);
        for name in ["market_ids", "t"] {
            markets.insert(name, (1..=self.markets).map(|market| market as f64).collect())?;
        }
        let (mut firms, numbers) = repeated(&markets, &self.firms, FIRMS, 1.0, rng)?;
        firms.insert("firm_ids", numbers)?;
        let (products, places) = repeated(&firms, &self.products, PRODUCTS, 0.0, rng)?;

        let mut table = products.project(&["market_ids"]);
        if table.groups("market_ids")?.count() < self.markets {
            return Err(Error::input("a market has no product").hint(format!("raise `{PRODUCTS}`")));
        }
        // A firm's second product has the same id in every market.
        let most = places.iter().copied().fold(0.0, f64::max);
        let ids = products.numbers("firm_ids")?.iter().zip(places).map(|(firm, place)| (firm - 1.0) * most + place);
        table.insert("product_ids", ids.collect())?;
        table.adopt("firm_ids", &products, "firm_ids")?;
        Ok(table)
    }
}

/// Each row of `table` as often as `count` says, with the number of each copy, from 1.
fn repeated(table: &Table, count: &Formula, key: &str, least: f64, rng: &mut Rng) -> Result<(Table, Vec<f64>)> {
    let counts = count.draw(table, rng).map_err(|error| error.at(format!("`{key}`")))?;
    if let Some(count) = counts.iter().find(|count| count.fract() != 0.0 || **count < least) {
        let fix = format!("give a whole number from {least} up, for example with ceil() or discrete()");
        return Err(Error::input(format!("`{key}` is {count}")).hint(fix));
    }
    if counts.iter().sum::<f64>() > limits::ROWS as f64 {
        return Err(Error::input(format!("`{key}` passes the limit of {} rows", limits::ROWS)).hint("lower it"));
    }
    let copies = |(row, &count): (usize, &f64)| (1..=count as usize).map(move |number| (row, number as f64));
    let (rows, numbers): (Vec<usize>, Vec<f64>) = counts.iter().enumerate().flat_map(copies).unzip();
    Ok((table.select(&rows), numbers))
}
