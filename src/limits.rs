//! Sizes past which input is refused at once. `docs/studies.md` lists them.

pub(crate) const STUDY_BYTES: u64 = 1 << 20;
pub(crate) const STUDY_NESTING: usize = 32;
pub(crate) const FORMULA_CHARACTERS: usize = 10_000;
pub(crate) const FORMULA_NESTING: usize = 200;
pub(crate) const SCENARIOS: usize = 10_000;
pub(crate) const METHODS: usize = 100;
/// The parameters that `summarize` takes from a column.
pub(crate) const PARAMETERS: usize = 10_000;
pub(crate) const REPLICATIONS: u32 = 10_000_000;
pub(crate) const THREADS: usize = 1024;
pub(crate) const ROWS: usize = 20_000_000;
pub(crate) const COLUMNS: usize = 2_000;
pub(crate) const CELLS: usize = 500_000_000;
pub(crate) const DATA_BYTES: u64 = 4 << 30;
/// What a gzip file or a workbook may hold once it is decompressed.
pub(crate) const DECOMPRESSED_BYTES: u64 = 2 << 30;
/// The `estimates.csv` of an external program.
pub(crate) const REPLY_BYTES: u64 = 16 << 20;
pub(crate) const CONSUMERS: f64 = 1e12;
pub(crate) const NODES: usize = 200_000;
pub(crate) const GAUSS_HERMITE_SIZE: usize = 100;
/// Products times integration nodes in one market, which is held in memory whole.
pub(crate) const MARKET_CELLS: usize = 100_000_000;
pub(crate) const RANDOM_COEFFICIENTS: usize = 50;
pub(crate) const R_BAR: usize = 1_000;
pub(crate) const CUBES: usize = 20_000_000;
/// Fixed effects under joint cubes, where they are all solved for at once.
pub(crate) const EFFECTS: usize = 5_000;
/// With more than that, the effects of all factors but the largest, which separate cubes eliminate.
pub(crate) const FURTHER_EFFECTS: usize = 2_000;
pub(crate) const RESAMPLES: usize = 100_000;
pub(crate) const STARTS: usize = 10_000;
/// The iterations of one chain, and the draws that are reweighted.
pub(crate) const POSTERIOR_DRAWS: usize = 100_000;
pub(crate) const POLYNOMIAL_TERMS: usize = 5_000;
