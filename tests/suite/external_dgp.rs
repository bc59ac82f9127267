//! The `external` DGP, with shell scripts as its programs.
#![cfg(unix)]

use crate::common::{Sandbox, find, number};

const STUDY: &str = r#"
replications = 12
dgp = { kind = "external", command = ["sh", "draw.sh"], options = { slope = 2 } }
method.OLS = { kind = "ols", outcome = "y", linear = ["1", "x"] }
"#;

const RUN: &str = "run study.toml --allow-external";

/// The intercept is the seed's last three digits, and the errors are orthogonal to x. `then` runs before each reply.
fn with_program(then: &str) -> Sandbox {
    let sandbox = Sandbox::with_study(STUDY);
    let script = format!(
        r#"echo $$ >> started
while read -r request; do
  a=$(($(sed -n 's/^seed,//p' "$request/options.csv") % 1000))
  b=$(sed -n 's/^slope,//p' "$request/options.csv")
  printf "id,x,y\n007,-1,$((a - b + 1))\n008,0,$((a - 2))\n009,1,$((a + b + 1))\n" > "$request/data.csv"
  printf "parameter,value\nbeta.1,$a\nbeta.x,$b\n" > "$request/truth.csv"
  {then}
  echo "done $request"
done
"#
    );
    sandbox.write("draw.sh", script);
    sandbox
}

#[test]
fn no_command_starts_the_program_without_the_flag() {
    let sandbox = with_program(":");
    let commands = ["run", "check", "replicate", "simulate --rep 1 --out x.csv", "submit --jobs 2 --out o --dry-run"];
    for command in commands {
        let output = sandbox.command(&format!("{command} study.toml")).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && message.contains("--allow-external"), "{command}: {message}");
    }
    sandbox.write("data.csv", "x,y\n1,2\n2,1\n3,5\n");
    sandbox.ok("estimate study.toml --data data.csv --out fit");
    assert!(!sandbox.path("started").exists());
}

#[test]
fn the_methods_see_its_data_and_are_held_to_its_truth_on_any_number_of_threads() {
    let sandbox = with_program(":");
    let (_, said) = sandbox.ok(&format!("{RUN} --sweep dgp.options.slope=2,5 --threads 1 --out one"));
    assert!(!said.contains("warning"), "{said}");
    assert_eq!(sandbox.read("started").lines().count(), 1);
    sandbox.ok(&format!("{RUN} --sweep dgp.options.slope=2,5 --threads 3 --out three"));
    assert_eq!(sandbox.read("one/replications.csv"), sandbox.read("three/replications.csv"));

    let rows = sandbox.csv("one/replications.csv");
    assert!(rows.iter().all(|row| (number(row, "estimate") - number(row, "truth")).abs() < 1e-9));
    let of = |parameter, replication| {
        number(find(&rows, &[("slope", "5"), ("parameter", parameter), ("replication", replication)]), "estimate")
    };
    assert!((of("beta.x", "1") - 5.0).abs() < 1e-9 && (of("beta.1", "1") - of("beta.1", "2")).abs() > 0.5);

    sandbox.ok("simulate study.toml --allow-external --set dgp.options.slope=5 --rep 2 --out data.csv");
    let middle = &sandbox.csv("data.csv")[1];
    assert_eq!((&*middle["id"], number(middle, "y")), ("008", of("beta.1", "2").round() - 2.0));
}

#[test]
fn a_draw_that_fails_costs_one_replication_and_keeps_its_reason() {
    for (fault, reason) in [
        (r#"echo "no equilibrium" > "$request/error.txt""#, "no equilibrium"),
        ("echo singular; exit 3", "singular"),
        (r#"printf 'x,w\n1,2\n' > "$request/data.csv""#, "lack the column"),
    ] {
        let sandbox = with_program(&format!("if [ $((a % 3)) = 0 ]; then {fault}; fi"));
        let (tables, _) = sandbox.ok(&format!("{RUN} --set dgp.columns=[\"x\",\"y\"] --out out"));
        let rows = sandbox.csv("out/replications.csv");
        let (sound, failed): (Vec<_>, Vec<_>) = rows.iter().partition(|row| row["status"] == "ok");
        assert!(!sound.is_empty() && !failed.is_empty() && tables.contains(reason), "{tables}");
        assert!(failed.iter().all(|row| row["status"] == "data_failed"));
    }
    with_program("echo 'no licence'; exit 1").refused(RUN, &["`dgp.command`", "no licence"]);
}

#[test]
fn a_program_that_does_not_draw_from_its_seed_gets_a_warning() {
    let by_count = r#"echo >> calls; printf "x,y\n1,1\n2,5\n3,$(wc -l < calls)\n" > "$request/data.csv""#;
    let fixed = r#"printf "x,y\n1,1\n2,5\n3,4\n" > "$request/data.csv""#;
    for (fault, cause) in [(by_count, "different data from the same seed"), (fixed, "same data from three seeds")] {
        let (_, said) = with_program(fault).ok(RUN);
        assert!(said.contains("`unseeded_dgp`") && said.contains(cause), "{said}");
    }
}

#[test]
fn a_fault_of_the_machine_is_not_stored_and_a_failed_draw_can_be_tried_again() {
    let fault = r#"if [ $((a % 3)) = 0 ] && [ -e broken ]; then echo trouble > "$request/$(cat broken)"; fi"#;
    let sandbox = with_program(fault);
    let run = format!("{RUN} --set dgp.columns=[\"x\",\"y\"]");
    sandbox.ok(&format!("{run} --out sound"));
    let sound = sandbox.read("sound/replications.csv");

    sandbox.write("broken", "fault.txt");
    let output = sandbox.command(&format!("{run} --out stopped")).output().unwrap();
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stderr).contains("trouble"));
    sandbox.write("broken", "error.txt");
    sandbox.ok(&format!("{run} --out failed"));
    assert_ne!(sandbox.read("failed/replications.csv"), sound);

    std::fs::remove_file(sandbox.path("broken")).unwrap();
    sandbox.ok(&format!("{run} --out stopped"));
    sandbox.ok(&format!("{run} --out failed --retry-failed"));
    assert_eq!(sandbox.read("stopped/replications.csv"), sound);
    assert_eq!(sandbox.read("failed/replications.csv"), sound);
}
