//! How far a table is behind its topic.

use kadb_kafka::{Bounds, Position, Topic};

use super::access::readable;
use crate::error::{Error, KafkaFailure, Result, State};
use crate::host::boundary;
use crate::host::function::{Call, Value};
use crate::offsets::{Stored, places};
use crate::options::values::InitialOffset;
use crate::table::{Kafka, Offsets, Table};

#[derive(Clone, Copy)]
pub struct Log {
    bounds: Bounds,
    /// The offsets from the start of the oldest open Kafka transaction on, which no scan can read yet.
    held_back: i64,
}

pub struct Lag {
    partition: i32,
    /// Where the next scan starts. `None` if it would not read the partition.
    offset: Option<i64>,
    pub log: kadb_kafka::Result<Log>,
}

impl Lag {
    pub fn behind(&self) -> Option<i64> {
        let Bounds { start, end, .. } = self.log.as_ref().ok()?.bounds;
        Some((end - self.offset?.max(start)).max(0))
    }

    fn held_back(&self) -> Option<i64> {
        self.log.as_ref().ok().map(|log| log.held_back)
    }
}

fn stored(table: &Table) -> Result<Stored> {
    if table.has_offsets() { Stored::read(table) } else { Ok(Stored::default()) }
}

pub fn measure(table: &Table, stored: &Stored, topic: &Topic, kafka: &mut Kafka) -> Result<Vec<Lag>> {
    let partitions = table.partitions(topic)?;
    // Asked first, so that a message that arrives in between does not seem held back.
    let lasts = kafka.ask(|cluster| cluster.try_offsets(&partitions, Position::UncommittedEnd))?;
    let readable: Vec<_> = partitions.into_iter().filter(|partition| lasts[partition].is_ok()).collect();
    let logs = kafka.ask(|cluster| cluster.try_bounds(&readable))?;
    let reading = &table.options.reading;
    let reads_new = reading.consume && reading.automatic_offsets;
    // Only a number can be had without the partition's leader.
    let is_number = matches!(reading.initial_offset, InitialOffset::Number(_));
    let asked = if is_number { lasts.keys().copied().collect() } else { readable };
    let initial = if reads_new { places::initial(table, &stored.offsets, kafka, &asked)? } else { Offsets::new() };
    let lag = |(partition, last): (i32, kadb_kafka::Result<i64>)| {
        let log = last.and_then(|last| {
            logs[&partition].clone().map(|bounds| Log { bounds, held_back: (last - bounds.end).max(0) })
        });
        let start = log.as_ref().ok().filter(|_| reads_new).map(|log| log.bounds.start);
        Lag { partition, offset: stored.offsets.get(&partition).or(initial.get(&partition)).copied().or(start), log }
    };
    Ok(lasts.into_iter().map(lag).collect())
}

/// The lag alone would show nothing amiss.
pub fn tell_of_open_transactions(table: &Table, lags: &[Lag]) {
    let held_back = lags.iter().filter_map(Lag::held_back).fold(0, i64::saturating_add);
    if held_back > 0 {
        boundary::notice(format!(
            "an open Kafka transaction holds back {held_back} more offsets from \"{}\"; see kadb.held_back({})",
            table.name,
            table.argument()
        ));
    }
}

fn of_argument(call: &Call) -> Result<(Table, Vec<Lag>)> {
    let table = readable(call)?;
    let (stored, mut kafka) = (stored(&table)?, table.kafka()?);
    let lags = measure(&table, &stored, &kafka.describe()?, &mut kafka)?;
    if let Some(why) = lags.iter().find_map(|lag| lag.log.as_ref().err()) {
        let Error(mut message) = KafkaFailure::new(table.topic()?, why.clone()).into();
        message.state = State::WARNING;
        boundary::warn(Error(message).hint("NULL stands for what is not known of such a partition."));
    }
    Ok((table, lags))
}

pub fn lag(call: &Call) -> Result<()> {
    let ((table, lags), mut rows) = (of_argument(call)?, call.rows()?);
    tell_of_open_transactions(&table, &lags);
    for lag in lags {
        let bounds = lag.log.as_ref().ok().map(|log| log.bounds);
        let (earliest, latest) = bounds.map(|bounds| (bounds.start, bounds.end)).unzip();
        rows.push(&[Some(lag.partition.into()), lag.offset, earliest, latest, lag.behind()].map(Value::integer));
    }
    Ok(())
}

pub fn held_back(call: &Call) -> Result<()> {
    let ((_, lags), mut rows) = (of_argument(call)?, call.rows()?);
    for lag in lags {
        if let Ok(Log { bounds, held_back: held_back @ 1.. }) = lag.log {
            rows.push(&[lag.partition.into(), bounds.end, held_back].map(Value::Integer));
        }
    }
    Ok(())
}
