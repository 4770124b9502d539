//! What the coordinator tells the readers.

use std::ops::Range;
use std::time::Duration;

use kadb_kafka::Topic;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, State};
use crate::host::Oid;
use crate::host::node::Node;
use crate::settings;
use crate::table::Table;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Mode {
    Consume,
    /// `kadb.consume` is off: the next batch, with nothing stored.
    Peek,
    /// `k_consume 'false'`: the whole log.
    Browse,
}

impl Mode {
    pub fn of(table: &Table) -> Self {
        match (table.has_offsets(), settings::consume()) {
            (false, _) => Self::Browse,
            (true, false) => Self::Peek,
            (true, true) => Self::Consume,
        }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Partition {
    pub id: i32,
    /// The end is not below the start.
    pub backlog: Range<i64>,
    /// Lower for a partition that has waited longer.
    pub turn: i64,
}

/// A partition whose leader is missing or silent.
#[derive(Clone, Serialize, Deserialize)]
pub struct Unreadable {
    pub id: i32,
    /// Where it would be read from.
    pub offset: i64,
    pub why: kadb_kafka::Error,
}

/// It travels in the plan, so it holds no secrets: segments read the options themselves.
#[derive(Clone, Serialize, Deserialize)]
pub struct Assignment {
    /// Names this execution's files. Only digits and underscores.
    pub token: String,
    /// Whose user mapping applies.
    pub user: Oid,
    pub mode: Mode,
    /// The topic and the brokers, as the options named them.
    pub source: String,
    pub topic: Topic,
    /// All that can be read. Each reader takes its share, as only it knows how many readers the plan has.
    pub partitions: Vec<Partition>,
    pub unreadable: Vec<Unreadable>,
    pub progress_interval: Option<Duration>,
    pub is_timed: bool,
    pub task: Task,
}

/// What a load asks of the readers.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Task {
    /// `k_timeout_ms` does not apply.
    pub never_waits: bool,
    pub notes_key_changes: bool,
    /// The partitions whose backlogs go on beyond what is assigned.
    pub cut_short: Vec<i32>,
    /// Each message is rejected, for this reason.
    pub refusal: Option<String>,
}

impl Assignment {
    pub fn write_to_plan(&self, node: &Node) -> Result<()> {
        node.set_private(&serde_json::to_vec(self).map_err(|error| Error::new(State::INTERNAL, error.to_string()))?);
        Ok(())
    }

    pub fn from_plan(node: &Node) -> Result<Self> {
        serde_json::from_slice(&node.private()).map_err(|_| {
            Error::new(State::NOT_SUPPORTED, "this scan was not started by the coordinator").hint(
                "Read the table in the statement itself, not in a function that runs on the segments. If it is part \
                 of a partitioned table, SET optimizer = off. All hosts need the same version of kadb_fdw.",
            )
        })
    }
}
