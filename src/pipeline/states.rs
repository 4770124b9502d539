//! The rows of `kadb.pipelines`: the definitions, their totals, and what the scheduler says of them.

use std::collections::BTreeMap;

use serde::Serialize;

use super::changes::NO_ROOM;
use super::definition::Pipeline;
use super::history::{self, Totals};
use super::messages::{PipelineStatus, Status};
use super::{link, store};
use crate::error::Result;
use crate::host::datum::Datum;
use crate::host::function::Call;
use crate::host::spi::number;
use crate::host::{Oid, catalog, transaction};
use crate::own_tables;

/// Times are in microseconds since 1970.
#[derive(Serialize)]
struct Row {
    name: String,
    owner: Option<String>,
    source: Option<Oid>,
    foreign_table: Option<Oid>,
    target: Option<Oid>,
    state: &'static str,
    last_error: Option<String>,
    next_try_at: Option<i64>,
    batch_started_at: Option<i64>,
    pid: Option<u32>,
    waiting_for: Option<String>,
    arguments: String,
    #[serde(flatten)]
    totals: Totals,
}

fn without_scheduler(pipeline: &Pipeline) -> String {
    if transaction::is_standby() {
        return "this server is a standby, and pipelines run on the primary".into();
    }
    format!(
        "no worker is running. Call kadb.start_pipeline({}). To have workers start with the server, add kadb_fdw to \
         shared_preload_libraries.",
        catalog::quote_literal(&pipeline.name)
    )
}

/// The state and the error.
fn judge(pipeline: &Pipeline, status: Option<&Status>, own: &PipelineStatus) -> (&'static str, Option<String>) {
    let dropped = pipeline.check_whole().err().map(|error| error.with_its_hint());
    match status {
        _ if !pipeline.is_started => ("stopped", dropped),
        _ if dropped.is_some() => ("failing", dropped),
        None => ("no worker", Some(without_scheduler(pipeline))),
        Some(Status { trouble: Some(trouble), .. }) => {
            ("no worker", Some(format!("the scheduler is held up: {trouble}")))
        }
        _ if own.lacks_loader => ("no worker", Some(format!("{NO_ROOM}. The pipeline goes on when there is room."))),
        _ if own.failure.is_some() => ("failing", own.failure.clone()),
        _ => ("running", None),
    }
}

/// By process id, the locks that are being waited for.
pub fn waits() -> Result<BTreeMap<u32, String>> {
    let query = "SELECT pid, 'a lock on ' || coalesce(relation::regclass::text,
                     CASE WHEN classid = 'pg_foreign_table'::regclass THEN 'the offsets of ' || objid::regclass
                          WHEN locktype IN ('transactionid', 'tuple') THEN 'a row' ELSE 'an object' END)
                 FROM pg_locks WHERE NOT granted";
    let rows = own_tables::run(|sql| sql.query(query, &[]))?;
    Ok(rows.iter().filter_map(|row| number(&row[0]).zip(row[1].clone())).collect())
}

/// As JSON, so that Greenplum gets them from the session's own process.
pub fn states(call: &Call) -> Result<Datum> {
    let (mut pipelines, mut totals, status) = (store::all()?, history::totals()?, link::status(catalog::database()));
    pipelines.retain(Pipeline::is_mine);
    pipelines.sort_by(|one, other| one.name.cmp(&other.name));
    let is_any_loading = status.iter().flat_map(|status| status.pipelines.values()).any(|own| own.pid.is_some());
    let waits = if is_any_loading { waits()? } else { BTreeMap::new() };
    let row = |pipeline: Pipeline| {
        let own = status.as_ref().and_then(|status| status.pipelines.get(&pipeline.id));
        let own = own.filter(|own| own.revision == pipeline.revision).cloned().unwrap_or_default();
        let (state, last_error) = judge(&pipeline, status.as_ref(), &own);
        Row {
            name: pipeline.name,
            owner: pipeline.owner.map(|owner| owner.name),
            source: pipeline.source,
            foreign_table: pipeline.foreign_table,
            target: pipeline.target,
            state,
            last_error,
            next_try_at: own.next_try_at,
            batch_started_at: own.batch_started_at,
            pid: own.pid,
            waiting_for: own.pid.and_then(|pid| waits.get(&pid).cloned()),
            arguments: serde_json::to_string(&pipeline.arguments).unwrap_or_default(),
            totals: totals.remove(&pipeline.id).unwrap_or_default(),
        }
    };
    Ok(call
        .text_result(&serde_json::to_string(&pipelines.into_iter().map(row).collect::<Vec<_>>()).unwrap_or_default()))
}
