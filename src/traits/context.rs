//! What the methods that run on one data set share.

use std::any::{Any, TypeId};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Instant;

use indexmap::{IndexMap, IndexSet};

use super::shared::SharedWork;
use crate::data::Table;
use crate::error::Result;
use crate::random::{Rng, Seeds};
use crate::warning::Warning;

/// What one method said of one data set, each line once.
#[derive(Clone, Default)]
pub(crate) struct Remarks {
    pub description: IndexSet<String>,
    pub warnings: IndexSet<String>,
}

impl Remarks {
    fn extend(&mut self, later: Self) {
        self.description.extend(later.description);
        self.warnings.extend(later.warnings);
    }
}

/// What one method's `check` leaves for its `fit`. The engine holds it while other methods have their turn.
pub(crate) struct Preparation {
    pub remarks: Remarks,
    /// What it gave to [`Context::keep`].
    pub kept: Option<Box<dyn Any + Send>>,
    /// The time of the shared work that it took ready-made.
    pub saved_seconds: f64,
}

/// A method that panics leaves nothing half done in a context.
fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Random streams and stored work, for all the methods that run on one data set.
pub struct Context {
    seeds: Seeds,
    parallel: bool,
    shared: Mutex<SharedWork>,
    /// What the current method's `check` prepared for its `fit`.
    kept: Mutex<Option<Box<dyn Any + Send>>>,
    attachments: Mutex<Vec<(&'static str, Table)>>,
    remarks: Mutex<Remarks>,
    /// The true values that the DGP gave with the data.
    truths: OnceLock<IndexMap<String, f64>>,
    /// The true values of what the current method's own settings define.
    own_truths: Mutex<IndexMap<String, f64>>,
    /// Present when someone wants the solvers' detail.
    trace: Option<Mutex<Vec<String>>>,
}

impl Context {
    pub(crate) fn new(seeds: Seeds, parallel: bool) -> Self {
        Self {
            seeds,
            parallel,
            shared: Mutex::default(),
            kept: Mutex::default(),
            attachments: Mutex::default(),
            remarks: Mutex::default(),
            truths: OnceLock::new(),
            own_truths: Mutex::default(),
            trace: None,
        }
    }

    /// As in a run, but it keeps what the methods pass to [`Context::trace`].
    pub(crate) fn traced(seeds: Seeds) -> Self {
        Self { trace: Some(Mutex::default()), ..Self::new(seeds, false) }
    }

    /// The lines of detail since the last call.
    pub(crate) fn take_trace(&self) -> Vec<String> {
        let lines = self.trace.as_ref().map(locked);
        lines.map(|mut lines| std::mem::take(&mut *lines)).unwrap_or_default()
    }

    /// A random stream of this replication. Methods that name the same `purpose` get the same draws.
    pub fn rng(&self, purpose: &str) -> Rng {
        self.seeds.rng(&format!("method/{purpose}"))
    }

    pub(crate) fn set_truths(&self, truths: &IndexMap<String, f64>) {
        self.truths.get_or_init(|| truths.clone());
    }

    /// The DGP's value of a parameter. It serves only to say whether a finished set's test accepts it.
    pub(crate) fn truth(&self, parameter: &str) -> Option<f64> {
        self.truths.get()?.get(parameter).copied()
    }

    /// Gives the truths of parameters that the DGP cannot know of, such as a counterfactual's. They are stored with the fit.
    pub(crate) fn add_truths(&self, truths: &IndexMap<String, f64>) {
        locked(&self.own_truths).extend(truths.clone());
    }

    /// The truths added since the last call.
    pub(crate) fn take_truths(&self) -> IndexMap<String, f64> {
        std::mem::take(&mut locked(&self.own_truths))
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
    /// other methods run. Each method that asks has the time of the work added to its own.
    pub fn shared<T: Send + Sync + 'static>(&self, key: &str, make: impl FnOnce() -> T) -> Arc<T> {
        let key = (TypeId::of::<T>(), key.to_string());
        if let Some(piece) = locked(&self.shared).reuse(&key)
            && let Ok(result) = piece.result.clone().downcast()
        {
            locked(&self.remarks).extend(piece.remarks.clone());
            return result;
        }

        // `make` may ask for shared work in turn, so no lock is held while it runs.
        let earlier = self.take_remarks();
        let mark = locked(&self.shared).mark();
        let start = Instant::now();
        let result = Arc::new(make());
        let its_own = std::mem::replace(&mut *locked(&self.remarks), earlier);
        locked(&self.remarks).extend(its_own.clone());
        locked(&self.shared).add(key, result.clone(), its_own, mark, start.elapsed().as_secs_f64());
        result
    }

    /// The time of the shared work that the method took ready-made. Call it when the method's turn ends.
    pub(crate) fn take_saved_seconds(&self) -> f64 {
        locked(&self.shared).take_saved_seconds()
    }

    /// Saves what a method's `check` prepared, in case its `fit` follows on the same data.
    pub(crate) fn keep<M>(&self, _method: &M, prepared: impl Any + Send) {
        *locked(&self.kept) = Some(Box::new(prepared));
    }

    /// What this method gave to [`Context::keep`], or else a new one.
    pub(crate) fn kept<M, T: 'static>(&self, _method: &M, prepare: impl FnOnce() -> Result<T>) -> Result<T> {
        let kept = locked(&self.kept).take();
        kept.and_then(|kept| kept.downcast().ok()).map_or_else(prepare, |kept| Ok(*kept))
    }

    /// Ends a method's `check`.
    pub(crate) fn take_preparation(&self) -> Preparation {
        let kept = locked(&self.kept).take();
        Preparation { remarks: self.take_remarks(), kept, saved_seconds: self.take_saved_seconds() }
    }

    /// Begins that method's `fit`.
    pub(crate) fn resume(&self, preparation: Preparation) {
        *locked(&self.remarks) = preparation.remarks;
        *locked(&self.kept) = preparation.kept;
    }

    /// Hands over a table that `estimate` writes to the file `NAME.csv`.
    pub(crate) fn attach(&self, name: &'static str, table: Table) {
        locked(&self.attachments).push((name, table));
    }

    /// The tables attached since the last call.
    pub(crate) fn take_attachments(&self) -> Vec<(&'static str, Table)> {
        std::mem::take(&mut locked(&self.attachments))
    }

    /// Says, in a sentence, what the method assumed or how its search went. `estimate` prints it
    /// under the method's table, and `check` prints what is said in [`Method::check`](super::Method::check).
    pub fn describe(&self, sentence: impl Into<String>) {
        locked(&self.remarks).description.insert(sentence.into());
    }

    /// Adds a warning to the notes of the fit, even if that then fails. `check` prints it too.
    pub(crate) fn warn(&self, warning: Warning) {
        locked(&self.remarks).warnings.insert(warning.to_string());
    }

    /// The remarks since the last call.
    pub(crate) fn take_remarks(&self) -> Remarks {
        std::mem::take(&mut locked(&self.remarks))
    }

    /// Records a line of solver detail. `line` is called only when a replication is being replayed.
    pub fn trace(&self, line: impl FnOnce() -> String) {
        if let Some(lines) = &self.trace {
            locked(lines).push(line());
        }
    }
}
