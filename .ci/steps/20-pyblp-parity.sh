#!/usr/bin/env bash
set -euo pipefail
"$(.ci/python pyblp==1.3.0 pandas)/python" scripts/pyblp_parity.py --simetrics target/debug/simetrics --no-timing
"$(.ci/python pyblp==1.3.0 pandas)/python" scripts/pyblp_after_fit.py --simetrics target/debug/simetrics --no-timing
