//! Each table's offsets: how they are stored, and how they follow savepoints.

mod arrays;
mod change;
pub mod ledger;
mod origin;
mod rows;
mod stored;

pub use change::Change;
pub use ledger::Ledger;
pub use stored::Stored;
