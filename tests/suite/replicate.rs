//! `replicate`: several studies, and their scorecard.

use crate::common::{Row, Sandbox, find, number, texts};

/// OLS of a mean, which has no bias and an SD of 1/√n.
const STUDY: &str = r#"
replications = 60
dgp = { kind = "table", observations = 25, columns.y = "normal(0, 1)" }
method.OLS = { kind = "ols", outcome = "y", linear = ["1"] }
truth = { "beta.1" = 0 }
sweep = { "dgp.observations" = [25, 100] }
"#;

const PAPER: &str = r#"
[published]
file = "published.csv"
replications = 500
notes = [{ only = { observations = 100, measure = "bias" }, text = "a misprint" }]

[replicates]
paper = "Gauss (1809)"
quick = 20
tables = [{ name = "Table 1", only = { observations = 25 } }, { name = "Table 2", only = { measure = "bias" } }]
"#;

/// The first two are right, and the others far off.
const PUBLISHED: &str = "observations,method,parameter,measure,value
25,OLS,beta.1,bias,0.00
25,OLS,beta.1,sd,0.20
25,OLS,beta.1,coverage,0.10
100,OLS,beta.1,bias,5.00
100,OLS,beta.1,sd,5.00
";

/// With three studies: one compared, one that cannot be, and one of a figure.
fn papers() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("published.csv", PUBLISHED);
    sandbox.write("tables.toml", format!("{STUDY}{PAPER}"));
    let secret = "published = { file = 'published.csv', replications = 1, not_comparable = 'the data are secret' }";
    sandbox.write("secret.toml", format!("title = 'Laplace (1810)'{STUDY}{secret}"));
    sandbox.write("figure.toml", format!("{STUDY}replicates = {{ paper = 'Gauss (1809)', tables.name = 'Figure 1' }}"));
    sandbox
}

fn columns(rows: &[Row], names: &[&str]) -> Vec<String> {
    rows.iter().map(|row| names.iter().map(|&name| row[name].as_str()).collect::<Vec<_>>().join("|")).collect()
}

#[test]
fn the_scorecard_counts_each_table_and_gives_the_reasons() {
    let sandbox = papers();
    let printed = sandbox.ok("replicate tables.toml secret.toml figure.toml --out out").0;
    assert_eq!(printed, sandbox.read("out/scorecard.md"));
    assert!(printed.starts_with("# Replication scorecard\n"), "{printed}");
    assert!(printed.contains("cells: 10. Match: 2. Differ: 3, of which unexplained: 2. Not comparable: 5."));
    let rows = sandbox.csv("out/scorecard.csv");
    let names = ["paper", "table", "status", "replications", "match", "differ", "unexplained", "not_comparable"];
    let expected = [
        "Gauss (1809)|Table 1|full|60|2|1|1|0",
        "Gauss (1809)|Table 2|full|60|0|1|0|0",
        "Gauss (1809)|other cells|full|60|0|1|1|0",
        "Gauss (1809)|Figure 1|full|60|0|0|0|0",
        "Laplace (1810)|all cells|full|60|0|0|0|5",
    ];
    assert_eq!(columns(&rows, &names), expected);
    let reasons = [
        "unexplained: observations = 25, OLS, beta.1, coverage: ours 0.9",
        "a misprint",
        "published 5.00",
        "no published values",
        "the data are secret",
    ];
    for (row, reason) in rows.iter().zip(reasons) {
        assert!(row["reasons"].contains(reason) && printed.contains(reason), "{reason}\n{printed}");
    }
}

#[test]
fn a_quick_run_says_so_and_is_extended_but_never_cuts_a_larger_one_down() {
    let sandbox = papers();
    let printed = sandbox.ok("replicate tables.toml --quick").0;
    assert!(printed.contains("(reduced run)") && printed.contains("20 of 60"), "{printed}");
    assert_eq!(columns(&sandbox.csv("runs/scorecard.csv")[..1], &["status", "replications"]), ["reduced|20"]);

    let (full, messages) = sandbox.ok("replicate tables.toml");
    assert!(!full.contains("reduced") && messages.contains("computed 80 replications"), "{full}{messages}");
    sandbox.ok("run tables.toml --out direct");
    let (again, messages) = sandbox.ok("replicate tables.toml --quick");
    assert!(messages.contains("computed 0 replications"), "{messages}");
    assert_eq!(again, full);
    for file in ["replications.csv", "comparison.csv", "tables.md"] {
        assert_eq!(sandbox.read(&format!("runs/tables/{file}")), sandbox.read(&format!("direct/{file}")));
    }
}

#[test]
fn a_failing_study_loses_no_other() {
    let sandbox = papers();
    sandbox.write("invalid.toml", STUDY.replace("ols", "osl"));
    sandbox.ok("run secret.toml --shard 1/2 --out out/secret");
    let stored = sandbox.read("out/secret/manifest.json");
    let output = sandbox.command("replicate invalid.toml secret.toml figure.toml --out out").output().unwrap();
    let (printed, messages) = texts(&output);
    assert_eq!(output.status.code(), Some(1));
    assert!(printed.contains("(incomplete)") && messages.contains("failed: invalid, secret"), "{printed}{messages}");
    let rows = sandbox.csv("out/scorecard.csv");
    assert_eq!(columns(&rows, &["study", "status", "cells"]), ["invalid|failed|", "secret|failed|", "figure|full|0"]);
    assert!(rows[0]["reasons"].contains("did you mean `ols`") && rows[1]["reasons"].contains("holds shard 1/2"));
    assert_eq!(sandbox.read("out/secret/manifest.json"), stored);
}

#[test]
fn a_slip_is_refused_before_any_work() {
    let sandbox = papers();
    sandbox.refused("replicate tables.toml zeros-tabel3", &["did you mean `zeros-table3`"]);
    sandbox.write("zeros-table3.toml", STUDY);
    sandbox.refused("replicate zeros-table3 zeros-table3.toml", &["share the run directory"]);
    sandbox.refused("replicate tables.toml --out published.csv", &["not a directory"]);
    assert!(!sandbox.path("runs").exists());
    for (from, to, expected) in [
        ("quick = 20", "quick = 0", "replicates.quick"),
        ("quick = 20", "quikc = 20", "did you mean `quick`"),
        ("observations = 25 }", "observations = 26 }", "unknown level `26`"),
    ] {
        sandbox.write("bad.toml", format!("{STUDY}{}", PAPER.replace(from, to)));
        sandbox.refused("check bad.toml", &["line ", expected]);
    }
}

#[cfg(unix)]
#[test]
fn ctrl_c_leaves_a_scorecard_of_all_that_is_stored() {
    let sandbox = papers();
    sandbox.write("long.toml", STUDY.replace("= 60", "= 10_000_000"));
    sandbox.ok("run secret.toml --out out/secret");
    let child = sandbox.start("replicate tables.toml long.toml secret.toml figure.toml --out out", "out/long");
    let output = crate::common::interrupt(child);
    assert_eq!(output.status.code(), Some(1));
    assert!(texts(&output).0.contains("INCOMPLETE") && texts(&output).1.contains("again to resume"));
    let rows = sandbox.csv("out/scorecard.csv");
    for (study, table, status) in [
        ("tables", "Table 1", "full"),
        ("long", "all cells", "partial"),
        ("secret", "all cells", "full"),
        ("figure", "Figure 1", "not run"),
    ] {
        assert_eq!(find(&rows, &[("study", study), ("table", table)])["status"], status);
    }
    let summary = sandbox.csv("out/long/summary.csv");
    let fewest = summary.iter().map(|row| number(row, "n")).fold(f64::INFINITY, f64::min);
    assert_eq!(number(find(&rows, &[("study", "long")]), "replications"), fewest);
    assert!(!sandbox.path("out/figure").exists());
}

#[test]
fn a_paper_that_stands_apart_comes_last_and_has_its_own_count() {
    let sandbox = papers();
    sandbox.write("apart.toml", format!("{STUDY}{}apart = true", PAPER.replace("Gauss (1809)", "Legendre (1805)")));
    sandbox.ok("replicate apart.toml tables.toml --out all");
    let text = sandbox.read("all/scorecard.md");
    assert!(text.contains("Published cells: 5.") && text.contains("the cells of Legendre (1805): 5."), "{text}");
    assert_eq!(sandbox.csv("all/scorecard.csv")[0]["paper"], "Gauss (1809)");
}
