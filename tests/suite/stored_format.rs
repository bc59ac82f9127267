//! The run directories of every format that was released always open, resume and grow.

use std::path::Path;

use crate::common::{Row, Sandbox};
use crate::growth::{assert_fresh, assert_says};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

/// The study, and the manifest and the journal in `run/`. That release's own outputs are in `released/`.
fn stored() -> Sandbox {
    let sandbox = Sandbox::new();
    let copy = |from: &str, to: &str| {
        std::fs::create_dir_all(sandbox.path(to).parent().unwrap()).unwrap();
        std::fs::copy(Path::new(FIXTURE).join(from), sandbox.path(to)).unwrap();
    };
    for file in ["study.toml", "published.csv", "run/manifest.json", "run/journal.log"] {
        copy(file, file);
    }
    for file in ["replications.csv", "summary.csv", "comparison.csv"] {
        copy(&format!("run/{file}"), &format!("released/{file}"));
    }
    sandbox
}

/// Every released row is among `rows`, with numbers within `tolerance`. Later releases may add rows and columns.
#[track_caller]
fn assert_kept(released: &[Row], rows: &[Row], tolerance: f64) {
    let agree = |old: &String, new: &String| match (old.parse::<f64>(), new.parse::<f64>()) {
        (Ok(old), Ok(new)) if old.is_finite() => (old - new).abs() <= tolerance * (1.0 + old.abs()),
        _ => old == new,
    };
    assert!(!released.is_empty());
    for old in released {
        let is_same = |new: &Row| old.iter().all(|(column, old)| new.get(column).is_some_and(|new| agree(old, new)));
        assert!(rows.iter().any(is_same), "lost or changed: {old:?}");
    }
}

#[test]
fn it_opens_without_its_study() {
    let sandbox = stored();
    std::fs::remove_file(sandbox.path("study.toml")).unwrap();
    let status = sandbox.ok("status run").0;
    assert!(status.contains("Complete: 6 of 6") && !status.contains("damaged"), "{status}");
    assert!(sandbox.ok("report run").0.contains("| α₀"));
    assert!(sandbox.path("run/figures/1-bias.svg").exists());
    // The rows are read back, but the measures are computed again, which another CPU may round differently.
    for (file, tolerance) in [("replications.csv", 0.0), ("summary.csv", 1e-9), ("comparison.csv", 1e-9)] {
        assert_kept(&sandbox.csv(&format!("released/{file}")), &sandbox.csv(&format!("run/{file}")), tolerance);
    }
}

#[test]
fn it_resumes_and_computes_its_outdated_fits_again() {
    let sandbox = stored();
    let journal = sandbox.read("run/journal.log");
    assert_says(&sandbox.ok("run study.toml --reps 5 --out run").1, &["outdated, since revision 1 of"]);
    assert!(sandbox.read("run/journal.log").starts_with(&journal));
    sandbox.ok("run study.toml --reps 5 --out fresh");
    let resumed = sandbox.csv("run/replications.csv");
    let mut released = sandbox.csv("released/replications.csv");
    assert_eq!(resumed.len(), released.len() / 3 * 5);

    // A fit that is reused may come from a CPU that rounds differently.
    assert_kept(&sandbox.csv("fresh/replications.csv"), &resumed, 1e-8);

    // The seeds are the same, so a closed form still gives the released estimates.
    released.retain(|row| ["data", "LS"].contains(&row["method"].as_str()));
    for row in &mut released {
        row.retain(|column, _| {
            ["intercept", "replication", "method", "parameter", "estimate"].contains(&column.as_str())
        });
    }
    assert_kept(&released, &resumed, 1e-8);
}

/// A copy of a whole folder of `tests/fixtures`.
fn copy_of(fixture: &str) -> Sandbox {
    fn copy(from: &Path, to: &Path) {
        std::fs::create_dir_all(to).unwrap();
        for entry in from.read_dir().unwrap().map(Result::unwrap) {
            match entry.path().is_dir() {
                true => copy(&entry.path(), &to.join(entry.file_name())),
                false => std::fs::write(to.join(entry.file_name()), std::fs::read(entry.path()).unwrap()).unwrap(),
            }
        }
    }
    let sandbox = Sandbox::new();
    copy(&Path::new(FIXTURE).with_file_name(fixture), &sandbox.path(""));
    sandbox
}

#[test]
fn format_1_opens_whole_in_every_state_and_is_left_as_it_is() {
    let sandbox = copy_of("format-1-states");
    std::fs::remove_file(sandbox.path("study.toml")).unwrap();
    let states = [
        ("finished", "Complete: 8 of 8"),
        ("partial", "Unfinished: 4 of 8"),
        ("torn", "Unfinished: 7 of 8"),
        ("sharded", "shard 2/2: 2 of 4, unfinished"),
        ("extended", "Complete: 22 of 22"),
        ("variant", "Complete: 4 of 4"),
        ("summarized", "Complete: 3 of 3"),
    ];
    for (state, progress) in states {
        let stored = || ["manifest.json", "journal.log"].map(|file| sandbox.read(&format!("{state}/{file}")));
        let before = stored();
        let released = sandbox.read(&format!("{state}/replications.csv"));
        let status = sandbox.ok(&format!("status {state}")).0;
        assert!(status.contains(progress) && !status.contains("damaged") && !status.contains("unused"), "{status}");
        sandbox.ok(&format!("report {state}"));
        assert_says(&sandbox.ok(&format!("prune {state}")).0, &["Nothing to remove"]);
        assert_eq!(sandbox.read(&format!("{state}/replications.csv")), released);
        assert_eq!(stored(), before);
    }
    sandbox.ok("summarize results.csv --estimate b --se se --method estimator --truth 2 --out summarized");
    assert!(sandbox.csv("summarized/replications.csv").iter().all(|row| row["truth"] == "2"));
}

/// The fixtures have the external method `Mean`, whose fits stay good, and `OLS`, which has been revised since.
#[cfg(unix)]
mod with_a_program {
    use super::*;

    const RUN: &str = "run study.toml --allow-external";

    /// The number of fits of `Mean` that a command computed, by what it said.
    fn computed_of_mean(said: &str) -> u32 {
        let lines =
            said.lines().filter(|line| line.starts_with("  ") && line.split(':').next().unwrap().contains("Mean"));
        let count = |line: &str| {
            let fits: u32 = line.split_whitespace().next().unwrap().parse().unwrap();
            fits / (1 + line.split(':').next().unwrap().matches(',').count() as u32)
        };
        lines.map(count).sum()
    }

    #[test]
    fn format_2_opens_whole_and_its_fits_keep_their_ids() {
        let sandbox = copy_of("format-2");
        let released = sandbox.csv("run/replications.csv");
        assert_says(&sandbox.ok("status run").0, &["Complete: 8 of 8", "Stored and unused: 8 fits"]);
        sandbox.ok("report run");
        assert_kept(&released, &sandbox.csv("run/replications.csv"), 0.0);

        // The unused fits are those of 10 observations.
        let said = sandbox.ok("run study.toml --allow-external --sweep dgp.observations=5,10,20,40 --out run").1;
        assert_eq!(computed_of_mean(&said), 4, "{said}");
    }

    #[test]
    fn format_1_resumes_in_every_state() {
        let sandbox = copy_of("format-1-states");
        let states = [
            ("finished", "", 0),
            ("partial", "", 4),
            ("sharded", "", 2),
            ("extended", "--until-mcse bias=0.06 --batch 2", 0),
            ("variant", "--set method.OLS.level=0.9 --sweep dgp.observations=20,7", 4),
        ];
        for (state, flags, missing) in states {
            let journal = sandbox.read(&format!("{state}/journal.log"));
            let said = sandbox.ok(&format!("{RUN} {flags} --out {state}")).1;
            assert_says(&said, &["of OLS: outdated, since revision 1 of `ols` is stored"]);
            assert_eq!(computed_of_mean(&said), missing, "{said}");
            assert!(sandbox.read(&format!("{state}/journal.log")).starts_with(&journal));
            assert_fresh(&sandbox, state, &format!("--allow-external {flags}"));
        }

        // The torn record is one of `OLS`. The fit of `Mean` just before it is whole, and counts.
        assert_says(
            &sandbox.ok(&format!("{RUN} --out torn")).1,
            &["reusing 8 fits; computing 8 fits", "7 fits of OLS"],
        );
        assert_fresh(&sandbox, "torn", "--allow-external");
        let status = sandbox.ok("status torn").0;
        assert!(status.contains("7 fits of the method OLS, before a change: `ols` was at revision 1"), "{status}");
        assert!(!status.contains("damaged") && !status.contains("outdated"), "{status}");
    }

    #[test]
    fn format_1_grows_though_its_study_was_edited_first() {
        let sandbox = copy_of("format-1-states");
        let original = sandbox.read("study.toml");
        assert_says(&sandbox.ok("status finished").0, &["outdated fits, from an earlier revision of `ols`"]);
        assert_says(&sandbox.ok("report finished").1, &["warning: these tables rest on outdated fits"]);

        // A kill during the migration leaves at most half a manifest, under another name.
        sandbox.write("finished/manifest.json.tmp", "{ \"format_version\": 2, ");
        let edited = original.replace("Mean =", "Average =").replace("[5, 20]", "[20, 7, 5]");
        sandbox.write("study.toml", edited.replace("OLS =", "# OLS ="));
        sandbox.ok(&format!("{RUN} --time-limit 0 --out finished"));
        assert_says(&sandbox.ok(&format!("{RUN} --out finished")).1, &["reusing 8 fits; computing 4 fits"]);
        assert_says(&sandbox.ok("prune finished").0, &["Removed 8 fits"]);
        assert_says(&sandbox.ok(&format!("{RUN} --out finished")).1, &["reusing 12 fits; computing 0 fits"]);
        assert_fresh(&sandbox, "finished", "--allow-external");
    }

    #[test]
    fn fits_of_format_1_are_reused_only_with_the_file_that_made_them() {
        let sandbox = copy_of("format-1-states");
        let script = sandbox.read("mean.sh");
        sandbox.write("mean.sh", script.replace("$2", "$1"));
        assert_says(&sandbox.ok(&format!("{RUN} --out finished")).1, &["reusing 0 fits; computing 16 fits"]);
        assert_fresh(&sandbox, "finished", "--allow-external");
        sandbox.write("mean.sh", script);
        assert_says(&sandbox.ok(&format!("{RUN} --out finished")).1, &["reusing 16 fits; computing 0 fits"]);
        assert_fresh(&sandbox, "finished", "--allow-external");
    }

    #[test]
    fn shards_of_both_formats_merge_and_their_revisions_never_mix() {
        let sandbox = copy_of("format-1-states");
        let shard = |number: u32| sandbox.ok(&format!("{RUN} --shard {number}/2 --out sharded/shards/{number}-of-2")).1;
        let merge = || sandbox.command("merge sharded --out sharded").output().unwrap();

        // Merged with no study at hand, the fits are still recognised later.
        sandbox.command("merge sharded/shards/1-of-2 sharded/shards/2-of-2 --out old").output().unwrap();
        assert_eq!(computed_of_mean(&sandbox.ok(&format!("{RUN} --out old")).1), 2);

        assert_eq!(computed_of_mean(&shard(2)), 2);
        assert_says(&crate::common::texts(&merge()).1, &["4 of 8 replications; unfinished: shard 1/2"]);
        assert_eq!(computed_of_mean(&shard(1)), 0);
        assert!(merge().status.success());
        assert_fresh(&sandbox, "sharded", "--allow-external");
    }

    #[test]
    fn a_read_only_directory_is_shown_and_reused() {
        use std::os::unix::fs::PermissionsExt;
        let sandbox = copy_of("format-1-states");
        let set_mode = |mode| std::fs::set_permissions(sandbox.path("finished"), PermissionsExt::from_mode(mode));
        let contents =
            || (sandbox.path("finished").read_dir().unwrap().count(), sandbox.read("finished/manifest.json"));
        let before = contents();
        set_mode(0o555).unwrap();
        sandbox.ok("status finished");
        let (tables, said) = sandbox.ok("report finished");
        assert!(tables.contains("| Mean") && said.contains("read-only"), "{tables}{said}");
        assert_eq!(simetrics::Run::open(sandbox.path("finished")).unwrap().replications().unwrap().rows(), 16);
        assert_says(&sandbox.ok(&format!("{RUN} --out new --reuse finished")).1, &["8 fits from finished"]);
        assert_eq!(contents(), before);
        set_mode(0o755).unwrap();
        assert_fresh(&sandbox, "new", "--allow-external");
    }
}
