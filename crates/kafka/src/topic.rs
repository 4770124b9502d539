//! A topic, and places in its partitions.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Topic {
    /// Changes when the topic is re-created. Brokers before Kafka 2.8 have none.
    pub id: Option<String>,
    /// In ascending order.
    pub partitions: Vec<i32>,
    /// The broker of each partition that has a leader.
    pub leaders: BTreeMap<i32, i32>,
}

impl Topic {
    pub(crate) fn is_leaderless(&self, partition: i32) -> bool {
        self.partitions.binary_search(&partition).is_ok() && !self.leaders.contains_key(&partition)
    }

    /// Those of `partitions` that have a leader, in one group for each broker.
    pub(crate) fn by_leader(&self, partitions: &[i32]) -> Vec<Vec<i32>> {
        let mut groups: BTreeMap<i32, Vec<i32>> = BTreeMap::new();
        for partition in partitions {
            if let Some(leader) = self.leaders.get(partition) {
                groups.entry(*leader).or_default().push(*partition);
            }
        }
        groups.into_values().collect()
    }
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

/// An offset as brokers give and take it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    pub offset: i64,
    /// Brokers before Kafka 2.1 have no leader epochs.
    pub epoch: Option<i32>,
}

/// What can be read of a partition's log.
#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub start: i64,
    pub end: i64,
    /// Rises with each change of leader.
    pub leader_epoch: Option<i32>,
}
