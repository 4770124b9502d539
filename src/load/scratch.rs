//! The session's temporary tables for batches.

use kadb_load::Scratch;

use super::statement::perform;
use crate::error::Result;
use crate::host::Planning;
use crate::host::spi::Sql;

/// `name` needs no quotes.
pub fn exists(name: &str) -> Result<bool> {
    let found = Sql::run(|sql| sql.query(&format!("SELECT pg_catalog.to_regclass('pg_temp.{name}')"), &[]))?;
    Ok(found.iter().flatten().any(Option::is_some))
}

/// Returns whether it had to be created.
pub fn provide(scratch: &Scratch) -> Result<bool> {
    if exists(&scratch.name)? {
        return Ok(false);
    }
    perform(&scratch.create(), Planning::Quickly).map(|_| true)
}
