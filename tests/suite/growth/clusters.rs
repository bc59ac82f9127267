//! Shards, `merge` and `submit` after an edit. `scripts/check-slurm.sh` does the same on a real cluster.

use super::{STUDY, assert_fresh, assert_says, with_new_method};
use crate::common::Sandbox;

/// Runs both shards in the default directory, and gives the number of fits that they computed.
fn run_shards(sandbox: &Sandbox) -> u64 {
    let computed = |number| {
        let said = sandbox.ok(&format!("run study.toml --shard {number}/2")).1;
        said.split(" s, with ").nth(1).unwrap().split(' ').next().unwrap().parse::<u64>().unwrap()
    };
    (1..=2).map(computed).sum()
}

#[test]
fn shards_grow_and_the_merge_follows_them() {
    let sandbox = Sandbox::with_study(STUDY);
    assert_eq!(run_shards(&sandbox), 20);

    // A level in front hands every replication to the other shard, and nothing is merged yet.
    sandbox.write("study.toml", STUDY.replace("[10, 20]", "[15, 10, 20]"));
    assert_eq!(run_shards(&sandbox), 10);
    sandbox.ok("merge runs/study --out runs/study");
    assert_fresh(&sandbox, "runs/study", "");

    sandbox.write("study.toml", with_new_method());
    assert_eq!(run_shards(&sandbox), 10);
    assert!(!sandbox.ok("merge runs/study --out runs/study").1.contains("warning"));
    assert_fresh(&sandbox, "runs/study", "");

    // A later run of the whole leaves its shards behind, and a merge does not bring their study back.
    sandbox.write("study.toml", STUDY);
    sandbox.ok("run study.toml");
    assert_says(&sandbox.ok("prune runs/study").0, &["Removed 20 fits", "and 20 fits in the shards"]);
    sandbox.ok("merge runs/study --out runs/study");
    assert_fresh(&sandbox, "runs/study", "");
    assert!(!sandbox.ok("status runs/study").0.contains("unused"));
}

#[test]
fn shards_apart_grow_into_the_directory_of_an_earlier_merge() {
    let sandbox = Sandbox::with_study(STUDY);
    for study in [STUDY.to_string(), with_new_method()] {
        sandbox.write("study.toml", &study);
        sandbox.ok("run study.toml --shard 1/2 --out first");
        if study != STUDY {
            sandbox.refused("merge first second --out whole", &["different study", "method.Square"]);
        }
        sandbox.ok("run study.toml --shard 2/2 --out second");
        sandbox.ok("merge first second --out whole");
        assert_fresh(&sandbox, "whole", "");
    }
    assert_eq!(sandbox.read("whole/journal.log").lines().count(), 10 + 30);
}

#[test]
fn submit_counts_the_fits_in_unmerged_shards_and_a_task_refuses_a_later_edit() {
    let sandbox = Sandbox::with_study(STUDY);
    run_shards(&sandbox);
    let submit = "submit study.toml --jobs 2 --out runs/study --dry-run";
    sandbox.write("study.toml", STUDY.replace("[10, 20]", "[20, 10]"));
    assert_says(&sandbox.ok(submit).0, &["nothing to submit"]);

    sandbox.ok("merge runs/study --out runs/study");
    sandbox.write("study.toml", with_new_method());
    let (scripts, said) = sandbox.ok(submit);
    assert_says(&said, &["reusing 20 fits; computing 10 fits", "of Square: a new method"]);
    assert_says(&scripts, &["--array=1-2 ", "--as-submitted"]);
    sandbox.refused("run study.toml --shard 1/2 --as-submitted", &["edited since it was submitted", "method.Square"]);
}

/// As where a file system's locks do not reach between nodes.
#[cfg(unix)]
#[test]
fn two_writers_on_one_shard_do_no_harm() {
    let sandbox = Sandbox::with_study(STUDY);
    let mut first = sandbox.start("run study.toml --reps 1000000 --shard 1/1 --threads 1 --out shard", "shard");
    std::fs::remove_file(sandbox.path("shard/lock")).unwrap();
    let mut second = sandbox.start("run study.toml --reps 1000000 --shard 1/1 --threads 1 --out shard", "shard");
    let has_duplicate = || {
        let journal = sandbox.read("shard/journal.log");
        let mut seen = std::collections::HashSet::new();
        journal.lines().filter_map(|line| line.get(9..line.find('{')?)).any(|record| !seen.insert(record))
    };
    while !has_duplicate() {
        assert!(second.try_wait().unwrap().is_none(), "the second writer has ended");
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    for writer in [&mut first, &mut second] {
        writer.kill().unwrap();
        writer.wait().unwrap();
    }
    let reps = format!("--reps {}", sandbox.read("shard/journal.log").lines().count() / 6);
    sandbox.ok(&format!("run study.toml {reps} --shard 1/1 --out shard"));
    sandbox.ok("merge shard --out whole");
    assert_fresh(&sandbox, "whole", &reps);
}
