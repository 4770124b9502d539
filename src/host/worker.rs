//! Background workers: how one is started, and the chores of a session's main loop, which it lacks.

use std::ffi::{CStr, c_char, c_int};
use std::ptr::null;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::catch::Complaint;
use super::encoding::to_server;
use super::{Oid, boundary, family, sys};
use crate::error::{Error, Result};

pub struct Spec<'a> {
    /// ASCII, for `ps` and `pg_stat_activity`.
    pub name: &'a str,
    /// A symbol of `export::workers`.
    pub main: &'a str,
    pub argument: u64,
    /// After so many seconds the server starts it again, unless its `main` has returned `Ok`.
    pub restart_after: Option<u8>,
}

fn fill(field: &mut [c_char], text: &str) {
    for (place, byte) in field.iter_mut().zip(text.bytes().take(63)) {
        *place = byte as c_char;
    }
}

impl Spec<'_> {
    fn for_server(&self) -> sys::BackgroundWorker {
        // SAFETY: zeros are valid for all its fields.
        let mut worker: sys::BackgroundWorker = unsafe { std::mem::zeroed() };
        fill(&mut worker.bgw_name, self.name);
        fill(&mut worker.bgw_library_name, "$libdir/kadb_fdw");
        fill(&mut worker.bgw_function_name, self.main);
        worker.bgw_flags = (sys::BGWORKER_SHMEM_ACCESS | sys::BGWORKER_BACKEND_DATABASE_CONNECTION) as c_int;
        worker.bgw_start_time = sys::BgWorkerStartTime::BgWorkerStart_RecoveryFinished;
        worker.bgw_restart_time = self.restart_after.map_or(sys::BGW_NEVER_RESTART, c_int::from);
        worker.bgw_main_arg = (self.argument as usize).into();
        worker
    }

    /// Returns false if `max_worker_processes` leaves no room.
    pub fn start(&self) -> bool {
        // SAFETY: the call copies the description, and no handle is asked for.
        unsafe { sys::RegisterDynamicBackgroundWorker(&mut self.for_server(), std::ptr::null_mut()) }
    }

    /// It has an effect only while `shared_preload_libraries` is being loaded.
    pub fn start_with_server(&self) {
        // SAFETY: a plain variable of this thread's, and the call copies the description.
        unsafe {
            if sys::process_shared_preload_libraries_in_progress && family::may_run_workers() {
                sys::RegisterBackgroundWorker(&mut self.for_server());
            }
        }
    }
}

/// What a worker is to connect to, and as whom.
pub enum Login<'a> {
    /// As the superuser, to see the list of databases.
    Anywhere,
    AsSuperuser {
        database: Oid,
    },
    /// The name is in the server's own bytes, as Greenplum 6 needs it.
    AsRole {
        database: Oid,
        role: Oid,
        name: &'a CStr,
    },
}

static IS_THIS_PROCESS: AtomicBool = AtomicBool::new(false);

/// Whether `connect` has been called.
pub fn is_this_process() -> bool {
    IS_THIS_PROCESS.load(Relaxed)
}

static HAS_NEW_CONFIGURATION: AtomicBool = AtomicBool::new(false);

extern "C" fn on_signal(signal: c_int) {
    unsafe extern "C" {
        fn die(signal: c_int);
    }
    if signal == libc::SIGHUP {
        return HAS_NEW_CONFIGURATION.store(true, Relaxed);
    }
    // SAFETY: `die` is the handler of a session, and only sets flags. `errno` is this thread's own.
    unsafe {
        let errno = *libc::__errno_location();
        die(signal);
        *libc::__errno_location() = errno;
    }
}

/// From now on SIGTERM ends the worker at its next `check_interrupts`. A failure ends it at once.
pub fn connect(login: Login, application_name: &'static CStr) {
    IS_THIS_PROCESS.store(true, Relaxed);
    // SAFETY: the handler has the declared type, and the caller is a worker that has not connected.
    unsafe {
        for signal in [libc::SIGTERM, libc::SIGHUP] {
            libc::signal(signal, on_signal as extern "C" fn(c_int) as libc::sighandler_t);
        }
        sys::BackgroundWorkerUnblockSignals();
        match login {
            Login::Anywhere => family::connect_worker_anywhere(),
            Login::AsSuperuser { database } => family::connect_worker(database.into(), 0.into(), null()),
            Login::AsRole { database, role, name } => {
                family::connect_worker(database.into(), role.into(), name.as_ptr());
            }
        }
        sys::pgstat_report_appname(application_name.as_ptr());
        sys::pgstat_report_activity(sys::BackendState::STATE_IDLE, null());
    }
}

/// Call once. `last_words` gets the error that is about to end the process, and must not call the server.
pub fn on_fatal_error(last_words: impl Fn(Error) + Send + Sync + 'static) {
    type Hooks = (Box<dyn Fn(Error) + Send + Sync>, sys::emit_log_hook_type);
    static HOOKS: OnceLock<Hooks> = OnceLock::new();
    unsafe extern "C-unwind" fn on_log(data: *mut sys::ErrorData) {
        let Some((ours, previous)) = HOOKS.get() else { return };
        // SAFETY: the server passes a live message, and this frame owns nothing while the other hook runs.
        unsafe {
            if (*data).elevel == sys::FATAL as c_int {
                let Complaint { state, message, .. } = Complaint::of(data);
                ours(Error::new(state, String::from_utf8_lossy(&message)));
            }
            if let Some(previous) = previous {
                previous(data);
            }
        }
    }
    // SAFETY: a plain variable of this thread's, and the hook has the declared type.
    let previous = unsafe { std::ptr::replace(&raw mut sys::emit_log_hook, Some(on_log)) };
    HOOKS.get_or_init(|| (Box::new(last_words), previous));
}

/// Call often while waiting. It ends the worker if the server has asked for that, or is gone.
pub fn check_in() {
    family::check_interrupts();
    // SAFETY: the id is set once, and the other two calls are what a session makes between statements.
    unsafe {
        if std::os::unix::process::parent_id() != sys::PostmasterPid as u32 {
            sys::proc_exit(1);
        }
        if HAS_NEW_CONFIGURATION.swap(false, Relaxed) {
            sys::ProcessConfigFile(sys::GucContext::PGC_SIGHUP);
        }
    }
}

/// Sends the counts of changed rows that are still held back. Autovacuum depends on them.
pub fn flush_statistics() {
    // SAFETY: no transaction is open.
    unsafe { sys::pgstat_report_stat(true) };
}

/// Shows in `pg_stat_activity` until the transaction ends.
pub fn report_activity(activity: &str) {
    // SAFETY: the call copies the C string.
    unsafe { sys::pgstat_report_activity(sys::BackendState::STATE_RUNNING, to_server(activity)) }
}

/// Runs `work` in a transaction of its own, at READ COMMITTED and within `statement_timeout`.
/// `activity` is what `pg_stat_activity` shows. Any error is returned, after the rollback.
pub fn transaction<T>(activity: &'static CStr, work: impl FnOnce() -> Result<T>) -> Result<T> {
    const READ_COMMITTED: c_int = 1;
    // SAFETY: these are the steps of a session for one statement.
    unsafe {
        let run = || {
            sys::debug_query_string = activity.as_ptr();
            sys::SetCurrentStatementStartTimestamp();
            sys::pgstat_report_activity(sys::BackendState::STATE_RUNNING, activity.as_ptr());
            sys::StartTransactionCommand();
            sys::XactIsoLevel = READ_COMMITTED;
            family::set_statement_timeout(sys::StatementTimeout);
            family::open_portal();
            let result = work()?;
            family::close_portal();
            family::set_statement_timeout(0);
            sys::CommitTransactionCommand();
            Ok(result)
        };
        let result = boundary::catching(run, || {
            family::set_statement_timeout(0);
            sys::AbortCurrentTransaction();
        });
        sys::debug_query_string = null();
        sys::CurrentMemoryContext = sys::TopMemoryContext;
        family::between_transactions();
        sys::pgstat_report_stat(false);
        sys::pgstat_report_activity(sys::BackendState::STATE_IDLE, null());
        result
    }
}
