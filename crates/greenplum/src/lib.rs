//! For Greenplum what pgrx is for PostgreSQL: bindings, and the boundary between the server's
//! errors and Rust's unwinding. Names follow pgrx, so that `src/host/` is written once.
//!
//! A server error is a `siglongjmp`, which would skip destructors. Every binding catches it and
//! unwinds instead, and `entry` turns that back into the error when the Rust frames are gone.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

#[allow(
    clippy::all,
    clippy::undocumented_unsafe_blocks,
    nonstandard_style,
    unnecessary_transmutes,
    unsafe_op_in_unsafe_fn
)]
pub mod sys {
    /// Greenplum 6 has its own one-byte `bool`.
    pub type bool_ = bool;

    #[repr(transparent)]
    #[derive(Clone, Copy)]
    pub struct Datum(usize);

    impl Datum {
        pub fn value(self) -> usize {
            self.0
        }
    }

    impl From<usize> for Datum {
        fn from(value: usize) -> Self {
            Self(value)
        }
    }

    #[repr(transparent)]
    #[derive(Clone, Copy)]
    pub struct Oid(u32);

    impl Oid {
        pub fn to_u32(self) -> u32 {
            self.0
        }
    }

    impl From<u32> for Oid {
        fn from(value: u32) -> Self {
            Self(value)
        }
    }

    pub const PGERROR: u32 = ERROR;

    include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
}

unsafe extern "C-unwind" {
    fn pg_re_throw() -> !;
}

/// What unwinds while the error itself waits on the server's error stack, context and all.
struct ServerError;

/// Runs a call into the server, and unwinds if it raises an error.
///
/// # Safety
/// Only on the server's thread. `call` must not panic, nor own anything that has a destructor.
pub unsafe fn guard<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: this is PG_TRY. The jump skips only `call`'s frames, which have nothing to drop.
    unsafe {
        let (handler, context, memory) = (sys::PG_exception_stack, sys::error_context_stack, sys::CurrentMemoryContext);
        let mut result = None;
        cee_scape::call_with_sigsetjmp(false, |jump| {
            sys::PG_exception_stack = std::ptr::from_ref(jump).cast_mut().cast();
            result = Some(call());
            0
        });
        (sys::PG_exception_stack, sys::error_context_stack) = (handler, context);
        result.unwrap_or_else(|| {
            sys::CurrentMemoryContext = memory;
            resume_unwind(Box::new(ServerError))
        })
    }
}

/// Runs Rust code for the server, and raises again a server error that unwinds it.
///
/// # Safety
/// Only on the server's thread, and from frames that have nothing to drop. `work` must let no
/// other panic escape.
pub unsafe fn entry<T>(work: impl FnOnce() -> T) -> T {
    if let Ok(result) = catch_unwind(AssertUnwindSafe(work)) {
        return result;
    }
    // SAFETY: `guard` left the error on the error stack, and the payload has been dropped.
    unsafe { pg_re_throw() }
}

/// Whether a panic's payload is a server error on its way to `entry`.
pub fn is_server_error(payload: &(dyn std::any::Any + Send)) -> bool {
    payload.is::<ServerError>()
}
