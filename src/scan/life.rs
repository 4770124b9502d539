//! The life of a scan.
//!
//! 1. The coordinator locks the table's offsets, asks Kafka for its partitions, and writes an
//!    assignment into the plan (`assign`).
//! 2. Each segment reads its share of the partitions (`read`), and reports how far it got.
//! 3. The coordinator stores the new offsets and the rejects (`settle`), in the transaction
//!    that has the rows.
//!
//! On PostgreSQL one process does all three. On Greenplum reports travel through `mailbox`.

use std::time::Instant;

use super::assignment::{Assignment, Mode};
use super::open::{self, Scan};
use super::read::Reading;
use super::{assign, mailbox};
use crate::error::{Error, Result, State};
use crate::host::node::{Filled, Node};
use crate::host::transaction::{self, Portal};
use crate::host::{self, Role, boundary};

pub fn begin(node: &Node) -> Result<()> {
    let started = Instant::now();
    let (assignment, coordinator) = if host::role() == Role::Segment {
        (Assignment::from_plan(node)?, None)
    } else {
        let (assignment, coordinator) = assign::assign(node)?;
        if host::role() == Role::Coordinator {
            assignment.write_to_plan(node)?;
        }
        (assignment, Some(coordinator))
    };
    let cursor = Some(Portal::current()).filter(|portal| portal.is_cursor());
    open::add(node, Scan { assignment, started, cursor, coordinator, reading: None, in_loop: false });
    Ok(())
}

#[inline]
pub fn next_row(node: &Node) -> Result<Option<Filled>> {
    let Some(scan) = open::find(node) else { return Err(not_open(node)) };
    let scan = &mut *scan.borrow_mut();
    let reading = match &mut scan.reading {
        Some(reading) => reading,
        None => {
            scan.in_loop = scan.cursor.is_some_and(|cursor| cursor.is_in_loop() && cursor.position() == 0);
            scan.reading.insert(Reading::start(node, &scan.assignment, scan.started, scan.cursor)?)
        }
    };
    reading.next_row(node)
}

pub fn rescan(node: &Node) -> Result<()> {
    if let Some(scan) = open::find(node)
        && let Some(reading) = &mut scan.borrow_mut().reading
    {
        reading.rescan()?;
    }
    Ok(())
}

pub fn end(node: &Node) -> Result<()> {
    // During an abort there is nothing to store, and `OpenScans` drops the scan.
    let Some(scan) = open::find(node).filter(|_| transaction::is_live()) else { return Ok(()) };
    let scan = &mut *scan.borrow_mut();
    if let (Some(cursor), Mode::Consume) = (scan.cursor, scan.assignment.mode) {
        warn_of_loop(cursor, scan.in_loop);
    }
    let report = scan.reading.take().map(|reading| reading.finish(node)).transpose()?;
    if let Some(coordinator) = scan.coordinator.take() {
        coordinator.settle(node, &scan.assignment, report)?;
    } else if let Some(report) = report {
        mailbox::post(node, &scan.assignment, &report)?;
    }
    open::remove(node);
    Ok(())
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
