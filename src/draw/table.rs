//! The `table` DGP: rows whose columns are drawn by formula.

use schemars::JsonSchema;
use serde::Deserialize;

use super::columns::Columns;
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::error::Result;
use crate::limits;
use crate::memory::DataSize;
use crate::random::Rng;
use crate::traits::Dgp;

/// The row number, from 1, which formulas see and methods do not.
const INDEX: &str = "i";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The number of rows.
    observations: usize,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::columns::keys())
}

struct TableDgp {
    rows: usize,
    columns: Columns,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Dgp>> {
    let Config { observations } = settings.read()?;
    let rows = settings.within("observations", observations, 1..=limits::ROWS)?;
    let columns = Columns::read(settings, vec![INDEX.to_string()], &[INDEX], rows)?;
    if columns.names.len() == 1 {
        return Err(settings.error("", "there are no columns", "add some, as in `columns.x = \"normal(0, 1)\"`"));
    }
    Ok(Box::new(TableDgp { rows, columns }))
}

impl Dgp for TableDgp {
    fn columns(&self) -> Vec<String> {
        self.columns.names[1..].to_vec()
    }

    fn size(&self) -> Option<DataSize> {
        Some(DataSize::new(self.rows, self.columns.names.len(), "`dgp.observations`"))
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let mut table = Table::new(self.rows);
        table.insert(INDEX, (1..=self.rows).map(|row| row as f64).collect())?;
        self.columns.draw(&mut table, rng)?;
        table.remove(INDEX);
        Ok(Dataset::new(table))
    }
}
