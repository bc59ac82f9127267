#!/usr/bin/env bash
set -euo pipefail
bash scripts/check-install.sh
