//! `bound` and `profile` on specifications unlike the papers': the choice of cubes, and what the rows promise.

use crate::common::{Row, Sandbox, find, number};

/// A year of weekly data with product effects, in which cost mostly differs by product.
const PANEL: &str = r#"
seed = 1
[dgp]
kind = "demand"
markets = 52
products = 30
consumers = 1_000_000
beta = { 1 = -3, prices = -1 }
[dgp.columns]
chain = "1000 * j + ceil(t / 13)"
cost = "first(uniform(0.5, 3), j) + first(normal(0, 0.3), chain)"
xi = "normal(0, 0.3)"
prices = "cost + 0.6 * xi + 1"
hausman = "(sum(prices, chain) - prices) / 12"
[model]
linear = ["prices"]
absorb = ["product_ids"]
instruments = ["cost"]
report_effects = false
bootstrap = 0
[method.Bound]
kind = "bound"
"#;

/// Estimates on the study's first data set, and returns the rows with what was printed.
fn estimate(study: &str, flags: &str) -> (Vec<Row>, String) {
    let sandbox = Sandbox::with_study(study);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let (printed, _) = sandbox.ok(&format!("estimate study.toml --data data.csv --out out {flags}"));
    (sandbox.csv("out/estimates.csv"), printed)
}

fn price<'a>(rows: &'a [Row], method: &str) -> &'a Row {
    find(rows, &[("method", method), ("parameter", "beta.prices")])
}

fn measure(summary: &[Row], keys: &[(&str, &str)], name: &str) -> f64 {
    number(find(summary, &[keys, &[("measure", name)]].concat()), "value")
}

#[test]
fn the_default_cubes_are_right_on_ordinary_designs() {
    let sandbox = Sandbox::new();
    let small = "--reps 16 --set zeros=5% --set method.Bound.bootstrap=25 --set method.Profile.resamples=25";
    let mut covered = [0.0; 2];
    let designs = ["short", "both-short", "many-columns", "nested", "random"];
    for design in designs {
        sandbox.ok(&format!("run ordinary-designs {small} --set design={design} --out {design}"));
        let summary = sandbox.csv(&format!("{design}/summary.csv"));
        let bound = [("method", "Bound"), ("parameter", "beta.prices")];
        assert_eq!(measure(&summary, &bound, "failure_rate"), 0.0, "{design}");
        assert!(measure(&summary, &bound, "bias").abs() < measure(&summary, &bound, "sd"), "{design}");
        covered[0] += measure(&summary, &bound, "coverage");
        covered[1] += measure(&summary, &[("method", "Profile")], "coverage");
    }
    assert!(covered.iter().all(|total| total / designs.len() as f64 >= 0.85), "{covered:?}");
}

#[test]
fn thin_cubes_are_replaced_unless_the_study_describes_them() {
    let methods = "[method.Papers]\nkind = 'bound'\ncubes = 'papers'\n\
                   [method.Described]\nkind = 'bound'\ncontinuous = ['cost']\ninteract = true\nr_bar = 50\n\
                   [method.IV]\nkind = 'gmm'\nzeros = 'drop'";
    // With a cost of its own in each row, the papers' cubes hold a row or two each.
    let panel = PANEL.replace("first(normal(0, 0.3), chain)", "normal(0, 0.25)");
    let (rows, printed) = estimate(&format!("{panel}{methods}"), "");
    let iv = price(&rows, "IV");
    let gap = |method| (number(price(&rows, method), "estimate") - number(iv, "estimate")).abs() / number(iv, "se");
    assert!(gap("Bound") < 1.0 && number(price(&rows, "Bound"), "bias_in_se") < 0.5);
    assert_eq!(price(&rows, "Bound")["cubes.separate"], "1");
    assert!(
        printed.contains("separate cubes of each instrument") && printed.contains("would have a bias"),
        "{printed}"
    );

    // The first-stage error is a multiple of ξ, so the diagnostic should be about the true bias.
    assert_eq!(price(&rows, "Papers")["estimate"], price(&rows, "Described")["estimate"]);
    let predicted = number(price(&rows, "Papers"), "bias_in_se");
    assert!(predicted > 1.0 && (0.5..2.0).contains(&(gap("Papers") / predicted)), "{predicted} {}", gap("Papers"));
    for (method, warns) in [("Bound", false), ("Papers", true), ("Described", true)] {
        assert_eq!(printed.contains(&format!("{method}: warning `thin_cubes`")), warns, "{printed}");
    }
}

#[test]
fn cubes_that_pass_are_the_papers() {
    let study = PANEL.replace("absorb = [\"product_ids\"]", "").replace("linear = [", "linear = [\"1\", ");
    let (rows, printed) =
        estimate(&format!("{study}[method.Papers]\nkind = 'bound'\ncubes = 'papers'\nr_bar = 50"), "");
    assert_eq!(price(&rows, "Bound")["estimate"], price(&rows, "Papers")["estimate"]);
    assert!(printed.contains("joint cubes of `cost` with r̄ = 50") && !printed.contains("warning"), "{printed}");
}

#[test]
fn cubes_of_one_size_are_the_cells_of_a_discrete_instrument() {
    // With r₀ = r̄ = 2, the cubes cut cost at the quartiles of a normal with its mean and SD.
    let z = "(cost - mean(cost)) / sqrt(sum((cost - mean(cost))^2) / (52 * 30 - 1))";
    let methods = format!(
        "cubes = 'papers'\ndiscrete = []\nr_0 = 2\nr_bar = 2\n\
         [method.All]\nkind = 'bound'\ncubes = 'papers'\ndiscrete = []\nr_bar = 2\n\
         [method.Cells]\nkind = 'bound'\ncontinuous = []\n\
         discrete = ['({z} > -0.6744897502) + ({z} > 0) + ({z} > 0.6744897502)']"
    );
    let study = PANEL.replace("absorb = [\"product_ids\"]", "").replace("[\"prices\"]", "[\"1\", \"prices\"]");
    let (rows, printed) = estimate(&format!("{study}{methods}"), "");
    let slope = |method| number(price(&rows, method), "estimate");
    assert!((slope("Bound") - slope("Cells")).abs() < 1e-9 && (slope("Bound") - slope("All")).abs() > 1e-5);
    assert!(printed.contains("with r₀ = 2 and r̄ = 2"), "{printed}");
}

#[test]
fn an_instrument_made_from_prices_is_used_by_its_values() {
    let methods = "instruments = ['(sum(prices, chain) - prices) / 12']\n\
                   [method.Column]\nkind = 'bound'\ninstruments = ['hausman']\n\
                   [method.Own]\nkind = 'bound'\ncontinuous = ['cost', 'prices']\nr_bar = 1";
    for flags in ["", "--set model.cubes=papers"] {
        let (rows, printed) = estimate(&format!("{PANEL}{methods}"), flags);
        let [formula, column] = ["Bound", "Column"].map(|method| number(price(&rows, method), "estimate"));
        assert!((formula - column).abs() < 1e-9);
        assert_eq!(printed.matches("warning `endogenous_cubes`").count(), 1, "{printed}");
        assert!(printed.contains("Own: warning `endogenous_cubes`"), "{printed}");
    }
}

#[test]
fn only_a_test_on_an_instrument_from_other_markets_prices_is_warned_of() {
    let test = "kind = 'profile'\nparameter = 'beta.prices'\ntest = -1\nresamples = 10";
    let hausman = "instruments = ['(sum(prices, chain) - prices) / 12']";
    let methods = format!("{hausman}\n[method.Linked]\n{test}\n{hausman}\n[method.Cost]\n{test}");
    let (_, printed) = estimate(&format!("{PANEL}{methods}"), "");
    assert_eq!(printed.matches("warning `linked_markets`").count(), 1, "{printed}");
    assert!(printed.contains("Linked: warning `linked_markets`"), "{printed}");
}

#[test]
fn an_endogenous_term_needs_an_instrument_that_the_cubes_use() {
    let sandbox = Sandbox::with_study(PANEL);
    let expected = ["`prices` is endogenous", "no excluded instrument"];
    sandbox.refused("check study.toml --set model.instruments=[]", &expected);
    sandbox.refused("check study.toml --set model.continuous=[]", &expected);
    let by_product = "check study.toml --set model.instruments=['first(cost,product_ids)']";
    sandbox.refused(by_product, &["`prices` is endogenous", "explain every excluded instrument"]);
    sandbox.ok("check study.toml --pilot 0 --set model.instruments=[] --set model.continuous=['cost']");
}

#[test]
fn units_cost_no_precision_and_do_not_matter_to_separate_cubes() {
    let method = |name: &str, unit: &str, keys: &str| {
        format!("[method.{name}]\nkind = 'bound'\n{keys} = ['hausman', 'cost * {unit}']\n")
    };
    let joint = "r_bar = 2\ninteract = true\ncontinuous";
    let methods = [
        method("Million", "1e7", joint),
        method("Trillion", "1e12", joint),
        method("One", "1", "instruments"),
        method("Billion", "1e9", "instruments"),
    ];
    let (rows, _) = estimate(&format!("{PANEL}{}", methods.concat()), "");
    for pair in [["Million", "Trillion"], ["One", "Billion"]] {
        let [a, b] = pair.map(|method| number(price(&rows, method), "estimate"));
        assert!((a - b).abs() < 1e-9, "{pair:?}: {a} {b}");
    }
}

#[test]
fn thousands_of_market_effects_are_estimated_as_gmm_does() {
    let study = PANEL
        .replace("markets = 52\nproducts = 30", "markets = 5200\nproducts = 4")
        .replace("absorb = [", "absorb = [\"market_ids\", ");
    let (rows, _) = estimate(&format!("{study}[method.IV]\nkind = 'gmm'\nzeros = 'drop'"), "");
    let iv = price(&rows, "IV");
    assert!((number(price(&rows, "Bound"), "estimate") - number(iv, "estimate")).abs() < 2.0 * number(iv, "se"));
}

/// No product sells much, so the bounds are wide and every value in a set satisfies them.
const SMALL_SALES: &str = r#"
seed = 1
[dgp]
kind = "demand"
markets = 200
products = 20
consumers = 2000
beta = { 1 = -7, x = 1 }
columns = { x = "uniform(0, 3)", xi = "normal(0, 0.1)" }
[method.Bound]
kind = "bound"
linear = ["1", "x"]
r_bar = 3
bootstrap = 10
levels = [0.5]
"#;

#[test]
fn every_interval_covers_the_set_of_minimisers() {
    let random = "random = ['x']\nintegration = { rule = 'product', size = 5 }\nbounds = { 'sigma.x' = [0, 3] }";
    for (study, parameters) in [(SMALL_SALES.to_string(), 2), (format!("{SMALL_SALES}{random}"), 3)] {
        let (rows, _) = estimate(&study, "");
        assert_eq!(rows.len(), parameters);
        for row in &rows {
            let [from, to] = ["set_lower", "set_upper"].map(|end| number(row, end));
            for interval in ["", ".50", ".basic", ".percentile"] {
                assert!(number(row, &format!("lower{interval}")) <= from, "{row:?}");
                assert!(number(row, &format!("upper{interval}")) >= to, "{row:?}");
            }
            let truth = [("beta.1", -7.0), ("beta.x", 1.0), ("sigma.x", 0.0)].into_iter();
            assert!(truth.filter(|(name, _)| *name == row["parameter"]).all(|(_, value)| from <= value && value <= to));
        }
    }
}

#[test]
fn few_sales_in_the_papers_cubes_change_the_default_or_are_warned_of() {
    let sandbox = Sandbox::new();
    let design = "ordinary-designs --set design=no-effects --set zeros=20% --set dgp.markets=100";
    sandbox.ok(&format!("simulate {design} --rep 1 --out data.csv"));
    let estimate = format!("estimate {design} --data data.csv --method Bound --set method.Bound.bootstrap=0 --out out");
    let slope_error =
        || (number(find(&sandbox.csv("out/estimates.csv"), &[("parameter", "beta.x")]), "estimate") - 1.5).abs();
    let (printed, _) = sandbox.ok(&estimate);
    assert!(printed.contains("by the rows with few sales") && !printed.contains("warning"), "{printed}");
    let of_default = slope_error();
    let (printed, _) = sandbox.ok(&format!("{estimate} --set method.Bound.r_bar=50"));
    assert!(printed.contains("warning `many_zeros`"), "{printed}");
    assert!(of_default < slope_error());
}

#[test]
fn probit_elasticities_are_right_where_nothing_was_sold() {
    let sandbox = Sandbox::with_study(
        r#"
        replications = 10
        [dgp]
        kind = "demand"
        link = "probit"
        markets = 2000
        products = 1
        consumers = 1000
        beta = { 1 = -0.5, prices = -1 }
        columns = { cost = "uniform(0, 3.5)", xi = "normal(0, 0.25)", prices = "cost + 0.5 * xi + normal(0, 0.1)" }
        [method.Bound]
        kind = "bound"
        link = "probit"
        linear = ["1", "prices"]
        fixed = { "beta.prices" = -1 }
        instruments = ["cost"]
        elasticities = true
        "#,
    );
    sandbox.ok("run study.toml --out out");
    let summary = sandbox.csv("out/summary.csv");
    // With the coefficient known, any error is in δ. At the shifted shares the bias would be about 0.4.
    assert!(measure(&summary, &[("parameter", "zero_share")], "mean") > 0.2);
    assert!(measure(&summary, &[("parameter", "elasticity.mean")], "bias").abs() < 0.04);
}
