//! What a reader tells the coordinator.

use std::time::Duration;

use serde::{Deserialize, Serialize};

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
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Report {
    pub partitions: Vec<PartitionReport>,
    /// How many bad records wait in the reader's file.
    pub filed_rejects: u64,
    pub waiting: Duration,
    /// Measured only for EXPLAIN ANALYZE.
    pub decoding: Duration,
    pub stalled: bool,
    /// Each reader read all partitions, as each needed all rows.
    pub is_replica: bool,
}
