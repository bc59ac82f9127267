//! Costs, surplus, counterfactuals and Wald tests, against closed forms and against the DGP's own prices.

use simetrics::{Dataset, Estimation, Study, Table};

use crate::common::demand::{self, estimate, row};
use crate::common::{Sandbox, find, number};

/// With no ξ and exact shares, `gmm` finds the true parameters.
const STUDY: &str = r#"
[dgp]
kind = "demand"
markets = 25
products = 6
beta = { 1 = 1, x = 1, prices = -2 }
costs = "1 + 0.3 * z + w"

[dgp.columns]
z = "uniform(0, 1)"
x = "2 * z"
w = "uniform(0, 1)"
xi = "0"
nest = "j % 2"
firm_ids = "j % 3 + 1"

[model]
linear = ["1", "x", "prices"]
instruments = ["w", "w^2", "x^2", "x * w", "rival_sum(x)", "rival_sum(w)", "own_sum(w)", "rival_distance(x)"]
markups = true
diversion = true
surplus = true
counterfactuals.merger.firm_ids = "if(firm_ids == 2, 1, firm_ids)"

[method.gmm]
kind = "gmm"
"#;

const NESTS: &[&str] = &["dgp.nests=nest", "dgp.rho=0.5", "model.nests=nest"];
const RANDOM: &[&str] = &[
    "dgp.sigma={x=0.8,prices=0.3}",
    "dgp.integration={rule='product',size=3}",
    "model.random=['x','prices']",
    "model.integration={rule='product',size=3}",
];
const RHO_BY_NEST: &[&str] =
    &["dgp.nests=nest", "dgp.rho={0=0.3,1=0.6}", "model.nests=nest", "model.start={'rho.0'=0.5,'rho.1'=0.5}"];
const NOISE: &[&str] = &["dgp.columns.xi=normal(0, 0.2)"];

fn study(settings: &[&[&str]]) -> Study {
    settings.concat().iter().fold(Study::parse("test", STUDY).unwrap(), |study, setting| study.set(setting).unwrap())
}

fn fitted(study: &Study) -> (Dataset, Estimation) {
    let data = study.simulate(1).unwrap();
    let estimation = study.estimate(&data, &[]).unwrap().remove(0);
    (data, estimation)
}

fn file<'a>(estimation: &'a Estimation, name: &str) -> &'a Table {
    &estimation.tables.iter().find(|(own, _)| own == name).unwrap().1
}

fn column<'a>(estimation: &'a Estimation, name: &str) -> &'a [f64] {
    file(estimation, "products").numbers_or_nan(name).unwrap()
}

#[track_caller]
fn assert_close(these: &[f64], those: &[f64], tolerance: f64) {
    assert_eq!(these.len(), those.len());
    for (a, b) in these.iter().zip(those) {
        assert!((a - b).abs() <= tolerance * (1e-3 + b.abs()), "{a} against {b}");
    }
}

/// The draws of a DGP follow from its settings, so a template holds them while the settings change.
fn redrawn(data: &Dataset, settings: &[&[&str]], more: &[&str]) -> Dataset {
    let sandbox = Sandbox::new();
    data.table.write(sandbox.path("rows.csv")).unwrap();
    let (_, rest) = STUDY.split_once("[model]").unwrap();
    let dgp = "[dgp]\nkind = 'demand'\ntemplate = 'rows.csv'\nbeta = { 1 = 1, x = 1, prices = -2 }\n\
               costs = '1 + 0.3 * z + w'\ncolumns.xi = '0'";
    let study = Study::parse("again", &format!("{dgp}\n[model]{rest}")).unwrap();
    let template = format!("dgp.template='{}'", sandbox.path("rows.csv").display());
    let settings = settings.concat().into_iter().chain(more.iter().copied()).chain([template.as_str()]);
    settings.fold(study, |study, setting| study.set(setting).unwrap()).simulate(1).unwrap()
}

#[test]
fn costs_and_new_prices_are_those_of_the_dgp_in_each_form() {
    let changes: &[&str] = &["model.counterfactuals.tax={costs='costs + 0.2', x='x + 0.5 * (firm_ids == 3)'}"];
    for form in [&[][..], &[NESTS], &[RANDOM], &[NESTS, RANDOM], &[RHO_BY_NEST]] {
        let (data, found) = fitted(&study(&[form, &[changes]].concat()));
        assert_close(column(&found, "cost"), data.table.numbers("costs").unwrap(), 1e-6);
        let merged: &[&str] = &["dgp.columns.firm_ids=if(j % 3 == 1, 1, j % 3 + 1)"];
        let taxed: &[&str] = &["dgp.costs=1.2 + 0.3 * z + w", "dgp.columns.x=2 * z + 0.5 * (firm_ids == 3)"];
        for (name, more) in [("merger", merged), ("tax", taxed)] {
            let after = redrawn(&data, form, more);
            for of in ["prices", "shares"] {
                assert_close(column(&found, &format!("{name}.{of}")), after.table.numbers(of).unwrap(), 1e-6);
            }
        }
    }
}

/// By Roy's identity, surplus falls with the prices at the rate of the inside share.
#[test]
fn surplus_falls_with_the_price_by_the_share_and_a_withdrawal_is_a_prohibitive_price() {
    let changes: &[&str] = &[
        "model.counterfactuals.up.prices=prices + 1e-6",
        "model.counterfactuals.gone={keep='nest == 1 or product_ids == 2', prices='prices'}",
        "model.counterfactuals.dear.prices=if(nest == 1 or product_ids == 2, prices, 40)",
    ];
    for form in [&[NESTS][..], &[NESTS, RANDOM], &[RHO_BY_NEST]] {
        let (data, found) = fitted(&study(&[form, &[changes]].concat()));
        let rows = &found.fit.estimates;
        let inside = data.table.numbers("shares").unwrap().iter().sum::<f64>() / 25.0;
        assert_close(&[estimate(rows, "up.surplus_change") / -1e-6], &[inside], 1e-5);
        assert_close(column(&found, "gone.shares"), column(&found, "dear.shares"), 1e-9);
        assert_close(&[estimate(rows, "gone.surplus_change")], &[estimate(rows, "dear.surplus_change")], 1e-9);
    }
}

#[test]
fn a_logit_has_its_closed_forms() {
    let more: &[&str] = &[
        "model.elasticities_to=['z']",
        "model.counterfactuals.exit={keep='product_ids != 1 and market_ids != 2', prices='prices'}",
    ];
    let (data, found) = fitted(&study(&[NOISE, more, &["data.columns.x=2 * z"]]));
    let rows = &found.fit.estimates;
    let alpha = row(rows, "beta.prices");
    let slope = -alpha.estimate.unwrap();
    let shares = data.table.numbers("shares").unwrap();
    let outside: Vec<f64> = shares.chunks(6).map(|shares| 1.0 - shares.iter().sum::<f64>()).collect();
    let each = |value: &dyn Fn(usize) -> f64| (0..shares.len()).map(value).collect::<Vec<f64>>();
    let [x, prices] = ["x", "prices"].map(|name| data.table.numbers(name).unwrap());
    let sibling = |j: usize| j / 6 * 6 + (j + 3) % 6;
    let markups = each(&|j| 1.0 / (slope * prices[j] * (1.0 - shares[j] - shares[sibling(j)])));
    assert_close(column(&found, "markup"), &markups, 1e-9);
    assert_close(column(&found, "diversion_outside"), &each(&|j| outside[j / 6] / (1.0 - shares[j])), 1e-9);
    let to_x = each(&|j| estimate(rows, "beta.x") * x[j] * (1.0 - shares[j]));
    assert_close(column(&found, "elasticity.z"), &to_x, 1e-9);
    let left = each(&|j| if j % 6 == 0 || j / 6 == 1 { 0.0 } else { shares[j] / (1.0 - shares[j / 6 * 6]) });
    assert_close(column(&found, "exit.shares"), &left, 1e-9);
    let surplus = outside.iter().map(|share| -share.ln() / slope).sum::<f64>() / 25.0;
    assert_close(&[estimate(rows, "surplus.mean")], &[surplus], 1e-9);
    let loss = |t: usize| if t == 1 { outside[t].ln() } else { (1.0 - shares[6 * t]).ln() } / slope / 25.0;
    assert_close(&[estimate(rows, "exit.surplus_change")], &[(0..25).map(loss).sum()], 1e-9);

    // What is measured in money goes as 1 / α, and the rest does not depend on the estimates.
    for name in ["markup.mean", "markup.p25", "surplus.mean", "merger.price_change", "merger.surplus_change"] {
        let expected = estimate(rows, name).abs() * alpha.se.unwrap() / slope;
        assert_close(&[row(rows, name).se.unwrap()], &[expected], 1e-5);
    }
    for name in ["diversion.outside", "merger.hhi_change", "cost.negative"] {
        assert_eq!(row(rows, name).se, None, "{name}");
    }
}

#[test]
fn standard_errors_are_those_of_refits_at_nearby_parameters() {
    let (data, found) = fitted(&study(&[NOISE, RANDOM, &["dgp.markets=120", "model.fixed={'sigma.prices'=0.3}"]]));
    let rows = &found.fit.estimates;
    let moving = ["beta.prices", "sigma.x"];
    let refit = |moved: &str, step: f64| {
        let [price, sigma] = moving.map(|name| estimate(rows, name) + if name == moved { step } else { 0.0 });
        let fixed = format!("model.fixed={{'sigma.prices'=0.3,'beta.prices'={price},'sigma.x'={sigma}}}");
        demand::fit(&study(&[RANDOM, &[&fixed]]), &data, "gmm")
    };
    let sides = moving.map(|name| [refit(name, 1e-3), refit(name, -1e-3)]);
    let covariance = file(&found, "covariance");
    let [first, second] = ["parameter", "other"].map(|name| covariance.texts(name).unwrap());
    for name in ["markup.mean", "diversion.outside", "surplus.mean", "merger.price_change", "merger.hhi_change"] {
        let slope = |parameter: &String| match moving.iter().position(|own| own == parameter) {
            Some(k) => (estimate(&sides[k][0], name) - estimate(&sides[k][1], name)) / 2e-3,
            None => 0.0,
        };
        let cells = covariance.numbers("covariance").unwrap().iter().zip(first.iter().zip(&second));
        let variance: f64 = cells.map(|(cell, (a, b))| cell * slope(a) * slope(b)).sum();
        assert_close(&[row(rows, name).se.unwrap()], &[variance.sqrt()], 1e-4);
    }
}

#[test]
fn a_log_price_meets_its_first_order_conditions_under_any_name() {
    let own: &[&str] = &["model.linear=['1','x','log(prices)']"];
    let (mut data, found) = fitted(&study(&[NOISE, own]));
    let slope = estimate(&found.fit.estimates, "beta.log(prices)");
    let [costs, prices, shares] = ["cost", "merger.prices", "merger.shares"].map(|name| column(&found, name));
    for j in 0..costs.len() {
        let siblings = (j / 6 * 6..j / 6 * 6 + 6).filter(|k| (k % 3 == 1) == (j % 3 == 1));
        let profit: f64 = siblings.map(|k| shares[k] * (prices[k] - costs[k])).sum();
        assert!((1.0 + slope / prices[j] * (prices[j] - costs[j] - profit)).abs() < 1e-8);
    }
    assert_eq!(row(&found.fit.estimates, "surplus.mean").status(), "no_surplus");

    let logs = data.table.numbers("prices").unwrap().iter().map(|price| price.ln()).collect();
    data.table.insert("logged", logs).unwrap();
    for made in ["data.columns.logged=log(prices)", "data.columns.prices=exp(logged)"] {
        let again = study(&[&[made, "model.linear=['1','x','logged']"]]).estimate(&data, &[]).unwrap().remove(0);
        assert_close(column(&again, "merger.prices"), prices, 1e-7);
    }
}

#[test]
fn a_large_firm_and_a_probit_monopolist_have_their_markups() {
    let (data, found) = fitted(&study(&[NESTS, RANDOM, &["dgp.products=30", "dgp.columns.firm_ids=1 + (j > 20)"]]));
    assert_close(column(&found, "cost"), data.table.numbers("costs").unwrap(), 1e-6);

    let cut: &[&str] = &["model.markups=true", "model.surplus=true", "model.counterfactuals.same.costs=costs"];
    let probit = demand::study(demand::PROBIT, &[cut, &["model.counterfactuals.up.prices=prices + 1e-5"]].concat());
    let data = probit.simulate(1).unwrap();
    let found = probit.estimate(&data, &["gmm".into()]).unwrap().remove(0);
    let inverse: Vec<f64> = column(&found, "elasticity").iter().map(|elasticity| -1.0 / elasticity).collect();
    assert_close(column(&found, "markup"), &inverse, 1e-8);
    assert!(estimate(&found.fit.estimates, "same.price_change").abs() < 1e-9);
    // By Roy's identity, surplus falls with the price at the rate of the share.
    let share = column(&found, "up.shares").iter().sum::<f64>() / 400.0;
    assert_close(&[estimate(&found.fit.estimates, "up.surplus_change") / -1e-5], &[share], 1e-4);
}

#[test]
fn a_run_has_the_truth_of_each_methods_own_counterfactual() {
    let other = "[method.other]\nkind = 'gmm'\ncounterfactuals.merger.firm_ids = '1'\n";
    let sandbox = Sandbox::with_study(&format!("{STUDY}{other}"));
    sandbox.ok("run study.toml --reps 2 --out run");
    let rows = sandbox.csv("run/replications.csv");
    let of = |method, parameter| find(&rows, &[("replication", "2"), ("method", method), ("parameter", parameter)]);
    for method in ["gmm", "other"] {
        for parameter in ["markup.mean", "cost.mean", "diversion.outside", "surplus.mean", "merger.price_change"] {
            assert_close(&[number(of(method, parameter), "estimate")], &[number(of(method, parameter), "truth")], 1e-7);
        }
    }
    assert!(
        number(of("other", "merger.price_change"), "truth") > 2.0 * number(of("gmm", "merger.price_change"), "truth")
    );
}

#[test]
fn bound_and_laplace_report_it_too_and_rows_with_no_sales_have_no_xi() {
    let asked = ["model.markups=true", "model.surplus=true", "model.counterfactuals.merger.firm_ids=nest"];
    let more = ["method.bound.bootstrap=30", "method.gmm.zeros=drop", "model.wald.price='beta.prices = 0'"];
    let study = demand::study(&asked, &[&more[..], &["method.mean={kind='laplace',zeros='drop'}"]].concat());
    let data = study.simulate(1).unwrap();
    let shares = data.table.numbers("shares").unwrap();
    assert!(shares.contains(&0.0));
    for found in study.estimate(&data, &[]).unwrap() {
        let rows = &found.fit.estimates;
        let slope = -estimate(rows, "beta.prices");
        let surplus: f64 = shares.chunks(12).map(|shares| -(1.0 - shares.iter().sum::<f64>()).ln() / slope).sum();
        assert_close(&[estimate(rows, "surplus.mean")], &[surplus / 40.0], 1e-4);
        let se = row(rows, "beta.prices").se.unwrap();
        let merger = row(rows, "merger.price_change");
        assert_close(&[merger.se.unwrap()], &[merger.estimate.unwrap() * se / slope], 1e-4);
        assert_close(&[row(rows, "wald.price").statistic.unwrap()], &[(slope / se).powi(2)], 1e-6);
        for (j, &share) in shares.iter().enumerate() {
            assert_eq!(column(&found, "xi")[j].is_nan(), share == 0.0);
            assert_eq!(column(&found, "cost")[j].is_nan(), share == 0.0 && found.method != "bound");
        }
    }
}

#[test]
fn a_joint_wald_test_is_the_quadratic_form_of_the_covariance() {
    let tests: &[&str] = &[
        "model.wald.both=['beta.x = 1', 'beta.prices == -2']",
        "model.wald.twice=['beta.x = 1', '2 * beta.x = 3']",
        "model.wald.markup='markup.mean = 0.3'",
    ];
    let (_, found) = fitted(&study(&[NOISE, tests]));
    let rows = &found.fit.estimates;
    let cells = file(&found, "covariance").numbers("covariance").unwrap();
    let (a, b) = (estimate(rows, "beta.x") - 1.0, estimate(rows, "beta.prices") + 2.0);
    let form =
        (a * a * cells[8] - 2.0 * a * b * cells[5] + b * b * cells[4]) / (cells[4] * cells[8] - cells[5] * cells[5]);
    let both = row(rows, "wald.both");
    let figures = [both.statistic, both.critical, both.get("p_value")].map(Option::unwrap);
    assert_close(&figures, &[form, -2.0 * 0.05f64.ln(), (-form / 2.0).exp()], 1e-4);
    assert_eq!(row(rows, "wald.twice").status(), "no_variance");
    let markup = row(rows, "markup.mean");
    let ratio = (markup.estimate.unwrap() - 0.3) / markup.se.unwrap();
    assert_close(&[row(rows, "wald.markup").statistic.unwrap()], &[ratio * ratio], 1e-6);
}

#[test]
fn the_files_add_up_to_delta_and_spare_a_file_of_the_users() {
    let other = "[method.plain]\nkind = 'gmm'\nmarkups = false\ncounterfactuals = {}\n";
    let sandbox = Sandbox::with_study(&STUDY.replace("[method.gmm]", &format!("{other}[method.gmm]")));
    sandbox.ok("simulate study.toml --rep 1 --set dgp.columns.xi=normal(0,0.2) --out products.csv");
    let before = sandbox.read("products.csv");
    let effects = "--set model.linear=['x','prices'] --set model.absorb=['product_ids','market_ids'] \
                   --set model.instruments=['w'] --set data.keep=w<0.8";
    let (said, _) = sandbox.ok(&format!("estimate study.toml --data products.csv {effects} --out ."));
    assert!(sandbox.read("products.csv") == before && said.contains("products.csv"), "{said}");

    sandbox.ok(&format!("estimate study.toml --data products.csv {effects} --out fit"));
    let [data, products, effects, estimates] =
        ["products", "fit/products", "fit/effects", "fit/estimates"].map(|name| sandbox.csv(&format!("{name}.csv")));
    for row in &products {
        let (method, market, product) = (&row["method"], &row["market_ids"], &row["product_ids"]);
        let observed = find(&data, &[("market_ids", market), ("product_ids", product)]);
        let term = |name: &str| {
            let beta = find(&estimates, &[("method", method), ("parameter", &format!("beta.{name}"))]);
            number(beta, "estimate") * number(observed, name)
        };
        let effect =
            |of: &str| number(find(&effects, &[("method", method), ("column", of), ("group", &row[of])]), "effect");
        let sum = term("x") + term("prices") + effect("product_ids") + effect("market_ids") + number(row, "xi");
        assert!((sum - number(row, "delta")).abs() < 1e-9);
        assert_eq!(row["cost"].is_empty(), method == "plain");
    }
    for (ids, group) in [("market_ids", "3"), ("product_ids", "2")] {
        let within = products.iter().filter(|row| row[ids] == group);
        assert!(within.map(|row| number(row, "xi")).sum::<f64>().abs() < 1e-9);
    }
}

#[test]
fn what_cannot_be_trusted_says_so() {
    let notes = |found: &Estimation| found.fit.notes.join("\n");
    let (_, found) = fitted(&study(&[&["model.fixed={'beta.prices'=-0.5}", "model.counterfactuals.none.keep=1"]]));
    let negative = column(&found, "cost").iter().filter(|&&cost| cost < 0.0).count();
    assert!(
        negative > 0 && notes(&found).contains(&format!("negative in {negative} of 150 rows")),
        "{}",
        notes(&found)
    );
    assert_eq!(estimate(&found.fit.estimates, "cost.negative"), negative as f64 / 150.0);
    assert!(notes(&found).contains("`none` has no effect") && !notes(&found).contains("`merger` has"));

    // With an elasticity above −1, a firm gains from any rise in its price.
    let inelastic = ["model.linear=['1','x','log(prices)']", "model.fixed={'beta.log(prices)'=-0.5}"];
    let (_, found) = fitted(&study(&[&inelastic, &["model.counterfactuals.free.costs=1"]]));
    let failure = row(&found.fit.estimates, "free.price_change").failure.clone().unwrap();
    assert!(failure.status == "prices_not_converged" && failure.detail.contains("market 1:"), "{failure:?}");

    let (_, found) = fitted(&study(&[&["model.fixed={'beta.prices'=0.5}"]]));
    assert_eq!(row(&found.fit.estimates, "markup.mean").status(), "no_costs");
    assert!(notes(&found).contains("rising_demand"));

    let sandbox = Sandbox::with_study(STUDY);
    for (setting, expected) in [
        ("counterfactuals.firm_ids=1", "a table of changes"),
        ("counterfactuals.a.firms=1", "unknown column"),
        ("counterfactuals.a.keep=0", "withdraws every product"),
        ("counterfactuals.a={costs='1',prices='2'}", "change nothing"),
        ("elasticities_to=['w']", "no term of utility reads `w`"),
        ("wald.a=beta.x>=1", "not one equation"),
        ("wald.a=beta.y=1", "beta.y"),
    ] {
        sandbox.refused(&format!("run study.toml --reps 1 --out run --set model.{setting}"), &[expected]);
    }
}
