//! The server behind a safe surface. Nothing outside knows which server it is, and nothing here
//! knows what it is used for: callbacks come in as traits and function values.
//!
//! `postgres.rs` and `greenplum.rs` offer the same few items, and the other files are written once
//! against them. Three facts make most of the `unsafe` here sound, and the notes build on them:
//!
//! - All of this runs on the server's thread, inside `boundary::entry`.
//! - Each `sys` function turns a server error into unwinding, so destructors run.
//! - What the server passes to a callback stays valid during that callback.

pub mod boundary;
pub mod catalog;
mod catch;
pub mod datum;
pub mod encoding;
pub mod export;
pub mod function;
pub mod insert;
pub mod lock;
pub mod node;
pub mod numeric;
pub mod oid;
pub mod output;
pub mod plan_tree;
pub mod process;
pub mod qual;
mod raw;
mod role;
pub mod savepoint;
pub mod settings;
pub mod spi;
pub mod transaction;
pub mod types;
pub mod worker;
pub mod wrapper;

#[cfg_attr(feature = "greenplum", path = "greenplum.rs")]
#[cfg_attr(not(feature = "greenplum"), path = "postgres.rs")]
mod family;

use family::sys;
pub use family::{check_interrupts, finish_requested, join_segments, role, segment_count, session_id};
pub use oid::Oid;
pub use role::{Planning, Rank, Role};

/// As in `server_version_num`. For Greenplum it is that of the PostgreSQL that it is based on.
pub const VERSION: u32 = sys::PG_VERSION_NUM;
pub const IS_GREENPLUM: bool = cfg!(feature = "greenplum");
