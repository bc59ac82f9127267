//! What the machine does to a run: hang-ups, and too little memory.
#![cfg(unix)]

use std::process::{Command, Stdio};

use crate::common::{Sandbox, texts};

const STUDY: &str = r#"
replications = 2
dgp = { kind = "table", observations = 20, columns = { x = "normal(0, 1)", y = "x + normal(0, 1)" } }
method.OLS = { kind = "ols", outcome = "y", linear = ["1", "x"] }
"#;

/// The command, after `setup` in the same shell.
fn after(sandbox: &Sandbox, setup: &str, line: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", &format!("{setup}; exec \"$0\" {line}"), env!("CARGO_BIN_EXE_simetrics")]);
    shell.current_dir(sandbox.path("")).stdin(Stdio::null());
    shell
}

#[test]
fn a_run_that_ignores_hang_ups_finishes() {
    let worker = "method.M = { kind = 'external', command = ['sh', 'fit.sh'], parameters = ['a'] }";
    let sandbox = Sandbox::with_study(&format!("{STUDY}{worker}"));
    let script = r#"while read -r d; do
        kill -s HUP $PPID; sleep 0.1
        printf 'parameter,estimate\na,1\n' > "$d/estimates.csv"; echo "done $d"
    done"#;
    sandbox.write("fit.sh", script);
    let run = "run study.toml --allow-external --threads 1 --reps 3 --out out";
    // This is all that `nohup` does to the signal.
    let output = after(&sandbox, "trap '' HUP", run).output().unwrap();
    assert!(output.status.success() && texts(&output).1.contains("computed 3 replications"), "{}", texts(&output).1);
}

#[test]
#[cfg(target_os = "linux")]
fn too_little_memory_is_an_error_that_names_the_setting() {
    let sandbox = Sandbox::with_study(STUDY);
    // The data alone are too large in the last case of each limit, and only the fit is in the others.
    for (limit, rows, status) in [
        ("export SLURM_MEM_PER_NODE=100", 3_000_000, 1),
        ("export SLURM_MEM_PER_NODE=100", 20_000_000, 2),
        ("ulimit -v 400000", 9_000_000, 1),
        ("ulimit -v 400000", 20_000_000, 2),
    ] {
        let run = format!("run study.toml --set dgp.observations={rows} --threads 1 --out out");
        let output = after(&sandbox, limit, &run).output().unwrap();
        let said = texts(&output).1;
        assert_eq!(output.status.code(), Some(status), "{limit}: {said}");
        assert!(said.contains(&format!("{rows} rows")) && said.contains("lower `dgp.observations`"), "{said}");
    }
}

#[test]
fn check_speaks_before_it_draws_large_data() {
    let sandbox = Sandbox::with_study(STUDY);
    assert!(!sandbox.ok("check study.toml --pilot 0").1.contains("large data"));
    let said = sandbox.ok("check study.toml --pilot 0 --set dgp.observations=4200000").1;
    assert!(said.contains("large data: 4200000 rows of 3 columns (101 MB), set by `dgp.observations`"), "{said}");
}
