//! How a load steers the scan of its source, which lies somewhere within one of its statements,
//! and how it learns what that scan has read.

use std::cell::RefCell;

use kadb_kafka::Topic;

use crate::error::Result;
use crate::host::Oid;
use crate::last_scan::{PartitionReport, Totals};

/// How much is to be read.
#[derive(Clone)]
pub enum Extent {
    Batch,
    Nothing,
    /// At most so many offsets of one partition. Without a partition, of the one that has waited longest.
    Part {
        partition: Option<i32>,
        offsets: i64,
    },
    /// The partition's next message, which gives no rows and goes to `kadb.rejects`.
    Refused {
        partition: i32,
        why: String,
    },
}

#[derive(Clone)]
pub struct Steering {
    pub table: Oid,
    /// Such a scan may consume a pipeline's source, and never waits for new messages.
    pub is_of_pipeline: bool,
    pub extent: Extent,
    /// The scan is to tell where Debezium has changed a row's key.
    pub notes_key_changes: bool,
}

/// What an `Extent::Part` came to.
#[derive(Clone, Copy)]
pub struct Part {
    pub partition: i32,
    pub offsets: i64,
}

pub struct Scanned {
    /// Whose user mapping applied.
    pub user: Oid,
    pub topic: Topic,
    pub partitions: Vec<PartitionReport>,
}

impl Scanned {
    pub fn totals(&self) -> Totals {
        Totals::of(&self.partitions)
    }

    /// It may have done so without a message, by passing the marks of Kafka's transactions.
    pub fn has_advanced(&self) -> bool {
        self.partitions.iter().any(|read| read.to > read.from)
    }

    /// Adds a later scan of the same table.
    pub fn extend(&mut self, mut later: Self) {
        for read in &mut later.partitions {
            if let Some(earlier) = self.partitions.iter().find(|earlier| earlier.partition == read.partition) {
                read.begin_with(earlier);
            }
        }
        *self = later;
    }
}

#[derive(Default)]
struct Helm {
    /// Until the scan takes it, so that it steers only one.
    waiting: Option<Steering>,
    part: Option<Part>,
    scanned: Option<Scanned>,
}

thread_local! {
    static HELM: RefCell<Helm> = RefCell::default();
}

/// Steers the first scan of the table in `work`. There is none if the planner finds that no row
/// can result. That scan leaves its offsets to `ledger::store_again`, or else to the commit.
pub fn steer<T>(steering: Steering, work: impl FnOnce() -> Result<T>) -> Result<(T, Option<Scanned>)> {
    /// A trigger may run another load.
    struct Restore(Helm);
    impl Drop for Restore {
        fn drop(&mut self) {
            let part = HELM.with_borrow(|helm| helm.part);
            HELM.set(Helm { part, ..std::mem::take(&mut self.0) });
        }
    }
    let _outer = Restore(HELM.replace(Helm { waiting: Some(steering), ..Helm::default() }));
    let result = work()?;
    Ok((result, HELM.with_borrow_mut(|helm| helm.scanned.take())))
}

/// Of the latest steered scan, even if that has failed. `None` if no partition had a backlog.
pub fn latest_part() -> Option<Part> {
    HELM.with_borrow(|helm| helm.part)
}

// For the scan.

pub fn take(table: Oid) -> Option<Steering> {
    HELM.with_borrow_mut(|helm| helm.waiting.take_if(|steering| steering.table == table))
}

pub fn tell_of_part(part: Part) {
    HELM.with_borrow_mut(|helm| helm.part = Some(part));
}

pub fn tell_of_scan(scanned: Scanned) {
    HELM.with_borrow_mut(|helm| helm.scanned = Some(scanned));
}
