//! `[dgp.columns]`: columns drawn by formula, each from those before it.

use indexmap::IndexMap;
use serde::Deserialize;

use crate::config::Settings;
use crate::data::Table;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::limits;
use crate::random::Rng;

#[derive(Deserialize)]
struct Config {
    #[serde(default)]
    columns: IndexMap<String, String>,
}

pub(super) struct Columns {
    formulas: Vec<(String, Formula)>,
    /// The given columns, then the new ones.
    pub names: Vec<String>,
}

impl Columns {
    /// `given` are there before the first formula; a formula may replace one, unless it is `reserved`.
    pub fn read(settings: &Settings, given: Vec<String>, reserved: &[&str], rows: usize) -> Result<Self> {
        let config: Config = settings.read()?;
        let (mut names, mut formulas) = (given, Vec::new());
        let count = names.len() + config.columns.len();
        if count > limits::COLUMNS || rows.saturating_mul(count) > limits::CELLS {
            let cause = format!(
                "{rows} rows of {count} columns pass the limit of {} columns or {} cells",
                limits::COLUMNS,
                limits::CELLS
            );
            return Err(settings.error("columns", cause, "use fewer rows or columns"));
        }
        for (name, text) in &config.columns {
            let key = format!("columns.{name}");
            if reserved.contains(&name.as_str()) {
                return Err(settings.error(
                    &key,
                    format!("the DGP makes the column `{name}` itself"),
                    "choose another name",
                ));
            }
            let is_later = |used: &&str| config.columns.contains_key(*used) && !names.iter().any(|name| name == used);
            let formula =
                settings.compile(&key, text, &names, true).map_err(|error| {
                    match crate::formula::names_in(text).find(is_later) {
                        Some(later) => settings.error(
                            &key,
                            format!("`{later}` is used before it is drawn"),
                            format!("move `{later}` above `{name}`"),
                        ),
                        None => error,
                    }
                })?;
            formulas.push((name.clone(), formula));
            if !names.contains(name) {
                names.push(name.clone());
            }
        }
        Ok(Self { formulas, names })
    }

    pub fn draw(&self, table: &mut Table, rng: &mut Rng) -> Result<()> {
        self.formulas.iter().try_for_each(|(name, formula)| {
            let values = formula.draw(table, rng).map_err(|error: Error| error.at(format!("column `{name}`")))?;
            table.insert(name, values)
        })
    }
}
