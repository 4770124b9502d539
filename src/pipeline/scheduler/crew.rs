//! The scheduler's loaders.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use super::wear::Wear;
use crate::host::{self, Oid};
use crate::pipeline::definition::{Id, now_in_micros};
use crate::pipeline::link::Sender;
use crate::pipeline::loader;
use crate::pipeline::messages::{Order, Welcome};

const LONGEST_IDLE: Duration = Duration::from_secs(30);
/// Greenplum 6 has no autovacuum. With a new loader for each batch of a slow topic, their temporary tables would bloat
/// its catalogs.
const LONGEST_IDLE_OF_LAST: Duration =
    if host::IS_GREENPLUM && host::VERSION < 120_000 { Duration::from_secs(3600) } else { LONGEST_IDLE };
const LONGEST_START: Duration = Duration::from_secs(20);

pub struct Loader {
    pub token: u32,
    welcome: Welcome,
    /// Both are `None` until it has called.
    line: Option<Sender>,
    pub pid: Option<u32>,
    pub order: Option<Order>,
    /// When it got its order, or became idle.
    pub since: Instant,
    wear: Wear,
    /// It gets no further order.
    pub is_to_leave: bool,
    /// Its session has the temporary tables of these pipelines.
    pub served: BTreeSet<Id>,
    pub last: Option<Id>,
    /// The pipeline with `sql` whose table it calls `batch`.
    pub has_batch_of: Option<Id>,
}

impl Loader {
    pub fn role(&self) -> Oid {
        self.welcome.role
    }

    pub fn give(&mut self, order: Order, has_sql: bool) {
        (self.order, self.since, self.last) = (Some(order), Instant::now(), Some(order.id));
        self.served.insert(order.id);
        self.has_batch_of = if has_sql { Some(order.id) } else { self.has_batch_of };
        if let Some(line) = &self.line {
            line.send(&order);
        }
    }

    fn is_spent(&self, longest_idle: Duration) -> bool {
        self.order.is_none() && (self.is_to_leave || self.since.elapsed() > longest_idle)
    }
}

/// It ends when it sees that, also in the middle of a batch.
impl Drop for Loader {
    fn drop(&mut self) {
        if let Some(line) = &self.line {
            line.hang_up();
        }
    }
}

pub struct Crew {
    pub loaders: Vec<Loader>,
    database: Oid,
    last_token: u32,
    /// A loader keeps its place among the server's workers for a moment after it has left.
    pub last_leave: Option<Instant>,
    /// The server has had no room for a loader since then.
    pub refused_since: Option<Instant>,
}

impl Crew {
    pub fn new(database: Oid) -> Self {
        // The loaders of an earlier scheduler may still call.
        Self {
            loaders: Vec::new(),
            database,
            last_token: now_in_micros() as u32,
            last_leave: None,
            refused_since: None,
        }
    }

    /// `None` if the server has no room.
    pub fn hire(&mut self, welcome: Welcome) -> Option<&mut Loader> {
        let (token, since) = (self.last_token.wrapping_add(1), Instant::now());
        if !loader::start(self.database, token) {
            self.refused_since.get_or_insert(since);
            return None;
        }
        (self.last_token, self.refused_since) = (token, None);
        self.loaders.push(Loader {
            token,
            welcome,
            line: None,
            pid: None,
            order: None,
            since,
            wear: Wear::default(),
            is_to_leave: false,
            served: BTreeSet::new(),
            last: None,
            has_batch_of: None,
        });
        self.loaders.last_mut()
    }

    pub fn greet(&mut self, token: u32, pid: u32, line: Sender) {
        let Some(loader) = self.loaders.iter_mut().find(|loader| loader.token == token) else { return line.hang_up() };
        line.send(&loader.welcome);
        if let Some(order) = &loader.order {
            line.send(order);
        }
        (loader.line, loader.pid) = (Some(line), Some(pid));
    }

    /// Returns the order that it has answered.
    pub fn relieve(&mut self, token: u32) -> Option<Order> {
        let loader = self.loaders.iter_mut().find(|loader| loader.token == token)?;
        loader.since = Instant::now();
        if let Some(pid) = loader.pid {
            loader.is_to_leave |= loader.wear.is_too_much_after_batch(pid);
        }
        loader.order.take()
    }

    /// Returns the orders that they leave undone.
    pub fn dismiss(&mut self, is_chosen: impl Fn(&Loader) -> bool) -> Vec<Order> {
        let dismissed: Vec<_> = self.loaders.extract_if(.., |loader| is_chosen(loader)).collect();
        if !dismissed.is_empty() {
            self.last_leave = Some(Instant::now());
        }
        dismissed.iter().filter_map(|loader| loader.order).collect()
    }

    /// Returns the orders of those that have never called.
    pub fn tidy(&mut self) -> Vec<Order> {
        let last = self.loaders.iter().max_by_key(|loader| loader.since).map(|loader| loader.token);
        self.dismiss(|loader| {
            let longest_idle = if Some(loader.token) == last { LONGEST_IDLE_OF_LAST } else { LONGEST_IDLE };
            loader.is_spent(longest_idle) || (loader.line.is_none() && loader.since.elapsed() > LONGEST_START)
        })
    }

    pub fn pid_of(&self, id: Id) -> Option<u32> {
        self.loaders.iter().find(|loader| loader.order.is_some_and(|order| order.id == id))?.pid
    }
}
