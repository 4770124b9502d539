//! SQL on the extension's own tables. It runs as their owner, so users need no privileges on them.

use crate::error::{Error, Result, State};
use crate::host::spi::Sql;
use crate::host::{self, Role, catalog, lock};

/// Fails in a process that cannot use them.
pub fn check_role() -> Result<()> {
    if matches!(host::role(), Role::Segment | Role::Utility) {
        return Err(Error::new(State::NOT_SUPPORTED, "offsets can be used only from the coordinator")
            .hint("Connect in the normal way, and call the function in a statement that reads no distributed table."));
    }
    Ok(())
}

pub fn run<T>(work: impl FnOnce(&Sql) -> Result<T>) -> Result<T> {
    check_role()?;
    Sql::run_as(catalog::owner_of_own_table(c"origins").ok_or_else(outdated)?, work)
}

fn outdated() -> Error {
    Error::new(State::PREREQUISITE, "the extension's SQL objects are older than its library")
        .hint("Run ALTER EXTENSION kadb_fdw UPDATE.")
}

/// For what 0.11.0 did not have. Scans go on working with its objects.
pub fn check_version() -> Result<()> {
    catalog::owner_of_own_table(c"restored_epochs").map(drop).ok_or_else(outdated)
}

/// Locks all that a batch uses, or returns false if one is gone. Taking them one by one as they are
/// needed could end in a deadlock with an update of the extension, which the update might lose.
pub fn share_all() -> bool {
    lock::share_own_tables(&[
        c"offsets",
        c"origins",
        c"restored_offsets",
        c"restored_epochs",
        c"reject_log",
        c"pipeline_definitions",
        c"pipeline_totals",
        c"pipeline_log",
    ])
}
