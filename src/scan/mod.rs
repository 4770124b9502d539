//! The life of a scan.
//!
//! 1. The coordinator locks the table's offsets, asks Kafka for its partitions, and writes an
//!    assignment into the plan (`assign`).
//! 2. Each segment reads its share of the partitions (`read`), and reports how far it got.
//! 3. The coordinator stores the new offsets and the rejects (`settle`), in the transaction
//!    that has the rows.
//!
//! On PostgreSQL one process does all three. On Greenplum reports travel through `mailbox`.

mod assign;
pub mod explain;
pub mod mailbox;
pub mod plan;
mod read;
pub mod rejects;
mod report;
mod seek;
pub mod session;
mod settle;

use std::time::Instant;

pub use report::PartitionReport;

use crate::error::{Error, Result, State};
use crate::host::node::{Filled, Node};
use crate::host::transaction::{self, Portal};
use crate::host::{self, Role, boundary};
use assign::{Assignment, Mode};
use read::Reading;
use settle::Coordinator;

pub struct Scan {
    assignment: Assignment,
    started: Instant,
    /// Only in the process that made the assignment.
    coordinator: Option<Coordinator>,
    /// From the first row on. A process may start a plan node that it never runs.
    reading: Option<Reading>,
    /// A PL/pgSQL loop asked for the first row.
    in_loop: bool,
}

pub fn begin(node: &Node) -> Result<()> {
    let started = Instant::now();
    let (assignment, coordinator) = if host::role() == Role::Segment {
        (Assignment::from_plan(node)?, None)
    } else {
        let (assignment, coordinator) = assign::assign(node)?;
        if host::role() == Role::Coordinator {
            assignment.write_to_plan(node)?;
            mailbox::open(&assignment)?;
        }
        (assignment, Some(coordinator))
    };
    node.set_id(session::register(
        node.table(),
        Scan { assignment, started, coordinator, reading: None, in_loop: false },
    ));
    Ok(())
}

#[inline]
pub fn next_row(node: &Node) -> Result<Option<Filled>> {
    let Some(scan) = session::find(node.id()) else { return Err(not_open(node)) };
    let Scan { assignment, started, reading, in_loop, .. } = &mut *scan.borrow_mut();
    if reading.is_none() {
        *in_loop = session::cursor(node.id()).is_some_and(|cursor| cursor.is_in_loop() && cursor.position() == 0);
        *reading = Some(Reading::start(node, assignment, *started)?);
    }
    reading.as_mut().map_or(Ok(None), |reading| reading.next_row(node))
}

pub fn rescan(node: &Node) -> Result<()> {
    let Some(scan) = session::find(node.id()) else { return Ok(()) };
    scan.borrow_mut().reading.as_mut().map_or(Ok(()), Reading::rescan)
}

pub fn end(node: &Node) -> Result<()> {
    // During an abort there is nothing to store, and the session drops the scan.
    let Some(scan) = session::find(node.id()).filter(|_| transaction::is_live()) else { return Ok(()) };
    let Scan { assignment, coordinator, reading, in_loop, .. } = &mut *scan.borrow_mut();
    if let Some(cursor) = session::cursor(node.id()).filter(|_| assignment.mode == Mode::Consume) {
        warn_of_loop(cursor, *in_loop);
    }
    let report = reading.take().map(|reading| reading.finish(node)).transpose()?;
    match coordinator.take() {
        Some(coordinator) => session::close(node.id(), coordinator.settle(node, assignment, report)?),
        None => report
            .map_or(Ok(()), |report| mailbox::post(node, assignment, &report))
            .and_then(|()| session::close(node.id(), None)),
    }
}

/// PL/pgSQL takes rows from a loop's query before the loop's body gets them.
fn warn_of_loop(cursor: Portal, in_loop: bool) {
    let text = if cursor.is_in_loop() && cursor.keeps_rows() {
        "a loop over a Kafka table ends its transaction, so its rows and their offsets no longer commit together"
    } else if in_loop && !cursor.is_in_loop() && !cursor.is_at_end() {
        "a loop over a Kafka table was left early, and the rows that it had fetched ahead are consumed too"
    } else {
        return;
    };
    boundary::warn(
        Error::new(State::WARNING, text)
            .hint("Let the loop run to its end, and bound it with LIMIT or \"k_seg_batch\"."),
    );
}

#[cold]
fn not_open(node: &Node) -> Error {
    if node.is_recheck() {
        Error::new(State::SERIALIZATION, "a row was updated concurrently, and checking it again would read Kafka again")
            .hint("Nothing was consumed. Run the statement again.")
    } else {
        Error::new(State::CURSOR_STATE, "the scan was ended by a rollback")
    }
}
