//! Ends the program with an error when memory runs out. Rust would abort, and Linux would kill it with no word.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;
use std::sync::Once;

use crate::memory::{Bytes, DataSize, headroom};

/// A request of this many bytes is worth asking the system about. Asking makes only smaller ones.
const LARGE: usize = 4 << 20;

/// The system's allocator, with an error that names the setting when memory runs out.
///
/// ```
/// #[global_allocator]
/// static ALLOCATOR: simetrics::Allocator = simetrics::Allocator;
/// # fn main() {}
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Allocator;

// SAFETY: every call goes to `System` unchanged, and its result is returned unchanged. Nothing here unwinds.
#[allow(unsafe_code)]
unsafe impl GlobalAlloc for Allocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        granted(layout.size(), || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        granted(size.saturating_sub(layout.size()), || unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn granted(bytes: usize, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
    // Linux grants memory that it does not have, and kills the process that uses it.
    if bytes >= LARGE && headroom().is_some_and(|left| left < bytes as u64) {
        exhausted(bytes);
    }
    let block = allocate();
    if block.is_null() {
        exhausted(bytes);
    }
    block
}

/// It allocates nothing. What a run has stored is safe, as after any kill.
#[cold]
fn exhausted(bytes: usize) -> ! {
    static SAID: Once = Once::new();
    SAID.call_once(|| {
        let mut errors = std::io::stderr();
        let _ = write!(errors, "error: out of memory, when {} more were needed", Bytes(bytes as u64));
        let _ = match DataSize::largest() {
            Some(size) => write!(errors, ": a data set has {size}\n  help: lower {} or --threads", size.settings()),
            None => write!(errors, "\n  help: use fewer rows or columns, or lower --threads"),
        };
        let _ = writeln!(errors, ", use fewer integration nodes or cubes, or give the job more memory");
    });
    std::process::exit(1)
}

/// Stops glibc from handing memory back after each fit, only to fault it in again for the next.
///
/// It keeps up to twice the largest block that has been freed. This one is never touched, so it takes no memory.
pub(super) fn keep_freed_memory() {
    let mut block = Vec::<u8>::new();
    if block.try_reserve(LARGE - 1).is_ok() {
        std::hint::black_box(&block);
    }
}
