//! The topics of a cluster.

use std::ffi::c_int;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use rdkafka_sys::*;

use crate::client::Client;
use crate::ffi::string;
use crate::thread::TICK;
use crate::{Error, ErrorKind, Interrupt, Result, Settings};

/// The starts of the names of the topics that brokers and registries keep for themselves.
const INTERNAL: [&str; 9] = [
    "__consumer_offsets",
    "__transaction_state",
    "__share_group_state",
    "__cluster_metadata",
    "__remote_log_metadata",
    "__amazon_msk_",
    "__redpanda",
    "_confluent",
    "_schemas",
];

pub struct Listed {
    pub name: String,
    pub partitions: usize,
}

/// In the order of their names, and without internal ones. librdkafka's call for this blocks, so
/// it is made on a thread that can be left behind.
pub fn topics(settings: &Settings, latency: Duration, interrupt: Interrupt) -> Result<Vec<Listed>> {
    let (client, deadline, (sender, answer)) = (Client::new(settings)?, Instant::now() + latency, mpsc::channel());
    crate::spawn(move || drop(sender.send(ask(&client, deadline))))
        .map_err(|error| Error::new(ErrorKind::Other, format!("cannot start a thread: {error}")))?;
    let mut topics = loop {
        match answer.recv_timeout(TICK) {
            Ok(topics) => break topics?,
            Err(RecvTimeoutError::Timeout) => interrupt(),
            Err(RecvTimeoutError::Disconnected) => {
                return Err(Error::new(ErrorKind::Other, "the asking thread has died"));
            }
        }
    };
    topics.retain(|topic| !INTERNAL.iter().any(|start| topic.name.starts_with(start)));
    topics.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(topics)
}

/// The waits grow, so that a failed login ends it early and a slow answer still gets its time.
fn ask(client: &Client, deadline: Instant) -> Result<Vec<Listed>> {
    let mut patience = 10 * TICK;
    loop {
        let (mut metadata, left) = (std::ptr::null(), deadline.saturating_duration_since(Instant::now()));
        // SAFETY: the client is live, and the metadata with all its parts is ours to read and free.
        unsafe {
            rd_kafka_metadata(
                client.handle(),
                1,
                std::ptr::null_mut(),
                &mut metadata,
                patience.min(left).as_millis() as c_int,
            );
            if let Some(found) = metadata.as_ref() {
                // No reference is made to a topic, whose `err` may hold any integer.
                let listed = |at: usize| {
                    let topic = found.topics.add(at);
                    Listed { name: string((*topic).topic), partitions: (*topic).partition_cnt as usize }
                };
                let topics = (0..found.topic_cnt as usize).map(listed).collect();
                rd_kafka_metadata_destroy(metadata);
                return Ok(topics);
            }
        }
        match client.trouble() {
            Some(error) if error.kind == ErrorKind::Authentication => return Err(error),
            _ if Instant::now() + TICK < deadline => patience = (patience * 2).min(left),
            trouble => {
                return Err(Error::new(
                    ErrorKind::Unreachable,
                    trouble.map_or("no answer in time".into(), |error| error.message),
                ));
            }
        }
        std::thread::sleep(TICK);
    }
}
