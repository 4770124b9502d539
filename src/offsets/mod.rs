//! Each table's offsets: how they are stored, and how they follow savepoints.

mod arrays;
mod change;
pub mod ledger;
mod origin;
pub mod places;
mod rows;
mod stored;

pub use change::Change;
pub use ledger::Ledger;
pub use rows::Texts;
pub use stored::Stored;
