use std::sync::Arc;

use proptest::prelude::*;
use rand::RngExt;

use super::*;
use crate::data::Groups;
use crate::numeric::normal;
use crate::numeric::quadrature::Rule;
use crate::random::{Rng, seeded_cases, test_rng};

struct Case {
    markets: Markets,
    demand: Demand,
    mean_utility: Vec<f64>,
    theta: Vec<f64>,
}

fn newton(tolerance: f64) -> Inner {
    Inner { kind: InnerLoop::Newton, tolerance }
}

fn uniform(rng: &mut Rng, count: usize, lower: f64, upper: f64) -> Vec<f64> {
    (0..count).map(|_| rng.random_range(lower..upper)).collect()
}

/// Three markets of unequal size, under one of six forms of demand.
fn case(seed: u64, form: usize) -> Case {
    use Distribution::{Lognormal, NegativeLognormal, Normal};
    let rng = &mut test_rng(seed);
    let ids: Vec<f64> =
        (0..3).flat_map(|t| vec![f64::from(t); if form == 1 { 1 } else { rng.random_range(1..40) }]).collect();
    let rows = ids.len();
    let mut mixed = |distributions: Vec<Distribution>, rule: Rule| {
        Demand::Mixed(Mixture {
            characteristics: distributions.iter().map(|_| uniform(rng, rows, -1.0, 3.0)).collect(),
            distributions,
            interactions: Vec::new(),
            integration: Integration::Shared(Arc::new(Ladder::new(rule, true))),
        })
    };
    let (demand, parameters, largest) = match form {
        0 => (Demand::Logit, 0, 1.0),
        1 => (Demand::Probit, 0, 1.0),
        2 => (Demand::Nested(Groups::of_numbers(&(0..rows).map(|i| (i % 3) as f64).collect::<Vec<_>>())), 1, 0.9),
        3 => (mixed(vec![Normal], Rule::quantile(500)), 1, 4.0),
        4 => (mixed(vec![NegativeLognormal], Rule::quantile(500)), 2, 0.8),
        _ => (mixed(vec![Normal, Lognormal, Normal], Rule::halton(0, 37, 3)), 4, 0.8),
    };
    let markets = Markets::from_groups(Groups::of_numbers(&ids));
    Case {
        markets,
        demand,
        mean_utility: uniform(rng, rows, -14.0, -2.0),
        theta: uniform(rng, parameters, 0.05, largest),
    }
}

/// The shares of product `i`, straight from the textbook formulas.
fn plain_share(case: &Case, form: usize, i: usize) -> f64 {
    let Case { markets, demand, mean_utility: delta, theta } = case;
    let market = || markets.ranges.iter().find(|range| range.contains(&i)).unwrap().clone();
    let logit = |extra: &dyn Fn(usize) -> f64| {
        (delta[i] + extra(i)).exp() / (1.0 + market().map(|k| (delta[k] + extra(k)).exp()).sum::<f64>())
    };
    match demand {
        Demand::Logit => logit(&|_| 0.0),
        Demand::Probit => normal::cdf(delta[i]),
        Demand::Nested(_) => {
            let total =
                |nest| market().filter(|k| k % 3 == nest).map(|k| (delta[k] / (1.0 - theta[0])).exp()).sum::<f64>();
            (delta[i] / (1.0 - theta[0])).exp() * total(i % 3).powf(-theta[0])
                / (1.0 + (0..3).map(|nest| total(nest).powf(1.0 - theta[0])).sum::<f64>())
        }
        Demand::Mixed(Mixture { characteristics: x, .. }) => {
            let rule = if form == 5 { Rule::halton(0, 37, 3) } else { Rule::quantile(500) };
            let v = &rule.nodes;
            let extra = |k: usize, r: usize| match form {
                3 => x[0][k] * theta[0] * v[0][r],
                4 => -x[0][k] * (theta[0] + theta[1] * v[0][r]).exp(),
                _ => {
                    x[0][k] * theta[0] * v[0][r]
                        + x[1][k] * (theta[1] + theta[2] * v[1][r]).exp()
                        + x[2][k] * theta[3] * v[2][r]
                }
            };
            rule.weights.iter().enumerate().map(|(r, weight)| weight * logit(&|k| extra(k, r))).sum()
        }
    }
}

proptest! {
    #![proptest_config(seeded_cases(120))]

    #[test]
    fn shares_agree_with_the_formulas(seed: u64, form in 0..6usize) {
        let case = case(seed, form);
        for (i, share) in case.demand.shares(&case.markets, &case.mean_utility, &case.theta).into_iter().enumerate() {
            prop_assert!((share / plain_share(&case, form, i) - 1.0).abs() < 1e-12);
        }
    }

    /// The shares come from the full rule and the inversion uses compressed ones, so this tests those too.
    #[test]
    fn inversion_undoes_shares(seed: u64, form in 0..6usize, warm: bool) {
        let Case { markets, demand, mean_utility, theta } = case(seed, form);
        let shares = demand.shares(&markets, &mean_utility, &theta);
        let mut inversion = Inversion::new(&markets, &demand, &shares, newton(1e-12), false).unwrap();
        if warm {
            inversion.at(&vec![0.5; theta.len()]).unwrap();
        }
        for (found, truth) in inversion.at(&theta).unwrap().values.iter().zip(&mean_utility) {
            prop_assert!((found - truth).abs() < 1e-8, "{found} {truth}");
        }
    }

    #[test]
    fn the_jacobian_agrees_with_finite_differences(seed: u64, form in 2..6usize) {
        let Case { markets, demand, mean_utility, theta } = case(seed, form);
        let shares = demand.shares(&markets, &mean_utility, &theta);
        let mut inversion = Inversion::new(&markets, &demand, &shares, newton(1e-13), false).unwrap();
        for (k, column) in inversion.at(&theta).unwrap().jacobian.clone().into_iter().enumerate() {
            let mut moved = |by: f64| {
                let mut theta = theta.clone();
                theta[k] += by;
                inversion.at(&theta).unwrap().values.clone()
            };
            for ((up, down), slope) in moved(1e-5).iter().zip(moved(-1e-5)).zip(column) {
                prop_assert!(((up - down) / 2e-5 - slope).abs() < 1e-5 * (1.0 + slope.abs()));
            }
        }
    }
}

#[test]
fn tastes_too_wide_for_any_compressed_rule_fall_back_to_the_full_one() {
    let Case { markets, demand, mean_utility, .. } = case(1, 3);
    let shares = demand.shares(&markets, &mean_utility, &[1.0]);
    let mut inversion = Inversion::new(&markets, &demand, &shares, newton(1e-12), false).unwrap();
    let found = &inversion.at(&[40.0]).unwrap().values;
    for (again, share) in demand.shares(&markets, found, &[40.0]).iter().zip(&shares) {
        assert!((again / share - 1.0).abs() < 1e-10);
    }
}
