#!/usr/bin/env bash
# Runs a study through the Slurm cluster that sbatch reaches, cancels a task midway, submits again,
# adds a method, and compares the results with a run on this machine alone. The scratch directory must be one that
# the nodes share: set TMPDIR on a cluster of more than one.
# Usage: scripts/check-slurm.sh PATH_TO_SIMETRICS
set -euo pipefail
program=$(realpath "$1")
study=$(realpath "$(dirname "$0")/../tests/studies/logit.toml")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

fail() {
  echo "FAILED: $1" >&2
  tail -n 20 "$out"/slurm/*.log >&2
  exit 1
}

# Waits up to a minute for a command to succeed.
await() {
  for _ in $(seq 1200); do
    "$@" && return
    sleep 0.05
  done
  fail "waited in vain for: $*"
}

# Both the shell and Slurm would make something else of this name, given the chance.
out="it's \$(a) 100%j run"
flags=("$study" --reps 450 --seed 3 --set dgp.markets=4000)
submit=("$program" submit "${flags[@]}" --jobs 3 --max-running 2 --time 5 --out "$out")
journal="$out/shards/2-of-3/journal.log"

"${submit[@]}" 2>first.txt
array=$(sed -n 's/.*as job array //p' first.txt)
await test -s "$journal"
scancel "${array}_2"
before=$(($(wc -l <"$journal") / 2))

# Asking again while other tasks are queued or running submits the cancelled one alone.
"${submit[@]}" --wait >tables.md 2>second.txt || fail "$(cat second.txt)"
grep -q 'submitted shard 2/3 as' second.txt || fail "not just shard 2 was resubmitted: $(cat second.txt)"
kept=$(sed -n 's/^resuming .*: \([0-9]*\) of 300 .*/\1/p' "$out/slurm/shard-2.log")
((before > 0 && kept >= before && kept < 300)) || fail "$before replications were stored, and ${kept:-none} kept"

"$program" run "${flags[@]}" --out alone >/dev/null 2>&1
cmp alone/replications.csv "$out/replications.csv" || fail "the merged replications differ"
cmp alone/tables.md tables.md || fail "the tables differ"
"$program" status "$out" | grep 'shard 2/3: 300 of 300, complete' >/dev/null || fail "status does not show the shard"
"${submit[@]}" 2>&1 >/dev/null | grep 'nothing to submit' >/dev/null || fail "a complete run was submitted again"

# A method that is added to the finished run is the only one that the tasks compute.
added=(--set method.Added.kind=gmm --set method.Added.linear=1)
"${submit[@]}" "${added[@]}" --wait >tables.md 2>third.txt || fail "$(cat third.txt)"
grep -q 'with 300 fits' <(grep '^computed' "$out/slurm/shard-1.log" | tail -n 1) || fail "shard 1 computed other fits"
"$program" run "${flags[@]}" "${added[@]}" --out alone >/dev/null 2>&1
cmp alone/replications.csv "$out/replications.csv" || fail "the replications differ after a method was added"
echo "Slurm: shard 2 was cancelled with $kept of 300 replications stored; the merged run equals one machine's"
