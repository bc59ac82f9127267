//! Work that the methods on one data set share, and what each is charged for it.

use std::any::{Any, TypeId};
use std::collections::BTreeSet;
use std::sync::Arc;

use indexmap::IndexMap;

use super::Remarks;

pub(super) type Key = (TypeId, String);

/// One piece of shared work.
pub(super) struct Piece {
    pub result: Arc<dyn Any + Send + Sync>,
    /// What was said while it was made. Every method that uses it says the same.
    pub remarks: Remarks,
    /// The time that it took, without that of its `parts`.
    seconds: f64,
    /// The other pieces that it asked for, directly or not.
    parts: BTreeSet<usize>,
}

#[derive(Default)]
pub(super) struct SharedWork {
    /// In the order in which they were finished.
    pieces: IndexMap<Key, Piece>,
    /// The pieces that the current method has used, some more than once.
    used: Vec<usize>,
    /// The current method made the pieces from this one on.
    first_own: usize,
}

/// How far the work had come when a piece was begun.
pub(super) struct Mark {
    pieces: usize,
    used: usize,
}

impl SharedWork {
    /// A piece that is made already. The current method is charged for it.
    pub fn reuse(&mut self, key: &Key) -> Option<&Piece> {
        let (position, _, piece) = self.pieces.get_full(key)?;
        self.used.push(position);
        self.used.extend(&piece.parts);
        Some(piece)
    }

    pub fn mark(&self) -> Mark {
        Mark { pieces: self.pieces.len(), used: self.used.len() }
    }

    /// Stores a piece that was begun at `mark`, `elapsed` seconds ago.
    pub fn add(&mut self, key: Key, result: Arc<dyn Any + Send + Sync>, remarks: Remarks, mark: Mark, elapsed: f64) {
        let of_new_parts: f64 = self.pieces.values().skip(mark.pieces).map(|piece| piece.seconds).sum();
        let parts = self.used.iter().skip(mark.used).copied().collect();
        let piece = Piece { result, remarks, seconds: (elapsed - of_new_parts).max(0.0), parts };
        let (position, _) = self.pieces.insert_full(key, piece);
        self.used.push(position);
    }

    /// The time of the pieces that the current method took ready-made, each counted once. The next method begins.
    pub fn take_saved_seconds(&mut self) -> f64 {
        let ready_made: BTreeSet<usize> = self.used.drain(..).filter(|&position| position < self.first_own).collect();
        self.first_own = self.pieces.len();
        ready_made.into_iter().map(|position| self.pieces[position].seconds).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(name: &str) -> Key {
        (TypeId::of::<()>(), name.to_string())
    }

    #[test]
    fn a_method_is_charged_once_for_each_piece_that_it_did_not_make() {
        let mut work = SharedWork::default();
        let add = |work: &mut SharedWork, name, mark, elapsed| {
            work.add(key(name), Arc::new(()), Remarks::default(), mark, elapsed);
        };

        // The first method takes 10 s for a test, of which 3 s go to the cubes.
        let test = work.mark();
        let cubes = work.mark();
        add(&mut work, "cubes", cubes, 3.0);
        add(&mut work, "test", test, 10.0);
        work.reuse(&key("cubes"));
        assert_eq!(work.take_saved_seconds(), 0.0);

        // The second asks for both.
        for name in ["cubes", "test", "cubes"] {
            work.reuse(&key(name));
        }
        assert_eq!(work.take_saved_seconds(), 10.0);

        // The third spends 4 s on another test of the same cubes, and the fourth asks for that alone.
        let other = work.mark();
        work.reuse(&key("cubes"));
        add(&mut work, "other", other, 4.0);
        assert_eq!(work.take_saved_seconds(), 3.0);
        work.reuse(&key("other"));
        assert_eq!(work.take_saved_seconds(), 7.0);
    }
}
