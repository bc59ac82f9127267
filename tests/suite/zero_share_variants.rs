//! Theorem 2's errors, the other bounds, and the other statistics and sets of `profile`, against plain formulas.

use crate::common::demand::{BASE, LOGIT, NESTED, NORMAL, PROBIT, estimate, fit, row, study};
use crate::common::{Sandbox, number};
use simetrics::{Dataset, Estimate, Table};
use statrs::distribution::{Binomial, ContinuousCDF, Discrete, Normal};

fn method(kind: &str, form: &[&str], keys: &str, data: &Dataset) -> Vec<Estimate> {
    fit(&study(form, &[&format!("method.bound={{kind='{kind}',{keys}}}")]), data, "bound")
}

fn with_columns(columns: &[(&str, Vec<f64>)]) -> Dataset {
    let mut data = study(LOGIT, &[]).simulate(1).unwrap();
    data.table = Table::new(columns[0].1.len());
    columns.iter().for_each(|(name, values)| data.table.insert(*name, values.clone()).unwrap());
    data
}

/// Where the bounds close and the cubes are equally large and disjoint, `bound` is 2SLS on their indicators.
#[test]
fn theorem_2_gives_the_clustered_errors_of_gmm_when_the_bounds_close() {
    let dummies: Vec<String> = (1..=12).map(|j| format!("'place == {j}'")).collect();
    let instruments = format!("model.instruments=[{}]", dummies.join(","));
    let base = [
        "dgp.consumers=1e12",
        "dgp.markets=200",
        "dgp.columns={place='j',x='j / 4 + normal(0, 0.2)',xi='normal(0, 0.05)',prices='j % 5 + xi',nest='j % 3'}",
        "model.endogenous=['x','prices']",
        &instruments,
        "method.gmm.cluster=market_ids",
        "method.bound={kind='bound',continuous=[],discrete=['place'],asymptotic=true,bootstrap=0}",
    ];
    for form in [LOGIT, NESTED, NORMAL] {
        let study = study(form, &base);
        let data = study.simulate(1).unwrap();
        let bound = fit(&study, &data, "bound");
        for expected in fit(&study, &data, "gmm").iter().filter(|row| row.se.is_some()) {
            let found = row(&bound, &expected.parameter);
            assert!((found.se.unwrap() / expected.se.unwrap() - 1.0).abs() < 0.01, "{found:?} {expected:?}");
            assert_eq!((found.se, found.lower), (found.get("se.asymptotic"), found.get("lower.asymptotic")));
        }
    }
}

#[test]
fn theorem_2_gives_about_the_spread_of_the_estimates_among_fixed_effects_and_zeros() {
    let keys = "linear=['x','prices'],absorb=['product_ids'],instruments=['cost'],cubes='separate',asymptotic=true";
    let study = study(LOGIT, &["dgp.markets=100", &format!("method.bound={{kind='bound',bootstrap=0,{keys}}}")]);
    assert!(study.simulate(1).unwrap().table.numbers("shares").unwrap().contains(&0.0));
    let fits: Vec<_> =
        (1..=60).map(|replication| fit(&study, &study.simulate(replication).unwrap(), "bound")).collect();
    for (name, truth) in [("beta.x", 1.0), ("beta.prices", -0.5)] {
        let ratios: Vec<f64> =
            fits.iter().filter_map(|rows| Some((estimate(rows, name) - truth) / row(rows, name).se?)).collect();
        let spread = (ratios.iter().map(|ratio| ratio * ratio).sum::<f64>() / ratios.len() as f64).sqrt();
        assert!(ratios.len() > 50 && (0.65..1.3).contains(&spread), "{name} {spread} {}", ratios.len());
    }
}

/// One product a market, and as many markets with each count of sales as their probability calls for.
fn binomial_markets(consumers: u32, probability: f64, markets: f64) -> Dataset {
    let binomial = Binomial::new(probability, consumers.into()).unwrap();
    let copies = |k: u32| std::iter::repeat_n(f64::from(k), (binomial.pmf(k.into()) * markets).round() as usize);
    let sales: Vec<f64> = (0..=consumers).flat_map(copies).collect();
    let count = sales.len();
    let ids = (0..count).map(|t| t as f64).collect();
    with_columns(&[("market_ids", ids), ("quantity", sales), ("market_size", vec![consumers.into(); count])])
}

/// With only an intercept, the set of minimisers runs from the mean lower bound to the mean upper one.
#[test]
fn the_eta_and_naive_bounds_hold_everywhere_and_are_tight_at_the_floor() {
    for (link, bounds) in [("probit", "eta"), ("probit", "naive"), ("logit", "naive")] {
        for probability in [0.005, 0.02, 0.1, 0.5] {
            let keys = format!(
                "linear=['1'],instruments=[],link='{link}',utility_bounds='{bounds}',epsilon='0.005',bootstrap=0"
            );
            let rows = method("bound", LOGIT, &keys, &binomial_markets(60, probability, 20_000.0));
            let [lower, upper] = ["set_lower", "set_upper"].map(|end| rows[0].get(end).unwrap());
            let truth = match link {
                "probit" => Normal::standard().inverse_cdf(probability),
                _ => f64::ln(probability / (1.0 - probability)),
            };
            assert!(lower < truth + 2e-3 && truth < upper, "{link} {bounds} {probability} {lower} {upper}");
            assert_eq!(truth - lower < 2e-3, probability == 0.005, "{link} {bounds} {probability} {lower}");
        }
    }
}

/// The bounds of equation (23) on logit's δ differ between the two s̃ only by the log of their outside shares.
#[test]
fn one_more_sale_of_each_product_lowers_the_outside_share() {
    let market_ids = (0..30).map(|row| f64::from(row / 10)).collect();
    let data =
        with_columns(&[("market_ids", market_ids), ("quantity", vec![5.0; 30]), ("market_size", vec![100.0; 30])]);
    let keys = |unit: &str| format!("linear=['1'],instruments=[],bootstrap=0,one_sale_per='{unit}'");
    let [market, product] =
        ["market", "product"].map(|unit| estimate(&method("bound", LOGIT, &keys(unit), &data), "beta.1"));
    assert!((product - market - f64::ln(49.0 / 40.0)).abs() < 1e-6);
}

/// With no noise, the outer bounds of normal tastes are log π − s²/2 and log π − 2·log π₀ + s²/2, where s = σx.
#[test]
fn the_outer_bounds_of_random_coefficients_have_their_closed_form() {
    let design = ["dgp.consumers=1e12", "dgp.markets=5", "dgp.products=2", "dgp.beta={1=-2}"];
    let data = study(
        NORMAL,
        &[
            &design[..],
            &[
                "dgp.columns={x='j',xi='0'}",
                "model.linear=['1']",
                "model.instruments=['x']",
                "method={b={kind='bound'}}",
            ],
        ]
        .concat(),
    );
    let data = data.simulate(1).unwrap();
    let shares = data.table.numbers("shares").unwrap();
    let outside = 1.0 - shares[0] - shares[1];
    let ends = |j: usize, sigma: f64| {
        let half = (sigma * (j + 1) as f64).powi(2) / 2.0;
        [shares[j].ln() - half, shares[j].ln() - 2.0 * outside.ln() + half]
    };
    // The bounds widen with σ, so the set over all σ is the set at the largest.
    let keys = "parameter='beta.1',linear=['1'],instruments=[],continuous=[],discrete=['x'],utility_bounds='eta',\
                bounds={'sigma.x'=[0,0.7]},integration={rule='product',size=15},kappa=1,resamples=5,uniformity=1e-12,\
                interpolate=false";
    let set = &method("profile", NORMAL, keys, &data)[0];
    let expected = [ends(0, 0.7)[0].max(ends(1, 0.7)[0]), ends(0, 0.7)[1].min(ends(1, 0.7)[1])];
    for (found, expected) in [set.lower, set.upper].into_iter().zip(expected) {
        assert!((found.unwrap() - expected).abs() < 1e-3, "{set:?} {expected}");
    }
    assert!(expected[0] < -2.0 && -2.0 < expected[1]);
}

/// With one cube and bounds that close, the studentised statistic is a squared t-ratio over 1 + ι. With almost
/// no κ, its Gaussian critical value is then that of χ²(1).
#[test]
fn the_studentised_statistic_is_a_squared_t_ratio_with_a_chi_squared_critical_value() {
    let data = study(LOGIT, &["dgp.consumers=1e12"]).simulate(1).unwrap();
    let shares = data.table.numbers("shares").unwrap();
    let moment = |market: &[f64]| market.iter().map(|s| (s / (1.0 - market.iter().sum::<f64>())).ln() + 4.0).sum();
    let moments: Vec<f64> = shares.chunks(12).map(moment).collect();
    let mean = moments.iter().sum::<f64>() / 40.0;
    let variance = moments.iter().map(|moment| (moment - mean).powi(2)).sum::<f64>() / 40.0;
    let keys = "parameter='beta.1',linear=['1'],instruments=[],test=[-4],studentize=true,variance_floor=0.25,\
                critical_value='gaussian',kappa='1e-12',resamples=20000";
    let found = &method("profile", LOGIT, keys, &data)[0];
    assert!((found.statistic.unwrap() * 1.25 * variance / (40.0 * mean * mean) - 1.0).abs() < 1e-6, "{found:?}");
    assert!((found.critical.unwrap() * 1.25 / 3.8415 - 1.0).abs() < 0.05, "{found:?}");
}

#[test]
fn studentised_sets_hold_the_truth_in_every_form() {
    let effects = ",linear=['x','prices'],absorb=['product_ids'],cubes='separate'";
    let cubes = ",continuous=['x','cost']";
    for (form, more) in
        [(LOGIT, effects), (NESTED, cubes), (NORMAL, cubes), (PROBIT, ",continuous=['x','cost'],utility_bounds='eta'")]
    {
        let data = study(form, &[]).simulate(1).unwrap();
        let keys = format!("parameter='beta.prices',studentize=true,r_bar=2,resamples=40{more}");
        let set = &method("profile", form, &keys, &data)[0];
        let [lower, upper] = [set.lower, set.upper].map(Option::unwrap);
        assert!(lower < -0.5 && -0.5 < upper && (upper - lower).is_finite(), "{form:?} {set:?}");
    }
}

/// A point of a joint set is a test of one parameter in the model that has the other fixed.
#[test]
fn a_joint_set_is_made_of_the_tests_with_one_parameter_fixed() {
    let sandbox = Sandbox::with_study(BASE);
    let flags: String = NORMAL.iter().map(|setting| format!(" --set {setting}")).collect();
    sandbox.ok(&format!("simulate study.toml --rep 1 --out data.csv {flags}"));
    let run = |command: &str, keys: &str| {
        let method = format!("{{kind='profile',continuous=['x','cost'],cubes='papers',r_bar=2,resamples=30,{keys}}}");
        sandbox.ok(&format!("{command} {flags} --set method={{p={method}}}"));
    };
    let estimate = "estimate study.toml --data data.csv --out fit";
    for (second, span) in [("beta.x", "[0.6,1,2]"), ("sigma.x", "[0.1,0.6,2]")] {
        let joint = format!("joint={{'beta.prices'=[-0.9,-0.1,3],'{second}'={span}}}");
        run(estimate, &joint);
        let points = sandbox.csv("fit/joint.csv");
        let projection = sandbox.csv("fit/estimates.csv").remove(0);
        let accepted = || points.iter().filter(|point| point["accepted"] == "1").map(|point| number(point, "first"));
        assert_eq!(accepted().reduce(f64::min), Some(number(&projection, "lower")));
        assert_eq!(accepted().reduce(f64::max), Some(number(&projection, "upper")));
        for points in points.chunks(3) {
            let fixed = &points[0]["second"];
            run(estimate, &format!("parameter='beta.prices',test=[-0.9,-0.5,-0.1],fixed={{'{second}'={fixed}}}"));
            for (point, test) in points.iter().zip(sandbox.csv("fit/estimates.csv")) {
                for column in ["statistic", "critical"] {
                    let expected = number(&test, column);
                    assert!((number(point, column) - expected).abs() < 1e-3 * expected + 1e-8, "{point:?} {test:?}");
                }
            }
        }
        run("run study.toml --reps 2 --out run", &joint);
        assert!(sandbox.read("run/summary.csv").contains("coverage.joint"));
    }
    sandbox.refused(&format!("{estimate} --set method={{p={{kind='profile',joint={{'beta.x'=[0,1,3]}}}}}}"), &["two"]);
}

/// In logit, a group's elasticity is α times the mean of its price index times one less its share.
#[test]
fn a_groups_set_is_that_of_the_price_coefficient_rescaled() {
    let data = study(LOGIT, &["dgp.consumers=1e9", "dgp.beta.1=-3"]).simulate(1).unwrap();
    let [shares, prices, nest] = ["shares", "prices", "nest"].map(|name| data.table.numbers(name).unwrap());
    let of_market = |t: usize| {
        let rows = || (12 * t..12 * t + 12).filter(|&i| nest[i] == 1.0);
        let share: f64 = rows().map(|i| shares[i]).sum();
        rows().map(|i| shares[i] * prices[i]).sum::<f64>() / share * (1.0 - share)
    };
    let factor = (0..40).map(of_market).sum::<f64>() / 40.0;
    let [coefficient, group] = ["'beta.prices'", "'elasticity.group',group={nest=1}"].map(|parameter| {
        method("profile", LOGIT, &format!("parameter={parameter},r_bar=2,resamples=50"), &data).remove(0)
    });
    for (found, end) in [(group.lower, coefficient.lower), (group.upper, coefficient.upper)] {
        assert!((found.unwrap() / end.unwrap() / factor - 1.0).abs() < 1e-3, "{group:?} {coefficient:?} {factor}");
    }
    let absent = study(LOGIT, &["method.bound={kind='profile',parameter='elasticity.group',group={nest=7}}"]);
    let outcome = absent.estimate(&data, &["bound".to_string()]).map(|fits| format!("{:?}", fits[0].fit));
    assert!(outcome.unwrap_or_else(|error| error.to_string()).contains("no row has `nest` = 7"));
}

/// Markets of one product have a δ of about 0, and markets of two of about 1. Only their number tells them apart.
#[test]
fn conditioning_on_the_number_of_products_uses_it_as_an_instrument() {
    let market_ids = (0..30).map(|row| f64::from(2 * (row / 3) + i32::from(row % 3 > 0))).collect();
    let share = |row: i32| if row % 3 == 0 { 0.5 } else { 1.0 / (2.0 + f64::exp(-1.0)) };
    let data = with_columns(&[
        ("market_ids", market_ids),
        ("shares", (0..30).map(share).collect()),
        ("market_size", vec![1e12; 30]),
    ]);
    let statistic = |discrete: &str| {
        let keys =
            format!("parameter='beta.1',linear=['1'],instruments=[],test=['2/3'],resamples=1,discrete=[{discrete}]");
        method("profile", LOGIT, &keys, &data)[0].statistic.unwrap()
    };
    // Each of the two cubes has half of the weight, and a mean moment of ±1/3.
    assert!(statistic("") < 1e-9 && (statistic("'count(shares, market_ids)'") - 20.0 / 9.0).abs() < 1e-6);
}

#[test]
fn iota_draws_a_curve_for_each_market_size() {
    let sandbox = Sandbox::new();
    sandbox.ok("iota --consumers 100,500 --epsilon 0.1,0.01 --figure iota.svg");
    let figure = sandbox.read("iota.svg");
    assert!(
        ["n = 100", "n = 500", "expected sales"].iter().all(|text| figure.contains(text)) && !figure.contains("NaN")
    );
}
