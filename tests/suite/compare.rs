//! Paired differences, the further measures, the best cell, and sweeps on one data set.

use crate::common::{Row, Sandbox, find, number};

/// Two estimators of one slope. `Short` leaves out a regressor that is independent of x, and so is only noisier.
const SLOPES: &str = r#"
truth = { "beta.x" = 0.3 }
[dgp]
kind = "table"
observations = 30
columns = { x = "normal(0, 1)", w = "normal(0, 1)", y = "0.3 * x + 0.5 * w + normal(0, 1)" }
[model]
outcome = "y"
[method.Long]
kind = "ols"
linear = ["x", "w"]
[method.Short]
kind = "ols"
linear = ["x"]
"#;

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn sd(values: &[f64]) -> f64 {
    let centre = mean(values);
    (values.iter().map(|value| (value - centre).powi(2)).sum::<f64>() / (values.len() - 1) as f64).sqrt()
}

fn column(rows: &[Row], keys: &[(&str, &str)], name: &str) -> Vec<f64> {
    rows.iter().filter(|row| keys.iter().all(|(key, value)| row[*key] == *value)).map(|row| number(row, name)).collect()
}

#[test]
fn a_difference_in_bias_has_the_mcse_of_the_paired_estimates() {
    let sandbox = Sandbox::with_study(&format!("summary.baseline = {{ method = 'Long' }}\n{SLOPES}"));
    let (printed, _) = sandbox.ok("run study.toml --reps 200 --out run");
    assert!(printed.contains("Differences from Long"), "{printed}");
    let rows = sandbox.csv("run/replications.csv");
    let [long, short] =
        ["Long", "Short"].map(|name| column(&rows, &[("method", name), ("parameter", "beta.x")], "estimate"));
    let gaps: Vec<f64> = short.iter().zip(&long).map(|(short, long)| short - long).collect();
    let summary = sandbox.csv("run/summary.csv");
    let cell = |method| find(&summary, &[("method", method), ("parameter", "beta.x"), ("measure", "difference.bias")]);
    assert!((number(cell("Short"), "value") - mean(&gaps)).abs() < 1e-12);
    assert!((number(cell("Short"), "mcse") - sd(&gaps) / 200f64.sqrt()).abs() < 1e-12);
    assert_eq!([number(cell("Long"), "value"), number(cell("Long"), "mcse")], [0.0, 0.0]);
}

#[test]
fn each_mcse_matches_the_spread_of_its_measure_over_many_runs() {
    let further = ["median_absolute_error", "quantile.10", "rejection.10", "mean.p_value"];
    let seeds: Vec<u32> = (1..=120).collect();
    let sandbox = Sandbox::with_study(&format!(
        "figure = []\nsweep.seed = {seeds:?}\nsummary = {{ baseline.method = 'Long', measures = {further:?} }}\n{SLOPES}"
    ));
    sandbox.ok("run study.toml --reps 200 --out run");
    let summary = sandbox.csv("run/summary.csv");
    let usual = ["bias", "median_bias", "sd", "rmse", "coverage", "width", "rejection", "se_error_percent"];
    let differences = further.iter().chain(&usual).map(|name| format!("difference.{name}"));
    for measure in differences.chain(further.map(String::from)) {
        let keys = [("method", "Short"), ("parameter", "beta.x"), ("measure", &measure)];
        let ratio = mean(&column(&summary, &keys, "mcse")) / sd(&column(&summary, &keys, "value"));
        // The spread of 120 runs is itself known to 6.5%.
        assert!((0.8..1.25).contains(&ratio), "{measure}: {ratio}");
    }
}

#[test]
fn levels_with_data_of_their_own_are_compared_as_independent() {
    let study = format!("sweep.dgp.observations = [30, 60]\nsummary.baseline.observations = 30\n{SLOPES}");
    let sandbox = Sandbox::with_study(&study);
    sandbox.ok("run study.toml --reps 50 --out run");
    let summary = sandbox.csv("run/summary.csv");
    let mcse = |size, measure| {
        let keys = [("observations", size), ("method", "Long"), ("parameter", "beta.x"), ("measure", measure)];
        number(find(&summary, &keys), "mcse")
    };
    assert!((mcse("60", "difference.rmse") - mcse("30", "rmse").hypot(mcse("60", "rmse"))).abs() < 1e-12);
    sandbox.refused("run study.toml --set summary.baseline.observations=45", &["unknown level `45`"]);
    sandbox.refused("run study.toml --set summary.measures=quantile.5", &["quantile.05"]);
}

#[test]
fn a_table_marks_the_best_cell_and_its_ties() {
    let more = "[method.Twin]\nkind = 'ols'\nlinear = ['x', 'w + 0.001 * x']\n\
                [[table]]\ncolumns = ['method']\nonly = { parameter = 'beta.x', measure = 'rmse' }\nbest = true";
    let sandbox = Sandbox::with_study(&format!("{SLOPES}{more}"));
    let (printed, _) = sandbox.ok("run study.toml --reps 500 --out run");
    let row = printed.lines().find(|line| line.contains("rmse")).unwrap();
    let cells: Vec<&str> = row.split('|').map(str::trim).filter(|cell| cell.contains('(')).collect();
    let mut marks = [cells[0], cells[2]].map(|cell| cell.rsplit(' ').next().unwrap());
    marks.sort_unstable();
    assert!(marks == ["best", "tie"] && cells[1].ends_with(')'), "{row}");
    assert!(sandbox.read("run/tables.tex").contains("\\textbf{"));
}

#[test]
fn a_run_s_own_file_gives_the_same_summary() {
    let sandbox = Sandbox::new();
    sandbox.ok("run zeros-table3 --reps 3 --set dgp.markets=25 --out run");
    sandbox.ok("summarize run/replications.csv --estimate estimate --truth truth --method method --out again");
    assert_eq!(sandbox.read("again/summary.csv"), sandbox.read("run/summary.csv"));
}

#[test]
fn summarize_takes_p_values_degrees_of_freedom_and_no_truth() {
    let sandbox = Sandbox::new();
    sandbox.write("tests.csv", "p,b,se\n0.005,2.1,1\n0.05,2.7,1\n0.08,0,1\n0.5,-2.5,1\n");
    let value = |flags: &str, measure: &str| {
        sandbox.ok(&format!("summarize tests.csv {flags} --out out"));
        number(find(&sandbox.csv("out/summary.csv"), &[("measure", measure)]), "value")
    };
    let flags = "--p-value p --measures rejection.01,rejection.10";
    assert_eq!(["rejection.01", "rejection", "rejection.10"].map(|name| value(flags, name)), [0.25, 0.5, 0.75]);
    // With 5 degrees of freedom the critical value is 2.571.
    assert_eq!(value("--estimate b --se se --truth 0", "coverage"), 0.25);
    assert_eq!(value("--estimate b --se se --truth 0 --df 5", "coverage"), 0.75);
    assert!((value("--estimate b", "mean") - 0.575).abs() < 1e-12);
    sandbox.refused("summarize tests.csv --p-value b --out out", &["line 2", "not a p-value"]);
}

#[test]
#[cfg(unix)]
fn another_program_may_give_a_p_value_alone() {
    let sandbox = Sandbox::with_study(
        "dgp = { kind = 'table', observations = 5, columns.y = 'normal(0, 1)' }\n\
         method.P = { kind = 'external', command = ['sh', 'p.sh'], parameters = ['H0'] }",
    );
    let script =
        r#"while read -r d; do printf "parameter,p_value\nH0,0.01\n" > "$d/estimates.csv"; echo "done $d"; done"#;
    sandbox.write("p.sh", script);
    sandbox.ok("run study.toml --reps 3 --allow-external --out run");
    assert_eq!(number(find(&sandbox.csv("run/summary.csv"), &[("measure", "rejection")]), "value"), 1.0);
}

#[test]
fn estimate_sweeps_only_when_asked_and_otherwise_says_so() {
    let sandbox = Sandbox::with_study(
        "dgp = { kind = 'table', observations = 200, columns = { x = 'normal(0, 1)', y = 'normal(0, 1)' } }\n\
         method.A = { kind = 'mcmi', moments = 'formulas', inequalities = 'y', continuous = 'x', resamples = 200 }\n\
         sweep.method.A.r_bar = [2, 4, 6]",
    );
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let (_, told) = sandbox.ok("estimate study.toml --data data.csv --out plain");
    assert!(told.contains("sweep of `method.A.r_bar` is not used") && told.contains("default (3)"), "{told}");

    sandbox.ok("estimate study.toml --data data.csv --sweep method.A.r_bar=1,4 --out swept");
    sandbox.ok("estimate study.toml --data data.csv --set method.A.r_bar=4 --out four");
    assert!(sandbox.read("swept/estimates.csv").starts_with("r_bar,method,"));
    let swept = sandbox.csv("swept/estimates.csv");
    let statistic = |level| &find(&swept, &[("r_bar", level)])["statistic"];
    assert_eq!(*statistic("4"), sandbox.csv("four/estimates.csv")[0]["statistic"]);
    assert_ne!(statistic("1"), statistic("4"));
    assert!(sandbox.path("swept/figures/1-estimates-against-r-bar.svg").is_file());

    sandbox.ok("estimate study.toml --data data.csv --sweep r_bar --out own");
    assert_eq!(sandbox.csv("own/estimates.csv").len(), 3);
}
