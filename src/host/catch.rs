//! Catches the server's complaint about a value, without a subtransaction.

use std::ffi::{CStr, c_char, c_void};
use std::panic::resume_unwind;
use std::ptr::null_mut;

use super::sys;
use crate::error::State;

/// Its texts are in the database's encoding.
pub(super) struct Complaint {
    pub state: State,
    pub message: Vec<u8>,
    pub detail: Option<Vec<u8>>,
    pub hint: Option<Vec<u8>>,
}

impl Complaint {
    /// # Safety
    /// `data` is live, and its texts are null or C strings.
    pub unsafe fn of(data: *const sys::ErrorData) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let bytes = |text: *mut c_char| (!text.is_null()).then(|| CStr::from_ptr(text).to_bytes().to_vec());
            Self {
                state: State((*data).sqlerrcode),
                message: bytes((*data).message).unwrap_or_default(),
                detail: bytes((*data).detail),
                hint: bytes((*data).hint),
            }
        }
    }
}

/// Unwinds with the address of an error that was caught, but is no complaint about a value.
pub(super) struct CopiedError(pub usize);

/// Runs a bare server function that converts a value, and returns its complaint about the value
/// as an `Err`, at the cost of neither a subtransaction nor unwinding.
///
/// That is safe only when the function held nothing but memory. User code, such as a function in
/// a domain's CHECK, always adds an error context, so an error that comes with one is raised on,
/// like any that does not blame the value.
///
/// # Safety
/// `call` uses no `sys` function, does not panic, and owns nothing that has a destructor.
#[inline]
pub(super) unsafe fn attempt<T>(call: impl FnOnce() -> T) -> Result<T, Box<Complaint>> {
    struct Probe {
        link: sys::ErrorContextCallback,
        in_user_code: bool,
    }
    unsafe extern "C-unwind" fn on_error(probe: *mut c_void) {
        let probe = probe.cast::<Probe>();
        // SAFETY: the server calls this only while the probe is on its stack of contexts.
        unsafe { (*probe).in_user_code = sys::error_context_stack != &raw mut (*probe).link }
    }
    // SAFETY: this is PG_TRY. The jump skips only `call`'s frames, which have nothing to drop,
    // and the probe is taken off the stack again before it goes away.
    unsafe {
        let (handler, context, memory) = (sys::PG_exception_stack, sys::error_context_stack, sys::CurrentMemoryContext);
        let link = sys::ErrorContextCallback { previous: context, callback: Some(on_error), arg: null_mut() };
        let (mut probe, mut result) = (Probe { link, in_user_code: true }, None);
        let probe = &raw mut probe;
        (*probe).link.arg = probe.cast();
        sys::error_context_stack = &raw mut (*probe).link;
        cee_scape::call_with_sigsetjmp(false, |jump| {
            sys::PG_exception_stack = std::ptr::from_ref(jump).cast_mut().cast();
            result = Some(call());
            0
        });
        (sys::PG_exception_stack, sys::error_context_stack, sys::CurrentMemoryContext) = (handler, context, memory);
        result.ok_or_else(|| take_error((*probe).in_user_code))
    }
}

/// # Safety
/// An error has just been caught.
#[cold]
unsafe fn take_error(in_user_code: bool) -> Box<Complaint> {
    // SAFETY: the caller's promise. The copy and its C strings are live until they are freed.
    unsafe {
        let data = sys::CopyErrorData();
        sys::FlushErrorState();
        if in_user_code || !State((*data).sqlerrcode).blames_the_value() {
            resume_unwind(Box::new(CopiedError(data as usize)));
        }
        let complaint = Complaint::of(data);
        sys::FreeErrorData(data);
        Box::new(complaint)
    }
}

/// Runs a bare server function that may run user code. Its error unwinds with all its fields, of
/// which pgrx would drop some.
///
/// # Safety
/// As for `attempt`.
pub(super) unsafe fn keeping_errors_whole<T>(call: impl FnOnce() -> T) -> T {
    // SAFETY: this is PG_TRY. The jump skips only `call`'s frames, which have nothing to drop.
    unsafe {
        let (handler, context, memory) = (sys::PG_exception_stack, sys::error_context_stack, sys::CurrentMemoryContext);
        let mut result = None;
        cee_scape::call_with_sigsetjmp(false, |jump| {
            sys::PG_exception_stack = std::ptr::from_ref(jump).cast_mut().cast();
            result = Some(call());
            0
        });
        (sys::PG_exception_stack, sys::error_context_stack, sys::CurrentMemoryContext) = (handler, context, memory);
        result.unwrap_or_else(|| {
            let data = sys::CopyErrorData();
            sys::FlushErrorState();
            resume_unwind(Box::new(CopiedError(data as usize)))
        })
    }
}
