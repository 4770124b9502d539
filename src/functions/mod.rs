//! The functions of schema `kadb`.

pub mod monitor;
pub mod offsets;
pub mod suggest;

use crate::error::{Error, Result, State};
use crate::host::catalog;
use crate::host::function::Call;
use crate::table::Table;

/// The table of the first argument, for a function that only reads.
fn readable(call: &Call) -> Result<Table> {
    let table = Table::open(call.oid(0), catalog::current_user())?;
    if !catalog::may_select(table.oid) && !catalog::acts_for(catalog::current_user(), table.owner) {
        return Err(Error::new(State::PRIVILEGE, format!("permission denied for foreign table \"{}\"", table.name))
            .hint("This function needs SELECT on it."));
    }
    Ok(table)
}
