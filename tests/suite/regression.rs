//! The `table` DGP, and the `ols` and `iv` methods.

use crate::common::{Sandbox, find, number};
use nalgebra::{DMatrix, DVector};
use simetrics::Study;

const STUDY: &str = r#"
replications = 400
truth = { "beta.x" = 1 }

[dgp]
kind = "table"
observations = 60

[dgp.columns]
g = "ceil(i / 6)"
w = "normal(0, 1)"
z1 = "normal(0, 1)"
z2 = "first(normal(0, 1), g)"
u = "normal(0, 1)"
x = "z1 + z2 + normal(u, 1)"
y = "2 + x - w + u"

[model]
outcome = "y"
linear = ["1", "x", "w"]
endogenous = ["x"]
instruments = ["z*"]
cluster = "g"

[method]
OLS.kind = "ols"
IV.kind = "iv"
"#;

#[test]
fn estimates_and_errors_follow_the_textbook_formulas() {
    let sandbox = Sandbox::with_study(STUDY);
    let study = || Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    let data = study().simulate(1).unwrap();
    let column = |name: &str| DVector::from_column_slice(data.table.numbers(name).unwrap_or(&[1.0; 60]));
    let matrix = |names: &[&str]| DMatrix::from_columns(&names.iter().map(|name| column(name)).collect::<Vec<_>>());
    let projector = |z: DMatrix<f64>| &z * (z.transpose() * &z).try_inverse().unwrap() * z.transpose();
    let (x, y, onto_instruments) = (matrix(&["1", "x", "w"]), column("y"), projector(matrix(&["1", "w", "z1", "z2"])));
    // Stata's corrections, and the 97.5% points of Student's t with 57 and 9 degrees of freedom.
    let cases = [
        ("classical", true, 60.0 / 57.0, 2.002_465),
        ("robust", true, 60.0 / 57.0, 2.002_465),
        ("clustered", true, 10.0 / 9.0 * 59.0 / 57.0, 2.262_157),
        ("robust", false, 1.0, 1.959_964),
    ];
    for (errors, small_sample, correction, critical) in cases {
        let study = study().set(&format!("model.errors={errors}")).unwrap();
        let found = study.set(&format!("model.small_sample={small_sample}")).unwrap().estimate(&data, &[]).unwrap();
        for (found, fitted) in found.iter().zip([x.clone(), &onto_instruments * &x]) {
            let weights = (fitted.transpose() * &fitted).try_inverse().unwrap() * fitted.transpose();
            let beta = &weights * &y;
            let u = &y - &x * &beta;
            let omega = DMatrix::from_fn(60, 60, |i, j| match errors {
                "classical" => f64::from(i == j) * u.norm_squared() / 60.0,
                "robust" => f64::from(i == j) * u[i] * u[j],
                _ => f64::from(i / 6 == j / 6) * u[i] * u[j],
            });
            let variance: DMatrix<f64> = &weights * omega * weights.transpose() * correction;
            for (k, row) in found.fit.estimates.iter().enumerate() {
                let se = variance[(k, k)].sqrt();
                assert!((row.estimate.unwrap() - beta[k]).abs() < 1e-10 && (row.se.unwrap() - se).abs() < 1e-10);
                assert!((row.upper.unwrap() - beta[k] - critical * se).abs() < 1e-6, "{errors} {row:?}");
                assert_eq!(row.get("p_value").unwrap() < 0.05, beta[k].abs() > critical * se);
            }
        }
        let residual = |onto: &DMatrix<f64>| (column("x") - onto * column("x")).norm_squared();
        let f = (residual(&projector(matrix(&["1", "w"]))) / residual(&onto_instruments) - 1.0) * 56.0 / 2.0;
        assert!((found[1].fit.estimates[1].get("first_stage_f").unwrap() - f).abs() < 1e-8);
    }
}

#[test]
fn a_table_has_its_own_columns_and_a_draw_for_each_cluster() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    assert!(sandbox.read("data.csv").starts_with("g,w,z1,z2,u,x,y\n"));
    let rows = sandbox.csv("data.csv");
    assert!(rows.len() == 60 && rows[0]["z2"] == rows[5]["z2"] && rows[5]["z2"] != rows[6]["z2"]);
}

#[test]
fn two_stage_least_squares_covers_only_with_a_strong_instrument() {
    let sandbox = Sandbox::new();
    sandbox.ok("run weak-instruments --reps 400 --out out");
    let summary = sandbox.csv("out/summary.csv");
    let value = |strength, method, measure| {
        let keys = [("strength", strength), ("method", method), ("parameter", "beta.x"), ("measure", measure)];
        number(find(&summary, &keys), "value")
    };
    assert!((value("0.5", "2SLS", "coverage") - 0.95).abs() < 0.035 && value("0.02", "2SLS", "coverage") < 0.8);
    // cov(x, u) / var(x).
    assert!((value("0.5", "OLS", "bias") - 0.95 / (0.25 + 0.9025 + 0.09)).abs() < 0.005);
}

#[test]
fn bad_regressions_are_refused_with_the_cause() {
    let sandbox = Sandbox::with_study(STUDY);
    for (setting, expected) in [
        ("model.linear=[\"x\",\"2*x\"]", "`2*x` is zero or a combination"),
        ("model.instruments=[\"3*w\"]", "is not identified"),
        ("model.instruments=[]", "fewer excluded instruments (0)"),
        ("model.endogenous=u", "`u` is not a regressor"),
        ("dgp.observations=3", "3 observations are too few"),
        ("dgp.observations=6", "one cluster"),
        ("dgp.columns.i=1", "makes the column `i` itself"),
    ] {
        sandbox.refused(&format!("run study.toml --set {setting} --out out"), &[expected]);
    }
}

#[test]
fn a_tested_value_is_rejected_when_the_interval_leaves_it_out() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --reps 40 --set method.IV.test.beta.x=[1,0.8] --out out");
    let summary = sandbox.csv("out/summary.csv");
    let value = |parameter, measure| {
        number(find(&summary, &[("method", "IV"), ("parameter", parameter), ("measure", measure)]), "value")
    };
    assert!((value("beta.x=1", "rejection") + value("beta.x", "coverage") - 1.0).abs() < 1e-12);
    let rows = sandbox.csv("out/replications.csv");
    let row = |parameter| find(&rows, &[("replication", "1"), ("method", "IV"), ("parameter", parameter)]);
    let ratio = (number(row("beta.x"), "estimate") - 0.8).abs() / number(row("beta.x"), "se");
    assert!((number(row("beta.x=0.8"), "statistic") - ratio).abs() < 1e-12);

    sandbox.refused("check study.toml --set method.IV.test.beta.xx=1", &["did you mean `beta.x`"]);
    // In `[model]` the key may be another method's.
    assert!(sandbox.ok("check study.toml --pilot 0 --set model.test=[1]").1.contains("`model.test` has no effect"));
}

#[test]
fn check_says_what_was_assumed_and_warns_of_weak_instruments_and_few_clusters() {
    let sandbox = Sandbox::with_study(STUDY);
    let check = |flags: &str| sandbox.ok(&format!("check study.toml --pilot 0 {flags}")).0;
    let said = check("--set dgp.observations=600");
    assert!(
        said.contains("IV: Endogenous terms: `x`.\nIV: Excluded instruments: `z1`, `z2`.") && !said.contains("warning"),
        "{said}"
    );
    let doubtful = "--set dgp.observations=30 --set dgp.columns.x=normal(u,1)";
    let said = check(doubtful);
    assert!(said.contains("IV: warning `weak_instruments`") && said.contains("OLS: warning `few_clusters`"), "{said}");
    assert!(!check(&format!("{doubtful} --set expected_warnings=few_clusters")).contains("few_clusters"));
}

#[test]
fn the_effective_f_is_the_squared_t_ratio_of_a_lone_instrument() {
    let study = || Study::parse("study", STUDY).unwrap();
    let data = study().simulate(1).unwrap();
    for errors in ["classical", "robust", "clustered"] {
        let settings = [&format!("model.errors={errors}"), "model.instruments=z2", "method.OLS.outcome=x"];
        let study = settings.into_iter().try_fold(study(), Study::set).unwrap();
        let found = study.set("method.OLS.linear=['1','z2','w']").unwrap().estimate(&data, &[]).unwrap();
        let ratio = found[0].fit.estimates[1].statistic.unwrap();
        assert!((found[1].fit.estimates[1].get("effective_f").unwrap() / (ratio * ratio) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn instruments_that_move_two_terms_alike_are_weak_however_large_each_f() {
    let text = r#"
        method.IV = { kind = "iv", outcome = "y", linear = ["1", "a", "b"], endogenous = ["a", "b"], instruments = "z*" }
        dgp = { kind = "table", observations = 300, columns = { z1 = "normal(0, 1)", z2 = "normal(0, 1)", a = "normal(z1 + z2, 1)", b = "normal(z1 + z2, 1)", y = "normal(a, 1)" } }
    "#;
    let study = Study::parse("study", text).unwrap();
    let fit = study.estimate(&study.simulate(1).unwrap(), &[]).unwrap().remove(0).fit;
    assert!(fit.estimates[1].get("first_stage_f").unwrap() > 100.0);
    assert!(fit.notes.iter().any(|note| note.contains("weak_instruments")), "{fit:?}");
}
