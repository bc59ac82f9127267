#!/usr/bin/env bash
set -euo pipefail
bin=$(.ci/python ruff mypy numpy pandas-stubs)
mapfile -t files < <(git ls-files '*.py' '*.ipynb')
"$bin/ruff" check "${files[@]}"
"$bin/ruff" format --check "${files[@]}"
mapfile -t sources < <(git ls-files '*.py' ':!python/tests')
"$bin/mypy" --strict --ignore-missing-imports "${sources[@]}"
