//! What this session's scans have read, for `kadb.last_scan()` and the planner.

use std::cell::RefCell;
use std::collections::HashMap;

use kadb_kafka::Trail;
use serde::{Deserialize, Serialize};

use crate::host::Oid;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PartitionReport {
    pub partition: i32,
    pub from: i64,
    /// The offset after the last message whose rows were all handed to the executor.
    pub to: i64,
    pub messages: u64,
    pub bytes: u64,
    pub rows: u64,
    pub rejected: u64,
    /// The backlog that the scan began with was read to its end.
    pub drained: bool,
    pub trail: Trail,
    /// Only if a load has asked for them.
    pub key_changes: KeyChanges,
}

impl PartitionReport {
    /// Makes it the report of both scans.
    pub fn begin_with(&mut self, earlier: &Self) {
        self.from = earlier.from;
        self.messages += earlier.messages;
        self.bytes += earlier.bytes;
        self.rows += earlier.rows;
        self.rejected += earlier.rejected;
        if self.rows + self.rejected == earlier.rows + earlier.rejected {
            self.key_changes.is_last_open = earlier.key_changes.is_last_open;
        }
        self.key_changes.deletes.splice(0..0, earlier.key_changes.deletes.iter().copied());
    }
}

/// Debezium writes a change of a row's key as a delete and, next, an insert.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct KeyChanges {
    /// The offsets of such deletes, in ascending order.
    pub deletes: Vec<i64>,
    /// The last record was one of them.
    pub is_last_open: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Totals {
    pub messages: u64,
    pub bytes: u64,
    pub rows: u64,
    pub rejected: u64,
}

impl Totals {
    pub fn of<'a>(partitions: impl IntoIterator<Item = &'a PartitionReport>) -> Self {
        let mut totals = Self::default();
        for partition in partitions {
            totals.messages += partition.messages;
            totals.bytes += partition.bytes;
            totals.rows += partition.rows;
            totals.rejected += partition.rejected;
        }
        totals
    }
}

#[derive(Clone, Default)]
pub struct LastScan {
    pub table: Oid,
    pub partitions: Vec<PartitionReport>,
}

thread_local! {
    static LAST: RefCell<LastScan> = RefCell::default();
    static ROWS_PER_MESSAGE: RefCell<HashMap<Oid, f64>> = RefCell::default();
}

pub fn remember(scan: LastScan) {
    const TABLES: usize = 1000;
    let Totals { messages, rows, .. } = Totals::of(&scan.partitions);
    ROWS_PER_MESSAGE.with_borrow_mut(|known| {
        if known.len() >= TABLES {
            known.clear();
        }
        if messages > 0 {
            known.insert(scan.table, (rows as f64 / messages as f64).max(1.0));
        }
    });
    LAST.set(scan);
}

/// Before the first scan it has no partitions.
pub fn get() -> LastScan {
    LAST.with_borrow(LastScan::clone)
}

pub fn rows_per_message(table: Oid) -> Option<f64> {
    ROWS_PER_MESSAGE.with_borrow(|known| known.get(&table).copied())
}
