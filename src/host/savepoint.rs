//! Work that can be undone without ending the transaction.

use super::{boundary, sys};
use crate::error::Result;

/// What becomes of work that succeeds.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Then {
    Keep,
    Undo,
}

/// If `work` fails, with a server error too, it is undone and its error is returned. The caller
/// must raise any error that it does not expect, as it may be a cancel.
pub fn attempt<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    within(Then::Keep, work)
}

/// As `attempt`, but the work is undone in any case.
pub fn rehearse<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    within(Then::Undo, work)
}

fn within<T>(then: Then, work: impl FnOnce() -> Result<T>) -> Result<T> {
    // SAFETY: this is what PL/pgSQL does for a block with an exception handler. The subtransaction
    // is ended exactly once, and the caller's memory context and resource owner outlive it.
    unsafe {
        let (memory, owner) = (sys::CurrentMemoryContext, sys::CurrentResourceOwner);
        let end = |then: Then| {
            match then {
                Then::Keep => sys::ReleaseCurrentSubTransaction(),
                Then::Undo => sys::RollbackAndReleaseCurrentSubTransaction(),
            }
            (sys::CurrentMemoryContext, sys::CurrentResourceOwner) = (memory, owner);
        };
        sys::BeginInternalSubTransaction(std::ptr::null_mut());
        sys::CurrentMemoryContext = memory;
        boundary::catching(work, || end(Then::Undo)).inspect(|_| end(then))
    }
}
