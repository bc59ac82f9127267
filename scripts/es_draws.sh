#!/usr/bin/env bash
# Shows how the ES cells of zeros-table3 that differ from the paper move with the integration draws.
# Like the paper, each run uses one vector of 1000 random draws in the DGP and in the estimator.
# Usage: scripts/es_draws.sh [SIMETRICS]
set -euo pipefail
program=${1:-simetrics}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
echo "draws,intercept,markets,method,parameter,measure,value,mcse,n"
for draws in 1 2 3 4 5 6 7 8; do
  rule="{ rule = 'monte-carlo', size = 1000, seed = $draws }"
  "$program" run zeros-table3 --reps 500 --out "$work/$draws" \
    --set dgp.markets=25 --sweep constants.intercept=-12,-13 \
    --set "method={ ES = { kind = 'gmm', zeros = 'drop' } }" \
    --set "dgp.integration=$rule" --set "model.integration=$rule" >/dev/null 2>&1
  grep -E ',ES,sigma.x,(bias|sd),' "$work/$draws/summary.csv" | sed "s/^/$draws,/"
done
