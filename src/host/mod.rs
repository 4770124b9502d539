//! The server behind a safe surface. Nothing outside knows which server it is.
//!
//! `postgres.rs` and `greenplum.rs` offer the same few items, and the other files are written once
//! against them. Three facts make most of the `unsafe` here sound, and the notes build on them:
//!
//! - All of this runs on the server's thread, inside `boundary::entry`.
//! - Each `sys` function turns a server error into unwinding, so destructors run.
//! - What the server passes to a callback stays valid during that callback.

pub mod boundary;
pub mod catalog;
pub mod datum;
pub mod encoding;
mod exports;
pub mod function;
pub mod node;
pub mod plan_tree;
pub mod qual;
pub mod settings;
pub mod spi;
pub mod transaction;
pub mod types;
mod wrapper;

#[cfg_attr(feature = "greenplum", path = "greenplum.rs")]
#[cfg_attr(not(feature = "greenplum"), path = "postgres.rs")]
mod family;

use family::sys;
pub use family::{check_interrupts, finish_requested, role, segment_count, session_id};

pub type Oid = u32;

/// The part that this process plays.
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "each family of servers has only some of these")]
pub enum Role {
    /// PostgreSQL: coordinator and only segment in one.
    Standalone,
    Coordinator,
    /// It runs a slice of a plan that the coordinator sent.
    Segment,
    /// A direct connection to one node of a Greenplum cluster.
    Utility,
}

/// # Safety
/// `list` is null or a live list of pointers to `T`.
unsafe fn items<T>(list: *mut sys::List) -> Vec<*mut T> {
    // SAFETY: the caller's promise, and the indexes are within the list.
    unsafe { (0..list.as_ref().map_or(0, |list| list.length)).map(|at| family::list_item(list, at).cast()).collect() }
}

/// # Safety
/// `node` is a live node.
unsafe fn tag<T>(node: *mut T) -> sys::NodeTag {
    // SAFETY: every node starts with its tag.
    unsafe { *node.cast() }
}

/// Runs `work` with allocations going to `memory`.
///
/// # Safety
/// `memory` is a live memory context.
unsafe fn in_memory<T>(memory: sys::MemoryContext, work: impl FnOnce() -> T) -> T {
    // SAFETY: the caller's promise. After an error the server resets the variable itself.
    unsafe {
        let previous = std::ptr::replace(&raw mut sys::CurrentMemoryContext, memory);
        let result = work();
        sys::CurrentMemoryContext = previous;
        result
    }
}
