//! `--shard`, `merge`, and what `submit` does without a cluster. `scripts/check-slurm.sh` uses a real one.

use crate::common::{Sandbox, texts};

const LOGIT: &str = include_str!("../studies/logit.toml");

fn with_shards(numbers: &[u32]) -> Sandbox {
    let sandbox = Sandbox::with_study(LOGIT);
    for number in numbers {
        sandbox.ok(&format!("run study.toml --shard {number}/3 --out s{number}"));
    }
    sandbox
}

#[test]
fn merged_shards_equal_one_run_and_duplicates_count_once() {
    let sandbox = with_shards(&[1, 2, 3]);
    sandbox.ok("run study.toml --out whole");
    assert!(sandbox.read("s2/tables.md").contains("PARTIAL, shard 2/3"));
    let (_, said) = sandbox.ok("merge s3 s1 s2 s1 --out merged");
    assert!(said.contains("merged 50 replications; 17 duplicates") && !said.contains("warning"), "{said}");
    for file in ["replications.csv", "summary.csv", "tables.tex"] {
        assert!(sandbox.read(&format!("merged/{file}")) == sandbox.read(&format!("whole/{file}")), "{file}");
    }
    assert!(sandbox.ok("run study.toml --reps 26 --out merged").1.contains("computed 2 replications"));
}

#[test]
fn missing_and_unfinished_shards_are_named() {
    let sandbox = with_shards(&[1]);
    sandbox.ok("run study.toml --shard 3/3 --time-limit 0 --out s3");
    let output = sandbox.command("merge s1 s3 --out merged").output().unwrap();
    let (tables, message) = texts(&output);
    assert_eq!(output.status.code(), Some(1));
    assert!(message.contains("17 of 50 replications; missing: shard 2/3; unfinished: shard 3/3"), "{message}");
    assert!(tables.contains("PARTIAL"));
    sandbox.ok("run study.toml --shard 2/3 --out s2");
    sandbox.ok("run study.toml --shard 3/3 --out s3");
    assert!(sandbox.ok("merge s2 s3 --out merged").1.contains("merged 33 replications"));
}

#[test]
fn what_does_not_belong_together_is_refused() {
    let sandbox = with_shards(&[1]);
    sandbox.ok("run study.toml --shard 2/3 --seed 2 --out other");
    sandbox.refused("merge s1 other --out merged", &["other", "different study", "`seed` was 1 and is now 2"]);
    assert!(!sandbox.path("merged").exists());
    sandbox.refused("merge s1 nowhere --out merged", &["nowhere", "not a run directory"]);
    sandbox.refused("merge s1 --out s1", &["holds shard 1/3"]);
    sandbox.refused("run study.toml --shard 2/3 --out s1", &["holds shard 1/3, not shard 2/3"]);
    for shard in ["0/3", "4/3", "1", "1/0"] {
        sandbox.refused(&format!("run study.toml --shard {shard}"), &["I from 1 to N"]);
    }
}

#[test]
fn a_duplicate_with_other_results_is_reported() {
    let sandbox = with_shards(&[1, 2, 3]);
    sandbox.ok("run study.toml --shard 1/3 --out other");
    let altered = |line: &str| {
        let body = line[9..].replacen("\"values\":[-", "\"values\":[", 1);
        format!("{:08x} {body}\n", crc32fast::hash(body.as_bytes()))
    };
    sandbox.write("other/journal.log", sandbox.read("s1/journal.log").lines().map(altered).collect::<String>());
    assert!(sandbox.ok("merge s1 s2 s3 other --out merged").1.contains("17 duplicates have other results"));
}

#[test]
fn status_shows_the_shards_inside_a_directory() {
    let sandbox = Sandbox::with_study(LOGIT);
    sandbox.ok("run study.toml --shard 1/2");
    let (status, _) = sandbox.ok("status runs/study");
    assert!(status.contains("shard 1/2: 25 of 25, complete") && status.contains("shard 2/2: 0 of 25"), "{status}");
    sandbox.ok("run study.toml --shard 2/2");
    sandbox.ok("merge runs/study --out runs/study");
    assert!(sandbox.ok("status runs/study").0.contains("Complete: 50 of 50"));
}

#[test]
fn a_dry_run_lists_only_unfinished_shards_and_writes_nothing() {
    let sandbox = Sandbox::with_study(LOGIT);
    let submit = "submit study.toml --jobs 4 --out out --dry-run --partition p --account a --time 5 --mem 1G --cpus 3";
    let (said, _) = sandbox.ok(submit);
    for part in
        ["--partition=p --account=a --time=5 --mem=1G", "--array=1-4 --cpus-per-task=3", "--dependency=afterany:"]
    {
        assert!(said.contains(part), "{part}\n{said}");
    }
    assert!(!sandbox.path("out").exists());
    sandbox.ok("run study.toml --shard 2/4 --out out/shards/2-of-4");
    assert!(sandbox.ok(submit).0.contains("--array=1,3-4 "));
    sandbox.refused("submit study.toml --jobs 5 --out out --dry-run", &["give --jobs 4"]);
}

#[test]
#[cfg(unix)]
fn the_batch_script_keeps_users_text_as_text() {
    let sandbox = Sandbox::with_study(LOGIT);
    let (title, out) = ("it's $(touch bad) `touch bad`\n#SBATCH --x", "o'u t$(touch bad)");
    let mut submit = sandbox.command("submit study.toml --jobs 2 --seed 5 --dry-run");
    submit.args(["--set", &format!("title={}", serde_json::json!(title)), "--out", out]);
    let said = texts(&submit.output().unwrap()).0;
    let script = said.split("\nsbatch ").next().unwrap();
    let ran = std::process::Command::new("sh").args(["-c", script]).env("SLURM_ARRAY_TASK_ID", "2").output().unwrap();
    assert!(ran.status.success() && !sandbox.path("bad").exists(), "{}", texts(&ran).1);
    let manifest: serde_json::Value =
        serde_json::from_str(&sandbox.read(&format!("{out}/shards/2-of-2/manifest.json"))).unwrap();
    assert_eq!((&manifest["presentation"]["title"], &manifest["seed"]), (&title.into(), &5.into()));
}

#[test]
fn without_slurm_submit_says_so_and_writes_nothing() {
    let sandbox = Sandbox::with_study(LOGIT);
    let output =
        sandbox.command("submit study.toml --jobs 2 --out out").env("PATH", sandbox.path("none")).output().unwrap();
    assert!(!output.status.success() && texts(&output).1.contains("login node of a Slurm cluster"));
    assert!(!sandbox.path("out").exists());
}
