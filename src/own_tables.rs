//! SQL on the extension's own tables. It runs as their owner, so users need no privileges on them.

use crate::error::{Error, Result, State};
use crate::host::spi::Sql;
use crate::host::{self, Role, catalog};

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
    let owner = catalog::owner_of_own_table(c"origins").ok_or_else(|| {
        Error::new(State::PREREQUISITE, "the extension's SQL objects are older than its library")
            .hint("Run ALTER EXTENSION kadb_fdw UPDATE.")
    })?;
    Sql::run_as(owner, work)
}
