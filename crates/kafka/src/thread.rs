//! Threads and waits inside a server process.

use std::time::Duration;

/// Called often while waiting. It ends the wait by unwinding.
pub type Interrupt = fn();

/// How long a wait goes without looking for an interrupt.
pub(crate) const TICK: Duration = Duration::from_millis(20);

/// Starts a detached thread with all signals blocked, as the server's handlers must run on its
/// own thread. The thread must never call the server.
pub fn spawn(work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    // SAFETY: zeroed sets are valid, and both calls only change this thread's signal mask.
    unsafe {
        let (mut all, mut previous) = (std::mem::zeroed(), std::mem::zeroed());
        libc::sigfillset(&mut all);
        libc::pthread_sigmask(libc::SIG_SETMASK, &all, &mut previous);
        let spawned = std::thread::Builder::new().name("kadb_fdw".into()).spawn(work);
        libc::pthread_sigmask(libc::SIG_SETMASK, &previous, std::ptr::null_mut());
        spawned.map(drop)
    }
}
