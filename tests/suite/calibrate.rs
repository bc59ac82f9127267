//! `calibrate`, on data whose design is known.

use crate::common::{Sandbox, find, number};

/// Logit with product effects, an endogenous price and about half zeros. ξ has the correlation 0.6 with its shock.
const SCANNER: &str = r#"
[dgp]
kind = "demand"
markets = 150
products = 30
consumers = 2000
beta = { prices = -1, quality = 1 }
[dgp.columns]
quality = "-9 + j / 5"
group = "j % 3"
cost = "uniform(1, 2)"
shock = "normal(0, 1)"
prices = "0.5 + 1.2 * cost + 0.2 * shock"
xi = "0.5 * (0.6 * shock + normal(0, 0.8))"
[model]
linear = ["prices"]
absorb = ["product_ids"]
instruments = ["cost"]
[method.Drop]
kind = "gmm"
zeros = "drop"
[method.Bound]
kind = "bound"
"#;

/// Calibrates `study.toml` to its own first data set. It gives the new study, and what was printed.
fn calibrated(sandbox: &Sandbox, flags: &str, method: &str) -> (toml::Table, String) {
    sandbox.ok(&format!("simulate study.toml {flags} --rep 1 --out sales.csv"));
    let (printed, _) =
        sandbox.ok(&format!("calibrate study.toml {flags} --data sales.csv --method {method} --out new"));
    (sandbox.read("new/study.toml").parse().unwrap(), printed)
}

#[track_caller]
fn assert_near(study: &toml::Table, name: &str, expected: f64, tolerance: f64) {
    let value = study["constants"][name].as_float().unwrap();
    assert!((value - expected).abs() < tolerance, "{name} = {value}");
}

#[track_caller]
fn assert_alike(sandbox: &Sandbox, printed: &str) {
    let facts = sandbox.csv("new/calibration.csv");
    let zeros = find(&facts, &[("fact", "zero_share")]);
    assert!((number(zeros, "real") - number(zeros, "simulated")).abs() < 0.02, "{zeros:?}");
    assert!(!printed.contains("Warning:"), "{printed}");
    let (_, told) = sandbox.ok("run new/study.toml --reps 2 --out run");
    assert!(!told.contains("warning"), "{told}");
}

#[test]
fn the_constants_of_a_known_design_are_found_among_zeros() {
    let sandbox = Sandbox::with_study(SCANNER);
    let (study, printed) = calibrated(&sandbox, "", "Bound");
    assert_near(&study, "first_stage", 1.2, 0.04);
    assert_near(&study, "price_sd", 0.2, 0.01);
    assert_near(&study, "xi_sd", 0.5, 0.04);
    assert_near(&study, "xi_sd_ratio", 1.0, 1e-9);
    assert_near(&study, "xi_correlation", 0.6, 0.08);
    assert_alike(&sandbox, &printed);
    assert!(printed.contains("Assumed:") && study["sweep"].get("method.Bound.r_bar").is_some());

    // The truth of the new study is the estimate.
    sandbox.ok("estimate study.toml --data sales.csv --method Bound --set method.Bound.bootstrap=0 --out fit");
    let estimate = number(find(&sandbox.csv("fit/estimates.csv"), &[("parameter", "beta.prices")]), "estimate");
    let rows = sandbox.csv("run/replications.csv");
    let row = rows.iter().find(|row| row["parameter"] == "beta.prices").unwrap();
    assert!((number(row, "truth") - estimate).abs() < 1e-6);

    // The markets stay, and the rest is drawn anew.
    sandbox.ok("simulate new/study.toml --rep 1 --out again.csv");
    let [real, drawn] = ["sales.csv", "again.csv"].map(|file| sandbox.csv(file));
    let same = |name: &str| real.iter().zip(&drawn).all(|(real, drawn)| real[name] == drawn[name]);
    assert!(["market_ids", "product_ids", "market_size", "cost"].into_iter().all(same));
    assert!(!["prices", "xi", "shares"].into_iter().any(same));
}

#[test]
fn it_ranks_methods_and_levels_as_the_true_design_does() {
    let sandbox = Sandbox::with_study(SCANNER);
    let flags = "--set dgp.markets=60 --set method.Bound.cubes=papers";
    calibrated(&sandbox, flags, "Bound");
    let ranking = |study: &str, out: &str| {
        sandbox.ok(&format!("run {study} --sweep method.Bound.r_bar=2,50 --reps 30 --out {out}"));
        let summary = sandbox.csv(&format!("{out}/summary.csv"));
        let rmse = |&(method, r_bar): &(&str, &str)| {
            let keys = [("method", method), ("r_bar", r_bar), ("parameter", "beta.prices"), ("measure", "rmse")];
            number(find(&summary, &keys), "value")
        };
        let mut cells = [("Bound", "2"), ("Bound", "50"), ("Drop", "2")];
        cells.sort_by(|a, b| rmse(a).total_cmp(&rmse(b)));
        cells
    };
    let calibrated = ranking("new/study.toml --set summary.baseline.r_bar=50", "calibrated");
    assert_eq!(calibrated, ranking(&format!("study.toml {flags}"), "true"));
}

#[test]
fn a_wider_spread_among_products_that_sell_little_is_kept() {
    let sandbox = Sandbox::with_study(&SCANNER.replace("xi = \"0.5 *", "xi = \"if(j > 15, 0.4, 1.2) *"));
    let (study, printed) = calibrated(&sandbox, "--set dgp.consumers=10000", "Bound");
    assert_near(&study, "xi_sd", 0.4, 0.04);
    assert_near(&study, "xi_sd_ratio", 3.0, 0.5);
    assert_alike(&sandbox, &printed);
}

#[test]
fn nests_and_random_coefficients_carry_over() {
    let nested = "--set dgp.nests=group --set dgp.rho=0.6 --set model.nests=group --set model.fixed.rho=0.6 \
                  --set dgp.columns.quality=-4+j/10";
    let random = "--set dgp.sigma.prices=0.4 --set model.random=prices --set model.fixed={\"sigma.prices\"=0.4} \
                  --set dgp.integration={rule=\"product\",size=7} --set model.integration={rule=\"product\",size=7}";
    for (flags, key) in [(nested, "rho"), (random, "sigma")] {
        let sandbox = Sandbox::with_study(SCANNER);
        let (study, printed) = calibrated(&sandbox, flags, "Bound");
        assert!(study["dgp"].get(key).is_some());
        assert_near(&study, "xi_sd", 0.5, 0.05);
        assert_near(&study, "xi_correlation", 0.6, 0.1);
        assert_alike(&sandbox, &printed);
    }
}

#[test]
fn with_exact_shares_xi_is_the_residual_and_made_columns_follow_the_price() {
    let sandbox = Sandbox::with_study(
        r#"
        [data.columns]
        market_ids = "week"
        product_ids = "upc"
        prices = "cents / 100"
        log_price = "log(prices)"
        [method.IV]
        kind = "gmm"
        linear = ["1", "log_price", "on display"]
        instruments = ["cost"]
        "#,
    );
    let wave = |i: usize, speed: f64| (i as f64 * speed).sin();
    let mut file = "week,upc,cents,cost,on display,shares\n".to_string();
    let mut residuals = Vec::new();
    for market in 0..100 {
        let rows = [0, 1, 2].map(|product| {
            let i = 3 * market + product;
            let price = (0.5 * wave(i, 1.1) + 0.1 * wave(i, 2.3)).exp();
            residuals.push(0.3 * wave(i, 0.37));
            (product, price, wave(i, 1.1), i % 2, (-2.0 - price.ln() + 0.3 * wave(i, 0.37)).exp())
        });
        let total = 1.0 + rows.iter().map(|row| row.4).sum::<f64>();
        for (product, price, cost, shown, utility) in rows {
            file += &format!("w{market},p{product},{},{cost},{shown},{}\n", 100.0 * price, utility / total);
        }
    }
    sandbox.write("sales.csv", file);
    let (printed, _) = sandbox.ok("calibrate study.toml --data sales.csv --out new");
    let study: toml::Table = sandbox.read("new/study.toml").parse().unwrap();
    assert_near(&study, "xi_sd", (residuals.iter().map(|xi| xi * xi).sum::<f64>() / 300.0).sqrt(), 0.003);
    assert_near(&study, "first_stage", 0.5, 0.01);
    assert_alike(&sandbox, &printed);
    sandbox.ok("simulate new/study.toml --rep 1 --out again.csv");
    for row in sandbox.csv("again.csv") {
        assert!((number(&row, "log_price") - number(&row, "prices").ln()).abs() < 1e-12 && !row.contains_key("cents"));
    }
}

#[test]
fn a_biased_fit_is_shown_up_by_the_comparison() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate zeros-table3 --rep 1 --set dgp.markets=50 --set constants.intercept=-13 --out sales.csv");
    let (printed, _) = sandbox.ok("calibrate zeros-table3 --data sales.csv --method ES --out new");
    assert!(printed.contains("Warning: the simulated data differ from the real ones in `zero_share`"), "{printed}");
}

#[test]
fn what_cannot_be_calibrated_is_refused_and_no_study_is_lost() {
    let sandbox = Sandbox::with_study(SCANNER);
    sandbox.ok("simulate study.toml --set dgp.markets=30 --rep 1 --out sales.csv");
    let command = "calibrate study.toml --data sales.csv";
    sandbox.refused(&format!("{command} --out new"), &["--method", "Drop, Bound"]);
    sandbox.refused(&format!("{command} --method Bund --out new"), &["did you mean `Bound`"]);
    sandbox.refused(&format!("{command} --method Drop --out ."), &["did not write"]);
    let with = |setting: &str| format!("{command} --method Drop --out new --set {setting}");
    sandbox.refused(&with("model.instruments=rival_sum(prices)"), &["would move with each new `prices`"]);
    sandbox.refused(&with("model.linear=[\"prices\",\"log(shares+1)\"]"), &["made from the sales"]);
    sandbox.refused(&with("method.Drop.cost_terms=cost"), &["supply moments would not hold"]);
    assert!(!sandbox.path("new").exists());

    sandbox.ok(&format!("{command} --method Drop --out new"));
    let edited = sandbox.read("new/study.toml") + "# my note\n";
    sandbox.write("new/study.toml", &edited);
    sandbox.ok(&format!("{command} --method Bound --out new"));
    assert_eq!(sandbox.read("new/study.toml.old"), edited);
}

#[test]
fn a_study_with_a_profile_method_sweeps_kappa_too() {
    let profile = "[method.Set]\nkind = 'profile'\nparameter = 'beta.prices'\nresamples = 50\n";
    let sandbox = Sandbox::with_study(&format!("{SCANNER}{profile}"));
    let (study, _) = calibrated(&sandbox, "--set dgp.markets=40 --set dgp.products=10 --set dgp.consumers=1e6", "Drop");
    let axes: Vec<&String> = study["sweep"].as_table().unwrap().keys().collect();
    assert_eq!(axes, ["method.Bound.r_bar", "method.Set.kappa"]);
    let (printed, _) = sandbox.ok("run new/study.toml --reps 2 --out run");
    assert!(printed.contains("Set by kappa: paired differences") && !printed.contains("no_effect"), "{printed}");
}
