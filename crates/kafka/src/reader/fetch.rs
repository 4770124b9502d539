//! librdkafka's side of a reader: partitions that are being fetched into one queue.

use std::collections::{HashSet, VecDeque};
use std::ffi::c_int;
use std::ptr::{NonNull, null_mut};
use std::time::Duration;

use rdkafka_sys::*;

use super::appetite::Appetite;
use crate::client::{Client, Queue};
use crate::raw::{END_OF_PARTITION, Raw};
use crate::traffic::{Fetched, Traffic};
use crate::{Error, ErrorKind, Mark, Result, Settings, Topic, marks, pool};

/// Raws taken from librdkafka at a time.
const BATCH: usize = 256;

pub(super) struct Fetch {
    /// The message last taken.
    pub current: Option<Raw>,
    ready: VecDeque<Raw>,
    started: HashSet<i32>,
    topic: *mut rd_kafka_topic_t,
    /// `None` only while dropping.
    connection: Option<(Queue, Client)>,
    /// Whether a later reader may have the client.
    pub healthy: bool,
    appetite: Appetite,
    /// Another size of fetches would be better, which a new `Fetch` would have.
    pub is_ill_sized: bool,
}

impl Fetch {
    pub fn new(settings: &Settings, topic: &Topic) -> Result<Self> {
        let appetite = Appetite::new(settings);
        let settings = &appetite.apply_to(settings.clone());
        let kept = pool::take(settings).filter(|client| client.seen.get(&settings.topic) == Some(topic));
        let mut client = kept.map_or_else(|| Client::new(settings), Ok)?;
        client.seen.insert(settings.topic.clone(), topic.clone());
        client.traffic().fetched = Fetched::default();
        Ok(Self {
            appetite,
            is_ill_sized: false,
            current: None,
            ready: VecDeque::with_capacity(BATCH),
            started: HashSet::new(),
            topic: client.topic()?,
            connection: Some((client.queue(), client)),
            healthy: true,
        })
    }

    pub fn client(&self) -> Option<&Client> {
        self.connection.as_ref().map(|(_, client)| client)
    }

    fn queue(&self) -> *mut rd_kafka_queue_t {
        self.connection.as_ref().map_or(null_mut(), |(queue, _)| queue.0)
    }

    pub fn is_idle(&self) -> bool {
        self.started.is_empty()
    }

    /// Leads a partition's own queue into ours. After the first time, librdkafka leaves that to us.
    fn connect(&self, partition: i32) {
        let Some((queue, client)) = &self.connection else { return };
        // SAFETY: the topic and the queue belong to the live client, and the new handle is ours.
        unsafe {
            let own = rd_kafka_queue_get_partition(client.handle(), rd_kafka_topic_name(self.topic), partition);
            if !own.is_null() {
                rd_kafka_queue_forward(own, queue.0);
                rd_kafka_queue_destroy(own);
            }
        }
    }

    pub fn start(&mut self, partition: i32, offset: i64) -> Result<()> {
        self.stop(partition);
        self.connect(partition);
        // librdkafka gives negative offsets meanings of its own, such as the end of the log.
        // SAFETY: the topic and the queue belong to the live client.
        if offset < 0 || unsafe { rd_kafka_consume_start_queue(self.topic, partition, offset, self.queue()) } != 0 {
            return Err(Error::new(
                ErrorKind::Other,
                format!("partition {partition} cannot be read from offset {offset}"),
            ));
        }
        self.started.insert(partition);
        Ok(())
    }

    /// Moves a partition that has been started. With an epoch, the leader is asked about it first.
    pub fn seek(&mut self, partition: i32, mark: Mark) -> Result<()> {
        const PATIENCE_MS: c_int = 1000;
        let Some(client) = self.client() else { return Ok(()) };
        let list = marks::list(&client.topic_name, [(partition, mark)]);
        // SAFETY: the client is live, the list has one entry, and an error is ours to free. The call
        // waits for librdkafka's main thread only, not for the network.
        unsafe {
            let error = rd_kafka_seek_partitions(client.handle(), list.0, PATIENCE_MS);
            if !error.is_null() {
                rd_kafka_error_destroy(error);
                return Err(Error::new(ErrorKind::Unreachable, "the client did not take a seek in time"));
            }
            marks::read((*list.0).elems).1.map(drop)
        }
    }

    /// Nothing that was fetched for the partition so far is delivered any more.
    pub fn stop(&mut self, partition: i32) {
        if self.started.remove(&partition) {
            // SAFETY: the topic is live and the partition was started. The call waits for
            // librdkafka's main thread only, not for the network.
            unsafe { rd_kafka_consume_stop(self.topic, partition) };
            // Stopping cuts the queues apart. A response that is being parsed meanwhile would stay in
            // the partition's queue and keep its memory. In ours it is dropped as outdated.
            self.connect(partition);
            self.appetite.has_missed = true;
            self.ready.retain(|message| message.partition() != partition);
        }
    }

    /// Makes the next message `current`, if there is one at hand.
    #[inline]
    pub fn advance(&mut self) -> Option<&Raw> {
        self.current = self.ready.pop_front();
        self.current.as_ref()
    }

    /// Undoes `advance`.
    #[cold]
    pub fn put_back(&mut self) {
        if let Some(message) = self.current.take() {
            self.ready.push_front(message);
        }
    }

    /// Takes what has arrived, or else waits for one message. Says whether there is any.
    pub fn fill(&mut self, patience: Duration) -> bool {
        self.take(BATCH, Duration::ZERO) || (!patience.is_zero() && self.take(1, patience))
    }

    pub fn has_only_errors(&self) -> bool {
        self.ready.iter().all(|message| ![0, END_OF_PARTITION].contains(&message.code()))
    }

    fn take(&mut self, most: usize, patience: Duration) -> bool {
        let mut taken = [null_mut(); BATCH];
        let millis = patience.as_micros().div_ceil(1000) as c_int;
        // SAFETY: the queue is live and `taken` has room for `most` messages, which become ours.
        let count = unsafe { rd_kafka_consume_batch_queue(self.queue(), millis, taken.as_mut_ptr(), most.min(BATCH)) };
        let mut is_time_to_learn = false;
        for raw in taken.into_iter().take(count.max(0) as usize).filter_map(NonNull::new).map(Raw) {
            is_time_to_learn |=
                self.appetite.count([raw.key(), raw.payload()].into_iter().flatten().map(<[u8]>::len).sum());
            self.ready.push_back(raw);
        }
        if let Some(client) = self.client().filter(|_| is_time_to_learn) {
            let Traffic { fetched, round_trip, .. } = *client.traffic();
            // SAFETY: the queue is live.
            let waiting = unsafe { rd_kafka_queue_length(self.queue()) } as u64;
            self.is_ill_sized = self.appetite.learn(fetched, waiting, round_trip);
        }
        !self.ready.is_empty()
    }
}

impl Drop for Fetch {
    fn drop(&mut self) {
        self.current = None;
        self.ready.clear();
        for partition in self.started.clone() {
            self.stop(partition);
        }
        if let Some((queue, client)) = self.connection.take() {
            drop(queue);
            if self.healthy {
                pool::keep(client);
            }
        }
    }
}
