//! A study's `[replicates]` section: its place in the scorecard of `simetrics replicate`.

use schemars::JsonSchema;
use serde::Deserialize;

use super::{Filter, Names};
use crate::config::Settings;
use crate::error::Result;
use crate::limits;

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(default)]
pub(crate) struct Replicates {
    /// Studies that name the same paper stand together. By default the study's title.
    pub paper: Option<String>,
    /// The paper's tables and figures.
    pub tables: Vec<PaperTable>,
    /// The number of replications with `--quick`.
    pub quick: u32,
    /// Whether the paper stands after the others, with its own count of cells.
    pub apart: bool,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
pub(crate) struct PaperTable {
    /// The table's or figure's name in the paper.
    pub name: String,
    /// Which of the published cells are its own.
    #[serde(default)]
    pub only: Filter,
}

impl Default for Replicates {
    fn default() -> Self {
        Self { paper: None, tables: Vec::new(), quick: 10, apart: false }
    }
}

impl Replicates {
    /// Checks the section, and gives each factor the name of its column.
    pub(super) fn resolve(&mut self, settings: &Settings, names: &Names) -> Result<()> {
        settings.within("replicates.quick", self.quick, 1..=limits::REPLICATIONS)?;
        let checked = self.tables.iter_mut().try_for_each(|table| names.check(&mut table.only));
        checked.map_err(|error| settings.locate("replicates.tables", error))
    }
}
