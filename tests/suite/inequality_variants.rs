//! Gaussian critical values, boxes, coarsest cubes, an exogenous regressor and the entry game, against closed forms.

use crate::common::demand::fit;
use crate::common::{Sandbox, find, number};
use simetrics::{Estimate, Study};

const NORMALS: &str = r#"
[dgp]
kind = "table"
observations = 400
columns = { x = "normal(0, 1)", a = "normal(0, 1)", b = "a + normal(0, 1)", half = "i % 2" }

[method.test]
kind = "mcmi"
moments = "formulas"
epsilon = 1e-9
resamples = 40_000
critical_value = "gaussian"
"#;

fn tests(text: &str, settings: &[&str]) -> Vec<Estimate> {
    let set = |study: Study, setting: &&str| study.set(&format!("method.test.{setting}")).unwrap();
    let study = settings.iter().fold(Study::parse("test", text).unwrap(), set);
    fit(&study, &study.simulate(1).unwrap(), "test")
}

#[test]
fn gaussian_critical_values_are_the_quantiles_of_the_limits() {
    let cases: [(&[&str], f64); 6] = [
        // χ²(1), whatever the mean and the shape of the moment are; and the square of a one-sided normal.
        (&["equalities=['exp(a)']"], 3.8415),
        (&["inequalities=['a - 5']"], 2.7055),
        // A slack inequality is raised by Bₙ deviations, unless every one is taken to bind.
        (&["inequalities=['a + 5']", "b='0.5'"], (1.6449f64 - 0.5).powi(2)),
        (&["inequalities=['a + 5']", "critical_value='gaussian-plug-in'"], 2.7055),
        // χ²(2) under S₂, although the two are correlated; and the larger of two independent χ²(1).
        (&["equalities=['a', 'b']", "function='S2'"], 5.9915),
        (&["equalities=['a']", "discrete=['half']", "statistic='ks'"], 5.0018),
    ];
    for (settings, expected) in cases {
        let critical = tests(NORMALS, settings)[0].critical.unwrap();
        // A normal quantile from so many draws has a standard error of about 0.01.
        assert!((critical.sqrt() - expected.sqrt()).abs() < 0.04, "{settings:?} {critical}");
    }
}

#[test]
fn counting_changes_neither_a_gaussian_test_nor_one_with_boxes() {
    let sandbox = Sandbox::new();
    for (study, pins) in [("dominance-tables1-2", "--set design=C"), ("binary-figure2", "--set constants.alpha1=1")] {
        sandbox.ok(&format!("simulate {study} {pins} --rep 1 --out data.csv"));
        for setting in ["method.CvM-GMS.critical_value=gaussian", "model.boxes=30"] {
            let [counted, listed] = [true, false].map(|counting| {
                let flags = format!("{pins} --method CvM-GMS --set {setting} --set model.counting={counting}");
                sandbox.ok(&format!("estimate {study} --data data.csv --out fit {flags}"));
                sandbox.csv("fit/estimates.csv").remove(0)
            });
            for column in ["statistic", "critical"] {
                let ratio = number(&counted, column) / number(&listed, column);
                assert!((ratio - 1.0).abs() < 1e-8, "{study} {setting} {column}");
            }
        }
    }
}

/// With m = −1 and no studentising, an instrument that holds the share p of the rows adds n·p².
#[test]
fn boxes_and_coarsest_cubes_have_their_weights() {
    let base = ["inequalities=['0 * a - 1']", "continuous=['x']", "function='S4'", "resamples=20"];
    let statistic = |more: &[&str]| tests(NORMALS, &[&base[..], more].concat())[0].statistic.unwrap();
    // The mean square of the distance between two uniform draws is 1/6.
    assert!((statistic(&["boxes=4000"]) / 400.0 * 6.0 - 1.0).abs() < 0.08);
    assert!((statistic(&["boxes=4000", "discrete=['half']"]) / 400.0 * 24.0 - 1.0).abs() < 0.08);
    assert!((statistic(&["r_bar=3", "r_0=2"]) - (statistic(&["r_bar=3"]) - statistic(&["r_bar=1"]))).abs() < 1e-9);
}

const EXOGENOUS: &str = r#"
[dgp]
kind = "table"
observations = 20_000

[dgp.columns]
x = "discrete(-1, 0.3, 0.5, 0.3, 2, 0.4)"
e0 = "normal(0, 1)"
e1 = "normal(0, 1)"
y2 = "discrete(-1, 0.3, 0, 0.4, 1, 0.3)"
y1 = "0.3 + e0 + (-1 + 0.5 * e0 + sqrt(2) * e1) * y2 + (0.7 - 0.4 * e0 + 0.6 * e1 + normal(0, sqrt(0.5))) * x >= 0"

[method.test]
kind = "mcmi"
moments = "binary"
outcome = "y1"
regressor = "y2"
exogenous = "x"
discrete = ["x", "y2"]
tau_points = 9
resamples = 200
level = 0.99
fixed = { alpha0 = 0.3, alpha1 = -1, gamma0 = 0.5, gamma1 = 2 }
test = { alpha2 = [0.7, 0.5], gamma2 = [-0.4, 0], gamma3 = [0.6, 0], gamma4 = [0.5, 1.5] }
"#;

/// Here Y₂ is exogenous and lies on the grid of angles, so the inequalities bind and pin every parameter down.
#[test]
fn the_binary_model_with_an_exogenous_regressor_accepts_the_truth_alone() {
    let rows = tests(EXOGENOUS, &[]);
    let accepted: Vec<usize> = (0..16).filter(|&point| rows[point].statistic <= rows[point].critical).collect();
    assert_eq!(accepted, [0], "{rows:?}");
}

#[test]
fn the_entry_game_accepts_the_truth_under_either_rule_of_selection() {
    let sandbox = Sandbox::new();
    for winner in [0, 1] {
        let flags = format!("--set dgp.observations=20000 --set dgp.columns.first_wins={winner}");
        sandbox.ok(&format!("simulate entry-game {flags} --rep 1 --out data.csv"));
        sandbox.ok("estimate entry-game --data data.csv --method GMS --set model.resamples=200 --out fit");
        let rows = sandbox.csv("fit/estimates.csv");
        let p_value = |value: &str| number(find(&rows, &[("parameter", &format!("rivalry={value}"))]), "p_value");
        assert!(p_value("1") > 0.01 && p_value("0.8") < 0.01 && p_value("1.2") < 0.01, "{rows:?}");
    }
}
