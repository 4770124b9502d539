//! The coordinator's first step: where each partition is read from, and where its backlog ends.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use kadb_kafka::{Position, Topic};

use super::assignment::{Assignment, Mode, Partition};
use super::settle::Coordinator;
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::{boundary, transaction};
use crate::offsets::{Stored, ledger};
use crate::options::required;
use crate::row::Rows;
use crate::settings;
use crate::table::{Kafka, Table};

fn new_token() -> String {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    format!("{}_{}", now.as_micros(), NEXT.fetch_add(1, Ordering::Relaxed))
}

pub fn assign(node: &Node) -> Result<(Assignment, Coordinator)> {
    let table = Table::open(node.table(), node.user())?;
    let mode = Mode::of(&table);
    // Mistakes in the table's definition show at once, even with nothing to read.
    node.for_whole_scan(|| Rows::new(&table))?;
    if mode != Mode::Browse {
        table.options.kafka.consumer_group()?;
        table.batch()?;
        required("k_timeout_ms", table.options.reading.timeout)?;
    }
    let mut kafka = table.kafka()?;
    let stored = match mode {
        Mode::Browse => Stored::default(),
        Mode::Peek => Stored::read(&table)?,
        Mode::Consume => lock(&table)?,
    };
    let topic = kafka.describe()?;
    stored.check_topic(&table, &topic)?;
    let partitions = partitions(&table, &stored, &topic, &mut kafka)?;
    let assignment = Assignment {
        token: new_token(),
        user: node.user(),
        mode,
        source: table.source()?,
        topic,
        partitions,
        progress_interval: settings::progress_interval(),
        is_timed: node.is_analyzed(),
    };
    let ticket = (mode == Mode::Consume).then(|| ledger::open(table.oid));
    Ok((assignment, Coordinator { table, stored, ticket }))
}

fn lock(table: &Table) -> Result<Stored> {
    if transaction::is_read_only() {
        return Err(Error::new(
            State::READ_ONLY,
            format!("reading \"{}\" moves its offsets, which a read-only transaction cannot do", table.name),
        )
        .hint("To look without consuming, SET kadb.consume = off, or use a table with k_consume 'false'."));
    }
    if ledger::is_open(table.oid) {
        return Err(Error::new(State::IN_USE, format!("\"{}\" is already being read in this session", table.name))
            .hint(
                "Close the other cursor. To use one batch twice in a statement, load it into a temporary table first.",
            ));
    }
    Stored::lock(table)
}

fn partitions(table: &Table, stored: &Stored, topic: &Topic, kafka: &mut Kafka) -> Result<Vec<Partition>> {
    let (name, mut ids) = (table.topic()?, table.partitions(topic)?);
    for (id, offset) in stored.offsets.iter().filter(|(id, _)| topic.partitions.binary_search(id).is_err()) {
        boundary::notice(format!("topic \"{name}\" has no partition {id}; its offset ({offset}) is left unchanged"));
    }
    if table.has_offsets() && !table.options.reading.automatic_offsets {
        ids.retain(|id| stored.offsets.contains_key(id));
        if ids.is_empty() {
            boundary::warn(
                Error::new(
                    State::WARNING,
                    format!("kadb.offsets has no partitions of topic \"{name}\", so nothing is read"),
                )
                .hint(format!("Call kadb.partitions_obtain({}).", table.argument())),
            );
        }
    }
    let [starts, ends] = kafka.bounds(&ids)?;
    let mut partitions = Vec::new();
    for id in ids {
        let (start, end) = (starts[&id], ends[&id]);
        let wanted = if table.has_offsets() {
            stored.offsets.get(&id).copied().unwrap_or(table.options.reading.initial_offset)
        } else {
            start
        };
        if wanted < start {
            move_up(table, id, wanted..start)?;
        }
        // An offset within an open Kafka transaction is beyond `end` but not beyond the log.
        if wanted > end
            && let last = kafka.offsets(&[id], Position::UncommittedEnd)?[&id]
            && wanted > last
        {
            let text =
                format!("offset {wanted} of partition {id} is beyond the end of topic \"{name}\", which is {last}");
            let how = if stored.offsets.contains_key(&id) {
                "Call"
            } else {
                "Lower \"k_initial_offset\", or call kadb.partitions_obtain and then"
            };
            return Err(Error::new(State::PREREQUISITE, text).hint(format!(
                "{how} kadb.offsets_to_earliest({0}) or kadb.offsets_to_latest({0}).",
                table.argument()
            )));
        }
        let from = wanted.max(start);
        partitions.push(Partition { id, backlog: from..end.max(from), turn: stored.turn(id) });
    }
    Ok(partitions)
}

/// Retention has deleted offsets that the table had not read.
pub fn move_up(table: &Table, partition: i32, lost: Range<i64>) -> Result<()> {
    let text = format!(
        "offset {} of partition {partition} is below the start of topic \"{}\", which is {}",
        lost.start,
        table.topic()?,
        lost.end
    );
    if table.has_offsets() && !table.options.reading.automatic_offsets {
        return Err(Error::new(State::PREREQUISITE, text).hint(format!(
            "The messages in between were deleted. Call kadb.offsets_to_earliest({}), or set k_automatic_offsets 'true'.",
            table.argument()
        )));
    }
    boundary::notice(format!("{text}; reading goes on from there"));
    Ok(())
}
