#!/usr/bin/env bash
# Checks and times the dominance tests against NumPy and PySDTest, on one thread.
# SIMETRICS names a binary to use in place of a fresh release build.
set -euo pipefail
cd "$(dirname "$0")/.."
[ -n "${SIMETRICS:-}" ] || cargo build --release --quiet
bin=$(.ci/python numpy matplotlib pysdtest==0.0.21)
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1
exec "$bin/python" scripts/bench_inequalities.py "${SIMETRICS:-target/release/simetrics}"
