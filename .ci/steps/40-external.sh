#!/usr/bin/env bash
# Runs the examples. PyBLP and R must give the numbers that `gmm` gives.
set -euo pipefail

if ! command -v Rscript >/dev/null; then
  apt=(apt-get -o DPkg::Lock::Timeout=600 -qq)
  [ "$(id -u)" = 0 ] || apt=(sudo "${apt[@]}")
  "${apt[@]}" update
  DEBIAN_FRONTEND=noninteractive "${apt[@]}" install -y --no-install-recommends r-base-core
fi
bin=$(.ci/python pyblp pandas)
export PATH="$bin:$PATH"
built="${CARGO_TARGET_DIR:-target}/debug"
out=$(mktemp -d)
trap 'rm -rf "$out"' EXIT

"$built/simetrics" run examples/external/pyblp.toml --allow-external --reps 4 --out "$out/pyblp"
python3 scripts/compare_methods.py "$out/pyblp" GMM PyBLP 1e-5

"$built/simetrics" run examples/external/logit.toml --allow-external --reps 20 --out "$out/logit"
python3 scripts/compare_methods.py "$out/logit" GMM R 1e-9

"$built/simetrics" run examples/external/garch.toml --allow-external --reps 20 --out "$out/garch"
grep -qx '0.9,Mean,beta.1,failure_rate,0,0,20' "$out/garch/summary.csv"
