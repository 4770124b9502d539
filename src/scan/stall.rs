//! Partitions that cannot be read. A consuming scan loads the others and warns, as the rest comes
//! next time. It fails if its empty result would hide the trouble. A browsing scan always fails,
//! as its answer would be wrong.

use kadb_kafka::{Cause, Stall};

use super::assignment::{Assignment, Unreadable};
use crate::error::{Error, Result, State};
use crate::host::boundary;
use crate::table::Table;

pub fn check_start(table: &Table, assignment: &Assignment) -> Result<()> {
    let Some(Unreadable { why, .. }) = assignment.unreadable.first() else { return Ok(()) };
    if assignment.partitions.is_empty() {
        return Err(table.kafka_error(why.clone()));
    }
    if table.has_offsets() {
        let ids: Vec<_> = assignment.unreadable.iter().map(|partition| partition.id).collect();
        let text = format!("{} is not read in this scan: {}", named(table, &ids), why.message);
        boundary::warn(Error::new(State::WARNING, text).hint("A later scan reads it when its leader answers."));
    }
    Ok(())
}

/// Whether a scan of `assigned` partitions that has read no message must fail.
pub fn hides_trouble(stalls: &[&Stall], assigned: usize) -> bool {
    let stalled: usize = stalls.iter().map(|stall| stall.partitions.len()).sum();
    stalled >= assigned || stalls.iter().any(|stall| stall.cause != Cause::NoLeader)
}

pub fn error(table: &Table, stall: &Stall) -> Error {
    let what = match (stall.cause, &stall.last_error) {
        (Cause::Deleted | Cause::CutBack, Some(error)) => return table.kafka_error(error.clone()),
        (Cause::Silence(time), _) => format!("has a backlog but gave nothing for {} ms", time.as_millis()),
        _ => "lost its leader while the scan waited for messages".into(),
    };
    let why = stall.last_error.as_ref().map_or("the broker does not answer", |error| &error.message);
    Error::new(State::CONNECTION_FAILURE, format!("{} {what}: {why}", named(table, &stall.partitions)))
        .hint("Check the partition's leader. On a slow network raise \"k_latency_ms\".")
}

fn named(table: &Table, partitions: &[i32]) -> String {
    let numbers: Vec<_> = partitions.iter().take(20).map(i32::to_string).collect();
    format!("partition {} of topic \"{}\"", numbers.join(", "), table.topic().unwrap_or_default())
}
