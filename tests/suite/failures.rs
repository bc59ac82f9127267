//! A method that goes wrong in one replication gets a status, and stops nothing else.

use crate::common::{Sandbox, find, number};
use simetrics::rand::RngExt;
use simetrics::{Context, Dataset, Estimate, Failure, Fit, Method, Registry};

struct Unreliable;

impl Method for Unreliable {
    fn parameters(&self) -> Vec<String> {
        vec!["beta.x".to_string()]
    }

    fn fit(&self, data: &Dataset, context: &Context) -> Result<Fit, Failure> {
        assert!(data.truth.is_empty(), "a method must not see the truth");
        match context.rng("fault").random_range(0..5) {
            0 => panic!("on purpose"),
            1 => Err(Failure::new("gave_up", "on purpose")),
            2 => Ok(Fit::new(vec![Estimate::point("beta.x", f64::NAN)])),
            3 => Ok(Fit::default()),
            _ => Ok(Fit::new(vec![Estimate::point("beta.x", 1.25)])),
        }
    }
}

const DESIGN: &str = r#"
replications = 40
[dgp]
kind = "demand"
markets = 10
products = 10
beta = { 1 = -5, x = 1 }
sigma = { x = 1 }
integration = { rule = "product", size = 9 }
columns = { x = "normal(0, 1)", xi = "normal(0, 0.1)" }
[model]
linear = ["1", "x"]
random = ["x"]
instruments = ["x^2"]
integration = { rule = "product", size = 9 }
[method.Sound]
kind = "gmm"
"#;

fn rate(sandbox: &Sandbox, method: &str, parameter: &str, measure: &str) -> f64 {
    number(
        find(&sandbox.csv("out/summary.csv"), &[("method", method), ("parameter", parameter), ("measure", measure)]),
        "value",
    )
}

#[test]
fn panics_and_bad_results_become_statuses() {
    let sandbox = Sandbox::with_study(&format!("{DESIGN}[method.Unreliable]\nkind = \"unreliable\""));
    let registry = Registry::default().with_method("unreliable", |_| Ok(Box::new(Unreliable)));
    simetrics::command(registry, ["run".into(), sandbox.path("study.toml"), "--out".into(), sandbox.path("out")])
        .unwrap();
    let mut rows = sandbox.csv("out/replications.csv");
    rows.retain(|row| row["method"] == "Unreliable");
    let statuses: std::collections::BTreeSet<&str> = rows.iter().map(|row| row["status"].as_str()).collect();
    assert_eq!(Vec::from_iter(statuses), ["gave_up", "invalid_result", "not_finite", "ok", "panicked"]);
    assert!(rows.len() == 40 && rows.iter().all(|row| row["estimate"].is_empty() == (row["status"] != "ok")));
    let failed = rows.iter().filter(|row| row["status"] != "ok").count();
    assert_eq!(rate(&sandbox, "Unreliable", "beta.x", "failure_rate"), failed as f64 / 40.0);
    assert_eq!(rate(&sandbox, "Unreliable", "beta.x", "bias"), 0.25);
    assert_eq!(rate(&sandbox, "Sound", "beta.x", "failure_rate"), 0.0);
    assert!(sandbox.ok("status out").0.contains("failed with `panicked`"));
}

#[test]
fn a_start_is_never_an_estimate_and_a_bound_is_flagged() {
    let methods = r#"
        [method.Impatient]
        kind = "gmm"
        start = { "sigma.x" = 3 }
        max_evaluations = 2
        [method.Confined]
        kind = "gmm"
        bounds = { "sigma.x" = [0, 0.2] }
        [method.Flat]
        kind = "gmm"
        integration = { rule = "monte-carlo", size = 1 }
    "#;
    let sandbox = Sandbox::with_study(&format!("{DESIGN}{methods}"));
    let printed = sandbox.ok("run study.toml --out out").0;
    for row in sandbox.csv("out/replications.csv").iter().filter(|row| row["parameter"] == "sigma.x") {
        let found = ["status", "estimate", "se", "at_bound"].map(|column| row[column].as_str());
        match row["method"].as_str() {
            "Impatient" => assert_eq!(found, ["not_converged", "", "", ""]),
            // With one consumer type, σ·v·x is just another term in x.
            "Flat" => assert_eq!(found, ["not_identified", "", "", ""]),
            "Confined" => assert_eq!(found, ["ok", "0.2", "", "1"]),
            _ => assert_eq!([found[0], found[3]], ["ok", "0"]),
        }
    }
    assert_eq!(rate(&sandbox, "Confined", "sigma.x", "boundary_rate"), 1.0);
    assert!(printed.contains("Impatient failed with `not_converged` in 40 of 40"), "{printed}");
}

#[test]
fn a_data_set_that_cannot_be_drawn_is_counted_and_not_redrawn() {
    let sandbox =
        Sandbox::with_study(&DESIGN.replace("xi = \"normal(0, 0.1)\"", "xi = \"log(first(uniform(-1, 3)))\""));
    sandbox.ok("run study.toml --out out");
    let failed = sandbox.csv("out/replications.csv").iter().filter(|row| row["status"] == "data_failed").count() / 3;
    assert!((3..=20).contains(&failed));
    assert_eq!(rate(&sandbox, "Sound", "beta.x", "failure_rate"), failed as f64 / 40.0);
}
