//! What the methods that run on one data set share.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use crate::random::{Rng, Seeds};

type Shelf = HashMap<(TypeId, String), Arc<dyn Any + Send + Sync>>;

/// Random streams and stored work, for all the methods that run on one data set.
pub struct Context {
    seeds: Seeds,
    parallel: bool,
    shelf: Mutex<Shelf>,
    /// Present when someone wants the solvers' detail.
    trace: Option<Mutex<Vec<String>>>,
}

impl Context {
    pub(crate) fn new(seeds: Seeds, parallel: bool) -> Self {
        Self { seeds, parallel, shelf: Mutex::default(), trace: None }
    }

    /// As in a run, but it keeps what the methods pass to [`Context::trace`].
    pub(crate) fn traced(seeds: Seeds) -> Self {
        Self { trace: Some(Mutex::default()), ..Self::new(seeds, false) }
    }

    /// The lines of detail since the last call.
    pub(crate) fn take_trace(&self) -> Vec<String> {
        let lines = self.trace.as_ref().map(|lines| lines.lock().unwrap_or_else(PoisonError::into_inner));
        lines.map(|mut lines| std::mem::take(&mut *lines)).unwrap_or_default()
    }

    /// A random stream of this replication. Methods that name the same `purpose` get the same draws.
    pub fn rng(&self, purpose: &str) -> Rng {
        self.seeds.rng(&format!("method/{purpose}"))
    }

    /// Whether the method has the threads to itself, as in `estimate`. In a run, replications have them.
    pub fn is_parallel(&self) -> bool {
        self.parallel
    }

    /// Work that is done once for this data set, by the first method that asks for it.
    ///
    /// `key` must hold every setting that the work depends on, so that no result depends on which
    /// other methods run.
    pub fn shared<T: Send + Sync + 'static>(&self, key: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let key = (TypeId::of::<T>(), key.to_string());
        let shelf = || self.shelf.lock().unwrap_or_else(PoisonError::into_inner);
        let stored = shelf().get(&key).cloned();
        stored.and_then(|stored| stored.downcast().ok()).unwrap_or_else(|| {
            let made = Arc::new(make());
            shelf().insert(key, made.clone());
            made
        })
    }

    /// Records a line of solver detail. `line` is called only when a replication is being replayed.
    pub fn trace(&self, line: impl FnOnce() -> String) {
        if let Some(lines) = &self.trace {
            lines.lock().unwrap_or_else(PoisonError::into_inner).push(line());
        }
    }
}
