//! The kinds of DGP and method that a study may name.

use std::sync::Arc;

use indexmap::IndexMap;

use crate::config::{Keys, Settings};
use crate::error::Result;
use crate::traits::{Dgp, Method};
use crate::{demand, draw, external, inequality, regression};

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
            built_in("demand", demand::dgp::build, demand::dgp::keys),
            built_in("table", draw::table::build, draw::table::keys),
        ];
        let methods = [
            built_in("ols", regression::build_ols, regression::ols_keys),
            built_in("iv", regression::build_iv, regression::iv_keys),
            built_in("mcmi", inequality::mcmi::build, inequality::mcmi::keys),
            built_in("cck", inequality::cck::build, inequality::cck::keys),
            built_in("gmm", demand::gmm::build, demand::gmm::keys),
            built_in("laplace", demand::laplace::build, demand::laplace::keys),
            built_in("profile", demand::zeros::profile::build, demand::zeros::profile::keys),
            built_in("bound", demand::zeros::bound::build, demand::zeros::bound::keys),
            built_in("external", external::refuse, external::keys),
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
        let external = Registered { build: Arc::new(external::builder()), keys: Some(external::keys) };
        self.methods.insert("external".to_string(), external);
        self
    }
}
