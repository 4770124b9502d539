//! What this transaction consumes, followed through its savepoints.
//!
//! A cursor outlives savepoints, and a rollback neither moves it back nor reopens it. So its
//! rows and its offsets could part in three ways, each of which is followed here:
//!
//! - Rows are fetched in a savepoint that is rolled back. If that is true of all its rows, the
//!   cursor stores nothing. If only of some, it cannot, and warns.
//! - It is closed in a savepoint that is rolled back. Its offsets are stored again.
//! - It fails in a savepoint, after earlier rows that stay. The transaction cannot commit.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::{Error, Result, State};
use crate::host::transaction::{self, Follower, Level, Outcome, Owner, Portal};
use crate::host::{Oid, boundary};

/// All that a finished reading writes. It is written again after a rollback to a savepoint.
pub trait Settlement {
    fn store(&self) -> Result<()>;
}

/// Names one reading of a table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Ticket(u64);

enum Stage {
    Open {
        owner: Owner,
        portal: Portal,
        /// The portal's position at the start, which is not zero in a function that a cursor calls.
        start: u64,
    },
    Closed {
        settlement: Rc<dyn Settlement>,
        /// `None` if it is yet to be stored, or a rollback has undone that.
        stored_in: Option<Level>,
        fetched: u64,
        /// Its cursor is held or scrolls, so the rows that were fetched are not all that it returns.
        keeps_rows: bool,
    },
    Failed {
        fetched: u64,
    },
}

/// A savepoint set since the reading began, and the entry's two counts at that moment.
struct Mark {
    level: Level,
    fetched: u64,
    undone: u64,
}

struct Entry {
    ticket: Ticket,
    table: Oid,
    opened_in: Level,
    stage: Stage,
    marks: Vec<Mark>,
    /// Rows that were fetched in savepoints that were rolled back.
    undone: u64,
}

/// What is to be done about a closed entry that is not stored.
enum Due {
    Store(Rc<dyn Settlement>),
    StoreWithWarning {
        settlement: Rc<dyn Settlement>,
        undone: u64,
    },
    /// All its rows were rolled back.
    Nothing,
}

impl Entry {
    fn fetched(&self) -> u64 {
        match &self.stage {
            Stage::Open { portal, start, .. } => portal.position().saturating_sub(*start),
            Stage::Closed { fetched, .. } | Stage::Failed { fetched } => *fetched,
        }
    }

    fn has_lost_rows(&self) -> bool {
        matches!(self.stage, Stage::Failed { fetched } if fetched > self.undone)
    }

    /// From now on it counts as stored in `level`.
    fn take_due(&mut self, level: Level) -> Option<Due> {
        let Stage::Closed { settlement, stored_in: stored_in @ None, fetched, keeps_rows } = &mut self.stage else {
            return None;
        };
        *stored_in = Some(level);
        Some(match self.undone {
            0 => Due::Store(settlement.clone()),
            undone if undone >= *fetched && !*keeps_rows => Due::Nothing,
            undone => Due::StoreWithWarning { settlement: settlement.clone(), undone },
        })
    }

    /// No rollback can undo its offsets without undoing all its rows.
    fn is_settled(&self) -> bool {
        self.marks.is_empty() && matches!(self.stage, Stage::Closed { stored_in: Some(_), .. })
    }
}

/// `work` must not call the server, whose callbacks come back here.
fn with_entries<T>(work: impl FnOnce(&mut Vec<Entry>) -> T) -> T {
    thread_local! {
        // Never dropped, as the server's callbacks may run while the process exits.
        static ENTRIES: ManuallyDrop<RefCell<Vec<Entry>>> = ManuallyDrop::default();
    }
    ENTRIES.with(|entries| work(&mut entries.borrow_mut()))
}

/// Notes that the current statement or cursor begins to consume a table.
pub fn open(table: Oid) -> Ticket {
    static TICKETS: AtomicU64 = AtomicU64::new(0);
    let ticket = Ticket(TICKETS.fetch_add(1, Ordering::Relaxed));
    let portal = Portal::current();
    let stage = Stage::Open { owner: Owner::current(), portal, start: portal.position() };
    let entry = Entry { ticket, table, opened_in: transaction::level(), stage, marks: Vec::new(), undone: 0 };
    with_entries(|entries| entries.push(entry));
    ticket
}

/// The statement or cursor that is consuming the table.
pub fn reader_of(table: Oid) -> Option<Owner> {
    with_entries(|entries| {
        entries.iter().find_map(|entry| match entry.stage {
            Stage::Open { owner, .. } if entry.table == table => Some(owner),
            _ => None,
        })
    })
}

/// Ends a reading. What it has to store is stored at the commit, if not before.
pub fn close(ticket: Ticket, settlement: Rc<dyn Settlement>) {
    with_entries(|entries| {
        if let Some(entry) = entries.iter_mut().find(|entry| entry.ticket == ticket)
            && let Stage::Open { portal, .. } = entry.stage
        {
            let keeps_rows = portal.is_cursor() && portal.keeps_rows();
            entry.stage = Stage::Closed { settlement, stored_in: None, fetched: entry.fetched(), keeps_rows };
        }
    });
}

pub fn store_closed(ticket: Ticket) -> Result<()> {
    store(|entry| entry.ticket == ticket)
}

/// Stores what is not stored yet of a table's offsets, or what rollbacks to savepoints have undone.
pub fn store_again(table: Oid) -> Result<()> {
    store(|entry| entry.table == table)
}

fn store(is_chosen: impl Fn(&Entry) -> bool) -> Result<()> {
    if with_entries(|entries| entries.iter().any(|entry| is_chosen(entry) && entry.has_lost_rows())) {
        return Err(Error::new(
            State::CURSOR_STATE,
            "a cursor failed after returning rows, so their offsets cannot be stored",
        )
        .hint("Roll the transaction back. Its messages will be read again."));
    }
    let level = transaction::level();
    let next_due = |entries: &mut Vec<Entry>| {
        entries.iter_mut().filter(|entry| is_chosen(entry)).find_map(|entry| entry.take_due(level))
    };
    while let Some(due) = with_entries(next_due) {
        match due {
            Due::Store(settlement) => settlement.store()?,
            Due::StoreWithWarning { settlement, undone } => {
                let text = format!(
                    "{undone} rows that a cursor returned in a savepoint stay consumed, although it was rolled back"
                );
                boundary::warn(
                    Error::new(State::WARNING, text).hint("To keep their messages, roll back the whole transaction."),
                );
                settlement.store()?;
            }
            Due::Nothing => {}
        }
    }
    with_entries(|entries| entries.retain(|entry| !entry.is_settled()));
    Ok(())
}

pub struct Ledger;

impl Follower for Ledger {
    fn before_commit(&self, _: Outcome) -> Result<()> {
        store(|_| true)
    }

    fn ended(&self, _: Outcome) {
        with_entries(Vec::clear);
    }

    fn savepoint_set(&self, level: Level) {
        with_entries(|entries| {
            for entry in entries {
                entry.marks.push(Mark { level, fetched: entry.fetched(), undone: entry.undone });
            }
        });
    }

    fn savepoint_released(&self, level: Level) {
        with_entries(|entries| {
            for entry in entries.iter_mut() {
                entry.marks.retain(|mark| mark.level < level);
            }
            entries.retain(|entry| !entry.is_settled());
        });
    }

    fn savepoint_rolled_back(&self, level: Level) {
        with_entries(|entries| {
            entries.retain(|entry| entry.opened_in < level);
            for entry in entries {
                if let Some(mark) = entry.marks.iter().find(|mark| mark.level >= level) {
                    entry.undone = mark.undone + entry.fetched().saturating_sub(mark.fetched);
                }
                if let Stage::Closed { stored_in, .. } = &mut entry.stage {
                    stored_in.take_if(|stored_in| *stored_in >= level);
                }
            }
        });
        self.savepoint_released(level);
    }

    /// A reading that is still open by now has failed.
    fn released(&self, released: Owner) {
        with_entries(|entries| {
            for entry in entries {
                if matches!(entry.stage, Stage::Open { owner, .. } if owner == released) {
                    entry.stage = Stage::Failed { fetched: entry.fetched() };
                }
            }
        });
    }
}
