#!/usr/bin/env bash
# Builds the wheel as `pip install .` does, and tests it in a clean environment outside the checkout, with no Rust.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python3 -m venv "$scratch/environment"
bin=$scratch/environment/bin
CARGO=$PWD/.ci/tested-cargo "$bin/pip" wheel --quiet --no-deps --wheel-dir "$scratch" .
cp -r --parents python/tests docs/python.md examples/*.ipynb "$scratch"

cd "$scratch"
export PATH=$bin:/usr/bin:/bin
pip install --quiet simetrics-*.whl
simetrics list >/dev/null
python -c 'import simetrics; simetrics.run("weak-instruments", reps=2).summary'

pip install --quiet --no-compile pytest pytest-xdist polars nbclient ipykernel
pytest --quiet --numprocesses 2 python/tests
for notebook in examples/*.ipynb; do
  jupyter execute "$notebook"
done
