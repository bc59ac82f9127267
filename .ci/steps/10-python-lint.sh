#!/usr/bin/env bash
set -euo pipefail
bin=$(.ci/python ruff mypy numpy)
mapfile -t files < <(git ls-files '*.py')
"$bin/ruff" check "${files[@]}"
"$bin/ruff" format --check "${files[@]}"
"$bin/mypy" --strict --ignore-missing-imports "${files[@]}"
