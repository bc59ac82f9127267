name: Build

on:
  push:
    tags: ["v*"]
  workflow_dispatch:

permissions:
  contents: read

jobs:
  build:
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
      - uses: PyO3/maturin-action@v1
        with:
          args: --release --out dist
          manylinux: auto
      # The wheel holds the program, so one build gives both.
      - name: Take the program from the wheel, and try it
        shell: bash
        run: |
          python -m zipfile -e dist/*.whl unpacked
          mkdir program
          cp unpacked/*.data/scripts/simetrics* LICENSE program
          chmod +x program/simetrics*
          program/simetrics run weak-instruments --reps 20
      - uses: actions/upload-artifact@v4
        with:
          name: wheel-${{ runner.os }}-${{ runner.arch }}
          path: dist
      - uses: actions/upload-artifact@v4
        with:
          name: simetrics-${{ runner.os }}-${{ runner.arch }}
          path: program
