#!/usr/bin/env bash
set -euo pipefail
"$(.ci/python jsonschema)/python" tests/check_schema.py
