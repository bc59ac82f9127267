//! A set's coverage is that of its test at the truth, wherever the truth lies, and nothing else depends on it.

use crate::common::{Row, Sandbox, find, number};

const MEANS: &str = r#"
    replications = 30
    dgp = { kind = "table", observations = 60, columns = { y = "normal(0.525, 1)", w = "normal(0.1, 1)" } }
    model = { moments = "formulas", resamples = 60, level = 0.7 }
    method.AS.kind = "mcmi"
    method.CCK.kind = "cck"
"#;

fn accepts(row: &Row) -> bool {
    number(row, "statistic") <= number(row, "critical")
}

#[track_caller]
fn value(summary: &[Row], method: &str, parameter: &str, measure: &str) -> f64 {
    number(find(summary, &[("method", method), ("parameter", parameter), ("measure", measure)]), "value")
}

#[test]
fn coverage_is_that_of_the_test_on_the_grid_off_it_beyond_it_and_in_a_gap() {
    let cases = [
        ("y-a", "[0,1,5]", "0.5"),
        ("y-a", "[0,1,5]", "0.525"),
        ("y-a", "[-1,0.45,5]", "0.525"),
        // The set has a piece on each side of zero.
        ("y-a^2", "[-1,1,21]", "0"),
        ("y-a^2", "[-1,1,21]", "0.63"),
    ];
    for (equality, grid, truth) in cases {
        let sandbox = Sandbox::with_study(MEANS);
        let model = format!("--set model.equalities={equality} --set model.grid.a={grid} --set model.test.a={truth}");
        sandbox.ok(&format!("run study.toml {model} --set truth.a={truth} --out out"));
        let summary = sandbox.csv("out/summary.csv");
        for method in ["AS", "CCK"] {
            let [set, test] = ["a", &format!("a={truth}")].map(|row| value(&summary, method, row, "coverage"));
            assert!((set - test).abs() < 1e-12, "{method} {equality} {grid} {truth}: {set} against {test}");
        }
    }
}

#[test]
fn a_projection_covers_if_its_truth_is_accepted_with_any_value_of_the_other_parameter() {
    let sandbox = Sandbox::with_study(&format!("{MEANS}\ntruth = {{ a = 0.525, b = 0.1 }}"));
    let grid = "--set model.grid.a=[0,1,3] --set model.grid.b=[-0.25,0.5,4]";
    let tests = "--set model.test.a=0.525 --set model.test.b=[0.1,-0.25,0,0.25,0.5]";
    sandbox.ok(&format!("run study.toml --set model.equalities=['y-a','w-b'] {grid} {tests} --out out"));
    let summary = sandbox.csv("out/summary.csv");
    let rows = sandbox.csv("out/replications.csv");
    for method in ["AS", "CCK"] {
        let tested = rows.iter().filter(|row| row["method"] == method && row["parameter"].starts_with("a="));
        let tested: Vec<&Row> = tested.collect();
        let projected = tested.chunks(5).filter(|tests| tests.iter().any(|row| accepts(row))).count() as f64 / 30.0;
        let joint = value(&summary, method, "a=0.525,b=0.1", "coverage");
        assert!(projected > joint && (value(&summary, method, "a", "coverage") - projected).abs() < 1e-12);
        assert!((value(&summary, method, "b", "coverage.joint") - joint).abs() < 1e-12);
    }
}

const PROFILE: &str = r#"
    replications = 12
    dgp = { kind = "demand", markets = 80, products = 6, consumers = 5000, beta = { 1 = -3, x = 1.04 }, columns = { x = "normal(0, 1)", xi = "normal(0, 0.3)" } }
    method.P = { kind = "profile", linear = ["1", "x"], parameter = "beta.x", r_bar = 2, resamples = 40, sets = true, levels = 0.5, resolution = 0.5, test = 1.04 }
"#;

#[test]
fn a_profiled_set_with_rounded_ends_covers_as_its_test_does() {
    let sandbox = Sandbox::with_study(PROFILE);
    sandbox.ok("run study.toml --out out");
    let summary = sandbox.csv("out/summary.csv");
    let test = value(&summary, "P", "beta.x=1.04", "coverage");
    // Ends that are multiples of 0.5 would hardly ever hold 1.04.
    assert!(test > 0.7 && value(&summary, "P", "beta.x", "upper") < 1.04);
    for measure in ["coverage", "coverage.95"] {
        assert!((value(&summary, "P", "beta.x", measure) - test).abs() < 1e-12);
    }
    assert!(value(&summary, "P", "beta.x", "coverage.50") < test);
}

#[test]
fn another_truth_changes_whether_it_is_accepted_and_nothing_else() {
    let grid = "--set model.equalities=y-a --set model.grid.a=[0,1,11]";
    for (study, flags, parameter, near) in [(MEANS, grid, "a", 0.525), (PROFILE, "", "beta.x", 1.04)] {
        let sandbox = Sandbox::with_study(study);
        let [first, second] = [near, 3.03].map(|truth| {
            sandbox.ok(&format!("run study.toml {flags} --reps 4 --set truth.{parameter}={truth} --out {truth}"));
            let mut rows = sandbox.csv(&format!("{truth}/replications.csv"));
            let accepted = rows.iter().filter(|row| row["accepts_truth"] == "1").count();
            rows.iter_mut().for_each(|row| row.retain(|column, _| !column.contains("truth")));
            (accepted, rows)
        });
        assert!(first.0 > 0 && second.0 == 0);
        assert_eq!(first.1, second.1);
    }
}

#[test]
fn a_sweep_of_the_truth_gives_each_level_its_own_fits() {
    let sandbox = Sandbox::with_study(MEANS);
    let model = "--set model.equalities=y-a --set model.grid.a=[0,1,3]";
    let tables = sandbox.ok(&format!("run study.toml {model} --sweep truth.a=0.525,2 --out out")).0;
    let summary = sandbox.csv("out/summary.csv");
    let coverage = |truth| number(find(&summary, &[("a", truth), ("method", "AS"), ("measure", "coverage")]), "value");
    assert!(coverage("0.525") > 0.4 && coverage("2") == 0.0);
    assert!(tables.contains("warning `coarse_grid`"));
}
