//! The kinds of DGP and method that a study may name.

use std::sync::Arc;

use indexmap::IndexMap;

use crate::config::{Keys, Settings};
use crate::dgp::{self, Dgp};
use crate::error::Result;
use crate::method::{self, Method};

type Builder<T> = Arc<dyn Fn(&Settings) -> Result<Box<T>> + Send + Sync>;

/// One kind of DGP or method.
pub(crate) struct Registered<T: ?Sized> {
    pub build: Builder<T>,
    /// The keys that it reads, for the schema. Those of a library user's kind are not known.
    pub keys: Option<fn() -> Keys>,
}

impl<T: ?Sized> Clone for Registered<T> {
    fn clone(&self) -> Self {
        Self { build: self.build.clone(), keys: self.keys }
    }
}

fn built_in<T: ?Sized + 'static>(
    kind: &str,
    build: fn(&Settings) -> Result<Box<T>>,
    keys: fn() -> Keys,
) -> (String, Registered<T>) {
    (kind.to_string(), Registered { build: Arc::new(build), keys: Some(keys) })
}

/// Maps each `kind` in a study to the code that builds it. The default holds the built-in kinds.
#[derive(Clone)]
pub struct Registry {
    pub(crate) dgps: IndexMap<String, Registered<dyn Dgp>>,
    pub(crate) methods: IndexMap<String, Registered<dyn Method>>,
}

impl Default for Registry {
    fn default() -> Self {
        let dgps = [
            built_in("demand", dgp::demand::build, dgp::demand::keys),
            built_in("table", dgp::table::build, dgp::table::keys),
        ];
        let methods = [
            built_in("ols", method::regression::build_ols, method::regression::ols_keys),
            built_in("iv", method::regression::build_iv, method::regression::iv_keys),
            built_in("mcmi", method::mcmi::build, method::mcmi::keys),
            built_in("cck", method::cck::build, method::cck::keys),
            built_in("gmm", method::gmm::build, method::gmm::keys),
            built_in("laplace", method::laplace::build, method::laplace::keys),
            built_in("profile", method::profile::build, method::profile::keys),
            built_in("bound", method::bound::build, method::bound::keys),
            built_in("external", method::external::refuse, method::external::keys),
        ];
        Self { dgps: dgps.into(), methods: methods.into() }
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
        self.dgps.insert(kind.to_string(), Registered { build: Arc::new(build), keys: None });
        self
    }

    /// Adds a kind of method, or replaces the one of that name.
    #[must_use]
    pub fn with_method(
        mut self,
        kind: &str,
        build: impl Fn(&Settings) -> Result<Box<dyn Method>> + Send + Sync + 'static,
    ) -> Self {
        self.methods.insert(kind.to_string(), Registered { build: Arc::new(build), keys: None });
        self
    }

    /// Lets studies run other programs, as `--allow-external` does.
    #[must_use]
    pub fn allow_external(mut self) -> Self {
        let external = Registered { build: Arc::new(method::external::builder()), keys: Some(method::external::keys) };
        self.methods.insert("external".to_string(), external);
        self
    }
}
