//! What the planner asks. Planning has no side effects and does not contact Kafka.

use crate::error::{Error, Result, State};
use crate::host::{self, Oid, catalog};
use crate::last_scan;
use crate::table::Table;

/// A guess at a topic or a backlog of unknown size. Guessing high is the safe side: it keeps the
/// scan from driving a nested loop over a large table without an index.
const MANY_MESSAGES: f64 = 1e6;

fn open(table: Oid) -> Result<Table> {
    if !catalog::runs_on_segments(table) {
        return Err(Error::new(State::INVALID_VALUE, "option \"mpp_execute\" must be 'all segments'")
            .hint("Drop it from the server and the foreign table."));
    }
    Table::open(table, catalog::current_user())
}

/// The rows before any condition: a full batch, at the rows per message of the session's latest
/// scan of the table.
pub fn estimate(table: Oid) -> Result<f64> {
    let table = open(table)?;
    let batch = table.has_offsets().then_some(table.options.reading.batch);
    let messages =
        batch.map_or(MANY_MESSAGES, |batch| (batch as f64 * host::segment_count() as f64).min(MANY_MESSAGES));
    Ok((messages * last_scan::rows_per_message(table.oid).unwrap_or(1.0)).min(10.0 * MANY_MESSAGES))
}

/// A LIMIT over several segments drops the rows that they return beyond it. So a table that
/// consumes is read by one process then, directly below the LIMIT.
pub fn consumes(table: Oid) -> Result<bool> {
    Ok(open(table)?.has_offsets())
}
