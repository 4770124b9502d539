//! Kafka: client settings, questions to the cluster, the reader of partitions, and the
//! producer. It knows nothing of the server.
//!
//! It binds librdkafka directly. The `rdkafka` wrapper has no batch call, drops the offset of an
//! end-of-partition event, and blocks where a statement must stay cancellable.

mod admin;
mod callbacks;
mod client;
mod cluster;
mod committer;
mod error;
mod feeder;
mod ffi;
mod identity;
mod kerberos;
mod lineage;
mod listing;
mod marks;
mod message;
mod pool;
mod producer;
pub mod property;
mod raw;
mod reader;
mod record;
pub mod share;
mod thread;
mod topic;
mod traffic;
mod trail;
mod visibility;
mod watch;
mod zstd;

pub use admin::Answers;
pub use client::{Purpose, Settings, check_property};
pub use cluster::Cluster;
pub use committer::{Commit, commit_soon, wait_for_commits};
pub use error::{Error, ErrorKind, Result};
pub use kerberos::Login;
pub use lineage::Lineage;
pub use listing::{Listed, topics};
pub use message::{Chunk, Message, Parts};
pub use pool::keep_all_clients;
pub use producer::{Destination, Producer};
pub use reader::{Cause, Event, Limits, Prepare, Probe, Progress, Reader, Stall, Stretch};
pub use record::Record;
pub use thread::{Interrupt, spawn};
pub use topic::{Bounds, Mark, Position, Topic};
pub use trail::Trail;
pub use visibility::{Beginning, wait_until_visible};
pub use watch::{Ends, ends};
