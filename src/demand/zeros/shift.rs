//! The shifts that turn counts of sales into bounds on mean utility.

use schemars::JsonSchema;
use serde::Deserialize;

use super::eta::{Gap, eta_bounds, naive_bounds, outer_bounds, probit_eta_bounds};
use crate::config::{Keys, Settings};
use crate::demand::market::{Demand, Sales};
use crate::demand::model::{Form, Tuning};
use crate::error::{Error, Result};
use crate::numeric::kernels::add_scaled;

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Family {
    /// Gandhi, Lu and Shi (2022), equation (23), for any form of demand.
    Iota,
    /// Gandhi, Lu and Shi (2012), equations (3.2) to (3.7). Under random coefficients, a wider pair that holds them.
    Eta,
    /// Gandhi, Lu and Shi (2012), equation (3.14): one correction for all rows, for logit and probit.
    Naive,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum OneSalePer {
    /// s̃ = s + 1/(nJ).
    #[default]
    Market,
    /// s̃ = s + 1/n.
    Product,
}

#[derive(Clone, Copy, Default, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Moved {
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
    /// What gets one more sale in s̃, the shares that are inverted. The market by default.
    one_sale_per: Option<OneSalePer>,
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
    Iota {
        upper: Option<f64>,
        lower: f64,
        added: OneSalePer,
    },
    Eta {
        gap: Gap,
        moved: Moved,
    },
    /// With ε.
    Naive(Tuning),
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
    /// Whether the terms of `Mixture::outer_terms` take the place of δ, and add to the gap.
    pub is_outer: bool,
}

impl Shifts {
    pub fn read(settings: &Settings, form: &Form, preferred: Family) -> Result<Self> {
        let config: Config = settings.read()?;
        let has_eta = matches!(form, Form::Logit | Form::Nested(_));
        let family = config.utility_bounds.unwrap_or(if has_eta { preferred } else { Family::Iota });
        let (name, idle) = match family {
            Family::Iota => ("eta", ["epsilon", "eta_gap", "eta_moves"].as_slice()),
            Family::Eta | Family::Naive => ("iota", ["iota_upper", "iota_lower", "one_sale_per"].as_slice()),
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
            let added = settings.or_default("one_sale_per", config.one_sale_per, OneSalePer::Market);
            return Ok(Self(Rule::Iota { upper, lower, added }));
        }
        let floor =
            || Tuning::read(settings, "epsilon", config.epsilon.as_deref().unwrap_or("2^-52"), "smallest_share");
        let refusal = |cause: &str| Err(settings.error("utility_bounds", cause, "use \"iota\""));
        if family == Family::Naive {
            settings.no_effect(&["eta_gap", "eta_moves"], "the naive bounds have no η");
            return match form {
                Form::Logit | Form::Probit => Ok(Self(Rule::Naive(floor()?))),
                _ => refusal("the naive bounds are for logit and probit"),
            };
        }
        if form.random_terms().next().is_some() && preferred == Family::Iota {
            return refusal("under random coefficients the η bounds never close, so they give no point estimate");
        }
        let gap = match (config.eta_gap, &config.epsilon) {
            (Some(_), Some(_)) => {
                return Err(settings.error("eta_gap", "`epsilon` decides the gap too", "keep one of them"));
            }
            (Some(gap), None) => Gap::Given(settings.between("eta_gap", gap, 0.0, 1.0)?),
            (None, _) => Gap::FromEpsilon(floor()?),
        };
        Ok(Self(Rule::Eta { gap, moved: config.eta_moves.unwrap_or_default() }))
    }

    pub fn is_eta(&self) -> bool {
        matches!(self.0, Rule::Eta { .. })
    }

    /// ι_ℓ and ι_u as the papers' cubes have them, if those are the bounds.
    pub fn iotas(&self) -> Option<[f64; 2]> {
        let Rule::Iota { upper, lower, .. } = self.0 else { return None };
        Some([lower, upper.unwrap_or(PAPERS_IOTA)])
    }

    pub fn apply(&self, sales: &Sales, demand: &Demand, width: Width) -> Result<Shifted> {
        match &self.0 {
            &Rule::Iota { upper, lower, added } => {
                let is_centred = matches!(width, Width::Centred) && !matches!(demand, Demand::Probit) && lower < 0.5;
                iota_bounds(sales, demand, upper.unwrap_or(if is_centred { 1.0 } else { PAPERS_IOTA }), lower, added)
            }
            Rule::Eta { gap, moved } => {
                let gaps = gap.by_market(sales, demand)?;
                match demand {
                    Demand::Probit => probit_eta_bounds(sales, &gaps),
                    Demand::Mixed(mixture) if mixture.nests.is_some() => {
                        Err(Error::input("there are no η bounds for random coefficients with nests")
                            .hint("set `utility_bounds = \"iota\"`"))
                    }
                    Demand::Mixed(_) => outer_bounds(sales, &gaps, *moved),
                    _ => eta_bounds(sales, demand, &gaps, *moved),
                }
            }
            Rule::Naive(floor) => naive_bounds(sales, demand, floor),
        }
    }
}

/// With nests, δ has the terms (1 - ρ)·log π and ρ·log π_nest, and each logarithm gets its own shift.
fn iota_bounds(sales: &Sales, demand: &Demand, upper: f64, lower: f64, added: OneSalePer) -> Result<Shifted> {
    let markets = &sales.markets;
    let sizes = sales.sizes()?;
    let counts = markets.map(|t, i| sizes[t] * sales.shares[i]);
    let sharers = |t: usize| if added == OneSalePer::Market { markets.ranges[t].len() as f64 } else { 1.0 };
    let shares = markets.map(|t, i| sales.shares[i] + 1.0 / (sizes[t] * sharers(t)));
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
    Ok(Shifted { shares, upper, gap, by_rho, floored: None, is_outer: false })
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

        let shifted = iota_bounds(&sales, &demand, 1.0, 0.25, OneSalePer::Market).unwrap();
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
