//! The examples at the foot of each `--help`.

pub(super) const FIRST: &str = "\
Examples:
  # Reproduce a published table
  simetrics run zeros-table3 --reps 100
  # Reproduce every paper, at a reduced size
  simetrics replicate --quick
  # Start a study of your own
  simetrics show weak-instruments > mine.toml
  simetrics run mine.toml
  # Run its methods on your data
  simetrics estimate mine.toml --data mine.csv --out estimates";

pub(super) const RUN: &str = "\
Examples:
  # A first look, and then the rest
  simetrics run zeros-table3 --reps 100
  simetrics run zeros-table3
  # Pin one factor, and sweep a tuning value
  simetrics run zeros-table3 --set dgp.markets=50 --sweep method.Bound.r_bar=10,25,50
  # Take the fits that another run already has
  simetrics run mine.toml --out new --reuse old
  # Go on until each bias is precise, for an hour at most
  simetrics run mine.toml --reps 100 --until-mcse bias=0.005 --time-limit 1h
  # Look into one replication
  simetrics run mine.toml --only-rep 17 --scenario 2";

pub(super) const REPLICATE: &str = "\
Examples:
  # A reduced run, and then the rest
  simetrics replicate --quick
  simetrics replicate
  # Two studies only
  simetrics replicate zeros-table3 dominance-tables1-2 --out two";

pub(super) const LIST: &str = "\
Examples:
  # The studies of one paper
  simetrics list | grep Andrews";

pub(super) const SHOW: &str = "\
Examples:
  # Copy a study to edit
  simetrics show weak-instruments > mine.toml";

pub(super) const CHECK: &str = "\
Examples:
  # Validate, and time it for 16 threads
  simetrics check mine.toml --threads 16
  # See what an edit leaves to compute
  simetrics check mine.toml --out runs/mine
  # Only validate
  simetrics check mine.toml --pilot 0";

pub(super) const SIMULATE: &str = "\
Examples:
  # The data of replication 17, with 50 markets
  simetrics simulate zeros-table3 --rep 17 --set dgp.markets=50 --out data.csv";

pub(super) const ESTIMATE: &str = "\
Examples:
  # Every method of a study
  simetrics estimate dominance-tables1-2 --data mine.csv --out tests
  # One method, with a setting changed
  simetrics estimate scanner-bound --data sales.dta --method Bound --set method.Bound.r_bar=20 --out estimates
  # How the estimates depend on a tuning value
  simetrics estimate scanner-bound --data sales.csv --sweep method.Bound.r_bar=5,10,20 --out sensitivity";

pub(super) const CALIBRATE: &str = "\
Examples:
  # Which r_bar does best on markets like yours
  simetrics calibrate scanner-bound --data sales.csv --method Bound --out calibrated
  simetrics run calibrated/study.toml --out tuning";

pub(super) const SUMMARIZE: &str = "\
Examples:
  # Bias, coverage and the rest, by estimator and sample size
  simetrics summarize results.csv --estimate b --se se --method estimator --truth 0.5 --by size --out summary
  # Rejection rates at three levels, from p-values
  simetrics summarize tests.csv --p-value p --method test --measures rejection.01,rejection.10 --out summary
  # A run's own file, with differences from one method
  simetrics summarize run/replications.csv --baseline method=OLS --out summary";

pub(super) const SUBMIT: &str = "\
Examples:
  # Fifty jobs of half an hour; the same command resubmits what is unfinished
  simetrics submit zeros-table3 --jobs 50 --time 30 --out table3
  # Only print the batch scripts
  simetrics submit zeros-table3 --jobs 50 --out table3 --dry-run";

pub(super) const MERGE: &str = "\
Examples:
  # Two shards, computed apart
  simetrics run mine.toml --shard 1/2 --out first
  simetrics run mine.toml --shard 2/2 --out second
  simetrics merge first second --out whole";

pub(super) const REPORT: &str = "\
Examples:
  # Tables and figures from what is stored so far
  simetrics report runs/zeros-table3";

pub(super) const STATUS: &str = "\
Examples:
  # How far a run has come, even while it runs
  simetrics status runs/zeros-table3";

pub(super) const PRUNE: &str = "\
Examples:
  # See what earlier versions of the study have left, and then remove it
  simetrics prune runs/mine --dry-run
  simetrics prune runs/mine";

pub(super) const IOTA: &str = "\
Examples:
  # The paper's table and figure
  simetrics iota --figure iota.svg
  # For your own sales and market sizes
  simetrics iota --epsilon 0.05 --consumers 2000,8000";

pub(super) const SCHEMA: &str = "\
Examples:
  # Save it, and begin a TOML study with the line `#:schema ./study.schema.json`
  simetrics schema > study.schema.json";

pub(super) const COMPLETIONS: &str = "\
Examples:
  # Bash and fish
  simetrics completions bash > ~/.local/share/bash-completion/completions/simetrics
  simetrics completions fish > ~/.config/fish/completions/simetrics.fish
  # Zsh, into a folder of $fpath
  simetrics completions zsh > ~/.zfunc/_simetrics";
