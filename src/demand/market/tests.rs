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

/// Three markets of unequal size, under one of eight forms of demand. Form 5 is solved in batches, 6 has nests,
/// and 7 has correlated tastes and two ρ.
fn case(seed: u64, form: usize) -> Case {
    use Distribution::{Lognormal, NegativeLognormal, Normal};
    let rng = &mut test_rng(seed);
    let ids: Vec<f64> =
        (0..3).flat_map(|t| vec![f64::from(t); if form == 1 { 1 } else { rng.random_range(1..40) }]).collect();
    let rows = ids.len();
    let thirds = || Groups::of_numbers(&(0..rows).map(|i| (i % 3) as f64).collect::<Vec<_>>());
    let further = [Element::Cross { term: 1, earlier: 0 }, Element::Cross { term: 2, earlier: 1 }];
    let rho_places: Vec<usize> = (0..rows).map(|i| usize::from(form == 7 && i % 3 == 2)).collect();
    let mut mixed = |distributions: Vec<Distribution>, rule: Rule| {
        Demand::Mixed(Mixture {
            characteristics: distributions.iter().map(|_| uniform(rng, rows, -1.0, 3.0)).collect(),
            layout: ThetaLayout::new(&distributions, &further[..if form == 7 { 2 } else { 0 }], form.saturating_sub(5)),
            distributions,
            nests: (form >= 6).then(|| Nests { groups: thirds(), rho_places: rho_places.clone() }),
            integration: Integration::Shared(Arc::new(Quadrature::new(rule, true))),
        })
    };
    let (demand, parameters, largest) = match form {
        0 => (Demand::Logit, 0, 1.0),
        1 => (Demand::Probit, 0, 1.0),
        2 => (Demand::Nested(thirds()), 1, 0.9),
        3 => (mixed(vec![Normal], Rule::quantile(500)), 1, 4.0),
        4 => (mixed(vec![NegativeLognormal], Rule::quantile(500)), 2, 0.8),
        _ => (mixed(vec![Normal, Lognormal, Normal], Rule::halton(0, 37, 3)), [4, 5, 8][form - 5], 0.8),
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
    let rho = |product: usize| match form {
        7 if product % 3 < 2 => theta[6],
        2 | 6 | 7 => theta[theta.len() - 1],
        _ => 0.0,
    };
    let cross = |place: usize| if form == 7 { theta[place] } else { 0.0 };
    let logit = |extra: &dyn Fn(usize) -> f64| {
        let raised = |k: usize| ((delta[k] + extra(k)) / (1.0 - rho(k))).exp();
        let total = |nest| market().filter(|k| k % 3 == nest).map(raised).sum::<f64>();
        raised(i) * total(i % 3).powf(-rho(i))
            / (1.0 + (0..3).map(|nest| total(nest).powf(1.0 - rho(nest))).sum::<f64>())
    };
    match demand {
        Demand::Logit | Demand::Nested(_) => logit(&|_| 0.0),
        Demand::Probit => normal::cdf(delta[i]),
        Demand::Mixed(Mixture { characteristics: x, .. }) => {
            let rule = if form >= 5 { Rule::halton(0, 37, 3) } else { Rule::quantile(500) };
            let v = &rule.nodes;
            let extra = |k: usize, r: usize| match form {
                3 => x[0][k] * theta[0] * v[0][r],
                4 => -x[0][k] * (theta[0] + theta[1] * v[0][r]).exp(),
                _ => {
                    x[0][k] * theta[0] * v[0][r]
                        + x[1][k] * (theta[1] + theta[2] * v[1][r] + cross(4) * v[0][r]).exp()
                        + x[2][k] * (theta[3] * v[2][r] + cross(5) * v[1][r])
                }
            };
            rule.weights.iter().enumerate().map(|(r, weight)| weight * logit(&|k| extra(k, r))).sum()
        }
    }
}

proptest! {
    #![proptest_config(seeded_cases(120))]

    #[test]
    fn shares_agree_with_the_formulas(seed: u64, form in 0..8usize) {
        let case = case(seed, form);
        for (i, share) in case.demand.shares(&case.markets, &case.mean_utility, &case.theta).into_iter().enumerate() {
            prop_assert!((share / plain_share(&case, form, i) - 1.0).abs() < 1e-12);
        }
    }

    /// The shares come from the full rule and the inversion uses compressed ones, so this tests those too.
    #[test]
    fn inversion_undoes_shares(seed: u64, form in 0..8usize, warm: bool, kind in 0..3usize) {
        let Case { markets, demand, mean_utility, theta } = case(seed, form);
        let shares = demand.shares(&markets, &mean_utility, &theta);
        let kind = [InnerLoop::Newton, InnerLoop::Contraction, InnerLoop::Squarem][kind];
        let mut inversion = Inversion::new(&markets, &demand, &shares, Inner { kind, tolerance: 1e-12 }, false).unwrap();
        if warm {
            inversion.at(&vec![0.5; theta.len()]).unwrap();
        }
        for (found, truth) in inversion.at(&theta).unwrap().values.iter().zip(&mean_utility) {
            prop_assert!((found - truth).abs() < 1e-8, "{found} {truth}");
        }
    }

    /// MPEC's steps rest on this: away from the solution, the step and the Jacobian cancel the gap to first order.
    #[test]
    fn a_linearisation_predicts_the_gap(seed: u64, form in 3..8usize) {
        let Case { markets, demand, mean_utility, theta } = case(seed, form);
        let shares = demand.shares(&markets, &mean_utility, &theta);
        let mut inversion = Inversion::new(&markets, &demand, &shares, newton(1e-12), false).unwrap();
        let off: Vec<f64> = mean_utility.iter().zip(uniform(&mut test_rng(seed), shares.len(), -0.3, 0.3)).map(|(a, b)| a + b).collect();
        let Linearization { gap, step, jacobian } = inversion.linearize(&theta, &off).unwrap();
        let gap_at = |by: f64| {
            let moved = (0..off.len()).map(|i| off[i] + by * (step[i] + jacobian.iter().map(|column| column[i]).sum::<f64>()));
            let predicted = demand.shares(&markets, &moved.collect::<Vec<_>>(), &theta.iter().map(|value| value + by).collect::<Vec<_>>());
            shares.iter().zip(predicted).map(|(observed, predicted)| (observed / predicted).ln()).collect::<Vec<f64>>()
        };
        for (gap, ((here, up), down)) in gap.iter().zip(gap_at(0.0).iter().zip(gap_at(1e-6)).zip(gap_at(-1e-6))) {
            prop_assert!((gap - here).abs() < 1e-12 && ((up - down) / 2e-6 + gap).abs() < 1e-6, "{gap} {here} {up} {down}");
        }
    }

    /// Each firm's profit is flat in its prices at these markups, by finite differences of the shares alone.
    #[test]
    fn markups_meet_the_first_order_conditions_and_have_their_derivatives(seed: u64, form in 0..8usize) {
        prop_assume!(form != 1);
        let Case { markets, demand, mean_utility, theta } = case(seed, form);
        let rng = &mut test_rng(seed);
        let rows = mean_utility.len();
        let firms = Groups::of_numbers(&(0..rows).map(|i| (i % 4) as f64).collect::<Vec<_>>());
        let count = if let Demand::Mixed(mixture) = &demand { mixture.characteristics.len() } else { 0 };
        let terms = (0..count).map(|term| (term < 2).then(|| uniform(rng, rows, 0.0, 0.05))).collect();
        let known = Slopes { utility: uniform(rng, rows, -2.0, -1.5), terms };
        let slopes = PriceSlopes { known, estimated: vec![uniform(rng, rows, 0.5, 1.0)] };
        let oligopoly = Oligopoly::new(&demand, &markets, &firms, &slopes);
        let jacobian: Vec<Vec<f64>> = theta.iter().map(|_| uniform(rng, rows, -1.0, 1.0)).collect();
        let indices: Vec<usize> = (0..theta.len()).collect();
        let moving = Some((&jacobian[..], &indices[..]));
        let markups = oligopoly.markups(DemandState { mean_utility: &mean_utility, theta: &theta, alpha: &[-1.0], moving }, false).unwrap();

        let j = rng.random_range(0..rows);
        let profit = |rise: f64| {
            let mut utility = mean_utility.clone();
            utility[j] += rise * slopes.utility(&[-1.0])[j];
            let mut demand = demand.clone();
            if let Demand::Mixed(mixture) = &mut demand {
                for (values, slopes) in mixture.characteristics.iter_mut().zip(&slopes.known.terms) {
                    values[j] += rise * slopes.as_ref().map_or(0.0, |slopes| slopes[j]);
                }
            }
            let shares = demand.shares(&markets, &utility, &theta);
            let market = markets.ranges.iter().find(|range| range.contains(&j)).unwrap().clone();
            let profit: f64 = market.filter(|k| k % 4 == j % 4).map(|k| markups.values[k] * shares[k]).sum();
            (profit + rise * shares[j], shares[j])
        };
        let (level, share) = profit(0.0);
        prop_assert!(((profit(1e-5).0 - profit(-1e-5).0) / 2e-5).abs() < 1e-6 * share + 1e-9 * level);

        for (k, column) in markups.jacobian.iter().enumerate() {
            let moved = |by: f64| {
                let mut all = [&theta[..], &[-1.0]].concat();
                all[k] += by;
                let utility: Vec<f64> = (0..rows).map(|i| mean_utility[i] + jacobian.get(k).map_or(0.0, |own| by * own[i])).collect();
                let (theta, alpha) = all.split_at(theta.len());
                oligopoly.markups(DemandState { mean_utility: &utility, theta, alpha, moving: None }, false).unwrap().values
            };
            for ((up, down), slope) in moved(1e-6).iter().zip(moved(-1e-6)).zip(column) {
                prop_assert!(((up - down) / 2e-6 - slope).abs() < 1e-6 * (1.0 + slope.abs()), "{k} {slope}");
            }
        }
    }

    #[test]
    fn the_jacobian_agrees_with_finite_differences(seed: u64, form in 2..8usize) {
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

#[test]
fn a_folded_intercept_gives_the_shares_and_prices_of_the_whole_rule() {
    use Distribution::{Lognormal, Normal};
    let rng = &mut test_rng(1);
    let markets = Markets::from_groups(Groups::single(9));
    let characteristics = vec![uniform(rng, 9, -1.0, 1.0), vec![1.0; 9], uniform(rng, 9, 0.0, 1.0)];
    let demand = |rule: Rule, further: &[Element]| {
        let distributions = vec![Normal, Normal, Lognormal];
        Demand::Mixed(Mixture {
            characteristics: characteristics.clone(),
            layout: ThetaLayout::new(&distributions, further, 0),
            distributions,
            nests: None,
            integration: Integration::Shared(Arc::new(Quadrature::new(rule, true))),
        })
    };
    let product = || Rule::gauss_hermite(5).power(3);
    let theta = [0.8, 2.0, -1.0, 0.3, 0.4];
    let whole = demand(product(), &[Element::Cross { term: 2, earlier: 0 }]);
    let folded = whole.with_intercept_folded(1, &theta).unwrap();

    let utility = uniform(rng, 9, -4.0, 1.0);
    let firms = Groups::of_numbers(&[0.0, 0.0, 0.0, 1.0, 1.0, 2.0, 3.0, 3.0, 3.0]);
    let slopes = Slopes { utility: vec![-3.0; 9], terms: vec![Some(vec![0.2; 9]), None, None] };
    let [expected, found] = [whole, folded].map(|demand| {
        let markups = demand.bertrand(&markets, &firms, &utility, &theta, &slopes).unwrap().markups;
        [demand.shares(&markets, &utility, &theta), markups].concat()
    });
    assert!(found.iter().zip(&expected).all(|(a, b)| (a / b - 1.0).abs() < 1e-10), "{found:?} {expected:?}");

    let correlated = demand(product(), &[Element::Cross { term: 2, earlier: 1 }]);
    for demand in [correlated, demand(Rule::halton(0, 125, 3), &[])] {
        assert!(demand.with_intercept_folded(1, &theta).is_none());
    }
}
