#!/usr/bin/env bash
# Installs simetrics from a git URL and from the output of `cargo package`, and uses each in an empty directory.
# The git URL gives the last commit, and the package gives the files as they are.
set -euo pipefail
cd "$(dirname "$0")/.."
repository=$PWD
mkdir -p "${CARGO_TARGET_DIR:=target}/debug"
CARGO_TARGET_DIR=$(cd "$CARGO_TARGET_DIR" && pwd)
export CARGO_TARGET_DIR

# Sharing the target directory saves building the dependencies, but an install replaces the program there.
scratch=$(mktemp -d)
built=$CARGO_TARGET_DIR/debug/simetrics
[ ! -e "$built" ] || mv "$built" "$scratch/built"
trap 'rm -f "$built"; [ ! -e "$scratch/built" ] || mv "$scratch/built" "$built"; rm -rf "$scratch"' EXIT

# Settings of its own make the crate quick to build, and keep cargo from taking it for the working tree's.
install() {
  local root=$scratch/$1 own=profile.dev.package.simetrics
  shift
  cargo install --quiet --debug --locked --root "$root" "$@" \
    --config "$own.opt-level=0" --config "$own.debug=false" --config "$own.incremental=false"
}

use() (
  echo "using the program from $1"
  PATH=$scratch/$1/bin:$PATH
  cd "$(mktemp -d "$scratch/empty.XXXX")"
  diff <(simetrics list | cut -d' ' -f1 | sort) <(basename -s .toml "$repository"/configs/*.toml | sort)
  simetrics run weak-instruments --reps 20 >first.md
  rm runs/weak-instruments/report.html
  simetrics report runs/weak-instruments | diff first.md -
  test -s runs/weak-instruments/report.html
  # These two need files that are built in: published figures, and a template of markets.
  simetrics replicate dominance-tables3-6 --reps 1 >/dev/null
  grep -q 'Published cells: [1-9]' runs/scorecard.md
  simetrics simulate zeros-table6 --rep 1 --out data.csv
  test -s data.csv
)

install git --git "file://$repository" --rev "$(git rev-parse HEAD)"
use git

cargo package --quiet --locked --no-verify --allow-dirty --target-dir "$scratch/target"
mkdir "$scratch/source"
# -m dates the files now, so that no earlier build passes for theirs.
tar -xmzf "$scratch"/target/package/simetrics-*.crate -C "$scratch/source" --strip-components 1
install package --path "$scratch/source"
rm -r "$scratch/source"
use package
echo "both installs work"
