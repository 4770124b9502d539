//! Errors in both directions: Rust's into the server, and the server's into Rust.

use std::any::Any;
use std::cell::RefCell;
use std::ffi::{c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::ptr::null;

use super::catch::{Complaint, CopiedError};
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
    Raise::Ours(Prepared::new(&of_panic(&*payload)))
}

fn of_panic(payload: &(dyn Any + Send)) -> Error {
    let text = payload.downcast_ref::<String>().map(String::as_str).or_else(|| payload.downcast_ref::<&str>().copied());
    let error = Error::new(State::INTERNAL, format!("internal error: {}", text.unwrap_or("a panic")));
    error.hint("This is a bug in kadb_fdw. Nothing was consumed.")
}

/// The server's error that is unwinding, if it is one.
fn error_data(payload: &(dyn Any + Send)) -> Option<*mut sys::ErrorData> {
    payload.downcast_ref().map(|CopiedError(data)| *data as _).or_else(|| family::error_data(payload))
}

/// Returns a server error or a panic as a value. `roll_back` is called then, to clean up after it.
pub(super) fn catching<T>(work: impl FnOnce() -> Result<T>, roll_back: impl FnOnce()) -> Result<T> {
    const SHOWN: usize = 2000;
    let payload = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(result) => return result.inspect_err(|_| roll_back()),
        Err(payload) => payload,
    };
    // SAFETY: the data is in memory that only the rollback frees.
    let complaint = error_data(&*payload).map(|data| unsafe { Complaint::of(data) });
    // SAFETY: the error has been copied.
    unsafe { sys::FlushErrorState() };
    roll_back();
    let Some(mut complaint) = complaint else { return Err(of_panic(&*payload)) };
    if complaint.message.starts_with(PREFIX.as_bytes()) {
        complaint.message.drain(..PREFIX.len());
    }
    Err(encoding::describe_within(&complaint, SHOWN))
}

fn emit(level: c_int, message: &Error) {
    let Prepared { state, text, hint } = Prepared::new(message);
    // SAFETY: the strings are C strings. Sending can raise an error, hence the guard.
    unsafe { family::guard(|| family::report(level, state, text, hint)) }
}

thread_local! {
    /// `None` unless somebody has asked for them.
    static WARNINGS: RefCell<Option<Vec<Error>>> = const { RefCell::new(None) };
}

fn record(warning: &Error) {
    WARNINGS.with_borrow_mut(|warnings| {
        if let Some(warnings) = warnings {
            warnings.push(warning.clone());
        }
    });
}

/// Also returns what `warn` and `notice_of_skip` have said meanwhile.
pub fn with_warnings<T>(work: impl FnOnce() -> T) -> (T, Vec<Error>) {
    struct Restore(Option<Vec<Error>>);
    impl Drop for Restore {
        fn drop(&mut self) {
            WARNINGS.set(self.0.take());
        }
    }
    let _outer = Restore(WARNINGS.replace(Some(Vec::new())));
    (work(), WARNINGS.take().unwrap_or_default())
}

/// Only to the server's log.
pub fn log(message: &Error) {
    emit(sys::LOG as c_int, message);
}

/// A notice about messages that are passed over.
pub fn notice_of_skip(text: impl Into<String>) {
    let notice = Error::new(State::SUCCESS, text);
    record(&notice);
    emit(sys::NOTICE as c_int, &notice);
}

pub fn warn(warning: Error) {
    record(&warning);
    emit(sys::WARNING as c_int, &warning);
}

pub fn notice(text: impl Into<String>) {
    emit(sys::NOTICE as c_int, &Error::new(State::SUCCESS, text));
}

/// Turns a server error of one kind into `replacement`, which the caller must raise, as only an
/// abort cleans up after the error.
pub fn replacing<T>(state: State, replacement: fn() -> Error, work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        // SAFETY: the data is live, and the error is not raised again once it is flushed.
        unsafe {
            if error_data(&*payload).is_none_or(|data| (*data).sqlerrcode != state.0) {
                resume_unwind(payload);
            }
            sys::FlushErrorState();
        }
        Err(replacement())
    })
}
