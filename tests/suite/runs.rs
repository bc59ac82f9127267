//! A run loses nothing and repeats to the byte, however it is split, stopped or resumed.

use std::process::Child;

use crate::common::{Sandbox, find, number, texts};

const STUDY: &str = r#"
replications = 6

[constants]
intercept = -5

[dgp]
kind = "demand"
markets = 8
products = 12
consumers = 400
beta = { 1 = "intercept", x = 1 }
sigma = { x = 0.5 }
integration = { rule = "monte-carlo", size = 60 }

[dgp.columns]
x = "j / 4 + normal(0, 1)"
xi = "normal(0, 0.2)"

[model]
linear = ["1", "x"]
random = ["x"]
instruments = ["x^2", "x^3"]
integration = { rule = "monte-carlo", size = 60 }

[method.LS]
kind = "gmm"
zeros = "laplace"

[method.Bound]
kind = "bound"
r_bar = 10

[sweep]
"dgp.markets" = [8, 12]
"#;

/// The `replications.csv` of an undisturbed run.
fn reference(sandbox: &Sandbox, reps: usize) -> String {
    sandbox.ok(&format!("run study.toml --reps {reps} --threads 1 --out reference"));
    sandbox.read("reference/replications.csv")
}

/// Starts a run that is far too long to finish, and waits until it has stored something new.
fn start_long_run(sandbox: &Sandbox) -> Child {
    sandbox.start("run study.toml --reps 1000000 --out out", "out")
}

#[test]
fn threads_and_resumes_change_no_byte() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --reps 4 --threads 3 --out out");
    assert!(sandbox.ok("run study.toml --reps 10 --threads 2 --out out").1.contains("computed 12 replications"));
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 10));
    assert_eq!(sandbox.read("out/summary.csv"), sandbox.read("reference/summary.csv"));

    sandbox.ok("run study.toml --reps 2 --out out");
    assert_eq!(
        find(&sandbox.csv("out/summary.csv"), &[("markets", "8"), ("method", "data"), ("measure", "mean")])["n"],
        "2"
    );
    assert!(sandbox.ok("run study.toml --reps 10 --out out").1.contains("computed 0 replications"));
    std::fs::remove_file(sandbox.path("out/replications.csv")).unwrap();
    sandbox.ok("report out");
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 10));
}

#[test]
fn a_replication_does_not_depend_on_other_levels_or_methods() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --out plain");
    sandbox.ok("run study.toml --set dgp.markets=12 --sweep method.Bound.r_bar=5,10 --out swept");
    let (plain, swept) = (sandbox.csv("plain/replications.csv"), sandbox.csv("swept/replications.csv"));
    let estimate = |rows, method, level: (&str, &str)| {
        find(rows, &[level, ("markets", "12"), ("replication", "3"), ("method", method), ("parameter", "beta.x")])["estimate"].clone()
    };
    assert_eq!(estimate(&swept, "LS", ("r_bar", "5")), estimate(&plain, "LS", ("status", "ok")));
    assert_eq!(estimate(&swept, "Bound", ("r_bar", "10")), estimate(&plain, "Bound", ("status", "ok")));
    assert_ne!(estimate(&swept, "Bound", ("r_bar", "5")), estimate(&plain, "Bound", ("status", "ok")));
}

#[test]
fn simulate_gives_the_data_that_a_replication_saw() {
    let sandbox = Sandbox::new();
    let design = "zeros-table3 --set dgp.markets=25 --set constants.intercept=-10";
    sandbox.ok(&format!("run {design} --reps 2 --out out"));
    sandbox.ok(&format!("simulate {design} --rep 2 --out data.csv"));
    sandbox.ok("estimate zeros-table3 --data data.csv --threads 2 --out fit");
    let (replications, estimates) = (sandbox.csv("out/replications.csv"), sandbox.csv("fit/estimates.csv"));
    assert_eq!(estimates.len(), 9);
    for row in estimates {
        let stored =
            find(&replications, &[("replication", "2"), ("method", &row["method"]), ("parameter", &row["parameter"])]);
        assert_eq!(stored["estimate"], row["estimate"]);
        // `estimate` bootstraps `bound` unasked, and `run` does not.
        assert_eq!(stored["se"] == row["se"], row["method"] != "Bound");
    }
}

/// A change in the seeds or in the `rand` crates would change every table. This is where it shows.
#[test]
fn the_draws_are_the_known_ones() {
    let sandbox = Sandbox::new();
    sandbox.ok("simulate zeros-table3 --rep 1 --out data.csv");
    let rows = sandbox.csv("data.csv");
    let last = ["x", "xi", "shares"].map(|column| rows[1249][column].as_str());
    assert_eq!(last, ["6.475823430597793", "0.09522596727347085", "0.1247"]);
}

#[test]
fn a_killed_run_resumes_to_the_same_bytes() {
    let sandbox = Sandbox::with_study(STUDY);
    for cut in [0, 1, 37] {
        let mut child = start_long_run(&sandbox);
        sandbox.refused("run study.toml --reps 1000000 --out out", &["another simetrics process"]);
        sandbox.refused("report out", &["another simetrics process"]);
        child.kill().unwrap();
        child.wait().unwrap();
        let journal = sandbox.read("out/journal.log");
        sandbox.write("out/journal.log", &journal[..journal.len() - cut]);
    }
    assert!(sandbox.ok("status out").0.contains("Unfinished"));
    let reps = sandbox.read("out/journal.log").lines().count() / 6 + 5;
    sandbox.ok(&format!("run study.toml --reps {reps} --out out"));
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, reps));
}

#[test]
fn a_damaged_record_is_reported_and_computed_again() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --out out");
    sandbox.write("out/journal.log", sandbox.read("out/journal.log").replacen("beta.x", "beta.y", 1));
    let messages = sandbox.ok("run study.toml --out out").1;
    assert!(messages.contains("damaged") && messages.contains("computed 1 replications"), "{messages}");
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 6));
}

#[cfg(unix)]
#[test]
fn an_interrupted_run_writes_partial_tables_with_true_counts() {
    let sandbox = Sandbox::with_study(STUDY);
    let output = crate::common::interrupt(start_long_run(&sandbox));
    assert_eq!(output.status.code(), Some(1));
    assert!(texts(&output).0.contains("PARTIAL") && sandbox.read("out/tables.md").contains("PARTIAL"));
    let stored = sandbox
        .csv("out/replications.csv")
        .iter()
        .filter(|row| row["method"] == "data" && row["markets"] == "8")
        .count();
    let summary = sandbox.csv("out/summary.csv");
    assert_eq!(
        number(find(&summary, &[("markets", "8"), ("method", "data"), ("measure", "mean")]), "n"),
        stored as f64
    );
}

/// A limit on the size of files fails a write just as a full disk does.
#[cfg(unix)]
#[test]
fn a_full_disk_is_explained_and_the_run_resumes() {
    let sandbox = Sandbox::with_study(STUDY);
    let script = "trap '' XFSZ; ulimit -f 24; exec \"$0\" run study.toml --reps 40 --out out";
    let mut limited = std::process::Command::new("sh");
    let output =
        limited.args(["-c", script, env!("CARGO_BIN_EXE_simetrics")]).current_dir(sandbox.path("")).output().unwrap();
    let message = texts(&output).1;
    assert!(
        output.status.code() == Some(1) && message.contains("journal.log") && message.contains("free some disk space"),
        "{message}"
    );
    assert!(sandbox.ok("run study.toml --reps 40 --out out").1.contains("resuming"));
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 40));
}

#[test]
fn the_order_of_the_columns_decides_the_data_and_a_title_decides_nothing() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --reps 1 --out out");
    let x = "x = \"j / 4 + normal(0, 1)\"\n";
    let xi = "xi = \"normal(0, 0.2)\"\n";
    sandbox.write("study.toml", STUDY.replace(&format!("{x}{xi}"), &format!("{xi}{x}")));
    let said = sandbox.ok("run study.toml --reps 1 --out out").1;
    assert!(said.contains("reusing 0 fits") && said.contains("the order of the keys"), "{said}");
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 1));

    sandbox.write("study.toml", format!("title = \"New title\" # and a comment\n{STUDY}"));
    let (tables, said) = sandbox.ok("run study.toml --reps 1 --out out");
    assert!(tables.contains("New title") && said.contains("computing 0 fits"), "{said}");
}

#[test]
fn an_input_file_counts_by_its_contents() {
    let study = STUDY.replace("markets = 8\nproducts = 12", "template = \"markets.csv\"");
    let sandbox = Sandbox::with_study(&study);
    let template = |products: usize| {
        (0..12 * products).fold("market_ids,product_ids\n".to_string(), |text, i| {
            text + &format!("{},{}\n", i / products, i % products)
        })
    };
    sandbox.write("markets.csv", template(12));
    sandbox.ok("run study.toml --reps 1 --out out");
    sandbox.write("markets.csv", template(13));
    let said = sandbox.ok("run study.toml --reps 1 --out out").1;
    assert!(said.contains("reusing 0 fits") && said.contains("an input file has changed"), "{said}");
    assert_eq!(sandbox.read("out/replications.csv"), reference(&sandbox, 1));
    sandbox.write("earlier.csv", template(12));
    let said = sandbox.ok("run study.toml --reps 1 --set dgp.template=earlier.csv --out out").1;
    assert!(said.contains("reusing 4 fits; computing 0 fits"), "{said}");
}

#[test]
fn other_files_are_not_overwritten() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.write("summary.csv", "mine");
    sandbox.refused("run study.toml --out .", &["summary.csv"]);
    assert_eq!(sandbox.read("summary.csv"), "mine");
}

#[test]
fn only_the_published_design_is_compared() {
    let sandbox = Sandbox::new();
    let printed = sandbox.ok("run zeros-table3 --reps 20 --set dgp.markets=25 --set constants.intercept=-9 --sweep method.Bound.r_bar=25,50 --out out").0;
    assert!(printed.contains("published") && printed.contains("0.0422"), "{printed}");
    let rows = sandbox.csv("out/comparison.csv");
    let cell = |r_bar, method| {
        find(&rows, &[("r_bar", r_bar), ("method", method), ("parameter", "sigma.x"), ("measure", "bias")])
    };
    let verdicts = [("25", "Bound"), ("50", "Bound"), ("25", "LS"), ("50", "ES")]
        .map(|(r_bar, method)| cell(r_bar, method)["verdict"].as_str());
    assert_eq!(verdicts, ["not comparable", "match", "match", "match"]);
}
