//! Time series, panels, fixed regressors, markets drawn afresh, and separate samples.

use std::collections::{BTreeMap, BTreeSet};

use crate::common::{Row, Sandbox, find, number};

fn column(rows: &[Row], name: &str) -> Vec<f64> {
    rows.iter().map(|row| number(row, name)).collect()
}

fn drawn(sandbox: &Sandbox, flags: &str) -> Vec<Row> {
    sandbox.ok(&format!("simulate study.toml {flags} --out data.csv"));
    sandbox.csv("data.csv")
}

/// The value and the MCSE of the only cell with these keys.
fn measured(sandbox: &Sandbox, flags: &str, keys: &[(&str, &str)]) -> (f64, f64) {
    sandbox.ok(&format!("run study.toml {flags} --set figure=[] --out run"));
    let summary = sandbox.csv("run/summary.csv");
    (number(find(&summary, keys), "value"), number(find(&summary, keys), "mcse"))
}

fn table_study(dgp: &str) -> Sandbox {
    Sandbox::with_study(&format!(
        "method.OLS = {{ kind = 'ols', outcome = 'y', linear = '1' }}\n[dgp]\nkind = 'table'\n{dgp}"
    ))
}

#[test]
fn lags_leads_and_sums_follow_the_rows_of_each_group() {
    let sandbox = table_study(
        "observations = 6\n[dgp.columns]\ng = 'i % 2'\nback = 'lag(i, g)'\nahead = 'lead(i, g, -1)'\n\
         total = 'cumsum(i, g)'\nown = '2 * lag(own, g, 1) + i'\ny = 'lag(y) + lag(lag(y)) + (i == 1)'",
    );
    let rows = drawn(&sandbox, "--rep 1");
    assert_eq!(column(&rows, "back"), [0.0, 0.0, 1.0, 2.0, 3.0, 4.0]);
    assert_eq!(column(&rows, "ahead"), [3.0, 4.0, 5.0, 6.0, -1.0, -1.0]);
    assert_eq!(column(&rows, "total"), [1.0, 2.0, 4.0, 6.0, 9.0, 12.0]);
    assert_eq!(column(&rows, "own"), [3.0, 4.0, 9.0, 12.0, 23.0, 30.0]);
    assert_eq!(column(&rows, "y"), [1.0, 1.0, 2.0, 3.0, 5.0, 8.0]);
    for formula in ["y+1", "lead(y)", "lag(mean(y))", "lag(i,y)"] {
        sandbox.refused(&format!("check study.toml --set dgp.columns.y={formula}"), &["only its own earlier rows"]);
    }
    sandbox.refused("check study.toml --set dgp.columns.y=lag(y)+ownn", &["did you mean `own`"]);
    sandbox.refused("check study.toml --set dgp.columns.y=exp(lag(y))", &["the series is inf"]);
}

#[test]
fn real_data_have_no_value_before_their_first_row() {
    let sandbox = Sandbox::with_study(
        "data.columns.before = 'lag(y, firm)'\nmethod.OLS = { kind = 'ols', outcome = 'y', linear = 'before' }",
    );
    sandbox.write("data.csv", "firm,y\na,1\nb,3\na,2\nb,6\na,4\nb,12\n");
    let command = "estimate study.toml --data data.csv --out fit";
    sandbox.refused(command, &["line 2", "missing"]);
    sandbox.refused(&format!("{command} --set method.OLS.linear=lag(y)"), &["first row has no lag"]);
    sandbox.refused(&format!("{command} --set data.add_zeros=true --set data.period=y"), &["needs the rows in order"]);
    sandbox.ok(&format!("{command} --set data.drop_missing=before"));
    assert!((number(&sandbox.csv("fit/estimates.csv")[0], "estimate") - 2.0).abs() < 1e-12);
}

#[test]
fn an_autoregression_has_kendall_s_bias() {
    let sandbox = Sandbox::with_study(
        "truth = { 'beta.before' = 0.5 }\nmethod.OLS = { kind = 'ols', outcome = 'y', linear = ['1', 'before'] }\n\
         [dgp]\nkind = 'table'\nobservations = 130\nkeep = 'i > 30'\n\
         columns = { y = '0.5 * lag(y) + normal(0, 1)', before = 'lag(y)' }",
    );
    let (bias, mcse) = measured(&sandbox, "--reps 4000", &[("measure", "bias")]);
    assert!((bias + (1.0 + 3.0 * 0.5) / 100.0).abs() < 3.0 * mcse, "{bias} {mcse}");
}

#[test]
fn a_dynamic_panel_has_nickell_s_bias() {
    let sandbox = Sandbox::with_study(
        r#"
        truth = { "beta.before-mean(before,unit)" = 0.5 }
        method.Within = { kind = "ols", outcome = "y - mean(y, unit)", linear = "before - mean(before, unit)" }
        [dgp]
        kind = "table"
        observations = 25_000
        keep = "cumsum(1, unit) > 20"
        [dgp.columns]
        unit = "ceil(i / 25)"
        y = "0.5 * lag(y, unit) + first(normal(0, 1), unit) + normal(0, 1)"
        before = "lag(y, unit)"
        "#,
    );
    let rho = 0.5_f64;
    let periods = 5.0;
    let a = 1.0 - (1.0 - rho.powf(periods)) / (periods * (1.0 - rho));
    let nickell = -(1.0 + rho) / (periods - 1.0) * a / (1.0 - 2.0 * rho * a / ((1.0 - rho) * (periods - 1.0)));
    let (bias, mcse) = measured(&sandbox, "--reps 40", &[("measure", "bias")]);
    assert!((bias - nickell).abs() < 3.0 * mcse && mcse < 0.004, "{bias} {nickell} {mcse}");
}

#[test]
fn regressors_can_be_held_fixed() {
    let sandbox =
        table_study("template = 'x.csv'\nfixed_columns.w = 'normal(x, 1)'\ncolumns.y = 'x + w + normal(0, 1)'");
    sandbox.write("x.csv", "x,name\n1,a\n5,b\n2,c\n");
    let first = drawn(&sandbox, "--rep 1");
    let other = drawn(&sandbox, "--rep 2 --seed 9 --set dgp.columns.y=normal(0,1) --set dgp.observations=2");
    assert_eq!(column(&first, "x"), [1.0, 5.0, 2.0]);
    assert_eq!(column(&first, "w")[..2], column(&other, "w"));
    assert_ne!(column(&first, "y"), column(&drawn(&sandbox, "--rep 2"), "y"));
    assert_ne!(column(&first, "w"), column(&drawn(&sandbox, "--rep 1 --set dgp.fixed_seed=2"), "w"));
    sandbox.refused("check study.toml --set dgp.observations=4", &["from 1 to 3"]);
}

#[test]
fn firms_and_products_are_drawn_afresh() {
    let sandbox = Sandbox::with_study(
        r#"
        method.IV = { kind = "gmm", linear = ["1", "prices"], instruments = ["w", "rivals"] }
        [dgp]
        kind = "demand"
        markets = 40
        firms = "discrete(2, 0.5, 5, 0.5)"
        products_per_firm = "ceil(uniform(2, 5))"
        beta = { 1 = -1, prices = -1 }
        costs = "1 + w"
        columns = { w = "uniform(0, 2)", xi = "normal(0, 0.2)", rivals = "rival_sum(1)" }
        "#,
    );
    let rows = drawn(&sandbox, "--rep 1");
    let mut markets: BTreeMap<&str, BTreeMap<&str, usize>> = BTreeMap::new();
    rows.iter()
        .for_each(|row| *markets.entry(&row["market_ids"]).or_default().entry(&row["firm_ids"]).or_default() += 1);
    assert_eq!(markets.values().map(BTreeMap::len).collect::<BTreeSet<_>>(), [2, 5].into());
    assert_eq!(markets.values().flat_map(BTreeMap::values).copied().collect::<BTreeSet<_>>(), [3, 4, 5].into());
    for row in &rows {
        let firms = &markets[row["market_ids"].as_str()];
        assert_eq!(number(row, "rivals") as usize, firms.values().sum::<usize>() - firms[row["firm_ids"].as_str()]);
    }
    assert_ne!(column(&rows, "firm_ids"), column(&drawn(&sandbox, "--rep 2"), "firm_ids"));
    let (bias, mcse) = measured(&sandbox, "--reps 30", &[("parameter", "beta.prices"), ("measure", "bias")]);
    assert!(bias.abs() < 3.0 * mcse);
    sandbox.refused("check study.toml --set dgp.firms=uniform(1,3)", &["`firms` is", "whole number"]);
}

#[test]
fn dominance_between_unequal_samples_has_its_size_and_power() {
    // The second sample is small, and more often has x = 1, which raises the outcome.
    let sandbox = Sandbox::with_study(
        r#"
        constants.shift = 0
        [dgp]
        kind = "table"
        observations = 400
        columns = { small = "i > 320", x = "bernoulli(0.3 + 0.4 * small)", y = "normal(x + shift * small, 1)" }
        [method.Test]
        kind = "mcmi"
        moments = "dominance"
        outcomes = "y"
        sample = "small"
        samples = [0, 1]
        discrete = "x"
        tau_points = 10
        resamples = 200
        "#,
    );
    let rejection = |flags: &str| measured(&sandbox, flags, &[("measure", "rejection")]).0;
    let size = rejection("--reps 1000");
    assert!((0.025..0.08).contains(&size), "{size}");
    assert!(rejection("--reps 50 --set constants.shift=0.7") > 0.9);
    assert!(rejection("--reps 50 --set constants.shift=-0.7") < 0.05);
    assert!(rejection("--reps 50 --set method.Test.discrete=[]") > 0.6);
    sandbox.refused("check study.toml --set method.Test.samples=[0,2]", &["unknown sample `2`"]);
}
