#!/usr/bin/env bash
# The expected figures are GPL data, so they are read in place from outside the repository.
set -euo pipefail
data=${RSIMSUM_DATA:-../shared/data/rsimsum}
if [ ! -d "$data" ]; then
  echo "set RSIMSUM_DATA to the folder that scripts/check_rsimsum.py describes, or put rsimsum in CI_SKIP" >&2
  exit 1
fi
python3 scripts/check_rsimsum.py target/debug/simetrics "$data"
