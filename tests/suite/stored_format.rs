//! A run directory of format version 1, written by the first release, always opens and resumes.

use std::path::Path;

use crate::common::{Row, Sandbox};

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
fn it_resumes_and_keeps_its_rows() {
    let sandbox = stored();
    let journal = sandbox.read("run/journal.log");
    let messages = sandbox.ok("run study.toml --reps 5 --out run").1;
    assert!(messages.contains("6 of 10 replications are stored") && messages.contains("computed 4 "), "{messages}");
    assert!(sandbox.read("run/journal.log").starts_with(&journal));
    let (mut released, resumed) = (sandbox.csv("released/replications.csv"), sandbox.csv("run/replications.csv"));
    assert_eq!(resumed.len(), released.len() / 3 * 5);
    assert_kept(&released, &resumed, 0.0);

    // The new rows continue the old ones: a fresh run gives both. Only a closed form is sure to on any CPU.
    sandbox.ok("run study.toml --reps 5 --out fresh");
    let mut fresh = sandbox.csv("fresh/replications.csv");
    released.retain(|row| ["data", "LS"].contains(&row["method"].as_str()));
    assert_kept(&released, &fresh, 1e-8);
    fresh.retain(|row| ["4", "5"].contains(&row["replication"].as_str()));
    assert_kept(&fresh, &resumed, 0.0);
}
