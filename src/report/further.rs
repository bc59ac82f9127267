//! The further tables of `estimate`, such as `products.csv`.

use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::Path;

use indexmap::IndexSet;

use crate::data::write::CsvFile;
use crate::error::Result;
use crate::run::engine::Estimation;

/// The tables that some estimates have and others lack.
const OCCASIONAL: [&str; 6] = ["elasticities", "elasticities_to", "diversion", "products", "effects", "covariance"];

/// Writes one file for each name, with the columns that any method has. Each row starts with its estimation's levels
/// of the `factors`, and its method. Returns notes on the files that it found in the way.
pub(super) fn write(
    directory: &Path,
    factors: &[String],
    estimations: &[(&[String], &Estimation)],
) -> Result<Vec<String>> {
    let tables = || estimations.iter().flat_map(|&(levels, of)| of.tables.iter().map(move |table| (levels, of, table)));
    let names: IndexSet<&str> = tables().map(|(.., (name, _))| name.as_str()).collect();
    let mut notes = Vec::new();
    for name in OCCASIONAL.into_iter().filter(|name| !names.contains(name)) {
        if is_ours(&directory.join(format!("{name}.csv"))) {
            notes.push(format!("{name}.csv was there already, and does not belong to these estimates."));
        }
    }
    for name in names {
        let path = directory.join(format!("{name}.csv"));
        // `products.csv` is a likely name for the user's own data.
        if path.is_file() && !is_ours(&path) {
            notes.push(format!("{name}.csv was not written, since another file has that name; choose another --out."));
            continue;
        }
        let named = || tables().filter(|(.., (own, _))| own == name);
        let columns: IndexSet<&str> = named().flat_map(|(.., (_, table))| table.names()).collect();
        let header = factors.iter().map(String::as_str).chain(["method"]).chain(columns.iter().copied());
        let mut file = CsvFile::create(&path, header)?;
        for (levels, estimation, (_, table)) in named() {
            let own: Vec<_> = columns.iter().map(|column| table.column(column).ok()).collect();
            for row in 0..table.rows() {
                let cells = own.iter().map(|column| column.map(|column| column.text(row)).unwrap_or_default());
                file.row(levels.iter().chain([&estimation.method]).cloned().chain(cells))?;
            }
        }
        file.finish()?;
    }
    Ok(notes)
}

/// Whether a file's header has the column `method`, as all that are written here do.
fn is_ours(path: &Path) -> bool {
    let mut header = String::new();
    let read = File::open(path).and_then(|file| BufReader::new(file.take(1 << 16)).read_line(&mut header));
    read.is_ok() && header.split(',').any(|column| column == "method")
}
