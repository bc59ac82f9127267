//! The rows of the `demand` DGP: a full grid of products and markets, or a template file.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::demand::market::Markets;
use crate::demand::model::INDICES;
use crate::error::Result;
use crate::limits;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The number of markets. With a template, its first so many; by default all.
    markets: Option<usize>,
    /// The number of products in each market.
    products: Option<usize>,
    /// A data file whose rows and columns every replication starts from.
    template: Option<String>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

pub(super) enum Frame {
    Grid { markets: usize, products: usize },
    Template(Table),
}

impl Frame {
    pub fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        let Some(file) = &config.template else {
            let size = |key: &'static str, value: Option<usize>| {
                settings.within(key, value.ok_or_else(|| settings.missing(key))?, 1..=limits::ROWS)
            };
            let markets = size("markets", config.markets)?;
            let products = size("products", config.products)?;
            if markets.saturating_mul(products) > limits::ROWS {
                let cause = format!("{markets} markets of {products} products pass the limit of {} rows", limits::ROWS);
                return Err(settings.error("markets", cause, "use fewer markets or products"));
            }
            return Ok(Self::Grid { markets, products });
        };
        if config.products.is_some() {
            return Err(settings.error("products", "the template decides the products", "remove `products`"));
        }
        let mut template = settings.template("template", file)?;
        ["shares", "quantity"].iter().for_each(|observed| template.remove(observed));
        template.groups("product_ids")?;
        let markets = Markets::of(&template)?;
        let count =
            settings.within("markets", config.markets.unwrap_or(markets.ranges.len()), 1..=markets.ranges.len())?;
        Ok(Self::Template(template.select(&markets.rows[..markets.ranges[count - 1].end])))
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Grid { markets, products } => markets * products,
            Self::Template(table) => table.rows(),
        }
    }

    pub fn names(&self) -> Vec<String> {
        let own = match self {
            Self::Grid { .. } => vec!["market_ids", "product_ids"],
            Self::Template(table) => table.names().collect(),
        };
        own.into_iter().chain(INDICES.map(|(index, _)| index)).map(String::from).collect()
    }

    pub fn build(&self) -> Result<(Table, Markets)> {
        let mut table = match *self {
            Self::Template(ref table) => table.clone(),
            Self::Grid { products, .. } => {
                let mut grid = Table::new(self.rows());
                grid.insert("market_ids", (0..grid.rows()).map(|row| (row / products + 1) as f64).collect())?;
                grid.insert("product_ids", (0..grid.rows()).map(|row| (row % products + 1) as f64).collect())?;
                grid
            }
        };
        let products = table.groups("product_ids")?;
        let markets = table.groups("market_ids")?;
        for ((index, _), groups) in INDICES.into_iter().zip([&products, &markets]) {
            table.insert(index, groups.codes.iter().map(|&code| f64::from(code + 1)).collect())?;
        }
        Ok((table, Markets::from_groups(markets)))
    }
}
