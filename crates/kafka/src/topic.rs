//! A topic, and places in its partitions.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Topic {
    /// Changes when the topic is re-created. Brokers before Kafka 2.8 have none.
    pub id: Option<String>,
    /// In ascending order.
    pub partitions: Vec<i32>,
}

/// A place in a partition's log.
#[derive(Clone, Copy, Debug)]
pub enum Position {
    Start,
    /// Where the oldest open Kafka transaction starts, or else the end.
    End,
    /// The end, past open transactions too.
    UncommittedEnd,
    /// The first message with this timestamp or a later one. Negative if there is none.
    Time(i64),
}
