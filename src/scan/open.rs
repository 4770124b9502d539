//! The session's open scans. They are kept here, not in the executor, which forgets them on an error.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;
use std::time::Instant;

use super::assignment::Assignment;
use super::read::Reading;
use super::settle::Coordinator;
use crate::host::node::Node;
use crate::host::transaction::{self, Follower, Level, Outcome, Owner, Portal};

pub struct Scan {
    pub assignment: Assignment,
    pub started: Instant,
    pub cursor: Option<Portal>,
    /// Only in the process that made the assignment.
    pub coordinator: Option<Coordinator>,
    /// From the first row on. A process may start a plan node that it never runs.
    pub reading: Option<Reading>,
    /// A PL/pgSQL loop asked for the first row.
    pub in_loop: bool,
}

struct Entry {
    id: usize,
    owner: Owner,
    opened_in: Level,
    scan: Rc<RefCell<Scan>>,
}

#[derive(Default)]
struct Session {
    entries: Vec<Entry>,
    last_id: usize,
}

/// `work` must not call the server, whose callbacks come back here.
#[inline]
fn with_session<T>(work: impl FnOnce(&mut Session) -> T) -> T {
    thread_local! {
        // Never dropped: the process's exit must not wait for readers.
        static SESSION: ManuallyDrop<RefCell<Session>> = ManuallyDrop::default();
    }
    SESSION.with(|session| work(&mut session.borrow_mut()))
}

fn drop_where(is_over: impl Fn(&Entry) -> bool) {
    with_session(|session| session.entries.retain(|entry| !is_over(entry)));
}

pub fn add(node: &Node, scan: Scan) {
    let (owner, opened_in) = (Owner::current(), transaction::level());
    with_session(|session| {
        session.last_id += 1;
        session.entries.push(Entry { id: session.last_id, owner, opened_in, scan: Rc::new(RefCell::new(scan)) });
        node.set_id(session.last_id);
    });
}

#[inline]
pub fn find(node: &Node) -> Option<Rc<RefCell<Scan>>> {
    with_session(|session| Some(session.entries.iter().find(|entry| entry.id == node.id())?.scan.clone()))
}

pub fn remove(node: &Node) {
    drop_where(|entry| entry.id == node.id());
}

/// Drops the scans that the server has let go of without ending them.
pub struct OpenScans;

impl Follower for OpenScans {
    fn ended(&self, _: Outcome) {
        drop_where(|_| true);
    }

    fn savepoint_rolled_back(&self, level: Level) {
        drop_where(|entry| entry.opened_in >= level);
    }

    fn released(&self, owner: Owner) {
        drop_where(|entry| entry.owner == owner);
    }
}
