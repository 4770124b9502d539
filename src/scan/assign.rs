//! The coordinator's first step: it locks the offsets, and says what is to be read.

use super::assignment::{Assignment, Mode};
use super::settle::Coordinator;
use super::starts::Starts;
use super::{mailbox, stall};
use crate::error::{Error, Result, State};
use crate::host::node::Node;
use crate::host::transaction;
use crate::offsets::{Stored, ledger};
use crate::options::required;
use crate::row::Rows;
use crate::settings;
use crate::table::Table;

pub fn assign(node: &Node) -> Result<(Assignment, Coordinator)> {
    let table = Table::open(node.table(), node.user())?;
    let mode = match Mode::of(&table) {
        Mode::Consume if node.discards_rows() => Mode::Peek,
        mode => mode,
    };
    // Mistakes in the table's definition show at once, even with nothing to read.
    node.for_whole_scan(|| Rows::new(&table))?;
    if mode != Mode::Browse {
        table.options.kafka.consumer_group()?;
        table.batch()?;
        required("k_timeout_ms", table.options.reading.timeout)?;
    }
    let mut kafka = table.kafka()?;
    // This is the first of our own statements, and must be. On Greenplum it carries along the OIDs
    // that the user's statement has assigned so far, and it alone reaches every segment.
    let token = mailbox::open()?;
    let stored = match mode {
        Mode::Browse => Stored::default(),
        Mode::Peek => Stored::read(&table)?,
        Mode::Consume => lock(&table)?,
    };
    let topic = kafka.describe()?;
    stored.check_topic(&table, &topic)?;
    let Starts { partitions, unreadable, lineages } = Starts::find(&table, &stored, &topic, &mut kafka)?;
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
    };
    stall::check_start(&table, &assignment)?;
    let ticket = (mode == Mode::Consume).then(|| ledger::open(table.oid));
    Ok((assignment, Coordinator { table, stored, lineages, ticket }))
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
