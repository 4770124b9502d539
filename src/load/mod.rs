//! Loads one batch into a table: `kadb.load`, and what pipelines share with it.
//!
//! `crates/load` writes the SQL. Here it is given the tables' descriptions, and its statements are run.

mod columns;
mod counts;
mod function;
mod merging;
mod prepared;
pub mod scratch;
mod source;
mod statement;
mod target;

pub use counts::{Counts, Loaded};
pub use function::{load, next_number, request};
pub use prepared::Load;
pub use source::Source;
pub use statement::{explain, perform};
pub use target::server;
