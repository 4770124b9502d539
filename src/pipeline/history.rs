//! Each pipeline's totals and its recent batches.
//!
//! The batches lie in a ring, and are overwritten in place. So neither table grows, also on
//! Greenplum 6, which has no autovacuum.

use std::collections::BTreeMap;

use serde::Serialize;

use super::definition::{Id, now_in_micros};
use crate::error::Result;
use crate::host::spi::number;
use crate::load::Loaded;
use crate::own_tables;

const KEPT_BATCHES: u32 = 1000;
const COUNTS: [&str; 6] = ["messages", "bytes", "inserted", "updated", "deleted", "rejected"];

#[derive(Clone, Default, Serialize)]
pub struct Totals {
    batches: i64,
    messages: i64,
    bytes: i64,
    inserted: i64,
    updated: i64,
    deleted: i64,
    rejected: i64,
    /// In microseconds since 1970.
    last_batch_at: Option<i64>,
}

/// `loaded` is `None` for a batch that has failed. Times are in microseconds since 1970.
pub fn record(id: Id, started_at: i64, loaded: Option<&Loaded>, error: Option<&str>) -> Result<()> {
    let counts = loaded.map_or([0; COUNTS.len()], |Loaded { counts, scanned }| {
        let read = scanned.as_ref().map(|scanned| scanned.totals()).unwrap_or_default();
        [read.messages, read.bytes, counts.inserted, counts.updated, counts.deleted, read.rejected]
    });
    let (now, has_loaded) = (now_in_micros(), counts[0] > 0);
    let (batches, last_batch_at) = if has_loaded { (1, now.to_string()) } else { (0, "NULL".into()) };
    let (names, values) = (COUNTS.join(", "), counts.map(|count| count.to_string()).join(", "));
    let sums: Vec<_> = COUNTS.iter().zip(counts).map(|(name, count)| format!("{name} = {name} + {count}")).collect();
    own_tables::run(|sql| {
        let add = format!(
            "UPDATE kadb.pipeline_totals SET slot = (slot + 1) % {KEPT_BATCHES}, batches = batches + {batches},
                 last_batch_at = coalesce({last_batch_at}, last_batch_at), {} WHERE id = {id} RETURNING slot",
            sums.join(", ")
        );
        let slot = sql.query(&add, &[])?.first().and_then(|row| number::<u32>(&row[0]));
        if slot.is_none() {
            let columns = format!("id, slot, batches, last_batch_at, {names}");
            sql.execute(&format!("INSERT INTO kadb.pipeline_totals ({columns}) VALUES ({id}, 0, {batches}, {last_batch_at}, {values})"), &[])?;
        }
        let (slot, error) = (slot.unwrap_or(0), error.unwrap_or_default());
        let (columns, values) =
            (format!("started_at, ended_at, {names}, error"), format!("{started_at}, {now}, {values}, nullif($1, '')"));
        let overwrite =
            format!("UPDATE kadb.pipeline_log SET ({columns}) = ({values}) WHERE id = {id} AND slot = {slot}");
        if sql.execute(&overwrite, &[error])? == 0 {
            sql.execute(
                &format!("INSERT INTO kadb.pipeline_log (id, slot, {columns}) VALUES ({id}, {slot}, {values})"),
                &[error],
            )?;
        }
        Ok(())
    })
}

pub fn totals() -> Result<BTreeMap<Id, Totals>> {
    let select = format!("SELECT id, last_batch_at, batches, {} FROM kadb.pipeline_totals", COUNTS.join(", "));
    let of_row = |row: &Vec<Option<String>>| {
        let [batches, messages, bytes, inserted, updated, deleted, rejected] =
            std::array::from_fn(|at| number(&row[2 + at]).unwrap_or(0));
        let last_batch_at = number(&row[1]);
        Some((
            number(&row[0])?,
            Totals { batches, messages, bytes, inserted, updated, deleted, rejected, last_batch_at },
        ))
    };
    Ok(own_tables::run(|sql| sql.query(&select, &[]))?.iter().filter_map(of_row).collect())
}

pub fn forget(id: Id) -> Result<()> {
    own_tables::run(|sql| {
        sql.execute(&format!("DELETE FROM kadb.pipeline_totals WHERE id = {id}"), &[])?;
        sql.execute(&format!("DELETE FROM kadb.pipeline_log WHERE id = {id}"), &[]).map(drop)
    })
}
