//! What `run`, `check`, `status` and `prune` do and say after an edit.

use super::{STUDY, assert_fresh, assert_says, with_new_method};
use crate::common::Sandbox;

#[test]
fn each_edit_computes_only_what_is_missing_and_says_why() {
    let long = r#"Long = { kind = "ols", linear = ["1", "x"] }"#;
    let moved_up = STUDY.replace(long, "").replace("[method]\n", &format!("[method]\n{long}\n"));
    let edits = [
        (STUDY.replace("[10, 20]", "[15, 10, 20]"), 20, 10, "10 fits of Short, Long: a new level"),
        (STUDY.replace("[10, 20]", "[20]"), 10, 0, ""),
        (STUDY.replace("[10, 20]", "[20, 10]"), 20, 0, ""),
        (with_new_method(), 20, 10, "10 fits of Square: a new method"),
        (STUDY.replace(long, ""), 10, 0, ""),
        (moved_up, 20, 0, ""),
        (STUDY.replace("Long", "Wide"), 20, 0, ""),
        (format!("seed = 1\n{}", STUDY.replace("[model]", "[model]\nlevel = 0.95\nsmall_sample = true")), 20, 0, ""),
        (STUDY.replace("[\"x\"]", "\"x\", level = 0.9"), 10, 10, "Short: the method has changed: `level` was not set"),
        (STUDY.replace("\"beta.x\" = 1", "\"beta.x\" = 2"), 20, 0, ""),
        (STUDY.replace("x + normal", "2 * x + normal"), 0, 20, "the data have changed: `columns.y` was"),
        (STUDY.replace("replications = 5", "replications = 6"), 20, 4, "these replications are not stored yet"),
    ];
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml --out out");
    for (study, reused, computed, reason) in edits {
        sandbox.write("study.toml", &study);
        let stored = ["manifest.json", "journal.log"].map(|file| sandbox.read(&format!("out/{file}")));
        let foretold = sandbox.ok("check study.toml --out out --pilot 0").0;
        assert_says(&foretold, &[&format!("would reuse {reused} fits; it would compute {computed} fits"), reason]);
        assert_eq!(stored, ["manifest.json", "journal.log"].map(|file| sandbox.read(&format!("out/{file}"))));

        let said = sandbox.ok("run study.toml --out out").1;
        let counts = format!("reusing {reused} fits; computing {computed} fits");
        assert_says(&said, &[&counts, reason, &format!("with {computed} fits")]);
        assert_fresh(&sandbox, "out", "");
        assert!(sandbox.read("out/journal.log").starts_with(&stored[1]));

        // Going back costs nothing.
        sandbox.write("study.toml", STUDY);
        assert_says(&sandbox.ok("run study.toml --out out").1, &["reusing 20 fits; computing 0 fits"]);
    }
    assert_fresh(&sandbox, "out", "");
}

#[test]
fn a_variant_has_its_own_directory_and_takes_fits_from_the_others() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("run study.toml");
    let base = sandbox.read("runs/study/journal.log");
    std::fs::create_dir(sandbox.path("runs/study-00000000")).unwrap();
    sandbox.write("runs/study-00000000/manifest.json", "{");

    let flags = "--sweep method.Long.level=0.95,0.9";
    let said = sandbox.ok(&format!("run study.toml {flags}")).1;
    assert_says(&said, &["reusing 20 fits; computing 10 fits", "20 fits from runs", "no fits are taken from"]);
    assert_eq!(sandbox.read("runs/study/journal.log"), base);
    // The release named the directory of these flags so too.
    assert_fresh(&sandbox, "runs/study-1c98cf27", flags);

    // The study itself takes from its variants, but a directory that is named takes only from those that are named.
    sandbox.write("study.toml", STUDY.replace("[\"1\", \"x\"]", "[\"1\", \"x\"], level = 0.9"));
    assert_says(&sandbox.ok("run study.toml").1, &["reusing 20 fits; computing 0 fits"]);
    assert_says(&sandbox.ok("run study.toml --out alone").1, &["reusing 0 fits; computing 20 fits"]);
    assert_says(&sandbox.ok("check study.toml --out named --reuse alone").0, &["20 fits from alone", "compute 0"]);
    assert_says(&sandbox.ok("run study.toml --out named --reuse alone").1, &["20 fits from alone", "with 0 fits"]);
    std::fs::remove_dir_all(sandbox.path("alone")).unwrap();
    sandbox.ok("report named");
    assert_fresh(&sandbox, "named", "");

    sandbox.refused("run study.toml --out never --reuse nowhere", &["nowhere", "not a run directory"]);
    assert!(!sandbox.path("never").exists());
}

#[test]
fn only_prune_deletes_and_it_says_what_goes() {
    let sandbox = Sandbox::with_study(&with_new_method());
    sandbox.ok("run study.toml --reps 6 --out out");
    sandbox.write("study.toml", STUDY.replace("[10, 20]", "[10]").replace("[\"x\"]", "[\"x\"], level = 0.9"));
    sandbox.ok("run study.toml --out out");
    let groups = [
        "6 fits of the method Square, which the study no longer asks for",
        "6 fits of the method Short, before a change: `level` was not set and is now 0.9",
        "18 fits of the data of observations = 20",
    ];
    let status = sandbox.ok("status out").0;
    assert_says(&status, &["Stored and unused: 30 fits", "simetrics prune out"]);
    assert_says(&status, &groups);

    let journal = sandbox.read("out/journal.log");
    assert_says(&sandbox.ok("prune out --dry-run").0, &["Would remove 30 fits", groups[0]]);
    assert_eq!(sandbox.read("out/journal.log"), journal);

    // What a killed pruning leaves is no part of the next.
    sandbox.write("out/journal.log.tmp", &journal);
    assert_says(&sandbox.ok("prune out").0, &["Removed 30 fits", groups[2]]);
    assert_eq!(sandbox.read("out/journal.log").lines().count(), 6 + 6 + 5);
    assert!(!sandbox.ok("status out").0.contains("unused"));
    assert_says(&sandbox.ok("prune out").0, &["Nothing to remove"]);
    assert_says(&sandbox.ok("prune out --later-replications").0, &["Removed 1 fit,", "replications past those"]);
    assert_says(&sandbox.ok("run study.toml --out out").1, &["reusing 10 fits; computing 0 fits"]);
    assert_fresh(&sandbox, "out", "");
    sandbox.refused("prune nowhere", &["not a run directory"]);
}

#[test]
fn a_goal_of_precision_reaches_the_counts_of_a_fresh_run() {
    let goal = "--until-mcse bias=0.08 --batch 5";
    let sandbox = Sandbox::with_study(STUDY);
    assert_says(&sandbox.ok(&format!("run study.toml {goal} --out out")).1, &["adding replications"]);
    let before = sandbox.read("out/journal.log").lines().count();

    // Another directory gives every round its fits, and not only the first.
    let said = sandbox.ok(&format!("run study.toml {goal} --out copy --reuse out")).1;
    assert!(said.lines().filter(|line| line.starts_with("computed")).all(|line| line.ends_with(" 0 fits")), "{said}");
    assert_fresh(&sandbox, "copy", goal);

    sandbox.write("study.toml", with_new_method());
    sandbox.ok(&format!("run study.toml {goal} --out out"));
    assert_fresh(&sandbox, "out", goal);
    let journal = sandbox.read("out/journal.log");
    let records: std::collections::HashSet<&str> =
        journal.lines().map(|line| &line[9..line.find('{').unwrap()]).collect();
    assert!(records.len() == journal.lines().count() && records.len() > before);
}

#[test]
fn replicate_computes_only_a_new_method() {
    let sandbox = Sandbox::with_study(STUDY);
    sandbox.ok("replicate study.toml");
    sandbox.write("study.toml", with_new_method());
    assert_says(&sandbox.ok("replicate study.toml").1, &["reusing 20 fits; computing 10 fits"]);
    assert_fresh(&sandbox, "runs/study", "");
}

#[test]
fn a_new_summary_of_a_changed_file_shows_none_of_the_old_rows() {
    let sandbox = Sandbox::new();
    let line = "summarize r.csv --estimate b --truth 1 --out out";
    for (file, estimates) in [("b\n1\n2\n3\n", ["1", "2", "3"].as_slice()), ("b\n4\n5\n", &["4", "5"])] {
        sandbox.write("r.csv", file);
        sandbox.ok(line);
        let journal = sandbox.read("out/journal.log");
        sandbox.ok(line);
        assert_eq!(sandbox.read("out/journal.log"), journal);
        assert!(sandbox.csv("out/replications.csv").iter().map(|row| &row["estimate"]).eq(estimates));
    }
    assert_says(&sandbox.ok("prune out").0, &["Removed 3 fits"]);
}
