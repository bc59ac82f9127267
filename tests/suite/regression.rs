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
