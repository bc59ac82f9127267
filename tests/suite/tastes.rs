//! Correlated tastes, a ρ for each nest, the integration rules, and files of agents as people have them.

use simetrics::Study;

use crate::common::demand::{assert_agree, estimate, fit};
use crate::common::{Sandbox, find, number};

/// ξ is zero, so a right estimator returns the truth.
const STUDY: &str = r#"
[dgp]
kind = "demand"
markets = 30
products = 8
beta = { 1 = -2, x = 1, prices = -1 }

[dgp.columns]
x = "normal(0, 1)"
prices = "uniform(1, 3)"
class = "j % 3"

[model]
linear = ["1", "x", "prices"]
endogenous = []
instruments = ["x^2", "prices^2", "x * prices", "rival_distance(x)", "rival_distance(prices)", "rival_sum(x)",
    "class == 1", "class == 2", "x * class"]

[method.M]
kind = "gmm"
"#;

fn study(settings: &[&str]) -> Study {
    settings.iter().fold(Study::parse("test", STUDY).unwrap(), |study, setting| study.set(setting).unwrap())
}

#[track_caller]
fn assert_recovers(settings: &[&str], parameters: &[&str], tolerance: f64) {
    let study = study(settings);
    let data = study.simulate(1).unwrap();
    let rows = fit(&study, &data, "M");
    for &name in parameters {
        let found = estimate(&rows, name);
        assert!((found - data.truth[name]).abs() < tolerance, "{name} is {found} with {settings:?}");
    }
}

const CORRELATED: [&str; 4] = [
    "dgp.sigma={ x = 0.8, prices = 0.3, 'prices.x' = -0.2 }",
    "dgp.integration={ rule = 'product', size = 9 }",
    "model.random=['x', 'prices']",
    "model.start={ 'sigma.prices' = 0.5, 'sigma.prices.x' = 0.1 }",
];

#[test]
fn correlated_tastes_are_recovered_under_each_rule_and_solver() {
    let names = ["beta.prices", "sigma.x", "sigma.prices", "sigma.prices.x"];
    for (rule, solver, tolerance) in [
        ("'product', size = 9", "nfp", 1e-6),
        ("'product', size = 9", "mpec", 1e-6),
        ("'sparse-grid', size = 8", "nfp", 2e-3),
        ("'mlhs', size = 2000", "nfp", 0.06),
    ] {
        let own = [format!("model.integration={{ rule = {rule} }}"), format!("method.M.solver={solver}")];
        assert_recovers(&[&CORRELATED[..], &[&own[0], &own[1]]].concat(), &names, tolerance);
    }
}

#[test]
fn each_nest_can_have_its_own_rho_or_share_one() {
    let nests = ["dgp.nests=class", "model.nests=class", "dgp.rho={ 0 = 0.2, 1 = 0.6, 2 = 0.6 }"];
    let start = "model.start={ 'rho.0' = 0.5, 'rho.1' = 0.5, 'rho.2' = 0.5 }";
    assert_recovers(&[&nests[..], &[start]].concat(), &["beta.x", "rho.0", "rho.1", "rho.2"], 1e-6);
    let rule = "integration={ rule = 'product', size = 5 }";
    let random = [start, "dgp.sigma.x=0.5", "model.random=['x']", &format!("dgp.{rule}"), &format!("model.{rule}")];
    assert_recovers(&[&nests[..], &random].concat(), &["sigma.x", "rho.0", "rho.1", "rho.2"], 1e-6);

    let study = study(&[&nests[..], &["model.start={ 'rho.0' = 0.5, rho = 0.5 }"]].concat());
    let rows = fit(&study, &study.simulate(1).unwrap(), "M");
    assert!((estimate(&rows, "rho") - 0.6).abs() < 1e-6 && (estimate(&rows, "rho.0") - 0.2).abs() < 1e-6);
}

#[test]
fn with_equal_rhos_the_bound_estimator_is_that_of_one_rho() {
    let design = ["dgp.nests=class", "model.nests=class", "dgp.rho=0.4", "dgp.consumers=300", "method.M.kind=bound"];
    let design = [&design[..], &["model.instruments=['class']"]].concat();
    let one = study(&[&design[..], &["model.fixed={ rho = 0.4 }"]].concat());
    let each = study(&[&design[..], &["model.fixed={ 'rho.0' = 0.4, 'rho.1' = 0.4, 'rho.2' = 0.4 }"]].concat());
    let data = one.simulate(1).unwrap();
    assert_agree(&fit(&one, &data, "M"), &fit(&each, &data, "M"), 1e-6);
}

#[test]
fn slips_in_naming_a_parameter_are_refused() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let command = "estimate study.toml --data data.csv --out fit --set model.nests=class --set model.start.rho.0=0.5";
    sandbox.refused(command, &["the nest `1` has no ρ"]);
    sandbox.refused(&format!("{command} --set model.start.rho.7=0.5"), &["nest", "7"]);
    let command = "estimate study.toml --data data.csv --out fit --set model.random=['x','prices']";
    sandbox
        .refused(&format!("{command} --set model.start.sigma.x.prices=1"), &["above the diagonal", "sigma.prices.x"]);
}

/// Every market has the same consumers: each of three incomes with each of the three Gauss–Hermite nodes. `header`
/// names the columns that `cells` gives from a consumer's weight, node and income.
fn agents(header: &str, cells: impl Fn(f64, f64, f64) -> Option<String>) -> String {
    let nodes = [(1.0 / 6.0, -(3f64.sqrt())), (2.0 / 3.0, 0.0), (1.0 / 6.0, 3f64.sqrt())];
    let mut text = format!("market_ids,{header}\n");
    for market in 1..=30 {
        for income in [0.5, 1.0, 4.0] {
            let rows = nodes.iter().filter_map(|&(weight, node)| cells(weight / 3.0, node, income));
            text.extend(rows.map(|row| format!("{market},{row}\n")));
        }
    }
    text
}

/// The shares of those consumers, times `mass`, with σ = 0.8 on x and −1/income on the price.
fn sales(mass: f64) -> String {
    let data = study(&[]).simulate(1).unwrap();
    let [x, prices] = ["x", "prices"].map(|name| data.table.numbers(name).unwrap());
    let consumers = agents("", |weight, node, income| Some(format!("{weight},{node},{income}")));
    let mut text = "market_ids,class,x,prices,shares\n".to_string();
    for row in 0..x.len() {
        let chance = |line: &str| {
            let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            let raised = |k: usize| (-1.0 + (1.0 + 0.8 * cells[2]) * x[k] - (0.5 + 1.0 / cells[3]) * prices[k]).exp();
            cells[1] * raised(row) / (1.0 + (row / 8 * 8..row / 8 * 8 + 8).map(raised).sum::<f64>())
        };
        let share: f64 = consumers.lines().skip(1).take(9).map(chance).sum();
        text += &format!("{},{},{},{},{}\n", row / 8 + 1, row % 8 % 3, x[row], prices[row], mass * share);
    }
    text
}

const ESTIMATE: &str = "estimate study.toml --data data.csv --agents agents.csv --out fit";

fn with_agents(mass: f64, agents: String) -> Sandbox {
    let tastes = r#"random = ["prices", "x"]
demographics = ["1 / income"]
fixed = { "sigma.prices" = 0 }
start = { "pi.prices.1 / income" = -0.5 }
"#;
    let sandbox = Sandbox::with_study(&format!("{STUDY}{tastes}"));
    sandbox.write("data.csv", sales(mass));
    sandbox.write("agents.csv", agents);
    sandbox
}

#[track_caller]
fn assert_estimates(sandbox: &Sandbox, flags: &str, said: &str, tolerance: f64) {
    let (out, _) = sandbox.ok(&format!("{ESTIMATE}{flags}"));
    assert!(out.contains(said), "{out}");
    let rows = sandbox.csv("fit/estimates.csv");
    for (name, truth) in [("beta.1", -1.0), ("sigma.x", 0.8), ("pi.prices.1/income", -1.0)] {
        let found = number(find(&rows, &[("parameter", name)]), "estimate");
        assert!((found - truth).abs() < tolerance, "{name} is {found}");
    }
}

#[test]
fn a_term_with_no_spread_takes_a_column_of_nodes_only_if_there_is_one_for_it() {
    let short = agents("weights,nodes0,income", |weight, node, income| Some(format!("{weight},{node},{income}")));
    assert_estimates(&with_agents(1.0, short), "", "none for `prices`, `nodes0` for `x`", 1e-6);
    let full =
        agents("weights,nodes0,nodes1,income", |weight, node, income| Some(format!("{weight},9,{node},{income}")));
    assert_estimates(&with_agents(1.0, full), "", "`nodes0` for `prices`, `nodes1` for `x`", 1e-6);
}

#[test]
fn importance_weights_are_used_as_they_are_on_request() {
    let file =
        agents("weights,nodes0,income", |weight, node, income| Some(format!("{},{node},{income}", 0.4 * weight)));
    let sandbox = with_agents(0.4, file);
    sandbox.refused(ESTIMATE, &["not 1", "importance_weights = true"]);
    assert_estimates(&sandbox, " --set model.importance_weights=true", "Nodes", 1e-6);
}

#[test]
fn agents_with_demographics_alone_take_their_nodes_from_the_rule() {
    let sandbox = with_agents(1.0, agents("income", |_, node, income| (node == 0.0).then(|| income.to_string())));
    sandbox.refused(ESTIMATE, &["nodes0", "integration"]);
    assert_estimates(&sandbox, " --set model.integration={rule='product',size=3}", "equal weights", 1e-6);
    // The sales came from three nodes, which only approximate the normal that these draws follow.
    assert_estimates(&sandbox, " --set model.integration={rule='halton',size=900}", "from `integration`", 0.1);
}
