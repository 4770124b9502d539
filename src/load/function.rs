//! `kadb.load`.

use std::ffi::c_int;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::SystemTime;

use kadb_load::{Mode, Request};

use super::prepared::Load;
use super::scratch;
use super::source::Source;
use crate::error::{Error, Result, State};
use crate::host::datum::Datum;
use crate::host::function::Call;
use crate::offsets::ledger;
use crate::steering::{Extent, Steering};
use crate::{own_tables, settings};

/// Changes `request` by the six arguments from `mode` on, the first of which has the index `first`.
/// NULL leaves one as it is, and an empty text or array takes it away.
pub fn request(call: &Call, first: c_int, mut request: Request) -> Result<Request> {
    if let Some(mode) = call.given(first, Call::text) {
        request.mode = Mode::parse(&mode)?;
    }
    if request.mode == Mode::Append {
        (request.key, request.update_columns, request.update_when, request.delete_when) = (None, None, None, None);
    }
    for (at, names) in [(1, &mut request.key), (3, &mut request.update_columns)] {
        if let Some(given) = call.given(first + at, Call::texts) {
            *names = Some(given).filter(|given| !given.is_empty());
        }
    }
    for (at, sql) in [(2, &mut request.order_by), (4, &mut request.update_when), (5, &mut request.delete_when)] {
        if let Some(given) = call.given(first + at, Call::text) {
            *sql = Some(given).filter(|given| !given.trim().is_empty());
        }
    }
    Ok(request)
}

pub fn load(call: &Call) -> Result<()> {
    let (Some(source), Some(target)) = (call.given(0, Call::oid), call.given(1, Call::oid)) else {
        return Err(Error::new(State::INVALID_VALUE, "kadb.load needs a source and a target"));
    };
    own_tables::check_role()?;
    if !settings::consume() {
        return Err(Error::new(State::PREREQUISITE, "kadb.load consumes what it loads, but kadb.consume is off")
            .hint("RESET kadb.consume."));
    }
    let (source, request) = (Source::open(source)?, request(call, 2, Request::default())?);
    source.check_view(&request)?;
    let load = Load::new(&source, target, &request)?;
    for table in load.scratch_tables() {
        scratch::provide(table)?;
    }
    let table = source.table.oid;
    let loaded =
        load.run(Steering { table, is_of_pipeline: false, extent: Extent::Batch, notes_key_changes: false })?;
    // A mistake is to show even while there is nothing to load.
    if loaded.messages() == 0 {
        load.check()?;
    }
    ledger::store_again(table)?;
    loaded.counts.give_to(call)
}

/// `kadb.next_number()`: higher with each call. It follows the clock, so that this also holds
/// between the processes of one host.
pub fn next_number(_: &Call) -> Result<Datum> {
    static LAST: AtomicI64 = AtomicI64::new(0);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as i64;
    LAST.store(now.max(LAST.load(Relaxed) + 1), Relaxed);
    Ok(Datum::integer(LAST.load(Relaxed)))
}
