#!/usr/bin/env bash
set -euo pipefail
"$(.ci/python pandas)/python" scripts/check_dominicks.py target/debug/simetrics
