//! The bounds of Gandhi, Lu and Shi (2012), which start from Laplace's shares and hold in a market of any size.

use std::collections::HashMap;

use super::shift::{Moved, Shifted};
use crate::demand::market::{Demand, Sales, eta_gap, naive_logit_shift, naive_probit_shift, probit_eta_gap};
use crate::demand::model::Tuning;
use crate::error::{Error, Result};
use crate::numeric::normal;

/// d = 1 - (n + J + 1)η.
pub(super) enum Gap {
    Given(f64),
    FromEpsilon(Tuning),
}

impl Gap {
    pub fn by_market(&self, sales: &Sales, demand: &Demand) -> Result<Vec<f64>> {
        match self {
            Self::Given(gap) => Ok(vec![*gap; sales.sizes()?.len()]),
            Self::FromEpsilon(floor) => solve_by_market(sales, floor, |consumers, products, epsilon| match demand {
                Demand::Logit => eta_gap(consumers, products, epsilon),
                Demand::Probit => probit_eta_gap(consumers, epsilon),
                // These also bound the share of a set of products, which may be all of them, as a lone product's.
                Demand::Nested(_) | Demand::Mixed(_) => eta_gap(consumers, 1.0, epsilon),
            }),
        }
    }
}

/// `solve(n, J, ε)` for each market. Markets of one size share the work.
fn solve_by_market(sales: &Sales, floor: &Tuning, solve: impl Fn(f64, f64, f64) -> f64) -> Result<Vec<f64>> {
    let epsilon = floor.at(sales.shares.iter().copied().filter(|&share| share > 0.0).fold(1.0, f64::min))?;
    let mut solved = HashMap::new();
    let of_market = |(range, size): (&std::ops::Range<usize>, &f64)| {
        let choices = range.len() + 1;
        if !(1e-200..1.0 / choices as f64).contains(&epsilon) {
            let cause = format!("`epsilon` is {epsilon}, which {choices} choice probabilities cannot all exceed");
            return Err(Error::input(cause).hint("give a value from 1e-200 to 1/(J + 1)"));
        }
        let consumers = size.round().max(1.0);
        let entry = solved.entry((consumers as u64, choices));
        Ok(*entry.or_insert_with(|| solve(consumers, range.len() as f64, epsilon)))
    };
    sales.markets.ranges.iter().zip(sales.sizes()?).map(of_market).collect()
}

/// Each row's sales, and each market's of the outside good.
fn whole_counts(sales: &Sales) -> Result<(Vec<f64>, Vec<f64>)> {
    let sizes = sales.sizes()?;
    // Whole counts are restored exactly, because d may be as small as their rounding error.
    let whole = |count: f64| if (count - count.round()).abs() < 1e-6 { count.round() } else { count };
    let counts = sales.markets.map(|t, i| whole(sizes[t] * sales.shares[i]));
    let inside = sales.markets.ranges.iter().map(|range| counts[range.clone()].iter().sum::<f64>());
    let outside = sizes.iter().zip(inside).map(|(size, inside)| size - inside).collect();
    Ok((counts, outside))
}

fn laplace_shares(sales: &Sales, counts: &[f64]) -> Result<Vec<f64>> {
    let sizes = sales.sizes()?;
    let markets = &sales.markets;
    Ok(markets.map(|t, i| (counts[i] + 1.0) / (sizes[t] + markets.ranges[t].len() as f64 + 1.0)))
}

/// Nested logit's δ is (1 - ρ)·log(π/π₀) + ρ·log(π_nest/π₀), and each logarithm is bounded as in logit.
pub(super) fn eta_bounds(sales: &Sales, demand: &Demand, gaps: &[f64], moved: Moved) -> Result<Shifted> {
    let markets = &sales.markets;
    let sizes = sales.sizes()?;
    let (counts, outside) = whole_counts(sales)?;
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
        shares: laplace_shares(sales, &counts)?,
        upper: markets.map(|t, i| upper(t, counts[i]) - libm::log((counts[i] + 1.0) / (outside[t] + 1.0))),
        gap: markets.map(|t, i| upper(t, counts[i]) - lower(t, counts[i])),
        by_rho,
        floored: Some(floored),
        is_outer: false,
    })
}

/// Equations (3.4) and (3.7) with σ⁻¹ = Φ⁻¹.
pub(super) fn probit_eta_bounds(sales: &Sales, gaps: &[f64]) -> Result<Shifted> {
    let markets = &sales.markets;
    let sizes = sales.sizes()?;
    let (counts, outside) = whole_counts(sales)?;
    let shares = laplace_shares(sales, &counts)?;
    // The upper bound is taken from the outside good's side, where a tiny gap is not lost in rounding.
    let from_below = |t: usize, count: f64| normal::quantile((count + gaps[t]) / (sizes[t] + 2.0));
    Ok(Shifted {
        upper: markets.map(|t, i| -from_below(t, outside[t]) - normal::quantile(shares[i])),
        gap: markets.map(|t, i| -from_below(t, outside[t]) - from_below(t, counts[i])),
        shares,
        by_rho: None,
        floored: None,
        is_outer: false,
    })
}

/// The parts of the bounds of `Mixture::outer_terms` that do not depend on θ: log(π / π₀) ± log(1 / π₀).
pub(super) fn outer_bounds(sales: &Sales, gaps: &[f64], moved: Moved) -> Result<Shifted> {
    let markets = &sales.markets;
    let sizes = sales.sizes()?;
    let (counts, outside) = whole_counts(sales)?;
    let logit = eta_bounds(sales, &Demand::Logit, gaps, moved)?;
    // log(1 / π₀) is a rising, convex function of the log odds of buying, so it keeps their upper bound in expectation.
    let width = |t: usize| libm::log((sizes[t] + 2.0) / (outside[t] + gaps[t]));
    Ok(Shifted {
        upper: markets.map(|t, i| libm::log((counts[i] + 1.0) / (outside[t] + 1.0)) + logit.upper[i] + width(t)),
        gap: markets.map(|t, i| logit.gap[i] + 2.0 * width(t)),
        is_outer: true,
        ..logit
    })
}

/// Equation (3.14): δ at Laplace's shares, give or take its worst bias.
pub(super) fn naive_bounds(sales: &Sales, demand: &Demand, floor: &Tuning) -> Result<Shifted> {
    let shifts = solve_by_market(sales, floor, |consumers, products, epsilon| match demand {
        Demand::Probit => naive_probit_shift(consumers, epsilon),
        _ => naive_logit_shift(consumers, products, epsilon),
    })?;
    Ok(Shifted {
        shares: laplace_shares(sales, &whole_counts(sales)?.0)?,
        upper: sales.markets.map(|t, _| shifts[t]),
        gap: sales.markets.map(|t, _| 2.0 * shifts[t]),
        by_rho: None,
        floored: None,
        is_outer: false,
    })
}
