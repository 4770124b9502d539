//! The session's scans. They are kept here, not in the executor, which forgets them on an error.
//!
//! A cursor outlives savepoints, and a rollback neither moves it back nor reopens it. So its
//! rows and its offsets could part in three ways, each of which is followed here:
//!
//! - Rows are fetched in a savepoint that is rolled back. If that is true of all its rows, the
//!   cursor stores nothing. If only of some, it cannot, and warns.
//! - It is closed in a savepoint that is rolled back. Its offsets are stored again.
//! - It fails in a savepoint, after earlier rows that stay. The transaction cannot commit.

use std::cell::RefCell;
use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use super::assign::Mode;
use super::settle::Settlement;
use super::{PartitionReport, Scan, mailbox};
use crate::error::{Error, Result, State};
use crate::host::transaction::{self, Level, Owner, Portal};
use crate::host::{Oid, boundary};

enum Stage {
    Open {
        scan: Rc<RefCell<Scan>>,
        owner: Owner,
        portal: Portal,
    },
    /// With the level at which it is stored, unless a rollback has undone that.
    Closed {
        settlement: Rc<Settlement>,
        stored_in: Option<Level>,
        fetched: u64,
    },
    Failed {
        fetched: u64,
    },
}

/// A savepoint set since the scan began, and the entry's two counts at that moment.
struct Mark {
    level: Level,
    fetched: u64,
    undone: u64,
}

struct Entry {
    id: usize,
    table: Oid,
    consumes: bool,
    opened_in: Level,
    stage: Stage,
    /// The portal's position at the start, which is not zero in a function that a cursor calls.
    position: u64,
    marks: Vec<Mark>,
    /// Rows that were fetched in savepoints that were rolled back.
    undone: u64,
    /// Its cursor is held or scrolls, so the rows that were fetched are not all that it returns.
    keeps_rows: bool,
}

impl Entry {
    fn fetched(&self) -> u64 {
        match &self.stage {
            Stage::Open { portal, .. } => portal.position().saturating_sub(self.position),
            Stage::Closed { fetched, .. } | Stage::Failed { fetched } => *fetched,
        }
    }
}

#[derive(Default)]
struct Session {
    entries: Vec<Entry>,
    last_id: usize,
    last_scan: Option<(Oid, Vec<PartitionReport>)>,
    rows_per_message: HashMap<Oid, f64>,
}

thread_local! {
    // Never dropped: the process's exit must not wait for readers.
    static SESSION: ManuallyDrop<RefCell<Session>> = ManuallyDrop::default();
}

/// `work` must not call the server, whose callbacks come back here.
#[inline]
fn with<T>(work: impl FnOnce(&mut Session) -> T) -> T {
    SESSION.with(|session| work(&mut session.borrow_mut()))
}

pub fn register(table: Oid, scan: Scan) -> usize {
    let ((owner, portal), opened_in) = (transaction::current(), transaction::level());
    let consumes = scan.coordinator.as_ref().is_some_and(|coordinator| coordinator.mode == Mode::Consume);
    let stage = Stage::Open { scan: Rc::new(RefCell::new(scan)), owner, portal };
    with(|session| {
        session.last_id += 1;
        let (id, position) = (session.last_id, portal.position());
        session.entries.push(Entry {
            id,
            table,
            consumes,
            opened_in,
            stage,
            position,
            marks: Vec::new(),
            undone: 0,
            keeps_rows: false,
        });
        id
    })
}

#[inline]
pub fn find(id: usize) -> Option<Rc<RefCell<Scan>>> {
    with(|session| match &session.entries.iter().find(|entry| entry.id == id)?.stage {
        Stage::Open { scan, .. } => Some(scan.clone()),
        _ => None,
    })
}

/// The cursor that an open scan runs in.
pub fn cursor(id: usize) -> Option<Portal> {
    with(|session| match session.entries.iter().find(|entry| entry.id == id)?.stage {
        Stage::Open { portal, .. } => Some(portal).filter(|portal| portal.is_cursor()),
        _ => None,
    })
}

pub fn is_consuming(table: Oid) -> bool {
    with(|session| {
        session
            .entries
            .iter()
            .any(|entry| entry.table == table && entry.consumes && matches!(entry.stage, Stage::Open { .. }))
    })
}

/// Ends a scan, and stores what it has to store.
pub fn close(id: usize, settlement: Option<Settlement>) -> Result<()> {
    let keeps_rows = cursor(id).is_some_and(Portal::keeps_rows);
    with(|session| match settlement {
        None => session.entries.retain(|entry| entry.id != id),
        Some(settlement) => {
            if let Some(entry) = session.entries.iter_mut().find(|entry| entry.id == id) {
                entry.keeps_rows = keeps_rows;
                entry.stage =
                    Stage::Closed { settlement: Rc::new(settlement), stored_in: None, fetched: entry.fetched() };
            }
        }
    });
    store(|entry| entry.id == id)
}

/// Stores again what rollbacks to savepoints have undone, for one table or for all.
pub fn store_again(table: Option<Oid>) -> Result<()> {
    let is_chosen = |entry: &Entry| table.is_none_or(|table| table == entry.table);
    let has_lost_rows = |entry: &Entry| matches!(entry.stage, Stage::Failed { fetched } if fetched > entry.undone);
    if with(|session| session.entries.iter().any(|entry| is_chosen(entry) && has_lost_rows(entry))) {
        return Err(Error::new(
            State::CURSOR_STATE,
            "a cursor failed after returning rows, so their offsets cannot be stored",
        )
        .hint("Roll the transaction back. Its messages will be read again."));
    }
    store(is_chosen)
}

fn store(is_chosen: impl Fn(&Entry) -> bool) -> Result<()> {
    let level = transaction::level();
    let take_next = |session: &mut Session| {
        session.entries.iter_mut().filter(|entry| is_chosen(entry)).find_map(|entry| match &mut entry.stage {
            Stage::Closed { settlement, stored_in: stored_in @ None, fetched } => {
                *stored_in = Some(level);
                Some((settlement.clone(), entry.undone, entry.undone >= *fetched && !entry.keeps_rows))
            }
            _ => None,
        })
    };
    while let Some((settlement, undone, is_all)) = with(take_next) {
        if undone > 0 && !is_all {
            let text = format!(
                "{undone} rows that a cursor returned in a savepoint stay consumed, although it was rolled back"
            );
            boundary::warn(
                Error::new(State::WARNING, text).hint("To keep their messages, roll back the whole transaction."),
            );
        }
        if undone == 0 || !is_all {
            settlement.store()?;
        }
    }
    forget_settled();
    Ok(())
}

/// A scan is done with when no rollback can undo its offsets without undoing all its rows.
fn forget_settled() {
    with(|session| {
        session
            .entries
            .retain(|entry| !entry.marks.is_empty() || !matches!(entry.stage, Stage::Closed { stored_in: Some(_), .. }))
    });
}

pub fn savepoint_set(level: Level) {
    with(|session| {
        session
            .entries
            .iter_mut()
            .for_each(|entry| entry.marks.push(Mark { level, fetched: entry.fetched(), undone: entry.undone }))
    });
}

pub fn savepoint_released(level: Level) {
    with(|session| session.entries.iter_mut().for_each(|entry| entry.marks.retain(|mark| mark.level < level)));
    forget_settled();
}

pub fn rolled_back(level: Level) {
    with(|session| {
        session.entries.retain(|entry| entry.opened_in < level);
        for entry in &mut session.entries {
            if let Some(mark) = entry.marks.iter().find(|mark| mark.level >= level) {
                entry.undone = mark.undone + entry.fetched().saturating_sub(mark.fetched);
            }
            if let Stage::Closed { stored_in, .. } = &mut entry.stage {
                stored_in.take_if(|stored_in| *stored_in >= level);
            }
        }
    });
    savepoint_released(level);
}

/// The server has let go of scans that did not end.
pub fn released(released: Owner) {
    with(|session| {
        for entry in session
            .entries
            .iter_mut()
            .filter(|entry| matches!(entry.stage, Stage::Open { owner, .. } if owner == released))
        {
            entry.stage = Stage::Failed { fetched: if entry.consumes { entry.fetched() } else { 0 } };
        }
    });
}

pub fn before_commit() -> Result<()> {
    store_again(None)
}

pub fn transaction_ended() {
    with(|session| session.entries.clear());
    mailbox::remove_owned();
}

pub fn remember(table: Oid, partitions: Vec<PartitionReport>) {
    const TABLES: usize = 1000;
    let (rows, messages) = partitions
        .iter()
        .fold((0, 0), |(rows, messages), partition| (rows + partition.rows, messages + partition.messages));
    with(|session| {
        if session.rows_per_message.len() >= TABLES {
            session.rows_per_message.clear();
        }
        session.rows_per_message.extend((messages > 0).then(|| (table, (rows as f64 / messages as f64).max(1.0))));
        session.last_scan = Some((table, partitions));
    });
}

pub fn last_scan() -> Option<(Oid, Vec<PartitionReport>)> {
    with(|session| session.last_scan.clone())
}

pub fn rows_per_message(table: Oid) -> Option<f64> {
    with(|session| session.rows_per_message.get(&table).copied())
}
