//! What a reader tells the coordinator.

use std::ops::Range;
use std::time::Duration;

use kadb_kafka::Stall;
use serde::{Deserialize, Serialize};

use crate::last_scan::PartitionReport;
use crate::row::Doubt;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    pub partitions: Vec<PartitionReport>,
    /// How many bad records wait in the reader's file.
    pub filed_rejects: u64,
    pub waiting: Duration,
    /// Measured only for EXPLAIN ANALYZE.
    pub decoding: Duration,
    pub doubts: Vec<Doubt>,
    pub stall: Option<Stall>,
    pub overtaken: Vec<Overtaken>,
    /// Each reader read all partitions, as each needed all rows.
    pub is_replica: bool,
}

/// Retention has deleted offsets while the scan was on its way to them.
#[derive(Clone, Serialize, Deserialize)]
pub struct Overtaken {
    pub partition: i32,
    pub lost: Range<i64>,
}
