//! The kinds of DGP and method that a study may name.

use std::path::Path;
use std::sync::{Arc, OnceLock};

use indexmap::IndexMap;
use serde_json::{Map, Value};

use super::Identity;
use crate::config::{Keys, Settings};
use crate::error::Result;
use crate::external::functions::Functions;
use crate::traits::{Dgp, Method};
use crate::{demand, draw, external, inequality, regression};

/// What the `iota` command computes. It reaches the demand wing through the registry, as all else does.
pub(crate) use demand::market::unbiased_shift;

/// Likewise what `calibrate` estimates.
pub(crate) use demand::calibrate::{Calibrator, Design, Entry, ZERO_SHARE, texts};

type Builder<T> = Arc<dyn Fn(&Settings) -> Result<Box<T>> + Send + Sync>;

/// One kind of DGP or method.
pub(crate) struct Registered<T: ?Sized> {
    pub build: Builder<T>,
    /// The keys that it reads, for the schema. Those of a library user's kind are not known.
    pub keys: Option<fn() -> Keys>,
    pub revision: u32,
    defaults: OnceLock<Map<String, Value>>,
}

impl<T: ?Sized> Registered<T> {
    fn of_user(build: Builder<T>) -> Self {
        Self { build, keys: None, revision: Identity::FIRST_REVISION, defaults: OnceLock::new() }
    }

    /// What its structs fill in for absent keys, if its keys are known.
    pub fn defaults(&self) -> Option<&Map<String, Value>> {
        self.keys.map(|keys| self.defaults.get_or_init(|| keys().defaults()))
    }
}

impl<T: ?Sized> Clone for Registered<T> {
    fn clone(&self) -> Self {
        Self { build: self.build.clone(), keys: self.keys, revision: self.revision, defaults: self.defaults.clone() }
    }
}

/// Raise a kind's `revision` with every change to its rows, columns, notes or defaults, so that stored fits of
/// the old code are computed again.
fn built_in<T: ?Sized + 'static>(
    kind: &str,
    revision: u32,
    build: fn(&Settings) -> Result<Box<T>>,
    keys: fn() -> Keys,
) -> (String, Registered<T>) {
    (kind.to_string(), Registered { build: Arc::new(build), keys: Some(keys), revision, defaults: OnceLock::new() })
}

/// It refuses to build until the user allows other programs.
fn external_method() -> (String, Registered<dyn Method>) {
    built_in("external", 1, external::command::refuse_method, external::command::method_keys)
}

/// Likewise.
fn external_dgp() -> (String, Registered<dyn Dgp>) {
    built_in("external", 1, external::command::refuse_dgp, external::command::dgp_keys)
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
            built_in("demand", 2, demand::dgp::build, demand::dgp::keys),
            built_in("table", 1, draw::table::build, draw::table::keys),
            external_dgp(),
        ];
        let methods = [
            built_in("ols", 2, regression::build_ols, regression::ols_keys),
            built_in("iv", 2, regression::build_iv, regression::iv_keys),
            built_in("mcmi", 2, inequality::mcmi::build, inequality::mcmi::keys),
            built_in("cck", 2, inequality::cck::build, inequality::cck::keys),
            built_in("gmm", 2, demand::gmm::build, demand::gmm::keys),
            built_in("laplace", 2, demand::laplace::build, demand::laplace::keys),
            built_in("profile", 2, demand::zeros::profile::build, demand::zeros::profile::keys),
            built_in("bound", 2, demand::zeros::bound::build, demand::zeros::bound::keys),
            external_method(),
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
        self.dgps.insert(kind.to_string(), Registered::of_user(Arc::new(build)));
        self
    }

    /// Adds a kind of method, or replaces the one of that name.
    #[must_use]
    pub fn with_method(
        mut self,
        kind: &str,
        build: impl Fn(&Settings) -> Result<Box<dyn Method>> + Send + Sync + 'static,
    ) -> Self {
        self.methods.insert(kind.to_string(), Registered::of_user(Arc::new(build)));
        self
    }

    /// Gives the DGP or the method of this `kind`, once it has been added, a revision in place of 1.
    ///
    /// Raise it whenever your code gives other results than before. A run then computes the kind's fits again, and
    /// never mixes them with the old ones.
    #[must_use]
    pub fn with_revision(mut self, kind: &str, revision: u32) -> Self {
        if let Some(dgp) = self.dgps.get_mut(kind) {
            dgp.revision = revision;
        }
        if let Some(method) = self.methods.get_mut(kind) {
            method.revision = revision;
        }
        self
    }

    /// Whether the kind of a stored design or method has had its results changed since.
    pub(crate) fn has_revised(&self, stored: &Identity, is_dgp: bool) -> bool {
        let revision = match is_dgp {
            true => self.dgps.get(&stored.kind).map(|kind| kind.revision),
            false => self.methods.get(&stored.kind).map(|kind| kind.revision),
        };
        revision.is_some_and(|revision| revision > stored.revision)
    }

    /// Lets studies run other programs, as `--allow-external` does.
    #[must_use]
    pub fn allow_external(mut self) -> Self {
        let (kind, refusing) = external_dgp();
        self.dgps.insert(kind, Registered { build: Arc::new(external::command::dgp_builder()), ..refusing });
        self.allow_external_methods()
    }

    /// Building a method starts no program, so a command that fits nothing may allow these.
    pub(crate) fn allow_external_methods(mut self) -> Self {
        let (kind, refusing) = external_method();
        self.methods.insert(kind, Registered { build: Arc::new(external::command::method_builder()), ..refusing });
        self
    }

    /// Adds the kind `function`, for the functions that the file at `path` lists.
    pub(crate) fn with_functions(mut self, path: &Path) -> Result<Self> {
        let for_dgps = Arc::new(Functions::read(path)?);
        let for_methods = for_dgps.clone();
        let dgp = Registered::<dyn Dgp>::of_user(Arc::new(move |settings| for_dgps.dgp(settings)));
        let method = Registered::<dyn Method>::of_user(Arc::new(move |settings| for_methods.method(settings)));
        self.dgps.insert("function".into(), Registered { keys: Some(Functions::dgp_keys), ..dgp });
        self.methods.insert("function".into(), Registered { keys: Some(Functions::method_keys), ..method });
        Ok(self)
    }
}
