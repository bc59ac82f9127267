//! NFP's inner loops, MPEC and several starts, and the faults that users of BLP meet.

use crate::common::demand::{
    BASE, DEMOGRAPHICS, FORMS, LOGIT, NORMAL, RICHER_FORMS, TWO_NORMALS, assert_agree, estimate, fit, rearranged, row,
    study,
};
use crate::common::{Sandbox, find, number};
use simetrics::{Dataset, Study};

const SOLVERS: [&str; 4] =
    ["method.gmm.solver=nfp", "method.gmm.solver=mpec", "model.inner_loop=contraction", "model.inner_loop=squarem"];
const EXACT: &str = "dgp.consumers=1e12";

fn with_column(data: &Dataset, name: &str, change: impl Fn(usize, f64) -> f64) -> Dataset {
    let mut changed = data.clone();
    let values = data.table.numbers(name).unwrap().iter().enumerate().map(|(row, &value)| change(row, value));
    changed.table.insert(name, values.collect()).unwrap();
    changed
}

fn refusal(study: &Study, data: &Dataset) -> String {
    study.estimate(data, &["gmm".to_string()]).unwrap_err().to_string()
}

#[test]
fn every_solver_reaches_the_same_minimum_under_every_form() {
    for form in FORMS.into_iter().chain(RICHER_FORMS) {
        let data = study(form, &[EXACT]).simulate(1).unwrap();
        let fits = SOLVERS.map(|solver| fit(&study(form, &[solver, "method.gmm.steps=2"]), &data, "gmm"));
        fits[1..].iter().for_each(|other| assert_agree(&fits[0], other, 1e-5));
    }
}

/// The logit's δ is then far from the constraints, though its log shares are close.
#[test]
fn mpec_finds_the_minimum_of_nfp_when_the_outside_share_is_tiny() {
    let settings =
        [EXACT, "dgp.beta.1=8", "model.integration={rule='monte-carlo',size=50}", "model.elasticities=false"];
    let [nfp, mpec] = [0, 1].map(|solver| study(TWO_NORMALS, &[&settings[..], &[SOLVERS[solver]]].concat()));
    for replication in 1..=10 {
        let data = nfp.simulate(replication).unwrap();
        assert_agree(&fit(&nfp, &data, "gmm"), &fit(&mpec, &data, "gmm"), 1e-5);
    }
}

#[test]
fn mpec_is_infeasible_until_its_last_iterates() {
    let sandbox = Sandbox::new();
    let (detail, _) =
        sandbox.ok("run solvers --only-rep 1 --set dgp.markets=25 --set dgp.products=10 --set tolerances=tight");
    let errors = detail.lines().filter_map(|line| line.split("largest error in a log share ").nth(1));
    let errors: Vec<f64> = errors.map(|text| text.trim().parse().unwrap()).collect();
    assert!(errors.len() > 3 && errors[0] > 0.1 && errors[1] > 1e-4 && errors[2] > 1e-8, "{detail}");
    assert!(errors[errors.len() - 1] <= 1e-12, "{detail}");
}

#[test]
fn inner_loops_differ_in_their_work_and_a_loose_tolerance_saves_some() {
    for form in [NORMAL, DEMOGRAPHICS] {
        let data = study(form, &[EXACT, "dgp.beta.1=-2"]).simulate(1).unwrap();
        let work = |settings: &[&str]| {
            estimate(
                &fit(&study(form, &[&["model.diagnostics=true"], settings].concat()), &data, "gmm"),
                "share_evaluations",
            )
        };
        let [newton, _, contraction, squarem] = SOLVERS.map(|solver| work(&[solver]));
        assert!(1.5 * newton < squarem && 1.5 * squarem < contraction, "{newton} {squarem} {contraction}");
        assert!(work(&[SOLVERS[2], "model.inner_tolerance=1e-4"]) < contraction / 2.0);
    }
}

#[test]
fn further_starts_never_lose_and_sometimes_find_a_lower_minimum() {
    let settings = ["dgp.markets=16", "dgp.integration={rule='halton',size=50}", "constants.draws=12"];
    let study = |starts: &str| {
        settings
            .iter()
            .chain(&[starts, "method.NFP.steps=1"])
            .fold(Study::load("laplace-tables2-5").unwrap(), |study, setting| study.set(setting).unwrap())
    };
    let (one, several) = (study("model.starts=1"), study("model.starts=8"));
    let mut lower = 0;
    for replication in 1..=12 {
        let data = one.simulate(replication).unwrap();
        let [one, several] = [&one, &several].map(|study| fit(study, &data, "NFP").remove(0));
        let [from_one, from_several] = [&one, &several].map(|row| row.get("objective").unwrap_or(f64::INFINITY));
        assert!(
            from_several <= from_one * (1.0 + 1e-9)
                && several.get("starts_at_minimum") <= several.get("starts_converged")
        );
        lower += usize::from(from_several < 0.99 * from_one && from_one.is_finite());
    }
    assert!(lower > 0);
}

#[test]
fn elasticities_of_an_earlier_estimation_are_kept_and_disowned() {
    let sandbox = Sandbox::with_study(BASE);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    let is_disowned = |flags: &str| {
        let (report, _) = sandbox.ok(&format!("estimate study.toml --data data.csv --out fit --method gmm{flags}"));
        report.contains("elasticities.csv was there already")
    };
    assert!(!is_disowned(""));
    assert!(!is_disowned(" --set model.cross_elasticities=true"));
    let matrix = sandbox.read("fit/elasticities.csv");
    assert!(is_disowned(""));
    assert_eq!(sandbox.read("fit/elasticities.csv"), matrix);
}

#[test]
fn a_fault_in_the_agents_is_not_sent_to_the_options_of_the_data() {
    let sandbox = Sandbox::with_study(BASE);
    sandbox.ok("simulate study.toml --rep 1 --out data.csv");
    for cell in ["NA", "one"] {
        sandbox.write("agents.csv", format!("market_ids,weights,nodes0\n1,0.4,-1\n1,0.3,{cell}\n1,0.3,1\n"));
        sandbox.refused(
            "estimate study.toml --data data.csv --agents agents.csv --method gmm --set model.random=['x'] --out fit",
            &["agents.csv, line 3", "do not apply to agents"],
        );
    }
}

#[test]
fn threads_change_no_bit() {
    let sandbox = Sandbox::with_study(BASE);
    let settings: String = DEMOGRAPHICS.iter().map(|setting| format!(" --set {}", setting.replace(' ', ""))).collect();
    sandbox.ok(&format!("simulate study.toml --rep 1 --out data.csv --agents agents.csv{settings}"));
    let estimates = [1, 3].map(|threads| {
        let flags = format!("--method gmm --set model.cross_elasticities=true --threads {threads}{settings}");
        sandbox.ok(&format!("estimate study.toml --data data.csv --agents agents.csv --out fit {flags}"));
        sandbox.read("fit/estimates.csv") + &sandbox.read("fit/elasticities.csv")
    });
    assert_eq!(estimates[0], estimates[1]);
    let own = study(DEMOGRAPHICS, &[]);
    let expected = estimate(&fit(&own, &own.simulate(1).unwrap(), "gmm"), "pi.x.income");
    assert!(
        (number(find(&sandbox.csv("fit/estimates.csv"), &[("parameter", "pi.x.income")]), "estimate") - expected).abs()
            < 1e-9
    );
    sandbox.refused(
        &format!("estimate study.toml --data data.csv --out fit{settings}"),
        &["demographics need", "--agents"],
    );
}

#[test]
fn prices_in_thousandths_change_only_the_units() {
    for (form, solver) in
        [TWO_NORMALS, DEMOGRAPHICS].into_iter().flat_map(|form| [(form, SOLVERS[0]), (form, SOLVERS[1])])
    {
        let study = study(form, &[EXACT, solver]);
        let data = study.simulate(1).unwrap();
        let mut scaled = fit(&study, &with_column(&data, "prices", |_, price| 1000.0 * price), "gmm");
        for row in scaled.iter_mut().filter(|row| row.parameter.ends_with(".prices")) {
            (row.estimate, row.se) = (row.estimate.map(|value| 1000.0 * value), row.se.map(|se| 1000.0 * se));
        }
        assert_agree(&fit(&study, &data, "gmm"), &scaled, 1e-5);
    }
}

#[test]
fn a_wild_start_gives_the_estimate_or_a_status_that_shows_the_last_point() {
    for form in [TWO_NORMALS, DEMOGRAPHICS] {
        let data = study(form, &[EXACT]).simulate(1).unwrap();
        let outcome = |solver: &str, start: f64| {
            let rows = fit(&study(form, &[solver, &format!("model.start.sigma.prices={start}")]), &data, "gmm");
            rows[0].failure.clone().map_or(Ok(rows), Err)
        };
        for solver in &SOLVERS[..2] {
            assert_agree(&outcome(solver, 0.3).unwrap(), &outcome(solver, 8.0).unwrap(), 1e-5);
            for start in [300.0, 1e6, 1e300] {
                match outcome(solver, start) {
                    Ok(rows) => assert!(rows.iter().all(|row| row.estimate.is_some_and(f64::is_finite))),
                    // A start that cannot be inverted is shrunk until it can, so only the search may fail.
                    Err(failure) => {
                        assert!(failure.detail.contains("its last point was"), "{solver} {start} {failure:?}")
                    }
                }
            }
        }
    }
}

/// With σ = 0 and ξ = 0, the logit's δ solves the share equations and every moment is zero from the start.
#[test]
fn a_start_at_the_exact_fixed_point_stays_there() {
    let text = BASE.replace("consumers = 1000\n", "").replace("zeros = \"laplace\"\n", "");
    for solver in SOLVERS {
        for sigma in ["0", "0.6"] {
            let (truth, start) = (format!("dgp.sigma.x={sigma}"), format!("model.start.sigma.x={sigma}"));
            let settings = NORMAL.iter().copied().chain(["dgp.columns.xi=0", solver, &truth, &start]);
            let study =
                settings.fold(Study::parse("test", &text).unwrap(), |study, setting| study.set(setting).unwrap());
            let rows = fit(&study, &study.simulate(1).unwrap(), "gmm");
            assert!((estimate(&rows, "sigma.x") - sigma.parse::<f64>().unwrap()).abs() < 1e-4, "{solver} {rows:?}");
            assert!((estimate(&rows, "beta.prices") + 0.5).abs() < 1e-8);
        }
    }
}

#[test]
fn a_true_sigma_of_zero_is_often_on_its_bound_and_then_has_no_error() {
    for solver in &SOLVERS[..2] {
        let study = study(NORMAL, &[EXACT, "dgp.sigma.x=0", solver]);
        let mut at_bound = 0;
        for replication in 1..=40 {
            let rows = fit(&study, &study.simulate(replication).unwrap(), "gmm");
            let (sigma, is_zero) = (row(&rows, "sigma.x"), estimate(&rows, "sigma.x") == 0.0);
            assert!(sigma.get("at_bound") == Some(f64::from(is_zero)) && sigma.se.is_none() == is_zero);
            assert!(estimate(&rows, "sigma.x") < 0.3 && row(&rows, "beta.x").se.is_some_and(|se| se < 0.1));
            at_bound += usize::from(is_zero);
        }
        assert!((10..=30).contains(&at_bound), "{at_bound}");
    }
}

/// A bound at the estimate itself changes nothing but the flag, if the parameter still counts as free.
#[test]
fn a_parameter_on_a_bound_can_count_as_free_and_one_cluster_is_refused() {
    let data = study(NORMAL, &[EXACT]).simulate(1).unwrap();
    let interior = fit(&study(NORMAL, &[]), &data, "gmm");
    let bound = format!("model.bounds.sigma.x=[0,{}]", estimate(&interior, "sigma.x") - 1e-8);
    let [fixed, free] =
        ["fixed", "free"].map(|way| fit(&study(NORMAL, &[&bound, &format!("model.at_bound={way}")]), &data, "gmm"));
    assert_agree(&interior, &free, 1e-6);
    assert!(row(&free, "sigma.x").get("at_bound") == Some(1.0) && row(&fixed, "beta.x").se < row(&free, "beta.x").se);
    let at_zero = fit(
        &study(NORMAL, &["model.at_bound=free"]),
        &study(NORMAL, &["dgp.sigma.x=0", "dgp.columns.xi=-x^2/20", EXACT]).simulate(1).unwrap(),
        "gmm",
    );
    assert!(estimate(&at_zero, "sigma.x") == 0.0 && row(&at_zero, "sigma.x").se.is_none() && at_zero[0].se.is_some());
    assert!(refusal(&study(NORMAL, &["model.cluster=market_size"]), &data).contains("one cluster"));
}

#[test]
fn an_instrument_that_is_constant_or_twice_another_is_named() {
    let data = study(LOGIT, &["dgp.columns.firm_ids=j"]).simulate(1).unwrap();
    let plain = fit(&study(LOGIT, &["model.instruments=['cost']"]), &data, "gmm");
    for idle in ["own_sum(x)", "rival_sum(1)", "2*cost"] {
        let with = study(LOGIT, &[&format!("model.instruments=['cost','{idle}']")]);
        let fitted = with.estimate(&data, &["gmm".to_string()]).unwrap().remove(0).fit;
        assert!(fitted.notes[0].contains(&format!("`{idle}` is constant or a combination")));
        assert_agree(&plain, &fitted.estimates, 1e-12);
        let message = refusal(&study(NORMAL, &[&format!("model.instruments=['cost','{idle}']")]), &data);
        assert!(message.contains("fewer moments (3) than parameters (4)") && message.contains(idle), "{message}");
    }
}

#[test]
fn the_printed_design_of_hong_li_and_li_is_refused() {
    let instruments = "model.instruments=['rival_sum(hpwt)','rival_sum(air)','rival_sum(mpd)','rival_sum(space)']";
    Sandbox::new()
        .refused(&format!("run laplace-tables2-5 --set {instruments}"), &["fewer moments (9) than parameters (11)"]);
}

#[test]
fn shares_that_sum_to_one_name_their_market() {
    let data =
        with_column(
            &study(NORMAL, &[]).simulate(1).unwrap(),
            "shares",
            |row, share| if row / 12 == 6 { 1.0 / 12.0 } else { share },
        );
    let message = refusal(&study(NORMAL, &[]), &data);
    assert!(message.contains("market 7") && message.contains("sum to 1.0"), "{message}");
}

#[test]
fn zero_shares_with_no_rule_get_the_list_of_choices() {
    let study = Study::parse("test", &BASE.replace("zeros = \"laplace\"\n", "")).unwrap();
    let message = refusal(&study, &study.simulate(1).unwrap());
    assert!(
        ["\"drop\"", "\"laplace\"", "\"constant\"", "\"bound\""].iter().all(|choice| message.contains(choice)),
        "{message}"
    );
}

/// A product of no utility leaves the others' shares as they would be without it.
#[test]
fn markets_of_unequal_size_give_the_truth() {
    for solver in SOLVERS {
        let settings = [
            EXACT,
            solver,
            "dgp.columns.xi=if(j > 1 + t % 12, -500, 0)",
            "dgp.columns.prices=cost + 1",
            "method.gmm.zeros=drop",
        ];
        let study = study(DEMOGRAPHICS, &settings);
        let data = study.simulate(1).unwrap();
        let present: Vec<usize> = (0..480).rev().filter(|&row| data.table.numbers("xi").unwrap()[row] == 0.0).collect();
        let rows = fit(&study, &rearranged(&data, &present), "gmm");
        for (parameter, truth) in data.truth.iter().filter(|(name, _)| !name.starts_with("elasticity")) {
            assert!((estimate(&rows, parameter) - truth).abs() < 1e-3, "{solver} {parameter} {rows:?}");
        }
    }
}

#[test]
fn the_order_of_random_terms_does_not_change_the_consumers_drawn() {
    let data = study(DEMOGRAPHICS, &[EXACT]).simulate(1).unwrap();
    let [same, swapped] = ["['x','prices']", "['prices','x']"].map(|terms| {
        let mut rows = fit(&study(DEMOGRAPHICS, &[&format!("model.random={terms}")]), &data, "gmm");
        rows.sort_by(|a, b| a.parameter.cmp(&b.parameter));
        rows
    });
    assert_agree(&same, &swapped, 1e-6);
}

#[test]
fn slips_in_demographics_are_refused_with_the_cause() {
    let data = study(DEMOGRAPHICS, &[]).simulate(1).unwrap();
    let cases: [(&[&str], &str); 5] = [
        (&["method.gmm.bounds={'pi.prices.income'=[0,1]}"], "a π with no start is fixed at zero"),
        (&["model.start={'pi.prices.incom'=1}"], "pi.prices.income"),
        (&["model.bounds={'pi.prices.income'=[0,1]}"], "a π with no start is fixed at zero"),
        (&["model.demographics=['age']", "model.start={'pi.x.age'=1}"], "`age`"),
        (&["model.demographics=['income','income']"], "stands twice"),
    ];
    for (settings, expected) in cases {
        let message = refusal(&study(DEMOGRAPHICS, settings), &data);
        assert!(message.contains(expected), "{message}");
    }
}
