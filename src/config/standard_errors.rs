//! The `errors` and `cluster` settings of the methods with analytic standard errors.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::config::{Keys, Settings};
use crate::data::{Groups, Table};
use crate::error::{Error, Result};

#[derive(Deserialize, JsonSchema)]
struct Config {
    /// Clustered by default if there is a `cluster`, and otherwise robust.
    errors: Option<Kind>,
    /// The column whose groups the errors are clustered by.
    cluster: Option<String>,
}

pub(crate) fn keys() -> Keys {
    Keys::of::<Config>()
}

#[derive(Clone, Copy, Deserialize, JsonSchema, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Kind {
    Classical,
    Robust,
    Clustered,
}

/// Robust, unless one of the fields says otherwise.
pub(crate) struct ErrorChoice {
    pub classical: bool,
    cluster: Option<String>,
}

impl ErrorChoice {
    pub fn read(settings: &Settings) -> Result<Self> {
        let Config { errors, cluster } = settings.read()?;
        let errors =
            settings.or_default("errors", errors, if cluster.is_some() { Kind::Clustered } else { Kind::Robust });
        let cluster = match (errors, cluster) {
            (Kind::Clustered, None) => {
                return Err(settings.error("errors", "there are no clusters", "set `cluster` to a column"));
            }
            (Kind::Clustered, Some(column)) => Some(settings.column("cluster", &column)?),
            _ => {
                settings.no_effect(&["cluster"], "`errors` is not `clustered`");
                None
            }
        };
        Ok(Self { classical: errors == Kind::Classical, cluster })
    }

    /// The clusters of the rows that `select` keeps, if errors are clustered.
    pub fn clusters(&self, table: &Table, select: impl FnOnce(Groups) -> Groups) -> Result<Option<Groups>> {
        let clusters = self.cluster.as_ref().map(|column| table.groups(column)).transpose()?.map(select);
        if clusters.as_ref().is_some_and(|clusters| clusters.count() < 2) {
            return Err(Error::input("all rows are in one cluster").hint("cluster by a column that varies"));
        }
        Ok(clusters)
    }
}
