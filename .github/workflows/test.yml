name: Test

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, macos-latest, windows-latest]
    runs-on: ${{ matrix.os }}
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.10"
      - run: cargo test --locked
      - run: python -m pip install . pytest polars
      - run: python -m pytest python/tests

  # The other checks install Debian's packages.
  checks:
    runs-on: ubuntu-latest
    container: rust:bookworm
    env:
      # These two need files from outside the repository.
      CI_SKIP: rsimsum slurm
    steps:
      - uses: actions/checkout@v4
      - run: git config --global --add safe.directory "$PWD"
      - run: rustup component add rustfmt clippy
      - run: apt-get update && apt-get install -y python3-venv
      - run: .ci/run
