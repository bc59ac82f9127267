//! The kinds of DGP and method that a study may name.

use std::sync::Arc;

use indexmap::IndexMap;

use crate::config::Settings;
use crate::dgp::{self, Dgp};
use crate::error::Result;
use crate::method::{self, Method};

pub(crate) type Builder<T> = Arc<dyn Fn(&Settings) -> Result<Box<T>> + Send + Sync>;

/// Maps each `kind` in a study to the code that builds it. The default holds the built-in kinds.
#[derive(Clone)]
pub struct Registry {
    pub(crate) dgps: IndexMap<String, Builder<dyn Dgp>>,
    pub(crate) methods: IndexMap<String, Builder<dyn Method>>,
}

impl Default for Registry {
    fn default() -> Self {
        Self { dgps: IndexMap::new(), methods: IndexMap::new() }
            .with_dgp("demand", dgp::demand::build)
            .with_dgp("table", dgp::table::build)
            .with_method("ols", method::regression::build_ols)
            .with_method("iv", method::regression::build_iv)
            .with_method("mcmi", method::mcmi::build)
            .with_method("cck", method::cck::build)
            .with_method("gmm", method::gmm::build)
            .with_method("laplace", method::laplace::build)
            .with_method("profile", method::profile::build)
            .with_method("bound", method::bound::build)
            .with_method("external", method::external::refuse)
    }
}

impl Registry {
    /// Adds a kind of DGP, or replaces the one of that name.
    #[must_use]
    pub fn with_dgp(
        mut self,
        kind: &str,
        build: impl Fn(&Settings) -> Result<Box<dyn Dgp>> + Send + Sync + 'static,
    ) -> Self {
        self.dgps.insert(kind.to_string(), Arc::new(build));
        self
    }

    /// Adds a kind of method, or replaces the one of that name.
    #[must_use]
    pub fn with_method(
        mut self,
        kind: &str,
        build: impl Fn(&Settings) -> Result<Box<dyn Method>> + Send + Sync + 'static,
    ) -> Self {
        self.methods.insert(kind.to_string(), Arc::new(build));
        self
    }
}
