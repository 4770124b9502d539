//! Who may call a function on a table.

use crate::error::{Error, Result, State};
use crate::host::function::Call;
use crate::host::{catalog, transaction};
use crate::table::Table;

/// The table of the first argument, for a function that only reads.
pub fn readable(call: &Call) -> Result<Table> {
    let table = Table::open(call.oid(0), catalog::current_user())?;
    if !catalog::may_select(table.oid) && !catalog::acts_for(catalog::current_user(), table.owner) {
        return Err(Error::new(State::PRIVILEGE, format!("permission denied for foreign table \"{}\"", table.name))
            .hint("This function needs SELECT on it."));
    }
    Ok(table)
}

pub fn with_offsets(table: Table) -> Result<Table> {
    if table.has_offsets() {
        return Ok(table);
    }
    Err(Error::new(State::WRONG_OBJECT, format!("\"{}\" has no offsets, as it is a browsing table", table.name))
        .hint("Narrow its scans with conditions on its partition, offset and timestamp columns."))
}

/// The table of the first argument, for a function that changes or commits offsets.
pub fn owned(call: &Call) -> Result<Table> {
    let table = Table::open(call.oid(0), catalog::current_user())?;
    if !catalog::acts_for(catalog::current_user(), table.owner) {
        return Err(Error::new(
            State::PRIVILEGE,
            format!("must be owner of foreign table \"{}\" to change or commit its offsets", table.name),
        ));
    }
    if transaction::is_read_only() {
        return Err(Error::new(State::READ_ONLY, "offsets cannot be changed or committed in a read-only transaction"));
    }
    with_offsets(table)
}
