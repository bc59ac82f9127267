//! `submit` against scripts that stand in for `sbatch` and `squeue`. `scripts/check-slurm.sh` uses the real ones.
#![cfg(unix)]

use std::os::unix::fs::PermissionsExt;
use std::process::Output;

use crate::common::{Sandbox, texts};

/// Like the real one, it takes the last cluster that is named, and names it after the id.
const SBATCH: &str = r#"#!/bin/sh
echo "$*" >> submitted
cluster=${SBATCH_CLUSTERS:-${SLURM_CLUSTERS:-}}
for word; do
  case $word in
    --clusters=*) cluster=${word##*[=,]} ;;
    -M*) cluster=${word##*[M,]} ;;
    --array=1-12) echo "sbatch: error: Invalid job array specification" >&2; exit 1 ;;
  esac
done
id=$(($(wc -l < submitted) + 100))
case $* in
  *--array=*) printf '%s 1 PENDING\n%s 2 PENDING\n' $id $id ;;
  *) echo "$id N/A PENDING" ;;
esac >> "queue$cluster"
echo "$id${cluster:+;$cluster}"
"#;

const SQUEUE: &str = r#"#!/bin/sh
cluster=${SLURM_CLUSTERS:-}
for word; do case $word in --clusters=*) cluster=${word#*=} ;; esac; done
[ -z "$cluster" ] || echo "CLUSTER: $cluster"
cat "queue$cluster" 2>/dev/null || true
"#;

fn cluster() -> Sandbox {
    let sandbox = Sandbox::with_study(include_str!("../studies/logit.toml"));
    for (name, script) in [("sbatch", SBATCH), ("squeue", SQUEUE)] {
        sandbox.write(name, script);
        std::fs::set_permissions(sandbox.path(name), PermissionsExt::from_mode(0o755)).unwrap();
    }
    sandbox
}

fn on(sandbox: &Sandbox, line: &str, variable: Option<(&str, &str)>) -> Output {
    let path = format!("{}:{}", sandbox.path("").display(), std::env::var("PATH").unwrap());
    sandbox.command(line).env("PATH", path).envs(variable).output().unwrap()
}

#[test]
fn jobs_on_another_cluster_are_followed_and_never_submitted_twice() {
    for (flag, variable) in [
        ("--sbatch=--clusters=smp", None),
        ("--sbatch=-Mgpu,smp", None),
        ("", Some(("SBATCH_CLUSTERS", "smp"))),
        ("", Some(("SLURM_CLUSTERS", "smp"))),
    ] {
        let sandbox = cluster();
        let submit = "submit study.toml --jobs 2 --out out";
        let said = texts(&on(&sandbox, &format!("{submit} {flag}"), variable)).1;
        assert!(said.contains("job array 101 on smp"), "{said}");
        let merge = sandbox.read("submitted").lines().last().unwrap().to_string();
        assert!(merge.contains("afterany:101,") && merge.contains(" --clusters=smp /"), "{merge}");

        // Later commands find the jobs with the flag or without it.
        assert!(on(&sandbox, &format!("{submit} {flag}"), variable).status.success());
        assert!(on(&sandbox, submit, None).status.success());
        assert_eq!(sandbox.read("submitted").lines().count(), 2);
        assert!(texts(&on(&sandbox, "status out", None)).0.contains("shard 2/2: 0 of 25, pending"));
    }
}

#[test]
fn a_refused_submission_leaves_nothing_behind() {
    let sandbox = cluster();
    assert!(texts(&on(&sandbox, "submit study.toml --jobs 12 --out new", None)).1.contains("Invalid job array"));
    assert!(!sandbox.path("new").exists());

    sandbox.ok("run study.toml --reps 2 --out out");
    let journal = sandbox.read("out/journal.log");
    assert!(!on(&sandbox, "submit study.toml --jobs 12 --out out", None).status.success());
    assert!(!sandbox.path("out/shards").exists() && !sandbox.path("out/slurm").exists());
    assert_eq!(sandbox.read("out/journal.log"), journal);
    assert!(on(&sandbox, "submit study.toml --jobs 2 --out out", None).status.success());
}

#[test]
fn the_array_can_be_throttled_and_not_broken() {
    let sandbox = cluster();
    let submit = "submit study.toml --jobs 20 --out out --dry-run";
    let said = sandbox.ok(&format!("{submit} --max-running 5 --sbatch=--wait-all-nodes=1 --sbatch=-C --sbatch=avx")).0;
    assert!(said.contains("--array=1-20%5 ") && said.matches("--array").count() == 1, "{said}");
    for option in ["--array=1-20%5", "-a1-3", "--arr=1", "--wrap=true", "-W", "--test-only", "long"] {
        sandbox.refused(&format!("{submit} --sbatch={option}"), &[option]);
    }
    assert!(sandbox.ok(&format!("{submit} --sbatch=--job-name=mine")).1.contains("has no effect"));
}
