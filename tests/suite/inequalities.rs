//! The `mcmi` and `cck` methods, as a user meets them.

use crate::common::{Row, Sandbox, find, number};

const DOMINANCE: &str = "dominance-tables1-2";

const MEAN: &str = r#"
[method.Mean]
kind = "mcmi"
moments = "formulas"
equalities = ["y1 - mu"]
grid = { mu = [0, 6, 121] }
test = { mu = [3] }
"#;

/// With a data set of design C in `data.csv`.
fn with_data(study: &str) -> Sandbox {
    let sandbox = Sandbox::with_study(study);
    sandbox.ok(&format!("simulate {DOMINANCE} --set design=C --rep 1 --out data.csv"));
    sandbox
}

fn estimate(sandbox: &Sandbox, study: &str, flags: &str) -> Vec<Row> {
    sandbox.ok(&format!("estimate {study} --data data.csv --out fit {flags}"));
    sandbox.csv("fit/estimates.csv")
}

fn assert_same_tests(a: &[Row], b: &[Row]) {
    assert!(a.len() == b.len() && number(&a[0], "statistic") > 0.0);
    for (a, b) in a.iter().zip(b) {
        for column in ["statistic", "critical"] {
            assert!((number(a, column) - number(b, column)).abs() < 1e-9, "{a:?} {b:?}");
        }
    }
}

#[test]
fn a_test_depends_on_neither_threads_nor_other_methods_nor_counting() {
    let sandbox = with_data("");
    let all = estimate(&sandbox, DOMINANCE, "--threads 1");
    assert_eq!(all.len(), 6);
    assert_eq!(all, estimate(&sandbox, DOMINANCE, "--threads 3"));
    for row in &all {
        assert_eq!(estimate(&sandbox, DOMINANCE, &format!("--method {}", row["method"])), std::slice::from_ref(row));
        assert_eq!(number(row, "p_value") <= 0.05, number(row, "statistic") > number(row, "critical"));
    }
    assert_same_tests(&all, &estimate(&sandbox, DOMINANCE, "--set model.counting=false"));
}

#[test]
fn each_tuning_value_takes_effect_beside_a_method_that_lacks_it() {
    let sandbox = with_data("");
    let changes = "r_bar=2 tau_points=20 kappa=0.1 kappa_scale=9 b=0.2 b_scale=0.1 epsilon=0.5 weight_constant=1 eta=0.01 \
        scale=3 unbiased_variance=false function=S4 order=2 level=0.8 resamples=99 critical_value=plug-in tau_spacing=even";
    let flags = "--method CvM-GMS --method KS-GMS --set method.KS-GMS.statistic=cvm --set method.KS-GMS";
    for change in changes.split_whitespace() {
        let rows = estimate(&sandbox, DOMINANCE, &format!("{flags}.{change}"));
        assert_ne!(rows[0]["critical"], rows[1]["critical"], "{change}");
    }
    let rules = format!("{flags}.kappa=sqrt(0.3*log(n)) --set method.KS-GMS.b=sqrt(0.4*log(n)/log(log(n)))");
    let rows = estimate(&sandbox, DOMINANCE, &rules);
    assert_same_tests(&rows[..1], &rows[1..]);
}

#[test]
fn dominance_of_three_outcomes_at_the_third_order_is_its_formulas_in_any_units() {
    let sandbox = Sandbox::with_study(
        r#"
        [model]
        kind = "mcmi"
        function = "S2"
        continuous = ["x"]
        discrete = ["group"]
        r_bar = 1
        resamples = 64
        [method.Built]
        moments = "dominance"
        outcomes = ["a", "b", "c"]
        order = 3
        tau_spacing = "even"
        tau_points = 5
        [method.Written]
        moments = "formulas"
        inequalities = ["max(t - b, 0)^2 - max(t - a, 0)^2", "max(t - c, 0)^2 - max(t - b, 0)^2"]
        tau_grid = { t = [0, 10, 5] }
        scale = ["(sd(a)^2 + sd(b)^2) * 59 / 60", "(sd(b)^2 + sd(c)^2) * 59 / 60"]
        "#,
    );
    let line = |i: usize| format!("{},{},{},{},{}\n", i % 13, ["north", "south"][i % 2], i % 7, i % 11, i * i % 9);
    sandbox.write("data.csv", format!("x,group,a,b,c\n{}", (0..60).map(line).collect::<String>()));
    let rows = estimate(&sandbox, "study.toml", "");
    assert_same_tests(&rows[..1], &rows[1..]);
    let rescaled = r#"--method Built --set method.Built.outcomes=["100*a","100*b","100*c"]"#;
    assert_same_tests(&rows[..1], &estimate(&sandbox, "study.toml", rescaled));
}

#[test]
fn inverting_one_equality_gives_the_usual_interval_for_a_mean() {
    let sandbox = with_data(MEAN);
    let y: Vec<f64> = sandbox.csv("data.csv").iter().map(|row| number(row, "y1")).collect();
    let mean = y.iter().sum::<f64>() / 250.0;
    let se = (y.iter().map(|y| (y - mean).powi(2)).sum::<f64>() / 249.0 / 250.0).sqrt();
    let rows = estimate(&sandbox, "study.toml", "--set method.Mean.epsilon=1e-9");
    for (end, expected) in [("lower", mean - 1.96 * se), ("upper", mean + 1.96 * se)] {
        assert!((number(&rows[0], end) - expected).abs() < 0.05 + 0.3 * se, "{rows:?}");
    }
    assert!((number(find(&rows, &[("parameter", "mu=3")]), "statistic") - ((mean - 3.0) / se).powi(2)).abs() < 1e-6);

    let rows =
        estimate(&sandbox, "study.toml", "--set method.Mean.grid.mu=[0,1,11] --set method.Mean.report_grid=true");
    assert_eq!((rows[0]["empty"].as_str(), rows[0]["lower"].as_str(), rows.len()), ("1", "", 13));
    assert!(number(find(&rows, &[("parameter", "mu=0.3")]), "p_value") < 0.01);
    assert_eq!(estimate(&sandbox, "study.toml", "--set method.Mean.grid.mu=[0,3,31]")[0]["at_bound"], "1");
}

#[test]
fn a_binary_grid_of_several_batches_agrees_with_its_points_alone() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate binary-figure3 --rep 1 --out data.csv");
    let flags = "--set model.resamples=32 --set model.test.alpha1=1.2";
    let alone = estimate(&sandbox, "binary-figure3", &format!("{flags} --set model.counting=false"));
    let grid = format!("{flags} --set model.grid.alpha1=[-2,2,81] --set model.report_grid=true");
    let grid = estimate(&sandbox, "binary-figure3", &grid);
    assert_same_tests(&alone, std::slice::from_ref(find(&grid, &[("parameter", "alpha1=1.2")])));
    assert!(number(&grid[0], "lower") < -1.0 && (-1.0..2.0).contains(&number(&grid[0], "upper")));
}

#[test]
fn the_examples_cover_the_truth_and_reject_far_from_it() {
    for (study, method, name, truth, far) in [
        ("interval-outcome", "GMS", "slope", "1", "1.8"),
        ("ordered-choice", "GMS", "slope", "0.5", "-0.25"),
        ("revealed-preference", "CvM-GMS", "rivalry", "0.5", "-0.5"),
    ] {
        let sandbox = Sandbox::new();
        let flags =
            format!("--set model.test.{name}=[{truth},{far}] --set dgp.observations=500 --set model.resamples=32");
        sandbox.ok(&format!("run {study} --reps 10 {flags} --out out"));
        let summary = sandbox.csv("out/summary.csv");
        let coverage = |value: &str| {
            let parameter = format!("{name}={value}");
            number(find(&summary, &[("method", method), ("parameter", &parameter), ("measure", "coverage")]), "value")
        };
        assert!(coverage(truth) >= 0.8 && coverage(far) <= 0.2, "{study}");
    }
}

#[test]
fn every_published_cell_has_a_figure_to_compare_with() {
    for (study, cells) in [(DOMINANCE, 96), ("dominance-tables3-6", 104)] {
        let sandbox = Sandbox::new();
        sandbox.ok(&format!("run {study} --reps 2 --set model.resamples=32 --out out"));
        assert_eq!(sandbox.csv("out/comparison.csv").iter().filter(|row| !row["value"].is_empty()).count(), cells);
    }
}

#[test]
fn unusable_data_are_refused_with_the_cause() {
    let sandbox = Sandbox::new();
    let file = |rows: usize, step: usize| {
        format!("x,y1,y2\n{}", (0..rows).map(|i| format!("{},{},{}\n", i * step, i % 5, i % 3)).collect::<String>())
    };
    for (data, expected) in [
        (file(2, 1), "2 observations are too few"),
        (file(11, 1), "too few observations for the cubes"),
        (file(20, 1), "20 observations are too few for subsamples of 20"),
        (file(50, 0), "the conditioning variable `x` is constant"),
        (file(50, 1) + "1,,2\n", "line 52, column `y1`: the value is missing"),
    ] {
        sandbox.write("data.csv", data);
        sandbox.refused(&format!("estimate {DOMINANCE} --data data.csv --out fit"), &[expected]);
    }
}

#[test]
fn bad_settings_are_refused_with_the_cause() {
    let sandbox = with_data(MEAN);
    for (setting, expected) in [
        ("equalities=y1>=mu", "is a comparison"),
        ("equalities=y1", "no moment function uses `mu`"),
        ("equalities=log(y1-mu)", "testing mu=3"),
        ("equalities=1e200*y1-mu", "rescale the data"),
        ("fixed.x=1", "`x` already names a column"),
        ("fixed.mu=1", "both fixed and varied"),
        ("test.mu=[1,1]", "not distinct"),
        ("grid.mu=[1,0,5]", "not a grid"),
        ("discrete=x>2", "`x>2` is constant"),
        ("scale=x", "not one positive number"),
        ("kappa=1-n", "negative or not finite at n = 250"),
        ("resamples=10", "use at least 20"),
    ] {
        sandbox.refused(
            &format!("estimate study.toml --data data.csv --set method.Mean.{setting} --out fit"),
            &[expected],
        );
    }
    sandbox.refused("estimate binary-figure3 --data data.csv --out fit", &["line 2", "not 0 or 1"]);
    sandbox.refused("check binary-figure3 --set model.fixed.gamma1=0", &["`gamma1` is a variance"]);
    sandbox.refused(&format!("check {DOMINANCE} --set model.test.a=1"), &["dominance has no parameters"]);
}
