//! The `table` DGP: rows whose columns are drawn by formula.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::columns::Columns;
use crate::config::{Keys, Settings};
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::limits;
use crate::memory::DataSize;
use crate::random::Rng;
use crate::traits::Dgp;

/// The row number, from 1, which formulas see and methods do not.
const INDEX: &str = "i";

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// The number of rows. With a template, its first so many; by default all.
    observations: Option<usize>,
    /// A data file whose rows and columns every replication starts from.
    template: Option<String>,
    /// Columns by formula that are drawn once, and are the same in every replication.
    #[serde(default)]
    fixed_columns: IndexMap<String, String>,
    /// Decides the draws of `fixed_columns`. 1 by default.
    fixed_seed: Option<u64>,
    /// A formula that must hold in a row for the methods to see it, as in `period > 50` after a burn-in.
    keep: Option<String>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>().and(super::columns::keys())
}

struct TableDgp {
    /// The columns that are the same in every replication.
    fixed: Table,
    columns: Columns,
    keep: Option<Formula>,
}

pub(crate) fn build(settings: &Settings) -> Result<Box<dyn Dgp>> {
    let config: Config = settings.read()?;
    let mut fixed = match &config.template {
        Some(file) => {
            let template = settings.template("template", file)?;
            let rows = config.observations.unwrap_or(template.rows());
            template.select(&(0..settings.within("observations", rows, 1..=template.rows())?).collect::<Vec<_>>())
        }
        None => {
            let rows = config.observations.ok_or_else(|| settings.missing("observations"))?;
            Table::new(settings.within("observations", rows, 1..=limits::ROWS)?)
        }
    };
    if fixed.has(INDEX) {
        let fix = "give it another name in the file";
        return Err(settings.error("template", format!("the DGP makes the column `{INDEX}` itself"), fix));
    }
    let rows = fixed.rows();
    let given = [INDEX].into_iter().chain(fixed.names()).map(String::from).collect();
    let once = Columns::of_formulas(settings, "fixed_columns", &config.fixed_columns, given, &[INDEX], rows)?;
    let columns = Columns::read(settings, once.names.clone(), &[INDEX], rows)?;
    if columns.names.len() == 1 {
        return Err(settings.error("", "there are no columns", "add some, as in `columns.x = \"normal(0, 1)\"`"));
    }
    let keep = config.keep.map(|text| settings.compile("keep", &text, &columns.names, true)).transpose()?;

    let seed = settings.or_default("fixed_seed", config.fixed_seed, 1);
    if config.fixed_columns.is_empty() {
        settings.no_effect(&["fixed_seed"], "there are no `fixed_columns`");
    } else {
        number_rows(&mut fixed)?;
        once.draw_once(&mut fixed, seed).map_err(|error| settings.locate("fixed_columns", error))?;
    }
    Ok(Box::new(TableDgp { fixed, columns, keep }))
}

fn number_rows(table: &mut Table) -> Result<()> {
    table.insert(INDEX, (1..=table.rows()).map(|row| row as f64).collect())
}

impl Dgp for TableDgp {
    fn columns(&self) -> Vec<String> {
        self.columns.names[1..].to_vec()
    }

    fn size(&self) -> Option<DataSize> {
        Some(DataSize::new(self.fixed.rows(), self.columns.names.len(), "`dgp.observations`"))
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let mut table = self.fixed.clone();
        number_rows(&mut table)?;
        self.columns.draw(&mut table, rng)?;
        if let Some(keep) = &self.keep {
            let holds = keep.draw(&table, rng).map_err(|error| error.at("`keep`"))?;
            table = table.select(&(0..holds.len()).filter(|&row| holds[row] != 0.0).collect::<Vec<_>>());
            if table.rows() == 0 {
                return Err(Error::input("`keep` holds in no row").hint("loosen it"));
            }
        }
        table.remove(INDEX);
        Ok(Dataset::new(table))
    }
}
