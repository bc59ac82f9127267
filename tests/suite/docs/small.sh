# The commands that the manual's blocks see: the program under test, held to small sizes.

simetrics() {
  local words=() small=()
  while (($#)); do
    case $1 in
      --reps) shift ;;
      --quick) ;;
      # An unfinished run is no failure at a time limit.
      --until-mcse) words+=("$1"); small=(--time-limit 1s) ;;
      *) words+=("$1") ;;
    esac
    shift
  done
  case ${words[0]} in
    run) small+=(--reps 2) ;;
    submit) small=(--dry-run) ;;
    # Naming a study keeps it from running them all.
    replicate) small=(--reps 2 dominance-tables3-6) ;;
  esac
  "$SIMETRICS" "${words[@]}" ${small[@]+"${small[@]}"}
}

# `cargo run` is the program. This test is part of `cargo test`, and scripts/check-install.sh covers `cargo install`.
cargo() {
  case "$*" in
    "run --release -- "*) simetrics "${@:4}" ;;
    test | "install "*) ;;
    *) echo "the test of the manual does not run: cargo $*" >&2; return 1 ;;
  esac
}
