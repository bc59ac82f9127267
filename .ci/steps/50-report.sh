#!/usr/bin/env bash
# Opens report.html in Chromium, and compiles tables.tex with pdflatex.
set -euo pipefail
if ! { command -v chromium && command -v pdftotext && kpsewhich booktabs.sty; } >/dev/null 2>&1; then
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -qq -o DPkg::Lock::Timeout=600 --no-install-recommends \
    chromium fonts-liberation poppler-utils texlive-latex-recommended >/dev/null
fi
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
program=${CARGO_TARGET_DIR:-target}/debug/simetrics
"$program" run tests/studies/awkward.toml --out "$scratch/awkward" >/dev/null
"$program" run zeros-table3 --reps 3 --set dgp.markets=25 --out "$scratch/zeros-table3" >/dev/null
for run in "$scratch"/*; do
  python3 scripts/check_report.py "$run"
done
