//! The coordinator's first step: where each partition is read from, and where its backlog ends.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use kadb_kafka::{Position, Topic};
use serde::{Deserialize, Serialize};

use super::session;
use super::settle::Coordinator;
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::{Oid, boundary, settings, transaction};
use crate::offsets::Stored;
use crate::options::required;
use crate::row::Rows;
use crate::table::{Kafka, Table};

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    Consume,
    /// `kadb.consume` is off: the next batch, with nothing stored.
    Peek,
    /// `k_consume 'false'`: the whole log.
    Browse,
}

impl Mode {
    pub fn of(table: &Table) -> Self {
        match (table.has_offsets(), settings::consume()) {
            (false, _) => Self::Browse,
            (true, false) => Self::Peek,
            (true, true) => Self::Consume,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Partition {
    pub id: i32,
    /// The end is not below the start.
    pub backlog: Range<i64>,
    /// Lower for a partition that has waited longer.
    pub turn: i64,
}

/// It travels in the plan, so it holds no secrets: segments read the options themselves.
#[derive(Clone, Serialize, Deserialize)]
pub struct Assignment {
    /// Names this execution's files. Only digits and underscores.
    pub token: String,
    /// Whose user mapping applies.
    pub user: Oid,
    pub mode: Mode,
    /// The topic and the brokers, as the options named them.
    pub source: String,
    pub topic: Topic,
    /// All of them. Each reader takes its share, as only it knows how many readers the plan has.
    pub partitions: Vec<Partition>,
    pub progress_interval: Option<Duration>,
    pub is_timed: bool,
}

impl Assignment {
    pub fn write_to_plan(&self, node: &Node) -> Result<()> {
        node.set_assignment(&serde_json::to_vec(self).map_err(|error| Error::new(State::INTERNAL, error.to_string()))?);
        Ok(())
    }

    pub fn from_plan(node: &Node) -> Result<Self> {
        serde_json::from_slice(&node.assignment()).map_err(|_| {
            Error::new(State::NOT_SUPPORTED, "this scan was not started by the coordinator").hint(
                "Read the table in the statement itself, not in a function that runs on the segments. If it is part \
                 of a partitioned table, SET optimizer = off. All hosts need the same version of kadb_fdw.",
            )
        })
    }
}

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
        table.options.consumer_group()?;
        table.batch()?;
        required("k_timeout_ms", table.options.text("k_timeout_ms"))?;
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
    let (token, user, progress_interval, is_timed) =
        (new_token(), node.user(), settings::progress_interval(), node.is_analyzed());
    let source = table.source()?;
    Ok((
        Assignment { token, user, mode, source, topic, partitions, progress_interval, is_timed },
        Coordinator { table, stored, mode },
    ))
}

fn lock(table: &Table) -> Result<Stored> {
    if transaction::is_read_only() {
        return Err(Error::new(
            State::READ_ONLY,
            format!("reading \"{}\" moves its offsets, which a read-only transaction cannot do", table.name),
        )
        .hint("To look without consuming, SET kadb.consume = off, or use a table with k_consume 'false'."));
    } else if session::is_consuming(table.oid) {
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
    if table.has_offsets() && !table.has_automatic_offsets() {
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
            stored.offsets.get(&id).copied().unwrap_or(table.initial_offset())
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
    if table.has_offsets() && !table.has_automatic_offsets() {
        return Err(Error::new(State::PREREQUISITE, text).hint(format!(
            "The messages in between were deleted. Call kadb.offsets_to_earliest({}), or set k_automatic_offsets 'true'.",
            table.argument()
        )));
    }
    boundary::notice(format!("{text}; reading goes on from there"));
    Ok(())
}
