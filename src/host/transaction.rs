//! Transactions, savepoints, cursors and locks.

use std::ffi::{CStr, c_int, c_void};
use std::ptr::null_mut;
use std::sync::OnceLock;

use super::{boundary, sys};
use crate::error::Result;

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

/// When the client's latest statement arrived, in microseconds.
pub fn statement_start() -> i64 {
    // SAFETY: no preconditions.
    unsafe { sys::GetCurrentStatementStartTimestamp() }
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

/// What a scan belongs to. When the server releases it, `Follower::released` is told.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Owner(sys::ResourceOwner);

/// The cursor or statement that is starting. It must not be used once its `Owner` is released.
#[derive(Clone, Copy)]
pub struct Portal(sys::Portal);

impl Owner {
    pub fn current() -> Self {
        // SAFETY: a plain variable of this thread's.
        Self(unsafe { sys::CurrentResourceOwner })
    }
}

impl Portal {
    pub fn current() -> Self {
        // SAFETY: a plain variable of this thread's.
        Self(unsafe { sys::ActivePortal })
    }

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

/// How a transaction ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Committed,
    /// For two-phase commit. Another process may commit it or roll it back.
    Prepared,
    RolledBack,
}

/// Something that keeps state of its own in step with transactions and savepoints. Only
/// `before_commit` may fail or run SQL.
pub trait Follower: Sync {
    /// `intended` is `Committed` or `Prepared`. An error rolls the transaction back.
    fn before_commit(&self, _intended: Outcome) -> Result<()> {
        Ok(())
    }

    fn ended(&self, _: Outcome) {}

    fn savepoint_set(&self, _: Level) {}

    fn savepoint_released(&self, _: Level) {}

    /// The savepoint is gone, and so are all later ones.
    fn savepoint_rolled_back(&self, _: Level) {}

    /// The server lets go of a statement, a cursor or a transaction.
    fn released(&self, _: Owner) {}
}

static FOLLOWERS: OnceLock<&[&dyn Follower]> = OnceLock::new();

/// Call once. The followers hear of each event in the order given.
pub fn register(followers: &'static [&'static dyn Follower]) {
    FOLLOWERS.get_or_init(|| followers);
    // SAFETY: the callbacks have the declared types, and the library is never unloaded.
    unsafe {
        sys::RegisterXactCallback(Some(on_transaction), null_mut());
        sys::RegisterSubXactCallback(Some(on_subtransaction), null_mut());
        sys::RegisterResourceReleaseCallback(Some(on_release), null_mut());
    }
}

fn followers() -> &'static [&'static dyn Follower] {
    FOLLOWERS.get().copied().unwrap_or_default()
}

unsafe extern "C-unwind" fn on_transaction(event: sys::XactEvent::Type, _: *mut c_void) {
    use sys::XactEvent::*;
    let tell = || {
        for follower in followers() {
            match event {
                XACT_EVENT_PRE_COMMIT => follower.before_commit(Outcome::Committed)?,
                XACT_EVENT_PRE_PREPARE => follower.before_commit(Outcome::Prepared)?,
                XACT_EVENT_COMMIT => follower.ended(Outcome::Committed),
                XACT_EVENT_PREPARE => follower.ended(Outcome::Prepared),
                XACT_EVENT_ABORT => follower.ended(Outcome::RolledBack),
                _ => {}
            }
        }
        Ok(())
    };
    // SAFETY: the server calls this directly, and the frame owns nothing.
    unsafe { boundary::entry(tell) }
}

unsafe extern "C-unwind" fn on_subtransaction(event: sys::SubXactEvent::Type, level: Level, _: Level, _: *mut c_void) {
    use sys::SubXactEvent::*;
    let tell = || {
        for follower in followers() {
            match event {
                SUBXACT_EVENT_START_SUB => follower.savepoint_set(level),
                SUBXACT_EVENT_COMMIT_SUB => follower.savepoint_released(level),
                SUBXACT_EVENT_ABORT_SUB => follower.savepoint_rolled_back(level),
                _ => {}
            }
        }
        Ok(())
    };
    // SAFETY: the server calls this directly, and the frame owns nothing.
    unsafe { boundary::entry(tell) }
}

unsafe extern "C-unwind" fn on_release(phase: sys::ResourceReleasePhase::Type, _: bool, _: bool, _: *mut c_void) {
    let tell = || {
        for follower in followers() {
            // The owner being released is the current one.
            follower.released(Owner::current());
        }
        Ok(())
    };
    if phase == sys::ResourceReleasePhase::RESOURCE_RELEASE_BEFORE_LOCKS {
        // SAFETY: the server calls this directly, and the frame owns nothing.
        unsafe { boundary::entry(tell) }
    }
}
