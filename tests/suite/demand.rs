//! The demand estimators against the truth, closed forms and plain computations.

use crate::common::demand::{
    DEMOGRAPHICS, FORMS, LOGIT, LOGNORMAL, NESTED, NESTED_NORMAL, NORMAL, RICHER_FORMS, TWO_NORMALS, estimate, fit,
    rearranged, row, study,
};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use simetrics::rand::SeedableRng;
use simetrics::rand::seq::SliceRandom;
use simetrics::{Dataset, Study};

#[test]
fn with_no_noise_both_estimators_return_the_truth_under_every_form() {
    for form in FORMS.into_iter().chain(RICHER_FORMS) {
        let study = study(form, &["dgp.consumers=1e12", "dgp.columns.xi=0"]);
        let data = study.simulate(1).unwrap();
        for method in ["gmm", "bound"] {
            let rows = fit(&study, &data, method);
            for (parameter, truth) in data.truth.iter().filter(|(name, _)| *name != "elasticity.cross") {
                assert!((estimate(&rows, parameter) - truth).abs() < 2e-3, "{method} {parameter} {form:?} {rows:?}");
            }
        }
    }
}

proptest! {
    #![proptest_config(Config { cases: 12, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_order_of_rows_does_not_matter(seed: u32, form in 0..FORMS.len()) {
        let study = study(FORMS[form], &[]);
        let data = study.simulate(seed.max(1)).unwrap();
        let mut order: Vec<usize> = (0..data.table.rows()).collect();
        order.shuffle(&mut simetrics::Rng::seed_from_u64(seed.into()));
        for method in ["gmm", "bound"] {
            for (a, b) in fit(&study, &data, method).iter().zip(fit(&study, &rearranged(&data, &order), method)) {
                prop_assert_eq!(a.status(), b.status());
                for (a, b) in a.estimate.zip(b.estimate).into_iter().chain(a.se.zip(b.se)) {
                    prop_assert!((a - b).abs() < 1e-6, "{method} {a} {b}");
                }
            }
        }
    }

    /// The search uses analytic gradients. If they were wrong, it would stop where the criterion still slopes.
    #[test]
    fn the_criterion_has_no_slope_at_the_estimate(seed: u32, nested: bool, bound: bool) {
        let (form, parameter) = if nested { (NESTED, "rho") } else { (NORMAL, "sigma.x") };
        let method = if bound { "bound" } else { "gmm" };
        let data = study(form, &[]).simulate(seed.max(1)).unwrap();
        let rows = fit(&study(form, &[]), &data, method);
        prop_assume!(row(&rows, parameter).get("at_bound") == Some(0.0));
        let [down, at, up] = [-1e-4, 0.0, 1e-4].map(|step| {
            let fixed = format!("model.fixed.{parameter}={}", estimate(&rows, parameter) + step);
            fit(&study(form, &[&fixed]), &data, method)[0].get("objective").unwrap()
        });
        prop_assert!((up - down).abs() < 0.02 * (up + down - 2.0 * at), "{down} {at} {up}");
    }
}

#[test]
fn logit_is_least_squares_under_each_rule_for_zeros() {
    let data = study(LOGIT, &["dgp.consumers=200"]).simulate(1).unwrap();
    let [shares, x] = ["shares", "x"].map(|name| data.table.numbers(name).unwrap());
    assert!(data.statistics["zero_share"] > 0.1);
    let rules: [(&str, &dyn Fn(f64) -> f64); 3] = [
        ("drop", &|share| share),
        ("laplace", &|share| (200.0 * share + 1.0) / 213.0),
        ("constant", &|share| share.max(1e-4)),
    ];
    for (rule, change) in rules {
        let mut points = Vec::new();
        for (shares, x) in shares.chunks(12).zip(x.chunks(12)) {
            let outside = 1.0 - shares.iter().map(|&share| change(share)).sum::<f64>();
            points.extend(
                shares
                    .iter()
                    .zip(x)
                    .map(|(&share, &x)| (x, (change(share) / outside).ln()))
                    .filter(|(_, y)| y.is_finite()),
            );
        }
        let mean =
            |f: &dyn Fn(f64, f64) -> f64| points.iter().map(|&(x, y)| f(x, y)).sum::<f64>() / points.len() as f64;
        let (center, level) = (mean(&|x, _| x), mean(&|_, y| y));
        let variance = mean(&|x, _| (x - center).powi(2));
        let slope = mean(&|x, y| (x - center) * y) / variance;
        let se = (mean(&|x, y| ((x - center) * (y - level - slope * (x - center))).powi(2)) / points.len() as f64)
            .sqrt()
            / variance;
        let zeros = format!("method.gmm.zeros={rule}");
        let rows = fit(
            &study(&["model.linear=['1','x']", "model.instruments=[]", "method.gmm.zero_share=1e-4"], &[&zeros]),
            &data,
            "gmm",
        );
        assert!(
            (estimate(&rows, "beta.x") - slope).abs() < 1e-12 && (row(&rows, "beta.x").se.unwrap() - se).abs() < 1e-12,
            "{rule}"
        );
    }
}

#[test]
fn the_mean_elasticity_is_that_of_moving_each_price_in_turn() {
    for form in FORMS {
        let exact = [
            "dgp.markets=30",
            "dgp.consumers=1e12",
            "dgp.columns.xi=0",
            "dgp.columns.x='sin(j * t) + j / 4'",
            "dgp.columns.cost='1 + cos(j + t * t)'",
        ];
        let data = study(form, &exact).simulate(1).unwrap();
        let products = data.table.rows() / 30;
        let mut total = 0.0;
        for j in 1..=products {
            let [down, up] = [-0.01, 0.01].map(|step| {
                let prices = format!("dgp.columns.prices='(cost + 1) * exp({step} * (j == {j}))'");
                study(form, &[&exact[..], &[&prices]].concat())
                    .simulate(1)
                    .unwrap()
                    .table
                    .numbers("shares")
                    .unwrap()
                    .to_vec()
            });
            total += (j - 1..up.len()).step_by(products).map(|i| (up[i] / down[i]).ln() / 0.02).sum::<f64>();
        }
        let found = estimate(&fit(&study(form, &[]), &data, "gmm"), "elasticity.mean");
        assert!((found - total / data.table.rows() as f64).abs() < 2e-3, "{form:?} {found}");
    }
}

#[test]
fn compressed_rules_and_interpolation_change_nothing() {
    let bootstrap = "method.bound.bootstrap=40";
    let data = study(NORMAL, &[]).simulate(1).unwrap();
    let plain = study(NORMAL, &[bootstrap, "model.integration.compress=false", "method.bound.interpolate=false"]);
    for method in ["gmm", "bound"] {
        for (fast, plain) in fit(&study(NORMAL, &[bootstrap]), &data, method).iter().zip(fit(&plain, &data, method)) {
            assert!((fast.estimate.unwrap() - plain.estimate.unwrap()).abs() < 1e-7);
            assert!((fast.se.unwrap_or(0.0) - plain.se.unwrap_or(0.0)).abs() < 1e-5, "{fast:?} {plain:?}");
        }
    }
}

#[test]
fn resamples_on_a_polynomial_agree_with_exact_ones() {
    for form in [TWO_NORMALS, LOGNORMAL, NESTED_NORMAL, DEMOGRAPHICS] {
        let data = study(form, &[]).simulate(1).unwrap();
        let [fast, plain] = ["method.bound.interpolate=true", "method.bound.interpolate=false"]
            .map(|interpolate| fit(&study(form, &["method.bound.bootstrap=50", interpolate]), &data, "bound"));
        assert_ne!(fast[0].se, plain[0].se, "{form:?} did not take the polynomial");
        for (fast, plain) in fast.iter().zip(&plain).filter(|(_, plain)| plain.se.is_some()) {
            assert!((fast.se.unwrap() / plain.se.unwrap() - 1.0).abs() < 1e-3, "{fast:?} {plain:?}");
        }
    }
}

#[test]
fn standard_errors_agree_with_the_spread_over_replications() {
    let at_truth = study(NESTED, &["model.fixed={beta.prices=-0.5,rho=0.4}"]);
    let study =
        study(NESTED, &["dgp.consumers=1e6", "dgp.markets=60", "method.bound.bootstrap=40", "method.bound.r_bar=3"]);
    let mut samples: Vec<Dataset> = (1..=150).map(|replication| study.simulate(replication).unwrap()).collect();
    for data in &mut samples {
        // The mean elasticity is that of the sample's own prices.
        let elasticity = estimate(&fit(&at_truth, data, "gmm"), "elasticity.mean");
        data.truth.insert("elasticity.mean".to_string(), elasticity);
    }
    let fits: Vec<_> = samples.iter().map(|data| study.estimate(data, &[]).unwrap()).collect();
    for (method, parameter) in
        [0, 1].into_iter().flat_map(|method| ["beta.prices", "rho", "elasticity.mean"].map(|name| (method, name)))
    {
        let rows = || fits.iter().map(|fit| row(&fit[method].fit.estimates, parameter));
        let errors = || rows().zip(&samples).map(|(row, data)| row.estimate.unwrap() - data.truth[parameter]);
        let mean = errors().sum::<f64>() / 150.0;
        let sd = (errors().map(|error| (error - mean).powi(2)).sum::<f64>() / 149.0).sqrt();
        let ratio = rows().map(|row| row.se.unwrap()).sum::<f64>() / 150.0 / sd;
        assert!((0.8..1.25).contains(&ratio), "{method} {parameter} {ratio}");
    }
    let bound = row(&fits[0][1].fit.estimates, "rho");
    let reflected = 2.0 * bound.estimate.unwrap() - bound.get("upper.percentile").unwrap();
    assert!(bound.get("lower.basic") == Some(reflected) && bound.get("lower.normal") == bound.lower);
}

#[test]
fn product_effects_equal_dummies_and_an_unsold_product_has_none() {
    let design = [
        "dgp.products=4",
        "dgp.consumers=1e6",
        "dgp.markets=150",
        "method.bound.continuous=['cost']",
        "model.instruments=['cost']",
    ];
    let dummies = "model.linear=['prices','product_ids==1','product_ids==2','product_ids==3','product_ids==4']";
    // Without the interaction, an unsold product's wide bounds would enter every cube.
    for (interact, first, status) in
        [("method.bound.interact=true", -30, "not_identified"), ("method.bound.interact=false", -2, "ok")]
    {
        let data = study(&design, &[&format!("dgp.beta={{prices=-0.5,'j == 1'={first},j=-0.8}}")]).simulate(1).unwrap();
        let effects = fit(
            &study(&design, &[interact, "model.linear=['prices']", "model.absorb=['product_ids']"]),
            &data,
            "bound",
        );
        let dense = fit(&study(&design, &[interact, dummies, "method.bound.discrete=['product_ids']"]), &data, "bound");
        assert!((estimate(&effects, "beta.prices") - estimate(&dense, "beta.prices")).abs() < 1e-8);
        assert!((estimate(&effects, "effect.product_ids.3") - estimate(&dense, "beta.product_ids==3")).abs() < 1e-8);
        assert_eq!(row(&effects, "effect.product_ids.1").status(), status);
    }
}

#[test]
fn a_flat_criterion_gives_the_interval_and_its_midpoint() {
    let study = study(LOGIT, &["dgp.consumers=100", "model.linear=['1']", "method.bound.continuous=[]"]);
    let data = study.simulate(1).unwrap();
    let bound = |iota: f64| {
        let market = |shares: &[f64]| {
            let outside = 1.0 - shares.iter().sum::<f64>() - 0.01;
            shares.iter().map(|share| ((100.0 * share + iota) / 100.0 / outside).ln()).sum::<f64>()
        };
        data.table.numbers("shares").unwrap().chunks(12).map(market).sum::<f64>() / 480.0
    };
    let (lower, upper) = (bound(f64::EPSILON), bound(2.0));
    let found = &fit(&study, &data, "bound")[0];
    for (found, expected) in
        [(found.get("set_lower"), lower), (found.get("set_upper"), upper), (found.estimate, (lower + upper) / 2.0)]
    {
        assert!((found.unwrap() - expected).abs() < 1e-7);
    }
}

#[test]
fn a_flat_stretch_of_sigma_gives_its_midpoint_from_any_start() {
    let coarse = |more: &[&str]| {
        let settings = ["dgp.markets=25", "method.Bound.r_bar=5"].iter().chain(more);
        settings.fold(Study::load("zeros-table3").unwrap(), |study, setting| study.set(setting).unwrap())
    };
    let data = coarse(&[]).simulate(1).unwrap();
    let [low, high] =
        ["model.start.sigma.x=0.1", "model.start.sigma.x=1.1"].map(|start| fit(&coarse(&[start]), &data, "Bound"));
    for parameter in ["sigma.x", "beta.x"] {
        assert!((estimate(&low, parameter) - estimate(&high, parameter)).abs() < 1e-5, "{low:?} {high:?}");
    }
    let [lower, upper] = ["set_lower", "set_upper"].map(|end| row(&low, "sigma.x").get(end).unwrap());
    let objective = |sigma: f64| {
        fit(&coarse(&[&format!("model.fixed.sigma.x={sigma}")]), &data, "Bound")[0].get("objective").unwrap()
    };
    assert_eq!(
        [lower - 1e-3, lower + 1e-3, upper - 1e-3, upper + 1e-3].map(|sigma| objective(sigma) < 1e-18),
        [false, true, true, false]
    );
}

#[test]
fn further_levels_of_bound_have_the_chosen_kind_of_interval() {
    let settings =
        ["method.bound.bootstrap=40", "method.bound.interval=percentile", "model.level=0.9", "model.levels=[0.9]"];
    let study = study(LOGIT, &settings);
    let rows = fit(&study, &study.simulate(1).unwrap(), "bound");
    assert!(rows[0].get("lower.90") == rows[0].lower && rows[0].get("lower.normal") != rows[0].lower);
}
