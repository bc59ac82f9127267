//! `--until-mcse`, `--time-limit`, `--only-rep` and the estimate of the run time.

use crate::common::{Sandbox, find, number, texts};

const LOGIT: &str = include_str!("../studies/logit.toml");
const GOAL: &str = "run study.toml --until-mcse bias=0.015 --batch 20";

#[test]
fn only_the_scenarios_that_need_replications_get_them() {
    let sandbox = Sandbox::with_study(LOGIT);
    let (tables, _) = sandbox.ok(&format!("{GOAL} --out out"));
    assert!(tables.contains("is met in every scenario"), "{tables}");
    let summary = sandbox.csv("out/summary.csv");
    assert!(summary.iter().filter(|row| row["measure"] == "bias").all(|row| number(row, "mcse") <= 0.015));
    let count = |noise| number(find(&summary, &[("noise", noise), ("parameter", "beta.x"), ("measure", "bias")]), "n");
    assert_eq!(count("0.1"), 25.0);
    // The estimates have a standard deviation near 0.24, which calls for about 260.
    assert!((150.0..450.0).contains(&count("1")) && (count("1") - 25.0) % 20.0 == 0.0, "{}", count("1"));
    assert_eq!(sandbox.ok("report out").0, tables);
}

#[test]
fn the_counts_do_not_depend_on_threads_or_on_what_was_stored() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.ok(&format!("{GOAL} --threads 1 --out fresh"));
    sandbox.ok("run study.toml --reps 600 --out more");
    let capped = sandbox.command(&format!("{GOAL} --max-reps 70 --out capped")).output().unwrap();
    let (tables, message) = texts(&capped);
    assert_eq!(capped.status.code(), Some(1));
    assert!(tables.contains("NOT MET in 1 of 2") && message.contains("--max-reps"), "{tables}{message}");
    for out in ["more", "capped"] {
        sandbox.ok(&format!("{GOAL} --threads 3 --out {out}"));
        assert!(sandbox.read(&format!("{out}/replications.csv")) == sandbox.read("fresh/replications.csv"), "{out}");
    }
}

#[test]
fn a_goal_that_cannot_be_pursued_is_refused() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.refused("run study.toml --until-mcse covrage=0.1", &["did you mean `coverage`"]);
    sandbox.refused("run study.toml --until-mcse bias=0", &["positive"]);
    sandbox.refused("run study.toml --until-mcse bias=0.1 --shard 1/2", &["--shard"]);
    sandbox.refused("run study.toml --until-mcse empty_rate=0.1", &["no method of this study reports `empty_rate`"]);
}

#[test]
fn a_time_limit_leaves_true_counts_and_a_run_that_resumes() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.ok("run study.toml --reps 10 --out out");
    let (tables, message) = sandbox.ok("run study.toml --time-limit 0 --out out");
    assert!(tables.contains("PARTIAL: 10 of 25") && message.contains("time limit with 20 of 50"), "{tables}{message}");
    assert!(sandbox.csv("out/summary.csv").iter().all(|row| row["n"] == "10"));
    for file in ["tables.tex", "report.html", "figures/1-bias-against-noise.svg"] {
        assert!(sandbox.read(&format!("out/{file}")).contains("(partial)"), "{file}");
    }
    assert!(sandbox.ok("run study.toml --time-limit 1d --out out").1.contains("computed 30 replications"));
}

#[test]
fn a_replay_gives_the_stored_numbers_and_writes_nothing() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.ok("run study.toml --out out");
    let rows = sandbox.csv("out/replications.csv");
    let estimate = |noise| &find(&rows, &[("noise", noise), ("replication", "7"), ("parameter", "beta.x")])["estimate"];
    let (replayed, _) = sandbox.ok("run study.toml --only-rep 7 --scenario 2");
    assert!(replayed.contains(estimate("1")) && !replayed.contains(estimate("0.1")), "{replayed}");
    assert!(sandbox.ok("run study.toml --only-rep 7").0.contains(estimate("0.1")));
    assert!(!sandbox.path("runs").exists());
    sandbox.refused("run study.toml --only-rep 7 --scenario 3", &["give 1 to 2"]);
}

#[test]
fn check_times_a_pilot_unless_told_not_to() {
    let sandbox = Sandbox::with_study(LOGIT);
    let (said, _) = sandbox.ok("check study.toml --threads 4 --pilot 1d");
    assert!(said.contains("on 4 threads") && said.contains("a pilot of 40 replications"), "{said}");
    assert!(!sandbox.ok("check study.toml --pilot 0").0.contains("run time"));
}
