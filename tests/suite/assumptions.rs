//! What the demand methods take as endogenous, what they say of it, and their warnings.

use simetrics::{Dataset, Estimation, Study};

use crate::common::Sandbox;
use crate::common::demand::{assert_agree, estimate, row};

const MARKETS: &str = r#"
[dgp]
kind = "demand"
markets = 40
products = 6
consumers = 100_000
beta = { 1 = -2, x = 0.5, "log(prices)" = -2 }

[dgp.columns]
x = "normal(0, 1)"
cost = "uniform(1, 3)"
xi = "normal(0, 0.3)"
prices = "cost * exp(0.4 * xi + 0.2)"
nest = "j % 2"

[model]
linear = ["1", "x", "log(prices)"]
instruments = ["cost"]

[method.M]
kind = "gmm"
"#;

/// Settings that make the method each of the four kinds, cheaply.
const KINDS: [&[&str]; 4] = [
    &[],
    &["method.M.kind=laplace"],
    &["method.M.kind=bound", "method.M.r_bar=2"],
    &[
        "method.M.kind=profile",
        "method.M.r_bar=2",
        "method.M.parameter=beta.x",
        "method.M.test=[0.5]",
        "method.M.resamples=20",
    ],
];

fn study(text: &str, settings: &[&str]) -> Study {
    settings.iter().fold(Study::parse("test", text).unwrap(), |study, setting| study.set(setting).unwrap())
}

fn estimated(study: &Study, data: &Dataset) -> Estimation {
    study.estimate(data, &[]).unwrap().remove(0)
}

/// The method on its own DGP's data.
fn simulated(settings: &[&str]) -> Estimation {
    let study = study(MARKETS, settings);
    estimated(&study, &study.simulate(1).unwrap())
}

/// The method on a file that the DGP wrote with the settings `drawn`, under a study that has no DGP.
fn on_file(drawn: &[&str], data_section: &str, settings: &[&str]) -> Estimation {
    let sandbox = Sandbox::new();
    study(MARKETS, drawn).simulate(1).unwrap().table.write(sandbox.path("data.csv")).unwrap();
    let study = study(&format!("{data_section}\n{}", &MARKETS[MARKETS.find("[model]").unwrap()..]), settings);
    estimated(&study, &study.read_data(sandbox.path("data.csv"), None).unwrap())
}

fn warnings(estimation: &Estimation) -> Vec<&str> {
    estimation.fit.notes.iter().filter_map(|note| note.strip_prefix("warning `")?.split('`').next()).collect()
}

#[test]
fn a_column_made_from_the_price_acts_as_its_formula_does_inline() {
    let shelf = ["dgp.columns.shelf=100 * prices", "dgp.columns.logged=log(prices)"];
    let cases = [
        ("term = 'log(prices)'", "term", "log(prices)"),
        ("half = 'prices / 2'\nlog_half = 'log(half)'\nterm = 'log_half + log(2)'", "term", "log(prices)"),
        ("term = 'prices / mean(prices, market_ids)'", "term * (2 + x)", "prices / mean(prices, market_ids) * (2 + x)"),
        ("prices = 'shelf / 100'", "log(shelf / 100)", "log(prices)"),
        ("term = 'log(shelf / 100)'\nprices = 'shelf / 100'", "term", "log(prices)"),
        ("prices = 'exp(logged)'", "logged", "log(prices)"),
    ];
    for (columns, term, inline) in cases {
        for kind in &KINDS[..3] {
            let fit = |columns: &str, term: &str| {
                let linear = format!("model.linear=['1', 'x', '{term}']");
                on_file(&shelf, &format!("[data.columns]\n{columns}"), &[kind, &[linear.as_str()][..]].concat())
            };
            let made = fit(columns, term);
            assert!(made.description.contains(&format!("Endogenous terms: `{}`.", term.replace(' ', ""))), "{columns}");
            assert!(!warnings(&made).contains(&"outdated_formula"), "{columns}");
            assert_agree(&made.fit.estimates, &fit("", inline).fit.estimates, 1e-7);
        }
    }
}

#[test]
fn an_instrument_made_from_the_price_stays_an_instrument() {
    let drawn = ["dgp.columns.margin=1 - cost / prices"];
    let made = on_file(&drawn, "[data.columns]\nmade = 'prices * (1 - margin)'", &["model.instruments=['made']"]);
    assert_agree(&made.fit.estimates, &on_file(&drawn, "", &[]).fit.estimates, 1e-9);
    assert!(warnings(&made).is_empty());
}

#[test]
fn a_dgp_has_the_true_elasticity_of_a_column_made_from_the_price() {
    let settings = [
        "dgp.columns.term=log(prices) * (1 + j % 2)",
        "dgp.beta={1=-2, x=0.5, term=-2}",
        "model.linear=['1', 'x', 'term']",
    ];
    let study = study(MARKETS, &settings);
    let exact = Study::parse("test", &MARKETS.replace("consumers = 100_000", "")).unwrap();
    let data = settings.iter().fold(exact, |study, setting| study.set(setting).unwrap()).simulate(1).unwrap();
    let shares = data.table.numbers("shares").unwrap().iter().zip(data.table.numbers("nest").unwrap());
    let by_hand = shares.map(|(share, odd)| -2.0 * (1.0 + odd) * (1.0 - share)).sum::<f64>() / 240.0;
    assert!((data.truth["elasticity.mean"] - by_hand).abs() < 1e-8);
    let fitted = estimated(&study, &data);
    let rows = &fitted.fit.estimates;
    assert!((estimate(rows, "elasticity.mean") / estimate(rows, "beta.term") - by_hand / -2.0).abs() < 1e-8);
    assert!(fitted.description.contains(&"Endogenous terms: `term`.".to_string()));
}

#[test]
fn a_template_keeps_the_link_to_its_price_unless_the_dgp_draws_a_new_one() {
    let sandbox = Sandbox::with_study(
        "[data.columns]\nold = 'log(prices)'\n\
         [dgp]\nkind = 'demand'\ntemplate = 'data.csv'\nbeta = { 1 = -2, old = -2 }\ncolumns.xi = 'normal(0, 0.1)'\n\
         [method.M]\nkind = 'gmm'\nlinear = ['1', 'old']\ninstruments = ['cost']",
    );
    study(MARKETS, &[]).simulate(1).unwrap().table.write(sandbox.path("data.csv")).unwrap();
    assert!(sandbox.ok("check study.toml --pilot 0").0.contains("Endogenous terms: `old`."));
    assert!(
        sandbox.ok("check study.toml --pilot 0 --set dgp.columns.prices=cost+xi").0.contains("Endogenous terms: none.")
    );
}

#[test]
fn every_method_describes_its_specification_and_warns_of_the_usual_slips() {
    let slips: [(&[&str], &str); 7] = [
        (&["model.endogenous=[]"], "exogenous_price"),
        (&["model.instruments=['cost', 'prices^2']"], "exogenous_price"),
        (&["model.linear=['1', 'x']"], "nothing_endogenous"),
        (&["dgp.columns.nesting_ids=nest"], "unused_nesting_ids"),
        (&["dgp.columns.clustering_ids=ceil(t / 2)"], "unused_clustering_ids"),
        (&["model.linear=['1', 'x', 'log(shares)']"], "exogenous_sales"),
        (&["dgp.columns.term=log(prices) + 0 * normal(0, 1)", "model.linear=['1', 'x', 'term']"], "price_in_disguise"),
    ];
    for kind in KINDS {
        let sound = simulated(&[kind, &["model.absorb=['nest']", "model.linear=['x', 'log(prices)']"]].concat());
        for sentence in ["Endogenous terms: `log(prices)`.", "Excluded instruments: `cost`.", "Fixed effects: `nest`."]
        {
            assert!(sound.description.contains(&sentence.to_string()), "{:?}", sound.description);
        }
        for (settings, name) in slips {
            assert!(!warnings(&sound).contains(&name));
            assert!(warnings(&simulated(&[kind, settings].concat())).contains(&name), "{kind:?} {name}");
        }
    }
}

#[test]
fn a_price_made_of_parts_or_a_formula_that_no_longer_holds_is_warned_of() {
    let drawn = ["dgp.columns.pack=1 + j % 3", "dgp.columns.paid=prices * pack"];
    let parts = "[data.columns]\nprices = 'paid / pack'";
    let with_terms = |section: &str, terms: &str| on_file(&drawn, section, &[&format!("model.linear=['1', {terms}]")]);
    assert!(warnings(&with_terms(parts, "'log(paid / pack)'")).contains(&"price_in_disguise"));
    assert!(warnings(&with_terms(parts, "'prices', 'pack'")).is_empty());
    let filtered = "[data]\nkeep = ['term < 1.3']\n[data.columns]\nterm = 'prices / mean(prices)'";
    assert_eq!(warnings(&with_terms(filtered, "'term'")), ["outdated_formula"]);
}

#[test]
fn gmm_and_laplace_warn_of_weak_instruments_few_clusters_and_demand_that_rises() {
    let faults: [(&[&str], &str); 4] = [
        (&["dgp.columns.junk=normal(0, 1)", "model.instruments=['junk']"], "weak_instruments"),
        // `cost` moves both terms, so only the conditional F shows that they cannot be told apart.
        (
            &[
                "dgp.columns.junk=normal(0, 1)",
                "model.instruments=['cost', 'junk']",
                "model.linear=['1', 'x', 'prices', 'prices^2']",
            ],
            "weak_instruments",
        ),
        (&["model.cluster=product_ids"], "few_clusters"),
        (&["dgp.beta={1=-5, x=0.5, prices=0.5}"], "positive_elasticity"),
    ];
    for kind in &KINDS[..2] {
        assert!(warnings(&simulated(&[kind, &["model.cluster=market_ids"][..]].concat())).is_empty());
        for (settings, name) in faults {
            assert_eq!(warnings(&simulated(&[kind, settings].concat())), [name]);
        }
    }
}

#[test]
fn nests_that_the_data_reject_give_no_elasticities() {
    // With δ linear in the log share within the nest, a term that holds that share shifts ρ by its coefficient.
    let nested = ["dgp.nests=nest", "dgp.rho=0.5", "dgp.columns.xi=normal(0, 0.02)", "dgp.columns.cell=2 * t + nest"];
    let section = "[data.columns]\nwithin = 'log(shares / sum(shares, cell))'";
    let settings = [
        "model.nests=nest",
        "model.linear=['1', 'x', 'log(prices)', 'within']",
        "model.endogenous=['prices', 'within']",
        "model.instruments=['cost', 'sum(x, cell)', 'sum(cost, cell)']",
    ];
    let shifted = |by: f64| {
        let fixed = format!("model.fixed={{'beta.within'={}}}", -by);
        on_file(&nested, section, &[&settings[..], &[fixed.as_str()]].concat())
    };
    let sound = shifted(0.0);
    let rejected = shifted(0.7);
    assert!(warnings(&sound).is_empty() && row(&sound.fit.estimates, "elasticity.mean").status() == "ok");
    let unbounded = format!("about {:.2} without it", estimate(&sound.fit.estimates, "rho") + 0.7);
    assert!(rejected.fit.notes.iter().any(|note| note.contains(&unbounded)), "{:?}", rejected.fit.notes);
    assert_eq!(row(&rejected.fit.estimates, "elasticity.mean").status(), "rho_at_bound");
}

#[test]
fn the_methods_for_zeros_warn_of_a_file_that_lists_only_sales() {
    let thin = ["dgp.consumers=100"];
    for kind in &KINDS[2..] {
        assert!(warnings(&on_file(&thin, "[data]\nkeep = ['shares > 0']", kind)).contains(&"only_sales"));
        assert!(!warnings(&on_file(&thin, "", kind)).contains(&"only_sales"));
        assert!(!warnings(&on_file(&[], "[data]\nkeep = ['x > -1']", kind)).contains(&"only_sales"));
    }
}

#[test]
fn iv_takes_a_column_made_from_an_endogenous_one_as_endogenous() {
    let fit = |term: &str| {
        let linear = format!("model.linear=['1', 'x', '{term}']");
        let settings = ["method.M.kind=iv", "method.M.outcome=log(shares)", "model.endogenous=['prices']", &linear];
        on_file(&[], "[data.columns]\nterm = 'log(prices)'", &settings).fit.estimates
    };
    assert_agree(&fit("term"), &fit("log(prices)"), 1e-12);
}
