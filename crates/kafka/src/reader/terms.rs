//! What a reader is asked to read, and what it tells its caller.

use std::ops::Range;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use crate::{Error, Trail};

/// What to read of one partition.
#[derive(Clone, Debug)]
pub struct Stretch {
    pub partition: i32,
    /// Ascending and apart, and at least one, which may be empty.
    pub offsets: Vec<Range<i64>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most messages to deliver.
    pub batch: u64,
    /// Until when to wait for new messages.
    pub deadline: Instant,
    /// How long a backlog may give nothing before the reader gives up.
    pub patience: Duration,
    /// The time allowed for a question to the cluster.
    pub latency: Duration,
}

#[derive(Debug)]
pub enum Event {
    /// See `Reader::message`.
    Message,
    /// Nothing came for a moment. The caller can look for interrupts and ask again.
    Idle,
    /// Retention deleted offsets that were still to be read. The reader goes on after them.
    Overtaken {
        partition: i32,
        lost: Range<i64>,
    },
    /// Another broker answers for this partition from here on. The reader goes on.
    OtherBroker(i32),
    /// Some partitions cannot be read on. The reader is done.
    Stalled(Stall),
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cause {
    /// Their backlog gave nothing for this long.
    Silence(Duration),
    /// Their leaders were gone when the wait for new messages ended.
    NoLeader,
    /// The topic was deleted, and may have been created again.
    Deleted,
    /// The log no longer reaches the offset being read.
    CutBack,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stall {
    pub cause: Cause,
    /// In ascending order.
    pub partitions: Vec<i32>,
    pub last_error: Option<Error>,
}

#[derive(Clone, Debug, Default)]
pub struct Progress {
    pub partition: i32,
    pub start: i64,
    /// The offset after all that was delivered or found to hold no message.
    pub position: i64,
    /// Where the backlog ends.
    pub end: i64,
    pub messages: u64,
    pub bytes: u64,
    pub trail: Trail,
}
