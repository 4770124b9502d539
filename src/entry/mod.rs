//! Where the server comes in. These files only name what it is to call.

mod exports;
mod wrapper;

use crate::host::{export, transaction};
use crate::{offsets, pipeline, produce, scan, settings};

export::initializer!(initialize);

fn initialize() {
    settings::define();
    transaction::register(&[
        &offsets::Ledger,
        &scan::OpenScans,
        &scan::Mailbox,
        &pipeline::Groups,
        &pipeline::Changes,
        &produce::Statements,
        &produce::Outbox,
    ]);
    pipeline::launch_with_server();
}
