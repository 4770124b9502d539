//! Transactions, savepoints, cursors and locks, as far as offsets depend on them.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use super::{Oid, boundary, catalog, sys};
use crate::scan::session;

/// A subtransaction. Within a transaction a later one has a higher number.
pub type Level = u32;

pub fn level() -> Level {
    // SAFETY: no preconditions.
    unsafe { sys::GetCurrentSubTransactionId() }
}

pub fn is_live() -> bool {
    // SAFETY: no preconditions.
    unsafe { sys::IsTransactionState() }
}

pub fn is_standby() -> bool {
    // SAFETY: no preconditions.
    unsafe { sys::RecoveryInProgress() }
}

pub fn is_read_only() -> bool {
    // SAFETY: a plain variable of this thread's.
    is_standby() || unsafe { sys::XactReadOnly }
}

/// REPEATABLE READ and SERIALIZABLE.
pub fn has_one_snapshot() -> bool {
    // SAFETY: a plain variable of this thread's.
    unsafe { sys::XactIsoLevel >= 2 }
}

/// Waits for the transaction that holds a table's offsets, and holds them until ours ends. It is
/// a lock on the table's entry in `pg_foreign_table`, which nothing else takes.
pub fn lock_offsets(table: Oid) {
    const EXCLUSIVE_LOCK: c_int = 7;
    // SAFETY: any OID can be locked.
    unsafe { sys::LockDatabaseObject(catalog::FOREIGN_TABLES.into(), table.into(), 0, EXCLUSIVE_LOCK) }
}

/// What a scan belongs to. When the server releases it, `session::released` is told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(sys::ResourceOwner);

/// The cursor or statement that is starting. It must not be used once its `Owner` is released.
#[derive(Clone, Copy)]
pub struct Portal(sys::Portal);

pub fn current() -> (Owner, Portal) {
    // SAFETY: plain variables of this thread's.
    unsafe { (Owner(sys::CurrentResourceOwner), Portal(sys::ActivePortal)) }
}

impl Portal {
    /// The rows that completed fetches have returned.
    pub fn position(self) -> u64 {
        // SAFETY: a portal is freed after its resources, and those of the scans within it.
        unsafe { self.0.as_ref() }.map_or(0, |portal| portal.portalPos)
    }

    /// Whether rows that it has returned, or has yet to return, can be fetched after its scan.
    pub fn keeps_rows(self) -> bool {
        // SAFETY: as in `position`.
        unsafe { self.0.as_ref() }.is_some_and(|portal| {
            !portal.holdStore.is_null() || portal.cursorOptions & sys::CURSOR_OPT_SCROLL as c_int != 0
        })
    }

    /// Whether a PL/pgSQL loop is running over it.
    pub fn is_in_loop(self) -> bool {
        // SAFETY: as in `position`.
        unsafe { self.0.as_ref() }.is_some_and(|portal| portal.portalPinned)
    }

    pub fn is_at_end(self) -> bool {
        // SAFETY: as in `position`.
        unsafe { self.0.as_ref() }.is_none_or(|portal| portal.atEnd)
    }

    pub fn is_cursor(self) -> bool {
        // SAFETY: as in `position`. A portal's name is a C string.
        unsafe { self.0.as_ref().is_some_and(|portal| !CStr::from_ptr(portal.name).is_empty()) }
    }
}

pub(super) fn register_callbacks() {
    // SAFETY: the callbacks have the declared types, and the library is never unloaded.
    unsafe {
        sys::RegisterXactCallback(Some(on_transaction), null_mut());
        sys::RegisterSubXactCallback(Some(on_subtransaction), null_mut());
        sys::RegisterResourceReleaseCallback(Some(on_release), null_mut());
    }
}

unsafe extern "C-unwind" fn on_transaction(event: sys::XactEvent::Type, _: *mut c_void) {
    use sys::XactEvent::*;
    // SAFETY: the server calls this directly, and the frame owns nothing.
    unsafe {
        boundary::entry(|| {
            match event {
                XACT_EVENT_PRE_COMMIT | XACT_EVENT_PRE_PREPARE => session::before_commit()?,
                XACT_EVENT_COMMIT | XACT_EVENT_PREPARE | XACT_EVENT_ABORT => session::transaction_ended(),
                _ => {}
            }
            Ok(())
        });
    }
}

unsafe extern "C-unwind" fn on_subtransaction(event: sys::SubXactEvent::Type, level: Level, _: Level, _: *mut c_void) {
    use sys::SubXactEvent::*;
    // SAFETY: the server calls this directly, and the frame owns nothing.
    unsafe {
        boundary::entry(|| {
            match event {
                SUBXACT_EVENT_START_SUB => session::savepoint_set(level),
                SUBXACT_EVENT_COMMIT_SUB => session::savepoint_released(level),
                SUBXACT_EVENT_ABORT_SUB => session::rolled_back(level),
                _ => {}
            }
            Ok(())
        });
    }
}

unsafe extern "C-unwind" fn on_release(phase: sys::ResourceReleasePhase::Type, _: bool, _: bool, _: *mut c_void) {
    if phase == sys::ResourceReleasePhase::RESOURCE_RELEASE_BEFORE_LOCKS {
        // SAFETY: the server calls this directly, and the frame owns nothing. The owner being
        // released is the current one.
        unsafe {
            boundary::entry(|| {
                session::released(current().0);
                Ok(())
            });
        }
    }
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
            libc::_exit(status);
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
