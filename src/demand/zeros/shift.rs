//! The shifts that turn counts of sales into bounds on mean utility.

use std::collections::HashMap;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::demand::market::{Demand, Sales, eta_gap};
use crate::demand::model::{Form, Tuning};
use crate::error::{Error, Result};
use crate::numeric::kernels::add_scaled;

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Family {
    /// Gandhi, Lu and Shi (2022), equation (23), for any form of demand.
    Iota,
    /// Gandhi, Lu and Shi (2012), equation (3.16), for logit and nested logit.
    Eta,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Moved {
    /// As the paper's text has it.
    #[default]
    Own,
    /// As its tables need.
    All,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
struct Config {
    /// Which paper's bounds.
    utility_bounds: Option<Family>,
    /// ι_u, added to each count for the upper bound. 2 by default, or 1 with separate cubes.
    iota_upper: Option<f64>,
    /// ι_ℓ, added to each count for the lower bound. 2⁻⁵² by default.
    iota_lower: Option<f64>,
    /// ε, the least that a choice probability can be, as a formula of `smallest_share`. 2⁻⁵² by default.
    epsilon: Option<String>,
    /// d = 1 - (n + J + 1)η, given outright in place of ε.
    eta_gap: Option<f64>,
    /// Whether η moves the product's own share or all inside shares at once.
    eta_moves: Option<Moved>,
}

pub(super) fn keys() -> Keys {
    Keys::of::<Config>()
}

const PAPERS_IOTA: f64 = 2.0;

pub(super) struct Shifts(Rule);

enum Rule {
    Iota { upper: Option<f64>, lower: f64 },
    Eta { gap: Gap, moved: Moved },
}

/// The default ι_u.
#[derive(Clone, Copy)]
pub(super) enum Width {
    /// 2, as in the paper.
    Papers,
    /// 1, which is valid too. The two bounds then lie about equally far from δ, so thick cubes,
    /// which settle between them, are not pulled up where sales are few.
    Centred,
}

enum Gap {
    Given(f64),
    FromEpsilon(Tuning),
}

/// With δ the inverse demand at `shares`, the bounds are δ + `upper` and δ + `upper` - `gap`.
pub(super) struct Shifted {
    /// s̃, which is never zero.
    pub shares: Vec<f64>,
    pub(super) upper: Vec<f64>,
    pub(super) gap: Vec<f64>,
    /// How `upper` and `gap` grow with ρ, where they do.
    pub(super) by_rho: Option<[Vec<f64>; 2]>,
    /// The rows whose upper bound had its denominator raised to d.
    pub floored: Option<usize>,
}

impl Shifts {
    pub fn read(settings: &Settings, form: &Form, preferred: Family) -> Result<Self> {
        let config: Config = settings.read()?;
        let has_eta = matches!(form, Form::Logit | Form::Nested(_));
        let family = config.utility_bounds.unwrap_or(if has_eta { preferred } else { Family::Iota });
        let (name, idle) = match family {
            Family::Iota => ("eta", ["epsilon", "eta_gap", "eta_moves"].as_slice()),
            Family::Eta => ("iota", ["iota_upper", "iota_lower"].as_slice()),
        };
        if let Some(key) = idle.iter().find(|key| settings.is_own(key)) {
            return Err(settings.error(
                key,
                "this belongs to the other bounds",
                format!("set `utility_bounds = \"{name}\"`, or remove it"),
            ));
        }
        settings.no_effect(idle, &format!("it belongs to `utility_bounds = \"{name}\"`"));
        if family == Family::Iota {
            // Probit needs ι_u > 1, by the paper's Assumption 2.
            let is_probit = matches!(form, Form::Probit);
            let checked = |upper| settings.between("iota_upper", upper, f64::from(is_probit), f64::INFINITY);
            let upper = config.iota_upper.map(checked).transpose()?;
            let lower = settings.or_default("iota_lower", config.iota_lower, f64::EPSILON);
            let lower = settings.between("iota_lower", lower, 0.0, upper.unwrap_or(PAPERS_IOTA))?;
            return Ok(Self(Rule::Iota { upper, lower }));
        }
        let gap = match (has_eta, config.eta_gap, config.epsilon) {
            (false, ..) => {
                return Err(settings.error(
                    "utility_bounds",
                    "the η bounds are for logit and nested logit",
                    "use \"iota\"",
                ));
            }
            (_, Some(_), Some(_)) => {
                return Err(settings.error("eta_gap", "`epsilon` decides the gap too", "keep one of them"));
            }
            (_, Some(gap), None) => Gap::Given(settings.between("eta_gap", gap, 0.0, 1.0)?),
            (_, None, epsilon) => Gap::FromEpsilon(Tuning::read(
                settings,
                "epsilon",
                epsilon.as_deref().unwrap_or("2^-52"),
                "smallest_share",
            )?),
        };
        Ok(Self(Rule::Eta { gap, moved: config.eta_moves.unwrap_or_default() }))
    }

    /// ι_ℓ and ι_u as the papers' cubes have them, if those are the bounds.
    pub fn iotas(&self) -> Option<[f64; 2]> {
        let Rule::Iota { upper, lower } = self.0 else { return None };
        Some([lower, upper.unwrap_or(PAPERS_IOTA)])
    }

    pub fn apply(&self, sales: &Sales, demand: &Demand, width: Width) -> Result<Shifted> {
        match &self.0 {
            &Rule::Iota { upper, lower } => {
                let is_centred = matches!(width, Width::Centred) && !matches!(demand, Demand::Probit) && lower < 0.5;
                iota_bounds(sales, demand, upper.unwrap_or(if is_centred { 1.0 } else { PAPERS_IOTA }), lower)
            }
            Rule::Eta { gap, moved } => eta_bounds(sales, demand, &gap.by_market(sales, demand)?, *moved),
        }
    }
}

/// With nests, δ has the terms (1 - ρ)·log π and ρ·log π_nest, and each logarithm gets its own shift.
fn iota_bounds(sales: &Sales, demand: &Demand, upper: f64, lower: f64) -> Result<Shifted> {
    let markets = &sales.markets;
    let sizes = sales.sizes()?;
    let counts = markets.map(|t, i| sizes[t] * sales.shares[i]);
    let shares = markets.map(|t, i| sales.shares[i] + 1.0 / (sizes[t] * markets.ranges[t].len() as f64));
    markets.outside_shares(&shares).map_err(|error| error.at("after one more sale is added, as the bounds need"))?;
    let shifts = |counts: &[f64], shares: &[f64]| {
        [
            markets.map(|t, i| libm::log((counts[i] + upper) / (sizes[t] * shares[i]))),
            markets.map(|_, i| libm::log((counts[i] + upper) / (counts[i] + lower))),
        ]
    };
    let own = shifts(&counts, &shares);
    let nests = demand.nest_totals(markets, &counts).zip(demand.nest_totals(markets, &shares));
    let by_rho = nests.map(|(counts, shares)| {
        let mut slopes = shifts(&counts, &shares);
        slopes.iter_mut().zip(&own).for_each(|(slope, own)| add_scaled(slope, -1.0, own));
        slopes
    });
    let [upper, gap] = own;
    Ok(Shifted { shares, upper, gap, by_rho, floored: None })
}

impl Gap {
    fn by_market(&self, sales: &Sales, demand: &Demand) -> Result<Vec<f64>> {
        let sizes = sales.sizes()?;
        let epsilon = match self {
            Self::Given(gap) => return Ok(vec![*gap; sizes.len()]),
            Self::FromEpsilon(formula) => {
                formula.at(sales.shares.iter().copied().filter(|&share| share > 0.0).fold(1.0, f64::min))?
            }
        };
        let mut solved = HashMap::new();
        let gap = |(range, size): (&std::ops::Range<usize>, &f64)| {
            if !(1e-200..1.0 / (range.len() + 1) as f64).contains(&epsilon) {
                let cause =
                    format!("`epsilon` is {epsilon}, which {} choice probabilities cannot all exceed", range.len() + 1);
                return Err(Error::input(cause).hint("give a value from 1e-200 to 1/(J + 1)"));
            }
            // A nest can hold every product, so its share is bounded as a lone product's is.
            let products = if matches!(demand, Demand::Nested(_)) { 1 } else { range.len() };
            let consumers = size.round().max(1.0);
            Ok(*solved
                .entry((consumers as u64, products))
                .or_insert_with(|| eta_gap(consumers, products as f64, epsilon)))
        };
        sales.markets.ranges.iter().zip(sizes).map(gap).collect()
    }
}

/// Nested logit's δ is (1 - ρ)·log(π/π₀) + ρ·log(π_nest/π₀), and each logarithm is bounded as in logit.
fn eta_bounds(sales: &Sales, demand: &Demand, gaps: &[f64], moved: Moved) -> Result<Shifted> {
    let (markets, sizes) = (&sales.markets, sales.sizes()?);
    // Whole counts are restored exactly, because d may be as small as their rounding error.
    let whole = |count: f64| if (count - count.round()).abs() < 1e-6 { count.round() } else { count };
    let counts = markets.map(|t, i| whole(sizes[t] * sales.shares[i]));
    let outside: Vec<f64> = markets
        .ranges
        .iter()
        .zip(sizes)
        .map(|(range, size)| size - counts[range.clone()].iter().sum::<f64>())
        .collect();
    let shifted = |t: usize| if moved == Moved::All { markets.ranges[t].len() as f64 } else { 1.0 };
    let denominator = |t: usize| (outside[t] + 1.0 - shifted(t)) + shifted(t) * gaps[t];
    let upper = |t: usize, count: f64| libm::log((count + 2.0 - gaps[t]) / denominator(t).max(gaps[t]));
    let lower =
        |t: usize, count: f64| libm::log((count + gaps[t]) / (outside[t] + 1.0 + shifted(t) - shifted(t) * gaps[t]));
    let by_rho = demand.nest_totals(markets, &counts).zip(demand.nest_totals(markets, &vec![1.0; counts.len()])).map(
        |(totals, members)| {
            let upper_slope = |t: usize, i: usize| upper(t, totals[i]) - upper(t, counts[i]);
            [
                markets.map(|t, i| upper_slope(t, i) - libm::log((totals[i] + members[i]) / (counts[i] + 1.0))),
                markets.map(|t, i| upper_slope(t, i) - (lower(t, totals[i]) - lower(t, counts[i]))),
            ]
        },
    );
    let floored = (0..sizes.len()).filter(|&t| denominator(t) < gaps[t]).map(|t| markets.ranges[t].len()).sum();
    Ok(Shifted {
        shares: markets.map(|t, i| (counts[i] + 1.0) / (sizes[t] + markets.ranges[t].len() as f64 + 1.0)),
        upper: markets.map(|t, i| upper(t, counts[i]) - libm::log((counts[i] + 1.0) / (outside[t] + 1.0))),
        gap: markets.map(|t, i| upper(t, counts[i]) - lower(t, counts[i])),
        by_rho,
        floored: Some(floored),
    })
}

#[cfg(test)]
mod tests {
    use rand::RngExt;
    use rand_distr::Poisson;

    use super::*;
    use crate::data::{Groups, Table};
    use crate::random::test_rng;

    /// One nest has a best seller and a product that sells 1.2 units on average. Another such product is a nest alone.
    #[test]
    fn nested_iota_bounds_hold_in_expectation() {
        const EXPECTED: [f64; 3] = [300.0, 1.2, 1.2];
        let (markets, size, rho) = (20_000, 1e4, 0.7);
        let rng = &mut test_rng(1);
        let mut table = Table::new(3 * markets);
        let counts = (0..3 * markets).map(|row| rng.sample(Poisson::new(EXPECTED[row % 3]).unwrap()));
        table.insert("quantity", counts.collect()).unwrap();
        table.insert("market_ids", (0..3 * markets).map(|row| (row / 3) as f64).collect()).unwrap();
        table.insert("market_size", vec![size; 3 * markets]).unwrap();
        let sales = Sales::of(&table).unwrap();
        let nests: Vec<f64> = (0..3 * markets).map(|row| f64::from(row % 3 == 2)).collect();
        let demand = Demand::Nested(Groups::of_numbers(&nests));
        let utility = |shares: &[f64], j: usize| {
            let nest = if j == 2 { shares[2] } else { shares[0] + shares[1] };
            (1.0 - rho) * shares[j].ln() + rho * nest.ln() - (1.0 - shares.iter().sum::<f64>()).ln()
        };

        let shifted = iota_bounds(&sales, &demand, 1.0, 0.25).unwrap();
        let [upper_slope, gap_slope] = shifted.by_rho.as_ref().unwrap();
        for j in 1..3 {
            let mean =
                |value: &dyn Fn(usize) -> f64| (0..markets).map(|t| value(3 * t + j)).sum::<f64>() / markets as f64;
            let upper = mean(&|i| utility(&shifted.shares[i - j..][..3], j) + shifted.upper[i] + rho * upper_slope[i]);
            let lower = upper - mean(&|i| shifted.gap[i] + rho * gap_slope[i]);
            let truth = utility(&EXPECTED.map(|count| count / size), j);
            assert!(lower < truth && truth < upper && upper - lower < 0.8, "{j}: {lower} {truth} {upper}");
        }
    }
}
