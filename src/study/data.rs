//! Reads the user's files as a study's `[data]` section asks.

use std::path::Path;

use super::{Study, scenario};
use crate::cleaning::Recipe;
use crate::config::{Cleaning, Node, Settings};
use crate::data::{Dataset, ReadOptions};
use crate::error::Result;
use crate::formula::Constants;

impl Study {
    /// Reads a data file, and a file of agents if there is one, as `estimate` does. Each table's
    /// [`notes`](crate::Table::notes) say which rows were dropped.
    ///
    /// # Errors
    /// If a file cannot be read, or does not fit the `[data]` section.
    pub fn read_data(&self, data: impl AsRef<Path>, agents: Option<&Path>) -> Result<Dataset> {
        self.read_data_with(data.as_ref(), agents, &ReadOptions::default())
    }

    /// `flags` overrule the study's own options.
    pub(crate) fn read_data_with(&self, data: &Path, agents: Option<&Path>, flags: &ReadOptions) -> Result<Dataset> {
        let root = self.unswept()?;
        let constants = scenario::constants(&root)?;
        self.header(&root, &constants)?;
        let recipe = self.recipe(&root, &constants)?;
        // How the file was read may explain why the recipe fails, so that is told first.
        let read = self.inputs.announce(flags.or(recipe.options()).read(data, &[])?);
        let table = self.inputs.announce(recipe.apply(read)?);
        let agents = agents.map(|path| recipe.agents(path, flags)).transpose()?;
        Ok(Dataset { agents: agents.map(|agents| self.inputs.announce(agents)), ..Dataset::new(table) })
    }

    pub(super) fn recipe<'a>(&'a self, root: &'a Node, constants: &'a Constants) -> Result<Recipe<'a>> {
        let absent = Node::empty_table(&root.place);
        Recipe::read(Settings::new(root.get("data").unwrap_or(&absent), "data", constants, &self.inputs), root)
    }
}
