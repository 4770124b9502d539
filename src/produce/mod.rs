//! INSERT into a foreign table. Start at `life`.

mod layout;
mod life;
mod message;
mod outbox;
mod parts;

pub use life::{Statements, begin, end, insert};
pub use outbox::{Outbox, commit_writes, flush_writes, has_written};
