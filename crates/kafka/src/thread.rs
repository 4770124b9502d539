//! Threads that may run inside a server process.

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
