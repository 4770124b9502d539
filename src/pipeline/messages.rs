//! What the scheduler, its loaders and sessions say to each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::batch::Errand;
use super::definition::Id;
use crate::host::Oid;
use crate::table::Offsets;

/// The first thing said to the scheduler.
#[derive(Serialize, Deserialize)]
pub enum Greeting {
    Loader {
        token: u32,
        pid: u32,
    },
    /// A session has changed a pipeline.
    Wake,
    /// A session wants a `Status`.
    Status,
}

/// The scheduler's answer to a loader: as whom it is to connect.
#[derive(Clone, Serialize, Deserialize)]
pub struct Welcome {
    pub role: Oid,
    /// In the database's encoding.
    pub role_name: Vec<u8>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Order {
    pub id: Id,
    pub revision: i64,
    pub errand: Errand,
}

/// A loader's answer to an order.
#[derive(Serialize, Deserialize)]
pub enum Answer {
    Committed(Progress),
    /// The pipeline has been changed, or the extension is being, so nothing was committed.
    Outdated,
    /// The loader ends after this.
    Failed(String),
}

#[derive(Serialize, Deserialize)]
pub struct Progress {
    pub offsets: Offsets,
    pub has_advanced: bool,
    pub is_drained: bool,
    /// `None` if the source's view needed no scan.
    pub watch: Option<Watch>,
}

/// Where to look for new messages. The loader has worked it out, with the rights of the pipeline's owner.
#[derive(Clone, Serialize, Deserialize)]
pub struct Watch {
    /// They name no topic.
    pub cluster: kadb_kafka::Settings,
    pub topic: String,
    pub topic_id: Option<String>,
}

/// Times are in microseconds since 1970.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Status {
    /// The scheduler has not been able to read the definitions for a while, for this reason.
    pub trouble: Option<String>,
    pub pipelines: BTreeMap<Id, PipelineStatus>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PipelineStatus {
    pub revision: i64,
    pub failure: Option<String>,
    pub next_try_at: Option<i64>,
    pub batch_started_at: Option<i64>,
    pub pid: Option<u32>,
    /// It has something to load, and the server has no room for a loader.
    pub lacks_loader: bool,
}
