//! The columns that `replications.csv` and `estimates.csv` share.

use indexmap::IndexSet;

use crate::data::write::optional_text;
use crate::traits::Estimate;

pub(crate) const COLUMNS: [&str; 10] =
    ["method", "parameter", "truth", "estimate", "se", "lower", "upper", "statistic", "critical", "status"];

/// The cells of [`COLUMNS`], then of the methods' own columns.
pub(crate) fn row_cells(method: &str, row: &Estimate, truth: Option<f64>, extra: &IndexSet<String>) -> Vec<String> {
    let mut cells = vec![method.to_string(), row.parameter.clone()];
    cells.extend([truth, row.estimate, row.se, row.lower, row.upper, row.statistic, row.critical].map(optional_text));
    cells.push(row.status().to_string());
    cells.extend(extra.iter().map(|column| optional_text(row.get(column))));
    cells
}
