//! A setting that changes nothing is refused where a table would mislead, and otherwise warned of.

use crate::common::{Sandbox, find, number};

const TESTS: &str = r#"
    replications = 40
    dgp = { kind = "table", observations = 80, columns = { x = "normal(0, 1)", y = "normal(0, 1)" } }
    model.moments = "formulas"
    model.inequalities = ["y - theta"]
    model.resamples = 40
    model.test.theta = [0, 0.2]
    method.A.kind = "mcmi"
"#;

const REGRESSION: &str = r#"
    replications = 10
    dgp = { kind = "table", observations = 30, columns = { x = "normal(0, 1)", z = "x^2", y = "x + normal(0, 1)" } }
    method.A = { kind = "ols", outcome = "y", linear = ["1", "x"] }
"#;

/// The warnings that `check` gives for `study` with `more` added.
#[track_caller]
fn warnings(study: &str, more: &str, flags: &str) -> Vec<String> {
    let sandbox = Sandbox::with_study(&format!("{study}\n{more}"));
    let messages = sandbox.ok(&format!("check study.toml --pilot 0 {flags}")).1;
    messages.lines().filter(|line| line.starts_with("warning `no_effect`")).map(String::from).collect()
}

#[track_caller]
fn assert_warns(study: &str, more: &str, flags: &str, expected: &str) {
    let found = warnings(study, more, flags);
    assert!(found.len() == 1 && found[0].contains(expected), "{more} {flags}: {found:?}");
}

#[test]
fn a_swept_key_that_every_method_overrides_is_refused() {
    let sandbox = Sandbox::with_study(&format!("{TESTS}\nmethod.A.resamples = 50"));
    let cause = ["every method overrides `model.resamples`", "method.NAME.resamples"];
    sandbox.refused("run study.toml --sweep model.resamples=30,60", &cause);
    let by_constant = "--set model.resamples=b --sweep constants.b=30,60";
    sandbox.refused(&format!("check study.toml {by_constant}"), &cause);

    // One method that takes the swept key is enough, and the other is then a benchmark.
    let both = "method.A.resamples = 50\nmethod.B.kind = 'cck'";
    assert_eq!(warnings(TESTS, both, "--sweep model.resamples=30,60"), [""; 0]);
    assert_warns(TESTS, "method.A.resamples = 50", "", "`model.resamples` has no effect: every method");
}

#[test]
fn a_misspelt_truth_is_refused_and_one_that_is_merely_unreported_is_warned_of() {
    for name in ["beta.X", "bta.x", "x"] {
        let sandbox = Sandbox::with_study(&format!("{REGRESSION}\ntruth = {{ '{name}' = 1 }}"));
        sandbox
            .refused("check study.toml", &[&format!("no method reports `{name}`"), "did you mean `beta.x`", "line 6"]);
    }
    assert_warns(REGRESSION, "truth = { 'beta.x' = 1, 'beta.z' = 0 }", "", "no method reports `beta.z`");
    // A flag may take a parameter away.
    assert_eq!(warnings(REGRESSION, "truth = { 'beta.x' = 1 }", "--set method.A.linear=1"), [""; 0]);
    assert_eq!(warnings(TESTS, "truth.theta = 0", ""), [""; 0]);
}

#[test]
fn each_kind_of_idle_setting_is_named_with_its_reason() {
    let cases = [
        ("constants.n = 3", "", "`constants.n` has no effect: no formula uses it"),
        ("", "--set method.A.errors=robust --set method.A.cluster=z", "`errors` is not `clustered`"),
        ("sweep.kind = { a = {}, b = {} }", "", "the sweep of `kind` has no effect"),
        ("summary.alpha = 0.1", "", "there is no `null`"),
        ("summary.reference = 'A'", "", "no other method"),
        ("summary.null.method = 'A'", "", "not a method"),
        ("summary.null.tested = 3", "", "nothing is run with tested = 3"),
        ("labels = { 'beta.x' = 'β', bias = 'Bias', 'beta.xx' = 'γ' }", "", "`labels.beta.xx` has no effect"),
        ("table = [{ only.parameter = ['beta.x', 'beta.w'] }]", "", "`beta.w` in `only.parameter`"),
        ("", "--set data.keep=x>0", "no template"),
    ];
    for (more, flags, expected) in cases {
        assert_warns(REGRESSION, more, flags, expected);
    }
    assert_eq!(warnings(REGRESSION, "constants.n = 3\nexpected_warnings = 'no_effect'", ""), [""; 0]);
}

#[test]
fn a_key_that_another_makes_idle_is_warned_of_unless_some_method_or_scenario_uses_it() {
    const DEMAND: &str = r#"
        dgp = { kind = "demand", markets = 9, products = 5, consumers = 900, beta = { 1 = -3, x = 1 }, columns = { x = "normal(0, 1)", xi = "normal(0, 0.1)" } }
        model.linear = ["1", "x"]
    "#;
    let subsampling = "--set method.A.critical_value=subsampling";
    let profile = "method.A = { kind = 'profile', parameter = 'beta.x', test = 1, kappa = '2' }";
    let cases = [
        (TESTS, "model.kappa = '2'", subsampling, "`model.kappa`"),
        (TESTS, "model.r_bar = 2", "", "no `continuous` variable"),
        (TESTS, "method.B = { kind = 'cck', steps = 1, selection_size = 0.01 }", "", "`method.B.selection_size`"),
        (DEMAND, profile, subsampling, "`method.A.kappa`"),
        (DEMAND, profile, "--set method.A.resolution=0.1", "no confidence sets"),
        (DEMAND, "method.A = { kind = 'bound', interval = 'basic' }", "", "there is no `bootstrap`"),
        (DEMAND, "method.A = { kind = 'gmm', zeros = 'drop', zero_share = 0.1 }", "", "`method.A.zero_share`"),
        (DEMAND, "method.A = { kind = 'gmm', zeros = 'drop', starts = 3 }", "", "no nonlinear parameter"),
    ];
    for (study, more, flags, expected) in cases {
        assert_warns(study, more, flags, expected);
    }
    assert_eq!(warnings(TESTS, "model.kappa = '2'\nmethod.B.kind = 'mcmi'", subsampling), [""; 0]);
    assert_eq!(warnings(TESTS, "model.kappa = '2'", "--sweep model.critical_value=gms,subsampling"), [""; 0]);
}

#[test]
fn run_and_estimate_give_the_warnings_too() {
    let more = "constants.n = 3\nsummary.null.parameter = 'beta.1'\ntable = [{ only.measure = ['sd', 'width.90'] }]";
    let sandbox = Sandbox::with_study(&format!("{REGRESSION}\n{more}"));
    let (tables, messages) = sandbox.ok("run study.toml --out out");
    assert!(messages.contains("`constants.n` has no effect") && tables.contains("no formula uses it"));
    assert!(tables.contains("`width.90` in table 1 has no effect"), "{tables}");
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let messages = sandbox.ok("estimate study.toml --data data.csv --out fit --set dgp.observations=9").1;
    assert!(messages.contains("`constants.n` has no effect") && messages.contains("simulates nothing"), "{messages}");
}

#[test]
fn the_built_in_studies_have_no_idle_setting() {
    let sandbox = Sandbox::new();
    for line in sandbox.ok("list").0.lines() {
        let name = line.split(' ').next().unwrap();
        // It plans the study before it finds that there is no such scenario, and draws nothing.
        let output = sandbox.command(&format!("run {name} --only-rep 1 --scenario 0")).output().unwrap();
        let messages = String::from_utf8_lossy(&output.stderr);
        assert!(messages.contains("no such scenario") || messages.contains("no `[dgp]`"), "{name}: {messages}");
        assert!(!messages.contains("warning"), "{name}: {messages}");
    }
}

#[test]
fn a_tested_value_can_be_the_null_of_size_corrected_power() {
    let sandbox = Sandbox::with_study(&format!("{TESTS}\nsummary = {{ null.tested = 0, alpha = 0.02 }}"));
    sandbox.ok("run study.toml --out out");
    let rows = sandbox.csv("out/replications.csv");
    let margins = |parameter: &str| -> Vec<f64> {
        let own = rows.iter().filter(|row| row["parameter"] == parameter);
        own.map(|row| number(row, "statistic") - number(row, "critical")).collect()
    };
    // The 98% quantile of 40 margins is the largest.
    let threshold = margins("theta=0").into_iter().fold(0.0, f64::max);
    let expected = margins("theta=0.2").iter().filter(|&&margin| margin > threshold).count() as f64 / 40.0;
    let summary = sandbox.csv("out/summary.csv");
    let power = find(&summary, &[("measure", "size_corrected_power")]);
    assert!(expected > 0.0 && power["parameter"] == "theta=0.2" && number(power, "value") == expected);
}
