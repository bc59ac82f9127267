//! The Laplace estimator and the simulation variance, against closed forms and the spread over draws.

use crate::common::demand::{
    DEMOGRAPHICS, LOGIT, NESTED, NORMAL, TWO_NORMALS, assert_agree, estimate, fit, rearranged, row, study,
};
use crate::common::{Sandbox, find, number};
use simetrics::{Dataset, Estimate, Study};

const EXACT: &str = "dgp.consumers=1e12";
const LAPLACE: &str = "method.laplace.kind=laplace";
const BOX: &str = "model.bounds={'sigma.x'=[0,2],'sigma.prices'=[0,1.5]}";

fn column(rows: &[Estimate], parameter: &str, name: &str) -> f64 {
    row(rows, parameter).get(name).unwrap_or_else(|| panic!("{rows:?}"))
}

/// Nested logit's moments are linear in β and ρ, so the quasi-posterior is normal, around the two-step
/// estimate. With no ½ in its exponent, its variance is half of that estimate's.
#[test]
fn a_normal_quasi_posterior_is_recovered_on_both_paths() {
    let instruments =
        "model.instruments=['cost','x^2','sum(x, 3 * market_ids + nest)','sum(cost, 3 * market_ids + nest)']";
    for (form, path) in [(NESTED, "exact"), (NESTED, "approximate"), (LOGIT, "exact")] {
        let path = format!("method.laplace.posterior={path}");
        let settings = [
            EXACT,
            LAPLACE,
            &path,
            instruments,
            "method.gmm.steps=2",
            "method.laplace.zeros=laplace",
            "method.laplace.draws=2000",
            "method.laplace.reweight=8000",
        ];
        let study = study(form, &settings);
        let data = study.simulate(1).unwrap();
        let (posterior, gmm) = (fit(&study, &data, "laplace"), fit(&study, &data, "gmm"));
        for expected in gmm.iter().filter(|row| !row.parameter.starts_with("elasticity")) {
            let (name, sd) = (&expected.parameter, expected.se.unwrap() / 2f64.sqrt());
            let allowed = row(&posterior, name).get("ess").map_or(1e-9, |ess| 4.0 / ess.sqrt());
            for (summary, slack) in [("posterior_mean", 1.0), ("posterior_median", 1.25)] {
                let error = (column(&posterior, name, summary) - expected.estimate.unwrap()) / sd;
                assert!(error.abs() < slack * allowed && allowed < 0.1, "{path} {name} {summary} {error} {allowed}");
            }
            assert!((column(&posterior, name, "posterior_sd") / sd - 1.0).abs() < 0.06, "{path} {name}");
            assert!((row(&posterior, name).se.unwrap() / expected.se.unwrap() - 1.0).abs() < 0.01);
        }
    }
}

#[test]
fn the_approximate_path_agrees_with_the_exact_one_even_with_a_poor_polynomial() {
    let base = [EXACT, LAPLACE, BOX, "dgp.markets=16", "dgp.columns.xi=normal(0, 0.5)"];
    let data = study(TWO_NORMALS, &base).simulate(1).unwrap();
    let run = |more: &[&str]| fit(&study(TWO_NORMALS, &[&base, more].concat()), &data, "laplace");
    let exact = run(&[]);
    let approximate = ["method.laplace.posterior=approximate", "method.laplace.reweight=2000"];
    let with_degree = |degree: &str| run(&[&approximate[..], &[degree]].concat());
    // A cubic is poor enough for the weights to matter, and a quadratic so poor that it is fitted again.
    let (good, poor, refitted) =
        (run(&approximate), with_degree("method.laplace.degree=3"), with_degree("method.laplace.degree=2"));
    let efficiencies = [&good, &poor, &refitted].map(|rows| column(rows, "beta.x", "weight_efficiency"));
    assert!(efficiencies[0] > 0.999 && efficiencies[1] < 0.9 && efficiencies[2] > 0.9, "{efficiencies:?}");
    for name in ["beta.1", "beta.x", "beta.prices", "sigma.x", "sigma.prices"] {
        for other in [&good, &poor, &refitted] {
            let sd = column(&exact, name, "posterior_sd");
            let error = sd * (1.0 / column(&exact, name, "ess") + 1.0 / column(other, name, "ess")).sqrt();
            assert!((estimate(&exact, name) - estimate(other, name)).abs() < 4.0 * error && error < 0.1 * sd, "{name}");
            assert!((column(other, name, "posterior_sd") / sd - 1.0).abs() < 0.15, "{name}");
        }
    }
}

#[test]
fn poor_diagnostics_set_the_status_and_the_median_can_be_the_estimate() {
    let base = [EXACT, LAPLACE, "dgp.markets=10", "method.laplace.warmup=100", "method.laplace.draws=100"];
    let data = study(NORMAL, &base).simulate(1).unwrap();
    let run = |setting: &str| fit(&study(NORMAL, &[&base[..], &[setting]].concat()), &data, "laplace");
    for (setting, cause) in
        [("method.laplace.min_ess=1e5", "effective sample size"), ("method.laplace.max_r_hat=1", "R-hat")]
    {
        let failure = run(setting).remove(0).failure.unwrap();
        assert!(failure.status == "poor_mixing" && failure.detail.contains(cause), "{failure:?}");
    }
    let rows = run("method.laplace.point=median");
    assert_eq!(estimate(&rows, "sigma.x"), column(&rows, "sigma.x", "posterior_median"));
    assert_ne!(estimate(&rows, "sigma.x"), column(&rows, "sigma.x", "posterior_mean"));
    assert_eq!(run("model.integration={rule='monte-carlo',size=1}")[0].status(), "not_identified");
    let unbounded = study(TWO_NORMALS, &[LAPLACE]).simulate(1).unwrap_err().to_string();
    assert!(unbounded.contains("prior covers all of `sigma.x`"), "{unbounded}");
}

/// With a symmetric rule, σ and −σ are two modes of equal weight. Two chains find both half of the time.
#[test]
fn chains_that_have_found_two_modes_do_not_pass_later() {
    let base = [EXACT, LAPLACE, "model.bounds.sigma.x=[-1,1]", "method.laplace.warmup=40", "method.laplace.draws=40"];
    let more =
        ["dgp.markets=10", "method.laplace.chains=2", "method.laplace.min_ess=0", "method.laplace.max_r_hat=1.3"];
    let sandbox = Sandbox::with_study(crate::common::demand::BASE.split("[method.gmm]").next().unwrap());
    let flags: String = NORMAL.iter().chain(&base).chain(&more).map(|setting| format!(" --set {setting}")).collect();
    let mut split = 0;
    for replication in 1..=12 {
        let (detail, _) = sandbox.ok(&format!("run study.toml --only-rep {replication}{flags}"));
        let first = detail.split("attempt 1: [(\"r_hat\", ").nth(1).unwrap().split(')').next().unwrap();
        if first.parse::<f64>().unwrap() > 1.6 {
            split += 1;
            assert!(detail.contains("poor_mixing"), "{detail}");
        }
    }
    assert!(split >= 3);
}

/// The data stay and only the draws change, so the estimates vary by simulation error alone.
#[test]
fn the_simulation_variance_agrees_with_the_spread_over_fresh_draws() {
    const SEEDS: u32 = 250;
    let data = study(NORMAL, &[EXACT, "dgp.markets=20"]).simulate(1).unwrap();
    for (size, shared) in [(400, true), (100, false)] {
        let with_seed = |seed: u32| {
            let rule = format!("model.integration={{rule='monte-carlo',size={size},seed={seed},shared={shared}}}");
            fit(&study(NORMAL, &[&rule, "model.simulation_variance=true", "model.elasticities=false"]), &data, "gmm")
        };
        let fits: Vec<Vec<Estimate>> = (0..SEEDS).map(with_seed).collect();
        let mean = |of: &dyn Fn(&[Estimate]) -> f64| fits.iter().map(|rows| of(rows)).sum::<f64>() / f64::from(SEEDS);
        for name in ["beta.x", "sigma.x"] {
            let center = mean(&|rows| estimate(rows, name));
            let spread = mean(&|rows| (estimate(rows, name) - center).powi(2)).sqrt();
            let claimed =
                mean(&|rows| column(rows, name, "se.corrected").powi(2) - column(rows, name, "se.usual").powi(2))
                    .sqrt();
            // The spread has a relative error of 4.5%.
            assert!((claimed / spread - 1.0).abs() < 0.16, "{name} {shared} {claimed} {spread}");
        }
    }
    let quadrature = study(NORMAL, &["model.simulation_variance=true"]).estimate(&data, &["gmm".to_string()]);
    assert!(quadrature.unwrap_err().to_string().contains("needs nodes that are draws"));
}

/// Once a product's share is negligible, a further known fall in its utility changes nothing.
#[test]
fn a_tiny_share_does_not_change_the_simulation_variance() {
    let settings = [
        "dgp.columns.fall=12 * (j == 1)",
        "dgp.beta.fall=-1",
        "model.linear=['1','x','prices','fall']",
        "model.fixed={'beta.fall'=-1}",
        "model.integration={rule='monte-carlo',size=50,seed=1}",
        "model.simulation_variance=true",
        "model.elasticities=false",
    ];
    let exact = crate::common::demand::BASE.replace("consumers = 1000", "").replace("zeros = \"laplace\"", "");
    let exact = Study::parse("test", exact.split("[method.bound]").next().unwrap()).unwrap();
    let study = NORMAL.iter().chain(&settings).fold(exact, |study, setting| study.set(setting).unwrap());
    let data = study.simulate(1).unwrap();
    let mut lowered = data.clone();
    let (falls, shares) = (data.table.numbers("fall").unwrap(), data.table.numbers("shares").unwrap());
    let further = falls.iter().zip(shares).map(|(fall, share)| share * (-1.5 * fall).exp());
    lowered.table.insert("shares", further.collect()).unwrap();
    lowered.table.insert("fall", falls.iter().map(|fall| 2.5 * fall).collect()).unwrap();
    assert_agree(&fit(&study, &data, "gmm"), &fit(&study, &lowered, "gmm"), 1e-5);
}

#[test]
fn the_order_of_an_agents_file_does_not_change_the_simulation_variance() {
    let shared =
        study(DEMOGRAPHICS, &[EXACT, "dgp.integration={rule='monte-carlo',size=30}", "model.simulation_variance=true"]);
    let data = shared.simulate(1).unwrap();
    let rotated: Vec<usize> = (0..1200).map(|row| row / 30 * 30 + (row + row / 30) % 30).collect();
    let mut moved = data.clone();
    moved.agents = Some(rearranged(&Dataset::new(data.agents.clone().unwrap()), &rotated).table);
    let rows = fit(&shared, &data, "gmm");
    assert_agree(&rows, &fit(&shared, &moved, "gmm"), 1e-7);
    assert!(column(&rows, "beta.x", "se.corrected") > 2.0 * column(&rows, "beta.x", "se.usual"));
}

#[test]
fn agents_that_are_taken_as_independent_get_a_note() {
    for shared in [true, false] {
        let rule = format!("dgp.integration={{rule='monte-carlo',size=30,shared={shared}}}");
        let study = study(DEMOGRAPHICS, &[EXACT, &rule, "model.simulation_variance=true"]);
        let notes = study.estimate(&study.simulate(1).unwrap(), &["gmm".to_string()]).unwrap().remove(0).fit.notes;
        assert_eq!(notes.iter().any(|note| note.contains("as independent")), !shared, "{notes:?}");
    }
}

#[test]
fn usual_intervals_undercover_with_shared_draws_and_corrected_ones_do_not() {
    let sandbox = Sandbox::with_study(crate::common::demand::BASE.split("[method.bound]").next().unwrap());
    let settings = NORMAL.iter().chain(&[
        EXACT,
        "model.integration={rule='monte-carlo',size=100}",
        "method.gmm.simulation_variance=true",
        "model.elasticities=true",
    ]);
    let flags: String = settings.map(|setting| format!(" --set {setting}")).collect();
    sandbox.ok(&format!("run study.toml --reps 200 --out out{flags}"));
    let summary = sandbox.csv("out/summary.csv");
    let measure = |parameter, measure| {
        number(find(&summary, &[("method", "gmm"), ("parameter", parameter), ("measure", measure)]), "value")
    };
    assert!(measure("beta.x", "coverage.usual") < 0.6 && measure("beta.x", "coverage.corrected") > 0.89);
    assert!(measure("elasticity.mean", "bias").abs() < 0.01 && measure("elasticity.mean", "coverage") > 0.89);
}

/// Without a prior the quasi-posterior of nested logit is normal, so a normal prior updates it in closed form.
#[test]
fn a_normal_prior_gives_the_conjugate_posterior_and_its_quantiles() {
    let instruments =
        "model.instruments=['cost','x^2','sum(x, 3 * market_ids + nest)','sum(cost, 3 * market_ids + nest)']";
    let base = [EXACT, LAPLACE, instruments, "method.gmm.steps=2", "method.laplace.zeros=laplace"];
    let data = study(NESTED, &base).simulate(1).unwrap();
    let gmm = fit(&study(NESTED, &base), &data, "gmm");
    for (name, path) in [("beta.x", "exact"), ("beta.x", "approximate"), ("rho", "exact")] {
        // A prior as wide as the likelihood and three of its deviations away leaves the posterior midway.
        let sd = row(&gmm, name).se.unwrap() / 2f64.sqrt();
        let centre = estimate(&gmm, name);
        let prior = format!("method.laplace.prior={{'{name}'='normal({}, {sd})'}}", centre + 3.0 * sd);
        let path = format!("method.laplace.posterior={path}");
        let more =
            [&prior, &path, "method.laplace.quantile=0.9", "method.laplace.draws=2000", "method.laplace.reweight=8000"];
        let rows = fit(&study(NESTED, &[&base[..], &more].concat()), &data, "laplace");
        let in_units = |value: f64| (value - centre - 1.5 * sd) / (sd / 2f64.sqrt());
        assert!(in_units(column(&rows, name, "posterior_mean")).abs() < 0.1, "{name} {rows:?}");
        assert!((column(&rows, name, "posterior_sd") / sd * 2f64.sqrt() - 1.0).abs() < 0.06, "{name}");
        assert!((in_units(estimate(&rows, name)) - 1.2816).abs() < 0.15, "{name}");
        let found = row(&rows, name);
        assert!(in_units((found.lower.unwrap() + found.upper.unwrap()) / 2.0).abs() < 0.1, "{name}");
    }
}

/// With as many moments as linear terms, every σ fits exactly, so its posterior is its prior.
#[test]
fn an_under_identified_model_runs_on_request_and_returns_its_prior() {
    let base = [EXACT, LAPLACE, "dgp.markets=10", "model.instruments=['cost']", "model.bounds.sigma.x=[0,3]"];
    assert!(study(NORMAL, &base).simulate(1).unwrap_err().to_string().contains("fewer moments"));
    let cases = [("gamma(4, 0.1)", 0.4, 0.2), ("exponential(5)", 0.2, 0.2), ("lognormal(-1, 0.25)", 0.3796, 0.0964)];
    for (prior, mean, sd) in cases {
        let prior = format!("method.laplace.prior={{'sigma.x'='{prior}'}}");
        let more = ["model.under_identified=true", "method.laplace.posterior=approximate", &prior];
        let lengths = ["method.laplace.draws=2000", "method.laplace.reweight=2000"];
        let study = study(NORMAL, &[&base[..], &more, &lengths].concat());
        let fits = study.estimate(&study.simulate(1).unwrap(), &["gmm", "laplace"].map(String::from)).unwrap();
        for fit in fits.iter().map(|estimation| &estimation.fit) {
            assert!(fit.notes.iter().any(|note| note.contains("3 moments for 4 parameters")), "{fit:?}");
            assert!(fit.estimates.iter().all(|row| row.estimate.is_some() && row.se.or(row.lower).is_none()));
        }
        let rows = &fits[1].fit.estimates;
        assert!((estimate(rows, "sigma.x") - mean).abs() < 0.1 * sd, "{prior} {rows:?}");
        assert!((column(rows, "sigma.x", "posterior_sd") / sd - 1.0).abs() < 0.12, "{prior}");
    }
}

#[test]
fn a_prior_that_cannot_be_used_is_refused() {
    let cases = [
        ("'beta.x'='gamma(1, 1)'", "needs a normal prior"),
        ("'sigma.x'='normal(1, 0)'", "is not a prior"),
        ("'sigma.x'='normal(1)'", "is not a prior"),
        ("'sigma.x'='gama(1, 1)'", "gamma"),
        ("'sigma.z'='normal(1, 1)'", "sigma.z"),
    ];
    for (entry, cause) in cases {
        let error = study(NORMAL, &[LAPLACE, &format!("method.laplace.prior={{{entry}}}")]).simulate(1).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

/// The slope in the figure is that of a regression on the rows of `replications.csv`.
#[test]
fn the_printed_design_slides_along_the_line_that_its_figure_shows() {
    let sandbox = Sandbox::new();
    let study = sandbox.ok("show laplace-as-printed").0;
    let (before, after) = study.split_once("[method.Laplace]").unwrap();
    sandbox.write("study.toml", format!("{before}{}", &after[after.find("[method.NFP]").unwrap()..]));
    sandbox.ok(
        "run study.toml --reps 8 --set dgp.markets=60 --set constants.draws=50 --set dgp.integration.size=3 --out out",
    );
    let rows = sandbox.csv("out/replications.csv");
    let [price, constant] = ["beta.prices", "beta.1"].map(|name| {
        let own = rows.iter().filter(|row| row["parameter"] == name && row["status"] == "ok");
        let values: Vec<f64> = own.map(|row| number(row, "estimate")).collect();
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        values.iter().map(|value| value - mean).collect::<Vec<f64>>()
    });
    let product = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let slope = product(&price, &constant) / product(&price, &price);
    assert!(price.len() >= 5 && slope * product(&price, &constant) > 0.9 * product(&constant, &constant));
    let figure = sandbox.read("out/figures/1-estimates-slide-along-a-line.svg");
    assert!(figure.contains(&format!("Constant, slope {slope:.2}")), "{slope}");
}
