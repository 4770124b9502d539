//! The end of a server process.

use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::sys;

static EXITS_WITH_SUCCESS: AtomicBool = AtomicBool::new(false);

/// Keeps the server from starting a worker again that an error is about to end. It needs `exit_safely_with_threads`.
pub fn exit_for_good() {
    EXITS_WITH_SUCCESS.store(true, Relaxed);
}

/// As `pg_terminate_backend` would. Any thread may call it.
pub fn terminate_self() {
    // SAFETY: no preconditions. Only the server's thread takes signals.
    unsafe { libc::kill(libc::getpid(), libc::SIGTERM) };
}

/// Call before starting threads. The C library's exit handlers tear down OpenSSL and Kerberos
/// under threads that still use them, and a crash there would restart the whole server. So once
/// the server has done its own cleaning up, the process ends without them.
pub fn exit_safely_with_threads() {
    unsafe extern "C" {
        fn on_exit(handler: extern "C" fn(c_int, *mut c_void), argument: *mut c_void) -> c_int;
    }
    extern "C" fn leave(status: c_int, _: *mut c_void) {
        // SAFETY: null flushes all streams, and nothing runs after `_exit`.
        unsafe {
            libc::fflush(null_mut());
            libc::_exit(if EXITS_WITH_SUCCESS.load(Relaxed) { 0 } else { status });
        }
    }
    unsafe extern "C-unwind" fn on_server_exit(_: c_int, _: sys::Datum) {
        // SAFETY: the handler has the declared type. Being the last registered, it runs first.
        unsafe { on_exit(leave, null_mut()) };
    }
    static REGISTERED: AtomicBool = AtomicBool::new(false);
    if !REGISTERED.swap(true, Relaxed) {
        // SAFETY: the callback has the declared type.
        unsafe { sys::on_proc_exit(Some(on_server_exit), 0usize.into()) }
    }
}
