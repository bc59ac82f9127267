//! The top-level key `skip`, which leaves combinations out of a sweep.

use crate::common::Sandbox;

const STUDY: &str = r#"replications = 2
dgp = { kind = "table", observations = 5, columns.y = "normal(0, 1)" }
method.Mean = { kind = "ols", outcome = "y", linear = 1 }
[sweep]
"dgp.observations" = [10, 20]
noise.low = { "dgp.columns.y" = "normal(0, 0.1)" }
noise.high = { "dgp.columns.y" = "normal(0, 2)" }
"#;

fn skipping(skip: &str) -> Sandbox {
    Sandbox::with_study(&format!("skip = {skip}\n{STUDY}"))
}

/// The scenarios that a run has, in order.
fn scenarios(skip: &str, flags: &str) -> Vec<String> {
    let sandbox = skipping(skip);
    sandbox.ok(&format!("run study.toml --out out {flags}"));
    let rows = sandbox.csv("out/replications.csv");
    let mut found: Vec<String> = rows.iter().map(|row| format!("{} {}", row["observations"], row["noise"])).collect();
    found.dedup();
    found
}

#[test]
fn an_entry_leaves_out_the_scenarios_with_all_of_its_levels() {
    assert_eq!(scenarios("[{ observations = 20, noise = 'low' }]", ""), ["10 low", "10 high", "20 high"]);
    assert_eq!(scenarios("[{ observations = 20 }, { noise = 'low' }]", ""), ["10 high"]);
}

#[test]
fn flags_can_still_pick_a_skipped_scenario() {
    let skip = "[{ observations = 20, noise = 'low' }]";
    assert_eq!(scenarios(skip, "--set dgp.observations=20"), ["20 high"]);
    assert_eq!(scenarios(skip, "--set dgp.observations=20 --set noise=low"), ["20 low"]);
}

#[test]
fn the_other_scenarios_keep_their_results() {
    let [whole, part] = ["[]", "[{ observations = 10 }]"].map(|skip| {
        let sandbox = skipping(skip);
        sandbox.ok("run study.toml --out out");
        sandbox.csv("out/replications.csv")
    });
    assert_eq!(part, whole[whole.len() / 2..]);
}

#[test]
fn a_factor_is_found_when_a_flag_lengthens_its_name() {
    let sandbox = skipping("[{ observations = 20 }]");
    sandbox.write("study.toml", sandbox.read("study.toml").replace("normal(0, 2)", "normal(0, observations)"));
    let checked = sandbox.ok("check study.toml --pilot 0 --sweep constants.observations=1,2,3").0;
    assert!(checked.contains("valid: 6 scenarios"), "{checked}");
}

#[test]
fn an_unknown_factor_or_level_is_refused() {
    skipping("[{ noise = 'hihg' }]").refused("check study.toml", &["line 1", "`skip`", "high"]);
    skipping("[{ observatoins = 20 }]").refused("check study.toml", &["line 1", "`skip`", "observations"]);
}
