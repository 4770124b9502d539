//! Errors in both directions: Rust's into the server, and the server's into Rust.

use std::any::Any;
use std::ffi::{c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null;

use super::catch::CopiedError;
use super::{encoding, family, sys};
use crate::error::{Error, Result, State};

/// Log alerts written for the C extension match it.
const PREFIX: &str = "Kafka-ADB: ";

/// A message in the server's memory and encoding. It has no destructor, so a jump may pass it.
#[derive(Clone, Copy)]
struct Prepared {
    state: c_int,
    text: *const c_char,
    hint: *const c_char,
}

impl Prepared {
    fn new(error: &Error) -> Self {
        let (text, hint) = (format!("{PREFIX}{}", error.0.text), error.0.hint.as_deref());
        Self {
            state: error.0.state.0,
            text: encoding::to_server(&text),
            hint: hint.map_or(null(), |hint| encoding::to_server(hint)),
        }
    }
}

/// Wraps every call from the server. An `Err` or a panic becomes an ordinary ERROR, and a server
/// error that unwound `work` is raised again, each after all Rust frames have been dropped.
///
/// # Safety
/// The caller's frames, up to the server's, own nothing that has a destructor.
#[inline]
pub(super) unsafe fn entry<T: Copy>(work: impl FnOnce() -> Result<T>) -> T {
    unsafe extern "C-unwind" {
        fn ReThrowError(data: *mut sys::ErrorData) -> !;
    }
    let run = || match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => result.map_err(|error| Raise::Ours(Prepared::new(&error))),
        Err(payload) => Err(from_panic(payload)),
    };
    // SAFETY: the caller's promise, and this frame holds only `Copy` values. A copied error is
    // in memory that nothing has reset since.
    unsafe {
        match family::entry(run) {
            Ok(result) => return result,
            Err(Raise::Ours(error)) => family::report(sys::PGERROR as c_int, error.state, error.text, error.hint),
            Err(Raise::Copied(data)) => ReThrowError(data as _),
        }
    }
    unreachable!("an ERROR does not return")
}

#[derive(Clone, Copy)]
enum Raise {
    Ours(Prepared),
    /// The address of a server error that `catch::attempt` caught. pgrx would drop its context, and any
    /// SQLSTATE that it does not know.
    Copied(usize),
}

#[cold]
fn from_panic(payload: Box<dyn Any + Send>) -> Raise {
    if let Some(CopiedError(data)) = payload.downcast_ref() {
        return Raise::Copied(*data);
    } else if family::is_server_error(&*payload) {
        resume_unwind(payload);
    }
    let text = payload.downcast_ref::<String>().map(String::as_str).or_else(|| payload.downcast_ref::<&str>().copied());
    let error = Error::new(State::INTERNAL, format!("internal error: {}", text.unwrap_or("a panic")));
    Raise::Ours(Prepared::new(&error.hint("This is a bug in kadb_fdw. Nothing was consumed.")))
}

fn emit(level: c_int, message: &Error) {
    let Prepared { state, text, hint } = Prepared::new(message);
    // SAFETY: the strings are C strings. Sending can raise an error, hence the guard.
    unsafe { family::guard(|| family::report(level, state, text, hint)) }
}

pub fn warn(warning: Error) {
    emit(sys::WARNING as c_int, &warning);
}

pub fn notice(text: impl Into<String>) {
    emit(sys::NOTICE as c_int, &Error::new(State::SUCCESS, text));
}

/// Turns a server error of one kind into `replacement`, which the caller must raise, as only an
/// abort cleans up after the error.
pub fn replacing<T>(state: State, replacement: fn() -> Error, work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        // SAFETY: while a server error unwinds, it is still on top of the server's error stack.
        unsafe {
            if !family::is_server_error(&*payload) || (*sys::CopyErrorData()).sqlerrcode != state.0 {
                resume_unwind(payload);
            }
            sys::FlushErrorState();
        }
        Err(replacement())
    })
}
