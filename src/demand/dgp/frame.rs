//! The rows of the `demand` DGP: a full grid of products and markets, a template file, or firms drawn afresh.

use schemars::JsonSchema;
use serde::Deserialize;

use super::firms::Industry;
use crate::config::{Keys, Settings};
use crate::data::Table;
use crate::demand::market::Markets;
use crate::demand::model::INDICES;
use crate::error::Result;
use crate::limits;
use crate::random::Rng;

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The number of markets. With a template, its first so many; by default all.
    markets: Option<usize>,
    /// The number of products in each market.
    products: Option<usize>,
    /// A data file whose rows and columns every replication starts from.
    template: Option<String>,
    /// The number of firms in each market, as a formula that may be random. It takes the place of `products`.
    firms: Option<String>,
    /// With `firms`, the number of each firm's products in each market, likewise. 1 by default.
    products_per_firm: Option<String>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

pub(super) enum Frame {
    Grid { markets: usize, products: usize },
    Template(Table),
    Drawn(Industry),
}

impl Frame {
    pub fn read(settings: &Settings) -> Result<Self> {
        let config: Config = settings.read()?;
        if let Some(firms) = &config.firms {
            if config.products.is_some() || config.template.is_some() {
                let fix = "remove `products` or `template`, and use `products_per_firm`";
                return Err(settings.error("firms", "the products are decided twice", fix));
            }
            let markets = config.markets.ok_or_else(|| settings.missing("markets"))?;
            let markets = settings.within("markets", markets, 1..=limits::ROWS)?;
            return Industry::new(settings, markets, firms, config.products_per_firm.as_deref()).map(Self::Drawn);
        }
        if config.products_per_firm.is_some() {
            return Err(settings.error("products_per_firm", "there are no `firms`", "set their number too"));
        }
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

    /// The least number, if the firms are drawn.
    pub fn rows(&self) -> usize {
        match self {
            Self::Grid { markets, products } => markets * products,
            Self::Template(table) => table.rows(),
            Self::Drawn(industry) => industry.markets,
        }
    }

    pub fn names(&self) -> Vec<String> {
        let own = match self {
            Self::Grid { .. } => vec!["market_ids", "product_ids"],
            Self::Template(table) => table.names().collect(),
            Self::Drawn(_) => vec!["market_ids", "product_ids", "firm_ids"],
        };
        own.into_iter().chain(INDICES.map(|(index, _)| index)).map(String::from).collect()
    }

    pub fn build(&self, rng: &mut Rng) -> Result<(Table, Markets)> {
        let mut table = match *self {
            Self::Template(ref table) => table.clone(),
            Self::Drawn(ref industry) => industry.draw(rng)?,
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
