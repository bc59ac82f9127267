//! `summarize` on replications made elsewhere, `iota`, and what `estimate` prints.

use crate::common::{Sandbox, find, number};

const FILE: &str = "\
rep,n,who,b,se,low,high
1,50,A,1,1,0,3
2,50,A,2,NA,3,4
3,50,A,6,2,1,7
3,50,B,3,1,2,4
1,50,B,,,,
2,50,B,1,1,0,5
1,90,A,2,1,1,3
";

fn figure(sandbox: &Sandbox, method: &str, measure: &str) -> [f64; 2] {
    let rows = sandbox.csv("out/summary.csv");
    let row = find(&rows, &[("by.n", "50"), ("method", method), ("measure", measure)]);
    [number(row, "value"), number(row, "n")]
}

#[test]
fn each_measure_uses_the_rows_that_have_what_it_needs() {
    let sandbox = Sandbox::new();
    sandbox.write("r.csv", FILE);
    let common = "summarize r.csv --method who --truth 2 --by n --replication rep --out out";
    sandbox.ok(&format!("{common} --estimate b --se se --reference B"));
    assert_eq!(figure(&sandbox, "A", "bias"), [1.0, 3.0]);
    assert_eq!(figure(&sandbox, "A", "coverage"), [0.5, 2.0]);
    assert_eq!(figure(&sandbox, "B", "failure_rate"), [1.0 / 3.0, 3.0]);
    // Replications 2 and 3 are paired: A has 2 and 6, and B has 1 and 3.
    assert_eq!(figure(&sandbox, "A", "precision_gain_percent"), [-75.0, 2.0]);

    sandbox.ok(&format!("{common} --lower low --upper high"));
    assert_eq!(figure(&sandbox, "A", "coverage"), [2.0 / 3.0, 3.0]);
    assert!(!sandbox.read("out/summary.csv").contains("bias,"));
    assert!(sandbox.ok("report out").0.contains("Summary of r.csv"));
}

#[test]
fn a_run_summarised_from_its_own_file_gives_its_own_figures() {
    let sandbox = Sandbox::new();
    sandbox.ok("run zeros-table3 --reps 5 --set dgp.markets=25 --out run");
    let kept = sandbox
        .read("run/replications.csv")
        .lines()
        .filter(|line| !line.contains(",data,"))
        .collect::<Vec<_>>()
        .join("\n");
    sandbox.write("r.csv", kept);
    let flags =
        "--estimate estimate --se se --method method --parameter parameter --truth truth --by intercept --reference ES";
    sandbox.ok(&format!("summarize r.csv {flags} --out out"));
    let (own, rows) = (sandbox.csv("run/summary.csv"), sandbox.csv("out/summary.csv"));
    assert!(rows.len() > 400);
    for row in rows {
        let original = find(&own, &["intercept", "method", "parameter", "measure"].map(|key| (key, row[key].as_str())));
        assert_eq!((&original["value"], &original["mcse"]), (&row["value"], &row["mcse"]));
    }
    sandbox.refused(&format!("summarize r.csv {flags} --out run"), &["cannot share a directory"]);
}

#[test]
fn bad_replications_are_refused_by_line() {
    let sandbox = Sandbox::new();
    let line = "summarize r.csv --estimate b --se se --method who --truth 2 --out out";
    sandbox.write("r.csv", FILE);
    sandbox.refused(&format!("{line} --replication rep"), &["line 8", "two rows in one replication", "--by"]);
    sandbox.refused(&format!("{line} --reference C"), &["--reference", "unknown method `C`"]);
    sandbox.refused(&format!("{line} --lower high --upper low"), &["line 2", "below the lower limit"]);
    sandbox.write("r.csv", FILE.replace("6,2,", "6,-2,"));
    sandbox.refused(line, &["line 4", "column `se`", "-2 is not a standard error"]);
    assert!(!sandbox.path("out").exists());
}

/// The figures are those of Table 2 in Gandhi, Lu and Shi (2022).
#[test]
fn iota_gives_the_published_infima() {
    let printed = Sandbox::new().ok("iota --epsilon 0.5,0.1,0.001 --consumers 100,40000").0;
    for row in ["| 0.5 | 0.250", "| 0.1 | 0.0776", "| 0.001 | 0.000993"] {
        assert!(printed.contains(row), "{printed}");
    }
}

#[test]
fn estimate_prints_what_a_paper_reports() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate scanner-bound --rep 1 --set dgp.markets=60 --out data.csv");
    let printed = sandbox.ok("estimate scanner-bound --data data.csv --set method.Bound.bootstrap=3 --out out").0;
    for part in
        ["7080 rows in 60 markets. Zero shares: ", "elasticity.mean", " se |", "Objective: ", "118 fixed effects"]
    {
        assert!(printed.contains(part), "{part}\n{printed}");
    }
    sandbox.ok("simulate zeros-table3 --rep 1 --out data.csv");
    assert!(sandbox.ok("estimate zeros-table3 --data data.csv --out out").0.contains("Converged in "));
}
