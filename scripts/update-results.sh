#!/usr/bin/env bash
# Runs the built-in studies at full size, and copies their small outputs and the scorecard to results/.
#   scripts/update-results.sh [DIR]
# The runs go to DIR, runs/ by default, and resume there: after a change to the numerical code, give an empty one.
# SIMETRICS names a binary to use in place of a fresh release build.
set -euo pipefail
cd "$(dirname "$0")/.."
runs=${1:-runs}
[ -n "${SIMETRICS:-}" ] || cargo build --release --quiet
simetrics=${SIMETRICS:-target/release/simetrics}

"$simetrics" replicate --out "$runs"
for study in entry-game interval-outcome merger-accuracy ordered-choice ordinary-designs revealed-preference solvers sweep-kappa sweep-r-bar weak-instruments; do
  "$simetrics" run "$study" --out "$runs/$study" >/dev/null
done

rm -rf results
mkdir results
cp "$runs"/scorecard.{md,csv} results
for run in "$runs"/*/; do
  kept=results/$(basename "$run")
  mkdir "$kept"
  # Plots of every replication are too large to keep, and times depend on what else the machine was doing.
  (cd "$run" && find . -maxdepth 2 \( -name '*.svg' -size -100k -o -name manifest.json -o -name tables.md \
    -o -name summary.csv -o -name comparison.csv \) -print0 | xargs -0 cp --parents -t "$OLDPWD/$kept")
done
