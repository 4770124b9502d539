//! Each table's offsets: how they are stored, and how they follow savepoints.

pub mod ledger;
mod stored;

pub use ledger::Ledger;
pub use stored::{Change, Stored};
