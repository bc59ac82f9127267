//! Demand and supply estimated together.

use nalgebra::{DMatrix, DVector};
use simetrics::{Dataset, Estimate, Study};

use crate::common::demand::{assert_agree, estimate, fit, rearranged, row};
use crate::common::{Sandbox, find, number};

const STUDY: &str = r#"
[constants]
noise = 0.2

[dgp]
kind = "demand"
markets = 30
products = 9
beta = { 1 = 1, x = 1, prices = -1.5 }
costs = "1.5 + 0.3 * x + w + omega"

[dgp.columns]
firm_ids = "j % 3"
class = "j % 2"
x = "normal(0, 1)"
w = "uniform(0, 2)"
xi = "noise * normal(0, 1)"
omega = "0.3 * xi + noise * normal(0, 0.5)"

[model]
linear = ["1", "x", "prices"]
instruments = ["w", "x^2", "x * w", "w^2", "rival_sum(x)", "rival_sum(w)", "rival_distance(x)", "class"]
cost_terms = ["1", "x", "w"]
cost_instruments = ["x^2", "own_sum(x)", "rival_sum(x)"]

[method.M]
kind = "gmm"
"#;

const RANDOM: [&str; 4] = [
    "dgp.sigma={ x = 0.8, prices = 0.2 }",
    "dgp.integration={ rule = 'product', size = 5 }",
    "model.random=['x', 'prices']",
    "model.integration={ rule = 'product', size = 5 }",
];

fn study(settings: &[&[&str]]) -> Study {
    settings.concat().iter().fold(Study::parse("test", STUDY).unwrap(), |study, setting| study.set(setting).unwrap())
}

fn fitted(settings: &[&[&str]]) -> (Dataset, Vec<Estimate>) {
    let study = study(settings);
    let data = study.simulate(1).unwrap();
    let rows = fit(&study, &data, "M");
    (data, rows)
}

#[test]
fn without_shocks_every_form_returns_the_truth_from_the_default_start() {
    let nests = ["dgp.nests=class", "model.nests=class", "dgp.rho=0.4"];
    let by_nest = ["dgp.rho={ 0 = 0.2, 1 = 0.5 }", "model.start={ 'rho.0' = 0.3, 'rho.1' = 0.3 }"];
    let forms = [&[][..], &nests, &RANDOM, &[&RANDOM[..], &nests[..2], &by_nest].concat()];
    let logs =
        ["dgp.costs=exp(1.5 + 0.3 * x + w)", "model.log_costs=true", "dgp.beta.prices=-0.2", "dgp.sigma.prices=0.02"];
    let cases = forms.into_iter().map(|form| (form, &[][..])).chain([(&RANDOM[..], &logs[..]), (&[], &logs[..3])]);
    for (form, costs) in cases {
        for solver in ["model.solver=nfp", "model.solver=mpec"] {
            let (data, rows) = fitted(&[form, costs, &["constants.noise=0", solver]]);
            let truth = data.truth.iter().map(|(name, &value)| (name.as_str(), value));
            let truth = truth.filter(|(name, _)| ["beta", "sigma", "rho"].iter().any(|kind| name.starts_with(kind)));
            for (name, value) in truth.chain([("gamma.1", 1.5), ("gamma.x", 0.3), ("gamma.w", 1.0)]) {
                assert!((estimate(&rows, name) - value).abs() < 1e-6, "{name} with {form:?} {costs:?} {solver}");
            }
        }
    }
}

/// Logit's markups are 1 / (−α (1 − the firm's share)), so the moments can be written out.
#[test]
fn logit_has_the_two_step_estimates_and_errors_of_the_textbook() {
    let settings = ["model.instruments=['w', 'class']", "model.cost_instruments=['class']", "model.steps=2"];
    let (data, rows) = fitted(&[&settings]);
    let column = |name: &str| data.table.numbers(name).unwrap();
    let [x, w, class, prices, shares] = ["x", "w", "class", "prices", "shares"].map(column);
    let count = x.len();
    let moments_by_row = |p: &DVector<f64>| {
        DMatrix::from_fn(count, 8, |i, k| {
            let market = i / 9 * 9..i / 9 * 9 + 9;
            let of_firm: f64 = market.clone().filter(|j| j % 3 == i % 3).map(|j| shares[j]).sum();
            let delta = (shares[i] / (1.0 - shares[market].iter().sum::<f64>())).ln();
            let xi = delta - p[0] - p[1] * x[i] - p[2] * prices[i];
            let omega = prices[i] + 1.0 / (p[2] * (1.0 - of_firm)) - p[3] - p[4] * x[i] - p[5] * w[i];
            [1.0, x[i], w[i], class[i]][k % 4] * if k < 4 { xi } else { omega }
        })
    };
    let moments = |p: &DVector<f64>| moments_by_row(p).row_sum().transpose();
    let slopes = |p: &DVector<f64>| {
        let step = |k: usize| DVector::from_fn(6, |i, _| if i == k { 1e-6 } else { 0.0 });
        DMatrix::from_columns(
            &(0..6).map(|k| (moments(&(p + step(k))) - moments(&(p - step(k)))) / 2e-6).collect::<Vec<_>>(),
        )
    };
    let sensitivity = |p: &DVector<f64>, weight: &DMatrix<f64>| {
        let slopes = slopes(p);
        (slopes.tr_mul(weight) * &slopes).try_inverse().unwrap() * slopes.tr_mul(weight)
    };
    let minimize = |weight: &DMatrix<f64>| {
        (0..20).fold(DVector::from_vec(vec![1.0, 1.0, -1.5, 1.5, 0.3, 1.0]), |p, _| {
            &p - sensitivity(&p, weight) * moments(&p)
        })
    };
    let z = DMatrix::from_fn(count, 4, |i, k| [1.0, x[i], w[i], class[i]][k]);
    let first = minimize(&DMatrix::<f64>::identity(2, 2).kronecker(&z.tr_mul(&z).try_inverse().unwrap()));
    let by_row = moments_by_row(&first);
    let weight =
        (by_row.tr_mul(&by_row) - moments(&first) * moments(&first).transpose() / count as f64).try_inverse().unwrap();
    let second = minimize(&weight);
    let influence = moments_by_row(&second) * sensitivity(&second, &weight).transpose();

    for (k, name) in ["beta.1", "beta.x", "beta.prices", "gamma.1", "gamma.x", "gamma.w"].into_iter().enumerate() {
        assert!((estimate(&rows, name) - second[k]).abs() < 1e-6, "{name}");
        assert!((row(&rows, name).se.unwrap() / influence.column(k).norm() - 1.0).abs() < 1e-5, "{name}");
    }
    let j = moments(&second).dot(&(&weight * moments(&second)));
    assert!((rows[0].get("hansen_j").unwrap() - j).abs() < 1e-5 && rows[0].get("hansen_df") == Some(2.0));
}

#[test]
fn the_estimates_depend_on_neither_the_solver_nor_the_start_nor_the_order_of_the_rows() {
    let settings = [&RANDOM[..], &["model.steps=2", "model.optimal_instruments=true"]].concat();
    let (data, rows) = fitted(&[&settings]);
    for other in ["model.solver=mpec", "model.start={ 'beta.prices' = -6, 'sigma.prices' = 0.1 }"] {
        assert_agree(&rows, &fit(&study(&[&settings, &[other]]), &data, "M"), 1e-5);
    }
    let order: Vec<usize> = (0..data.table.rows()).map(|row| row * 7 % data.table.rows()).collect();
    assert_agree(&rows, &fit(&study(&[&settings]), &rearranged(&data, &order), "M"), 1e-5);
    for (name, truth) in [("beta.prices", -1.5), ("sigma.x", 0.8), ("sigma.prices", 0.2), ("gamma.w", 1.0)] {
        assert!((estimate(&rows, name) - truth).abs() < 3.0 * row(&rows, name).se.unwrap(), "{name}");
    }
}

#[test]
fn fixed_effects_in_costs_give_the_estimates_of_their_dummies() {
    let (data, absorbed) =
        fitted(&[&["model.cost_terms=['x', 'w']", "model.cost_absorb=firm_ids", "model.fixed={ 'gamma.x' = 0.3 }"]]);
    let dummies =
        ["model.cost_terms=['1', 'x', 'w', 'firm_ids == 1', 'firm_ids == 2']", "model.fixed={ 'gamma.x' = 0.3 }"];
    let dummies = fit(&study(&[&dummies]), &data, "M");
    for name in ["beta.prices", "gamma.w"] {
        assert!((estimate(&absorbed, name) - estimate(&dummies, name)).abs() < 1e-7);
    }
    assert!(absorbed.iter().all(|row| row.parameter != "gamma.x"));
}

#[test]
fn optimal_instruments_take_a_price_that_enters_by_its_log_and_returns_to_scale() {
    let model =
        ["model.linear=['1', 'x', 'log(prices)']", "model.cost_terms=['1', 'x', 'w', 'shares']", "model.steps=2"];
    let (data, plain) = fitted(&[&model, &["dgp.beta.1=0", "dgp.costs=3 + 0.3 * x + w + omega"]]);
    let optimal = fit(&study(&[&model, &["model.optimal_instruments=true"]]), &data, "M");
    let name = "beta.log(prices)";
    assert!((estimate(&plain, name) - estimate(&optimal, name)).abs() < 3.0 * row(&plain, name).se.unwrap());
}

#[test]
fn a_supply_side_that_cannot_work_says_why() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let command = |flags: &str| format!("estimate study.toml --data data.csv --out fit --set model.{flags}");
    sandbox.refused(&command("linear=['1','x']"), &["demand ignores the price"]);
    sandbox.refused(&command("cost_terms=['1','x','2*x']"), &["cost term `2*x` is a combination"]);
    sandbox.refused(
        &command("cost_terms=['1','shares'] --set model.cost_instruments=[]"),
        &["do not move the term `shares`"],
    );
    sandbox.refused(&command("cost_absorb=class"), &["absorb the constant"]);

    // So small a price coefficient makes markups larger than prices.
    let inelastic = command("log_costs=true --set model.fixed.beta.prices=-0.3");
    let (out, error) = crate::common::texts(&sandbox.command(&inelastic).output().unwrap());
    assert!(format!("{out}{error}").contains("a markup exceeds its price"), "{out}{error}");
    let (out, error) = sandbox.ok(&format!("{inelastic} --set model.cost_floor=0.01"));
    assert!(format!("{out}{error}").contains("below `cost_floor` at the estimates"), "{out}{error}");
}

#[test]
fn a_method_may_do_without_the_supply_side_of_the_model() {
    let shared = [
        "model.start={ 'beta.prices' = -2 }",
        "model.fixed={ 'gamma.w' = 1 }",
        "method.D={ kind = 'gmm', cost_terms = [] }",
    ];
    let study = study(&[&shared]);
    let data = study.simulate(1).unwrap();
    let names = |method: &str| fit(&study, &data, method).into_iter().map(|row| row.parameter).collect::<Vec<_>>();
    assert!(names("M").contains(&"gamma.x".to_string()) && names("D").iter().all(|name| !name.starts_with("gamma")));
}

#[test]
fn what_follows_the_fit_uses_the_joint_estimates_and_their_covariance() {
    let sandbox = Sandbox::with_study(&format!("{STUDY}markups = true\nwald = {{ unit = 'gamma.w = 1' }}"));
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    sandbox.ok("estimate study.toml --data data.csv --out fit");
    let rows = sandbox.csv("fit/estimates.csv");
    let figure = |parameter: &str, column: &str| number(find(&rows, &[("parameter", parameter)]), column);
    let t = (figure("gamma.w", "estimate") - 1.0) / figure("gamma.w", "se");
    assert!((figure("wald.unit", "statistic") / (t * t) - 1.0).abs() < 1e-5);
    // Logit's markups are proportional to 1 / α.
    let relative = |parameter: &str| (figure(parameter, "se") / figure(parameter, "estimate")).abs();
    assert!((relative("markup.mean") / relative("beta.prices") - 1.0).abs() < 1e-4);
    let covariances = sandbox.csv("fit/covariance.csv");
    let variance = number(find(&covariances, &[("parameter", "gamma.x"), ("other", "gamma.x")]), "covariance");
    assert!((variance.sqrt() / figure("gamma.x", "se") - 1.0).abs() < 1e-6);
}
