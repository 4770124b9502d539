//! A scan of a foreign table. Start at `life`.

mod assign;
mod assignment;
mod batch;
mod epochs;
mod explain;
mod life;
mod mailbox;
mod messages;
mod open;
mod plan;
mod progress;
mod read;
mod rejects;
mod report;
mod seek;
mod settle;
mod share;
mod stall;
mod starts;
mod steered;
mod tally;

pub use explain::explain;
pub use life::{begin, end, next_row, rescan};
pub use mailbox::{Mailbox, collect_report, expect_report};
pub use open::OpenScans;
pub use plan::{consumes, estimate};
pub use rejects::collect_rejects;
