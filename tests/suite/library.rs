//! The public API, through the example that adds a DGP and a method.

#[allow(dead_code)]
#[path = "../../examples/autoregression.rs"]
mod example;

use crate::common::{Sandbox, find, number};
use simetrics::Study;

const STUDY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/autoregression.toml");

#[test]
fn the_example_finds_the_known_bias_of_least_squares() {
    let sandbox = Sandbox::new();
    let out = sandbox.path("out");
    let arguments = ["run", STUDY, "--set", "dgp.rho=0.5", "--out", out.to_str().unwrap()];
    simetrics::command(example::registry(), arguments).unwrap();
    let summary = sandbox.csv("out/summary.csv");
    for (method, expected) in [("OLS", -(1.0 + 3.0 * 0.5) / 50.0), ("Corrected", 0.0)] {
        let bias = find(&summary, &[("method", method), ("measure", "bias")]);
        assert!((number(bias, "value") - expected).abs() < 3.0 * number(bias, "mcse"), "{bias:?}");
    }
}

#[test]
fn an_added_kind_has_its_settings_checked() {
    let study = Study::load(STUDY).unwrap().with_registry(example::registry());
    let error = study.set("dgp.rho=1").unwrap().simulate(1).unwrap_err();
    assert!(error.is_bad_input() && error.to_string().contains("`dgp.rho`: 1 is out of range"), "{error}");
}
