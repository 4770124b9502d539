//! The coordinator's first step: it locks the offsets, and says what is to be read.

use super::assignment::{Assignment, Mode};
use super::settle::Coordinator;
use super::starts::Starts;
use super::{mailbox, stall, steered};
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::transaction::{self, Owner};
use crate::host::{self, Role};
use crate::offsets::{Stored, ledger};
use crate::row::Rows;
use crate::table::Table;
use crate::{settings, steering};

pub fn assign(node: &Node) -> Result<(Assignment, Coordinator)> {
    let table = Table::open(node.table(), node.user())?;
    let steering = steering::take(table.oid);
    let mode = match Mode::of(&table) {
        Mode::Peek if steering.is_some() => Mode::Consume,
        Mode::Consume if node.discards_rows() => Mode::Peek,
        mode => mode,
    };
    // Mistakes in the table's definition show at once, even with nothing to read.
    node.for_whole_scan(|| Rows::new(&table))?;
    let mut kafka = table.kafka()?;
    // This is the first of our own statements, and must be. On Greenplum it carries along the OIDs
    // that the user's statement has assigned so far, and it alone reaches every segment.
    let token = mailbox::open()?;
    let stored = match mode {
        Mode::Browse => Stored::default(),
        Mode::Peek => Stored::read(&table)?,
        Mode::Consume => lock(&table)?,
    };
    if mode == Mode::Consume {
        steered::check_claim(&table, &stored, steering.as_ref())?;
    }
    let topic = kafka.describe()?;
    stored.check_topic(&table, &topic)?;
    let Starts { mut partitions, unreadable, lineages } = Starts::find(&table, &stored, &topic, &mut kafka)?;
    let task = steering.as_ref().map(|steering| steered::task(steering, &mut partitions)).unwrap_or_default();
    let assignment = Assignment {
        token,
        user: node.user(),
        mode,
        source: table.source()?,
        topic,
        partitions,
        unreadable,
        progress_interval: settings::progress_interval(),
        is_timed: node.is_analyzed(),
        task,
    };
    stall::check_start(&table, &assignment)?;
    let ticket = (mode == Mode::Consume).then(|| ledger::open(table.oid));
    Ok((assignment, Coordinator { table, stored, lineages, ticket, is_steered: steering.is_some() }))
}

fn lock(table: &Table) -> Result<Stored> {
    if transaction::is_read_only() {
        return Err(Error::new(
            State::READ_ONLY,
            format!("reading \"{}\" moves its offsets, which a read-only transaction cannot do", table.name),
        )
        .hint("To look without consuming, SET kadb.consume = off, or use a table with k_consume 'false'."));
    }
    match ledger::reader_of(table.oid) {
        None => Stored::lock(table),
        Some(reader) if reader == Owner::current() => Err(read_twice(table)),
        Some(_) => Err(Error::new(State::IN_USE, format!("\"{}\" is already being read in this session", table.name))
            .hint("Close the other cursor, or let the statement that reads it end.")),
    }
}

fn read_twice(table: &Table) -> Error {
    let name = table.qualified_name();
    let way = if host::role() == Role::Standalone {
        format!(
            "Read it once, into a temporary table or as in WITH batch AS MATERIALIZED (SELECT * FROM {name}), and use \
             \"batch\" in each place."
        )
    } else {
        format!(
            "Greenplum runs a WITH query once for each use too, so it takes a temporary table. In one transaction, \
             run CREATE TEMP TABLE batch ON COMMIT DROP AS SELECT * FROM {name}, and use \"batch\" in each place."
        )
    };
    Error::new(
        State::IN_USE,
        format!("\"{}\" is already being read in this statement, and a batch can be read only once", table.name),
    )
    .hint(way)
}
