//! The server's lists, nodes and memory contexts.

use super::{family, sys};

/// # Safety
/// `list` is null or a live list of pointers to `T`.
pub(super) unsafe fn items<T>(list: *mut sys::List) -> Vec<*mut T> {
    // SAFETY: the caller's promise, and the indexes are within the list.
    unsafe { (0..list.as_ref().map_or(0, |list| list.length)).map(|at| family::list_item(list, at).cast()).collect() }
}

/// # Safety
/// `node` is a live node.
pub(super) unsafe fn tag<T>(node: *mut T) -> sys::NodeTag {
    // SAFETY: every node starts with its tag.
    unsafe { *node.cast() }
}

/// Runs `work` with allocations going to `memory`.
///
/// # Safety
/// `memory` is a live memory context.
pub(super) unsafe fn in_memory<T>(memory: sys::MemoryContext, work: impl FnOnce() -> T) -> T {
    // SAFETY: the caller's promise. After an error the server resets the variable itself.
    unsafe {
        let previous = std::ptr::replace(&raw mut sys::CurrentMemoryContext, memory);
        let result = work();
        sys::CurrentMemoryContext = previous;
        result
    }
}
