//! The column table, and its files.

mod column;
mod groups;
mod lookalikes;
mod names;
pub(crate) mod read;
mod table;
pub(crate) mod write;

use std::any::Any;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use indexmap::IndexMap;

pub(crate) use column::Column;
pub(crate) use groups::Groups;
pub(crate) use names::{EVERY_COLUMN, matches, wildcard};
pub(crate) use read::{ReadOptions, in_agents};
pub use table::Table;

/// What a method is given: a table, and what is known about how it came about.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Dataset {
    /// The observations.
    pub table: Table,
    /// Integration nodes and weights by market, from `--agents`.
    pub agents: Option<Table>,
    /// The random term that each column of nodes was drawn for, if a DGP drew the agents.
    pub(crate) node_terms: Vec<String>,
    /// The model that a DGP drew the data from. It serves only to give the truth of what a method's settings define.
    pub(crate) drawn_from: Option<Arc<dyn TrueModel>>,
    /// True values by parameter name. The engine takes them out before any method sees the data.
    pub truth: IndexMap<String, f64>,
    /// Facts about the data, such as `zero_share`, reported under the method name `data`.
    pub statistics: IndexMap<String, f64>,
}

/// Whatever a DGP knows of one draw. Only its own wing knows the type.
pub(crate) trait TrueModel: Any + Send + Sync + RefUnwindSafe {}

impl std::fmt::Debug for dyn TrueModel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("TrueModel")
    }
}

impl Dataset {
    /// A table with nothing known about it.
    pub fn new(table: Table) -> Self {
        Self { table, ..Self::default() }
    }
}
