//! The `external` method, with shell scripts as its programs.
#![cfg(unix)]

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::common::{Sandbox, find, number};

const STUDY: &str = r#"
replications = 3
constants.scale = 2.5

[dgp]
kind = "demand"
markets = 2
products = 3
beta.1 = -2

[method.Mine]
kind = "external"
command = ["sh", "worker.sh", "$HOME; a b"]
parameters = ["beta.1"]
options = { scale = "scale", names = ["a b", "c"] }
"#;

const RUN: &str = "run study.toml --allow-external --threads 1 --out out";

/// Its estimate is the seed. `second` runs before the reply to the second request of the run.
fn with_worker(second: &str) -> Sandbox {
    let sandbox = Sandbox::with_study(STUDY);
    let script = format!(
        r#"echo $$ >> started
printf %s "$1" > argument
while read -r request; do
  echo "$request" >> requests
  cp "$request/data.csv" "$request/options.csv" .
  reply="parameter,estimate,se,steps\nbeta.1,$(sed -n 's/^seed,//p' options.csv),2,7\n"
  if [ $(wc -l < requests) -eq 2 ]; then {second}; fi
  printf "$reply" > "$request/estimates.csv"
  printf 'chatter with no line end'
  echo "done $request"
done
"#
    );
    sandbox.write("worker.sh", script);
    sandbox
}

fn results(sandbox: &Sandbox, column: &str) -> Vec<String> {
    let rows = sandbox.csv("out/replications.csv");
    rows.iter().filter(|row| row["method"] == "Mine").map(|row| row[column].clone()).collect()
}

#[track_caller]
fn eventually(what: &str, holds: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "never: {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[track_caller]
fn assert_nothing_is_left(sandbox: &Sandbox) {
    for id in sandbox.read("started").lines() {
        eventually("the process ends", || {
            // A killed orphan stays a zombie where no init process collects it.
            let is_zombie = std::fs::read_to_string(format!("/proc/{id}/stat")).is_ok_and(|stat| stat.contains(") Z"));
            is_zombie || !Command::new("sh").args(["-c", "kill -0 $0", id]).output().unwrap().status.success()
        });
    }
    for request in sandbox.read("requests").lines() {
        eventually("its files go", || !std::path::Path::new(request).parent().unwrap().exists());
    }
}

#[test]
fn no_program_runs_without_the_flag() {
    let sandbox = with_worker(":");
    sandbox.ok("simulate study.toml --rep 1 --out drawn.csv");
    for command in ["run study.toml", "check study.toml", "estimate study.toml --data drawn.csv --out out"] {
        sandbox.refused(command, &["`method.Mine.command`", "worker.sh", "--allow-external"]);
    }
    assert!(!sandbox.path("started").exists());
}

#[test]
fn one_worker_serves_every_replication_and_every_level_of_a_sweep() {
    let sandbox = with_worker(":");
    sandbox.ok(&format!("{RUN} --sweep constants.scale=1,2.5"));
    assert_eq!(sandbox.read("started").lines().count(), 1);
    assert_eq!(sandbox.read("argument"), "$HOME; a b");
    assert!(sandbox.read("options.csv").ends_with("\nscale,2.5\nnames,a b\nnames,c\n"));
    sandbox.ok("simulate study.toml --rep 3 --out drawn.csv");
    assert_eq!(sandbox.read("data.csv"), sandbox.read("drawn.csv"));
    let rows = sandbox.csv("out/replications.csv");
    let row = find(&rows, &[("method", "Mine"), ("replication", "1"), ("scale", "1")]);
    assert!((number(row, "upper") - number(row, "estimate") - 2.0 * 1.959964).abs() < 1e-5);
    assert_eq!((number(row, "truth"), number(row, "steps")), (-2.0, 7.0));
    assert_nothing_is_left(&sandbox);
}

#[test]
fn seeds_follow_the_replication_and_a_program_may_end_after_each() {
    let (lasting, brief) = (with_worker(":"), with_worker(":"));
    brief.write("worker.sh", brief.read("worker.sh").replace("\ndone\n", "\nexit\ndone\n"));
    lasting.ok(RUN);
    brief.ok(RUN);
    let seeds = results(&lasting, "estimate");
    assert_eq!(seeds, results(&brief, "estimate"));
    assert!(seeds[0] != seeds[1] && seeds[1] != seeds[2]);
    assert_eq!(brief.read("started").lines().count(), 3);
}

#[test]
fn a_fault_fails_one_replication_and_keeps_the_output() {
    for (fault, status, detail) in [
        ("sleep 600 & echo $! >> started; exit 3", "crashed", "exit status: 3"),
        ("kill -s KILL $$", "crashed", "signal: 9"),
        (
            r"reply='parameter,estimate\nbeta.1,oops\n'",
            "bad_reply",
            "line 2, column `estimate`: `oops` is not a number",
        ),
        (r"reply='parameter,estimate\nbeta.1,1,5\n'", "bad_reply", "the row has 3 values"),
        (r"reply='parameter,estimate\nbeta.2,1\n'", "bad_reply", "`beta.2` is not among"),
        (r#"echo "done $request"; continue"#, "bad_reply", "wrote no estimates.csv"),
    ] {
        let sandbox = with_worker(&format!("echo last words >&2; {fault}"));
        sandbox.ok(RUN);
        assert_eq!(results(&sandbox, "status"), ["ok", status, "ok"], "{fault}");
        let report = sandbox.ok("status out").0;
        assert!(report.contains(detail) && report.contains("it printed: last words"), "{report}");
        assert_nothing_is_left(&sandbox);
    }
}

#[test]
fn a_program_can_report_a_failure_of_its_own() {
    for (reply, status) in
        [("parameter,status\\nbeta.1,singular", "singular"), ("parameter,estimate\\nbeta.1,NA", "not_finite")]
    {
        let sandbox = with_worker(&format!("reply='{reply}'"));
        sandbox.ok(RUN);
        assert_eq!(results(&sandbox, "status"), ["ok", status, "ok"]);
        assert_eq!(sandbox.read("started").lines().count(), 1);
    }
}

#[test]
fn a_hang_ends_at_the_time_limit() {
    let sandbox = with_worker("sleep 600 & echo $! >> started; wait");
    sandbox.write("requests", "/no/earlier/request\n");
    sandbox.ok(&format!("{RUN} --reps 1 --set method.Mine.timeout=0.3"));
    assert_eq!(results(&sandbox, "status"), ["timed_out"]);
    assert_nothing_is_left(&sandbox);
}

#[test]
fn workers_do_not_outlive_a_killed_run() {
    let sandbox = with_worker("trap '' TERM; sleep 600 & echo $! >> started; touch hanging; wait");
    let mut run = sandbox.command(RUN).stderr(Stdio::null()).spawn().unwrap();
    eventually("the worker hangs", || sandbox.path("hanging").exists());
    run.kill().unwrap();
    run.wait().unwrap();
    assert_nothing_is_left(&sandbox);
}

#[test]
fn a_changed_script_has_its_fits_computed_again() {
    for file in ["worker.sh", "library.sh"] {
        let sandbox = with_worker(":");
        sandbox.write("library.sh", "");
        let run = format!("{RUN} --set method.Mine.files=library.sh");
        sandbox.ok(&run);
        sandbox.ok(&format!("{run} --reps 4"));
        sandbox.write(file, sandbox.read(file) + "# changed\n");
        let said = sandbox.ok(&run).1;
        assert!(said.contains("reusing 0 fits") && said.contains("an input file has changed"), "{said}");
    }
}

#[test]
fn a_program_that_cannot_start_stops_the_study() {
    let sandbox = with_worker(":");
    sandbox.refused(&format!("{RUN} --set method.Mine.command=./absent"), &["cannot start", "absent"]);
    sandbox.write("study.toml", STUDY.replace(r#"["sh", "worker.sh", "$HOME; a b"]"#, "'sh worker.sh'"));
    sandbox.refused(RUN, &["no shell splits it"]);
}

#[test]
fn a_fault_of_the_machine_stops_the_run_and_is_not_stored() {
    for fault in [
        "echo 'python: Cannot allocate memory' >&2; exit 1",
        "echo 'write error: No space left on device'; exit 1",
        r"reply='parameter,status\nbeta.1,machine_fault\n'",
    ] {
        let sandbox = with_worker(fault);
        let output = sandbox.command(RUN).output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(1) && said.contains("replication 2: a fault of the machine"), "{said}");
        assert!(sandbox.ok(RUN).1.contains("computed 2 replications"));
        assert_eq!(results(&sandbox, "status"), ["ok"; 3]);
    }
    let sandbox = with_worker(":");
    let output = sandbox.command(RUN).env("TMPDIR", sandbox.path("absent")).output().unwrap();
    assert!(output.status.code() == Some(1) && !sandbox.path("out").exists());
}

#[test]
fn failed_fits_are_computed_again_only_on_request_and_the_outputs_say_so() {
    let sandbox = with_worker("exit 3");
    sandbox.ok(RUN);
    sandbox.ok("merge out --out before");
    assert!(sandbox.ok(RUN).1.contains("computing 0 fits"));
    let (tables, said) = sandbox.ok(&format!("{RUN} --retry-failed"));
    assert!(said.contains("reusing 2 fits; computing 1 fit") && said.contains("failed before"), "{said}");
    assert!(tables.contains("computed again on request after `crashed`\" in 1 of 3 fits"), "{tables}");
    assert_eq!(results(&sandbox, "status"), ["ok"; 3]);

    // The new record outranks the old one wherever the two meet.
    let expected = sandbox.read("out/replications.csv");
    for (command, directory) in
        [("report out", "out"), ("merge before out --out a", "a"), ("merge out before --out b", "b")]
    {
        assert!(!sandbox.ok(command).1.contains("warning"));
        assert_eq!(sandbox.read(&format!("{directory}/replications.csv")), expected, "{command}");
    }
}

#[test]
fn the_manual_s_stata_wrapper_starts_no_idle_stata_and_shows_its_error() {
    let manual = include_str!("../../docs/own-estimators.md");
    let wrapper = manual.split("<!-- test skip: it needs Stata -->\n```sh\n").nth(1).unwrap().split("```").next();
    let sandbox = Sandbox::with_study(STUDY);
    // In batch mode Stata prints nothing, logs in the working directory, and exits with 0 even after an error.
    let stata = "stata() { echo call >> \"$home/calls\"; printf 'variable not found\\nr(111);\\n' > fit.log; }";
    sandbox.write("worker.sh", format!("home=$PWD\n{stata}\n{}", wrapper.unwrap()));
    sandbox.ok("check study.toml --allow-external --pilot 0");
    assert!(!sandbox.path("calls").exists());
    assert!(sandbox.ok(RUN).0.contains("r(111)"));
    assert_eq!(sandbox.read("calls").lines().count(), 3);
}
