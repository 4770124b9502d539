//! The part of an assignment that falls to this process.

use std::time::{Duration, Instant};

use kadb_kafka::{Limits, Parts, share};

use super::assignment::{Assignment, Mode, Partition, Unreadable};
use crate::host::plan_tree::Runs;
use crate::host::{self, Rank};
use crate::table::Table;

pub struct Share {
    /// Those that have waited longest come first.
    pub partitions: Vec<Partition>,
    /// All of them. A browsing scan fails if it needs one.
    pub unreadable: Vec<Unreadable>,
    pub limits: Limits,
    /// No other reader has partitions.
    pub is_whole: bool,
    /// Greenplum 6 runs a correlated subquery on every segment without sending it the rows of the
    /// others. Each then reads the same whole batch, which is why none waits for more.
    pub is_replica: bool,
    /// What a load needs of each message, beyond what the rows need.
    pub parts: Option<Parts>,
}

impl Share {
    pub fn new(table: &Table, assignment: &Assignment, rank: Rank, runs: Runs, started: Instant) -> Self {
        let is_replica = runs == Runs::ForEachOuterRow && rank.count > 1;
        let rank = if is_replica { Rank::ALONE } else { rank };
        let mut partitions = share::of_segment(&assignment.partitions, rank.index, rank.count).to_vec();
        partitions.sort_by_key(|partition| partition.turn);

        let (options, is_browsing) = (&table.options.reading, assignment.mode == Mode::Browse);
        let never_waits = is_browsing || is_replica || assignment.task.never_waits;
        let timeout = if never_waits { Duration::ZERO } else { options.timeout };
        // One reader that stands in for all segments reads as much as they would.
        let segments = if rank.count == 1 { partitions.len().clamp(1, host::segment_count()) } else { 1 };
        let limits = Limits {
            batch: if is_browsing { u64::MAX } else { options.batch.saturating_mul(segments as u64) },
            deadline: started + timeout,
            patience: timeout.max(options.latency),
            latency: options.latency,
        };
        let is_whole = partitions.len() == assignment.partitions.len();
        let parts = assignment.task.notes_key_changes.then_some(Parts::All);
        Self { partitions, unreadable: assignment.unreadable.clone(), limits, is_whole, is_replica, parts }
    }

    /// About how many messages it will read.
    pub fn expected_messages(&self) -> u64 {
        let backlog: i64 =
            self.partitions.iter().map(|partition| partition.backlog.end - partition.backlog.start).sum();
        self.limits.batch.min(backlog as u64)
    }
}
