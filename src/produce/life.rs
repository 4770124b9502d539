//! The life of an INSERT.
//!
//! 1. The coordinator checks the table and its topic, and registers its schemas.
//! 2. Each process that gets rows encodes them (`message`), and sends them through the
//!    transaction's producer (`outbox`).
//! 3. `outbox` commits that producer's Kafka transaction just before the SQL one commits.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use bumpalo::Bump;

use super::layout::Layout;
use super::message::Buffers;
use super::outbox::{self, Line};
use crate::error::{Error, Result, State};
use crate::host::insert::{Insert, NewRow, OrderedWithin, Run};
use crate::host::transaction::{self, Follower, Level, Outcome};
use crate::host::{self, Role, catalog};
use crate::own_tables;
use crate::table::Table;

/// No broker refuses a message of this size.
const SMALL_MESSAGE: usize = 500;

struct Statement {
    table: Table,
    layout: Layout,
    /// From the first row on.
    line: Option<Line>,
    buffers: Buffers,
    bump: Bump,
    rows: u64,
    bytes: usize,
}

struct Entry {
    id: usize,
    begun_in: Level,
    statement: Rc<RefCell<Statement>>,
}

/// They are kept by the session, as the executor forgets them on an error. `work` must not call the server.
#[inline]
fn with_entries<T>(work: impl FnOnce(&mut Vec<Entry>) -> T) -> T {
    thread_local!(static ENTRIES: ManuallyDrop<RefCell<Vec<Entry>>> = ManuallyDrop::default());
    ENTRIES.with(|entries| work(&mut entries.borrow_mut()))
}

#[inline]
fn find(insert: &Insert) -> Option<Rc<RefCell<Statement>>> {
    with_entries(|entries| Some(entries.iter().find(|entry| entry.id == insert.id())?.statement.clone()))
}

fn check_allowed(table: &Table, run: Run) -> Result<()> {
    own_tables::check_version()?;
    if !table.options.writing.produce {
        return Err(Error::new(
            State::PRIVILEGE,
            format!("the server of \"{}\" does not allow writing to Kafka", table.name),
        )
        .hint("Its owner can allow it with ALTER SERVER ... OPTIONS (ADD k_produce 'true')."));
    }
    // Greenplum does not check this for a foreign table.
    if run == Run::Real && transaction::is_read_only() {
        return Err(Error::new(State::READ_ONLY, "cannot write to Kafka in a read-only transaction"));
    }
    if !catalog::runs_on_segments(table.oid) {
        return Err(Error::new(State::INVALID_VALUE, "option \"mpp_execute\" must be 'all segments'"));
    }
    Ok(())
}

pub fn begin(insert: &Insert, run: Run) -> Result<OrderedWithin> {
    let table = Table::open(insert.table(), insert.user())?;
    check_allowed(&table, run)?;
    table.kafka_settings()?;
    let mut layout = insert.for_whole_statement(|| Layout::new(&table))?;
    let order = OrderedWithin(layout.columns_that_choose_the_partition());
    if run == Run::OnlyExplained {
        return Ok(order);
    }
    // Mistakes show even without a row, and segments find the schemas registered.
    if host::role() != Role::Segment {
        outbox::announce(&table)?;
        layout.register_schemas(&table)?;
    }
    let statement =
        Statement { table, layout, line: None, buffers: Buffers::default(), bump: Bump::new(), rows: 0, bytes: 0 };
    let begun_in = transaction::level();
    insert.set_id(with_entries(|entries| {
        let id = entries.iter().map(|entry| entry.id).max().unwrap_or(0) + 1;
        entries.push(Entry { id, begun_in, statement: Rc::new(RefCell::new(statement)) });
        id
    }));
    Ok(order)
}

#[inline]
pub fn insert(insert: &Insert, row: &NewRow) -> Result<()> {
    let Some(statement) = find(insert) else {
        return Err(Error::new(
            State::NOT_SUPPORTED,
            "on Greenplum, only an INSERT into the table itself writes to Kafka",
        )
        .hint("COPY into an ordinary table first."));
    };
    let Statement { table, layout, line, buffers, bump, rows, bytes } = &mut *statement.borrow_mut();
    if line.is_none() && host::role() == Role::Segment {
        layout.register_schemas(table)?;
    }
    bump.reset();
    let Layout { outputs, parts } = layout;
    row.with_values(outputs, bump, |values| {
        let record = buffers.fill(parts, values, bump)?;
        let line = match line {
            Some(line) => line,
            none => none.insert(outbox::open(table)?),
        };
        *bytes += record.payload.map_or(0, <[u8]>::len) + record.key.map_or(0, <[u8]>::len);
        *rows += 1;
        line.send(&record)
    })
}

pub fn end(insert: &Insert) -> Result<()> {
    let Some(statement) = find(insert).filter(|_| transaction::is_live()) else { return Ok(()) };
    with_entries(|entries| entries.retain(|entry| entry.id != insert.id()));
    let Statement { line, rows, bytes, .. } = &mut *statement.borrow_mut();
    // A trigger may write one small row at a time, and each need not wait for a broker. The commit does.
    line.take().map_or(Ok(()), |line| line.close(*rows > 1 || *bytes > SMALL_MESSAGE))
}

/// Drops the statements that have failed.
pub struct Statements;

impl Follower for Statements {
    fn ended(&self, _: Outcome) {
        drop(with_entries(std::mem::take));
    }

    fn savepoint_rolled_back(&self, level: Level) {
        with_entries(|entries| entries.retain(|entry| entry.begun_in < level));
    }
}
