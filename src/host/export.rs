//! Gives safe functions the symbols and the calling convention by which the server calls them.

use super::datum::Datum;
use super::function::Call;
use super::{boundary, sys};
use crate::error::Result;

pub type RawCall = sys::FunctionCallInfo;

/// What a function hands back: nothing, also after filling a `RowSet`, or one value.
pub trait Returned {
    fn datum(self) -> Datum;
}

impl Returned for () {
    fn datum(self) -> Datum {
        Datum::default()
    }
}

impl Returned for Datum {
    fn datum(self) -> Datum {
        self
    }
}

/// # Safety
/// The server has passed `call` to the caller, whose frame owns nothing.
pub unsafe fn run_function<T: Returned>(call: RawCall, function: fn(&Call) -> Result<T>) -> Datum {
    // SAFETY: the caller's promise.
    unsafe { boundary::entry(|| function(&Call(call)).map(Returned::datum)) }
}

/// # Safety
/// The server has called the caller, whose frame owns nothing.
pub unsafe fn run_initializer(initializer: fn()) {
    let work = || {
        initializer();
        Ok(())
    };
    // SAFETY: the caller's promise.
    unsafe { boundary::entry(work) }
}

/// # Safety
/// The server has called the caller, whose frame owns nothing.
pub unsafe fn run_worker(argument: usize, main: fn(u64) -> Result<()>) {
    // SAFETY: the caller's promise.
    unsafe { boundary::entry(|| main(argument as u64)) }
}

/// Exports each `fn(u64) -> Result<()>` under a symbol that `worker::Spec` can name.
macro_rules! workers {
    ($($symbol:ident = $main:expr;)*) => {$(
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn $symbol(argument: usize) {
            // SAFETY: the server calls this directly, and the frame owns nothing.
            unsafe { $crate::host::export::run_worker(argument, $main) }
        }
    )*};
}

/// Exports each `fn(&Call) -> Result<_>` under a symbol that `CREATE FUNCTION` can name.
macro_rules! functions {
    ($($symbol:ident = $function:expr;)*) => {$(
        #[allow(unsafe_code)]
        const _: () = {
            use $crate::host::export::{RawCall, run_function};

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $symbol(call: RawCall) -> $crate::host::datum::Datum {
                // SAFETY: the server calls this directly, and the frame owns nothing.
                unsafe { run_function(call, $function) }
            }

            /// The version of the calling convention.
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($symbol)))]
            extern "C" fn info() -> &'static i32 {
                &1
            }
        };
    )*};
}

/// Has the server call a `fn()` when it loads the library.
macro_rules! initializer {
    ($initializer:expr) => {
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        unsafe extern "C-unwind" fn _PG_init() {
            // SAFETY: the server calls this directly, and the frame owns nothing.
            unsafe { $crate::host::export::run_initializer($initializer) }
        }
    };
}

pub(crate) use {functions, initializer, workers};
