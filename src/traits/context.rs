//! What the methods that run on one data set share.

use std::any::{Any, TypeId};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use indexmap::IndexSet;

use crate::data::Table;
use crate::error::Result;
use crate::random::{Rng, Seeds};
use crate::warning::Warning;

type Shelf = HashMap<(TypeId, String), Arc<dyn Any + Send + Sync>>;

/// What one method said of one data set, each line once.
#[derive(Default)]
pub(crate) struct Remarks {
    pub description: IndexSet<String>,
    pub warnings: IndexSet<String>,
}

/// Random streams and stored work, for all the methods that run on one data set.
pub struct Context {
    seeds: Seeds,
    parallel: bool,
    shelf: Mutex<Shelf>,
    /// What one method's `check` prepared for its `fit`, with that method's address.
    prepared: Mutex<Option<(usize, Box<dyn Any + Send>)>>,
    attachments: Mutex<Vec<(&'static str, Table)>>,
    remarks: Mutex<Remarks>,
    /// Present when someone wants the solvers' detail.
    trace: Option<Mutex<Vec<String>>>,
}

impl Context {
    pub(crate) fn new(seeds: Seeds, parallel: bool) -> Self {
        Self {
            seeds,
            parallel,
            shelf: Mutex::default(),
            prepared: Mutex::default(),
            attachments: Mutex::default(),
            remarks: Mutex::default(),
            trace: None,
        }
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

    /// `work(0)`, ..., `work(count - 1)`, in parallel where the method has the threads.
    pub(crate) fn each<T: Send>(&self, count: usize, work: impl Fn(usize) -> T + Send + Sync) -> Vec<T> {
        crate::numeric::parallel::each(self.is_parallel(), count, work)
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

    /// Saves what a method's `check` prepared. Only the first method's is kept, which bounds the memory.
    pub(crate) fn keep<M>(&self, method: &M, prepared: impl Any + Send) {
        let mut kept = self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        kept.get_or_insert_with(|| (std::ptr::from_ref(method).addr(), Box::new(prepared)));
    }

    /// What [`Context::keep`] saved for this method, or else a new one.
    pub(crate) fn kept<M, T: 'static>(&self, method: &M, prepare: impl FnOnce() -> Result<T>) -> Result<T> {
        let is_own = |(owner, _): &mut (usize, _)| *owner == std::ptr::from_ref(method).addr();
        let kept = self.prepared.lock().unwrap_or_else(PoisonError::into_inner).take_if(is_own);
        kept.and_then(|(_, prepared)| prepared.downcast().ok()).map_or_else(prepare, |prepared| Ok(*prepared))
    }

    /// Hands over a table that `estimate` writes to the file `NAME.csv`.
    pub(crate) fn attach(&self, name: &'static str, table: Table) {
        self.attachments.lock().unwrap_or_else(PoisonError::into_inner).push((name, table));
    }

    /// The tables attached since the last call.
    pub(crate) fn take_attachments(&self) -> Vec<(&'static str, Table)> {
        std::mem::take(&mut self.attachments.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Says, in a sentence, what the method assumed or how its search went. `estimate` prints it
    /// under the method's table, and `check` prints what is said in [`Method::check`](super::Method::check).
    pub fn describe(&self, sentence: impl Into<String>) {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner).description.insert(sentence.into());
    }

    /// Adds a warning to the notes of the fit, even if that then fails. `check` prints it too.
    pub(crate) fn warn(&self, warning: Warning) {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner).warnings.insert(warning.to_string());
    }

    /// The remarks since the last call.
    pub(crate) fn take_remarks(&self) -> Remarks {
        std::mem::take(&mut self.remarks.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Puts back what a method said in its `check`, just before its `fit`.
    pub(crate) fn restore_remarks(&self, remarks: Remarks) {
        *self.remarks.lock().unwrap_or_else(PoisonError::into_inner) = remarks;
    }

    /// Records a line of solver detail. `line` is called only when a replication is being replayed.
    pub fn trace(&self, line: impl FnOnce() -> String) {
        if let Some(lines) = &self.trace {
            lines.lock().unwrap_or_else(PoisonError::into_inner).push(line());
        }
    }
}
