//! Instruments built from the other products of a market.

use crate::data::{Groups, Table};
use crate::error::Result;

/// What each other product adds to a product's instrument.
#[derive(Debug)]
enum Summand {
    /// Its value: Berry, Levinsohn and Pakes (1995).
    Value,
    /// The squared difference: Gandhi and Houde's quadratic instrument.
    Distance,
    /// 1 if the difference is below the standard deviation of all differences: their local instrument.
    Near,
}

/// A sum over the same firm's other products in the market, or over those of its rivals.
#[derive(Debug)]
pub(super) struct Comparison {
    pub name: &'static str,
    same_firm: bool,
    summand: Summand,
}

pub(super) static COMPARISONS: [Comparison; 6] = [
    Comparison { name: "own_sum", same_firm: true, summand: Summand::Value },
    Comparison { name: "rival_sum", same_firm: false, summand: Summand::Value },
    Comparison { name: "own_distance", same_firm: true, summand: Summand::Distance },
    Comparison { name: "rival_distance", same_firm: false, summand: Summand::Distance },
    Comparison { name: "own_near", same_firm: true, summand: Summand::Near },
    Comparison { name: "rival_near", same_firm: false, summand: Summand::Near },
];

/// Whether `name` is one of these functions.
pub(crate) fn compares_products(name: &str) -> bool {
    COMPARISONS.iter().any(|comparison| comparison.name == name)
}

impl Comparison {
    /// Pairs are summed one by one, so that a sum over no products is exactly zero.
    pub fn apply(&self, values: &[f64], table: &Table) -> Result<Vec<f64>> {
        let markets = table.groups("market_ids")?.members();
        let firms = Groups::of_firms(table)?;
        let reach = if let Summand::Near = self.summand { spread_of_differences(values, &markets) } else { 0.0 };
        let mut sums = vec![0.0; values.len()];
        for rows in &markets {
            let products: Vec<(f64, u32)> = rows.iter().map(|&row| (values[row], firms.codes[row])).collect();
            for (j, (&row, &(own, firm))) in rows.iter().zip(&products).enumerate() {
                let others = products[..j].iter().chain(&products[j + 1..]);
                let counted = others.filter(|other| (other.1 == firm) == self.same_firm).map(|other| other.0);
                sums[row] += match self.summand {
                    Summand::Value => counted.sum::<f64>(),
                    Summand::Distance => counted.map(|other| (other - own).powi(2)).sum(),
                    Summand::Near => counted.filter(|other| (other - own).abs() < reach).count() as f64,
                };
            }
        }
        Ok(sums)
    }
}

/// The root mean square of the differences between two products of one market.
fn spread_of_differences(values: &[f64], markets: &[Vec<usize>]) -> f64 {
    let mut squares = 0.0;
    let mut pairs = 0.0;
    for rows in markets.iter().filter(|rows| !rows.is_empty()) {
        let count = rows.len() as f64;
        let mean = rows.iter().map(|&row| values[row]).sum::<f64>() / count;
        squares += 2.0 * count * rows.iter().map(|&row| (values[row] - mean).powi(2)).sum::<f64>();
        pairs += count * (count - 1.0);
    }
    (squares / pairs).sqrt()
}
