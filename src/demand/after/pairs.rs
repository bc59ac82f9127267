//! The files with a row for each pair of products in a market: `diversion.csv` and `elasticities_to.csv`.

use super::analysis::{Analysis, Point};
use super::files::ids;
use crate::data::Groups;
use crate::failure::Failure;
use crate::limits;
use crate::traits::Context;

/// Rows of a file: a product's row in the data, another's, and a figure.
#[derive(Default)]
struct Pairs {
    own: Vec<usize>,
    other: Vec<usize>,
    values: Vec<f64>,
}

impl Pairs {
    fn push(&mut self, own: usize, other: usize, value: f64) {
        self.own.push(own);
        self.other.push(other);
        self.values.push(value);
    }
}

/// With `has_cross`, the elasticities to characteristics get their file too.
pub(super) fn attach(analysis: &Analysis, point: &Point, has_cross: bool, context: &Context) -> Result<(), Failure> {
    let Analysis { request, markets, .. } = *analysis;
    let characteristics = if has_cross { &request.elasticities_to[..] } else { &[] };
    if !request.diversion && characteristics.is_empty() {
        return Ok(());
    }
    let count: usize = markets.ranges.iter().map(|range| range.len().pow(2)).sum();
    if count.saturating_mul(characteristics.len().max(1)) > limits::ROWS {
        context
            .describe(format!("The pairs of products pass the limit of {} rows, so they get no file.", limits::ROWS));
        return Ok(());
    }
    let mut diversion = Pairs::default();
    let mut elasticities = Pairs::default();
    let mut names = Vec::new();
    let visited = analysis.each_market(point, |index, market, offer| {
        let range = &markets.ranges[index];
        let rows = &markets.rows[range.clone()];
        let pairs = || (0..rows.len()).flat_map(|j| (0..rows.len()).map(move |k| (j, k)));
        if request.diversion {
            let responses = market.all_responses(&offer.slopes);
            for (j, k) in pairs().filter(|(j, k)| j != k) {
                diversion.push(rows[j], rows[k], -responses[k][j] / responses[j][j]);
            }
        }
        for (place, name) in characteristics.iter().enumerate() {
            let responses = market.all_responses(&analysis.slopes_in(place, point, range));
            for (j, k) in pairs() {
                elasticities.push(rows[j], rows[k], responses[j][k] * market.shares[k] / market.shares[j]);
                names.push(name.as_str());
            }
        }
    });
    // The summaries have the same fault, and report it.
    if visited.is_err() {
        return Ok(());
    }
    let ids = ids(analysis.table)?;
    if request.diversion {
        let mut table = ids.select(&diversion.own);
        table.adopt("to", &ids.select(&diversion.other), "product_ids")?;
        table.insert("diversion", diversion.values)?;
        context.attach("diversion", table);
    }
    if !characteristics.is_empty() {
        let mut table = ids.select(&elasticities.own);
        table.insert_labels("characteristic", Groups::of_text(names.into_iter()));
        table.adopt("of", &ids.select(&elasticities.other), "product_ids")?;
        table.insert("elasticity", elasticities.values)?;
        context.attach("elasticities_to", table);
    }
    Ok(())
}
