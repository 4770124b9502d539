//! Writes messages, in Kafka transactions or without them. Every wait can be interrupted, and has an end.

use std::ffi::{CString, c_int};
use std::path::Path;
use std::time::{Duration, Instant};

use rdkafka_sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__TIMED_OUT as TIMED_OUT;
use rdkafka_sys::*;

use crate::client::{Client, c_string};
use crate::error::is_any;
use crate::feeder::Feeder;
use crate::ffi::{Owned, string};
use crate::record::{Inlet, Record};
use crate::thread::TICK;
use crate::{Beginning, Error, ErrorKind, Interrupt, Purpose, Result, Settings, Topic, identity, pool};

unsafe extern "C" {
    // Declared with integers, as a newer broker may send a code that the bindings' enum lacks.
    fn rd_kafka_error_code(error: *const rd_kafka_error_t) -> c_int;
    fn rd_kafka_flush(handle: *mut rd_kafka_t, millis: c_int) -> c_int;
}

/// librdkafka's default for `transaction.timeout.ms`, and ours for `message.timeout.ms`.
const TRANSACTION_MILLIS: u64 = 60_000;
const MESSAGE_MILLIS: u64 = 20_000;
/// librdkafka's default for `message.max.bytes`.
const MESSAGE_BYTES: u64 = 1_000_000;
/// After so many messages without a flush, a thread takes over.
const FEED_AFTER: u64 = 1000;

/// A topic of one producer.
#[derive(Clone, Copy)]
pub struct Destination(usize);

pub struct Producer {
    settings: Settings,
    /// `None` only once it has been handed on.
    client: Option<Client>,
    topics: Vec<(CString, *mut rd_kafka_topic_t)>,
    interrupt: Interrupt,
    /// How long it waits without any progress.
    patience: Duration,
    message_bytes: u64,
    unflushed: u64,
    /// It must end before the client does.
    feeder: Option<Feeder>,
}

fn number(settings: &Settings, name: &str) -> Option<u64> {
    settings.properties.get(name)?.trim().parse().ok()
}

/// Makes the properties agree with each other, as librdkafka insists.
fn adjusted(mut settings: Settings) -> Settings {
    let transaction = number(&settings, "transaction.timeout.ms").unwrap_or(TRANSACTION_MILLIS);
    // Zero would wait for ever.
    let mut message = number(&settings, "message.timeout.ms").filter(|millis| *millis > 0).unwrap_or(MESSAGE_MILLIS);
    if settings.purpose != Purpose::Writing {
        message = message.min(transaction);
        let socket = number(&settings, "socket.timeout.ms").unwrap_or(10_000).min(transaction - 100);
        settings.properties.insert("socket.timeout.ms", socket.to_string());
    }
    settings.properties.insert("message.timeout.ms", message.to_string());
    if number(&settings, "max.in.flight.requests.per.connection").is_some_and(|requests| requests > 5) {
        settings.properties.remove("max.in.flight.requests.per.connection");
    }
    let largest = number(&settings, "message.max.bytes").unwrap_or(MESSAGE_BYTES) / 1024 + 1;
    if number(&settings, "queue.buffering.max.kbytes").unwrap_or(16_384) < largest {
        settings.properties.insert("queue.buffering.max.kbytes", largest.to_string());
    }
    settings
}

/// What a call about a transaction has returned. `Ok(false)` if it is to be made again.
///
/// # Safety
/// `error` is null, or ours to free.
unsafe fn outcome(error: *mut rd_kafka_error_t) -> Result<bool> {
    if error.is_null() {
        return Ok(true);
    }
    // SAFETY: the caller's promise.
    unsafe {
        let (error, code) = (Owned(error, rd_kafka_error_destroy), rd_kafka_error_code(error));
        let is_lost = rd_kafka_error_txn_requires_abort(error.0) != 0 || rd_kafka_error_is_fatal(error.0) != 0;
        if !is_lost && (is_any(code, &[TIMED_OUT]) || rd_kafka_error_is_retriable(error.0) != 0) {
            return Ok(false);
        }
        Error::check(code, || string(rd_kafka_error_string(error.0))).map(|()| true)
    }
}

/// Drops what is queued and aborts the transaction. Returns whether the client is as good as new.
fn abort(client: &Client, time: Duration) -> Result<bool> {
    // SAFETY: the client is live, and the call returns null or an error of ours.
    unsafe { outcome(rd_kafka_abort_transaction(client.handle(), time.as_millis() as c_int)) }
}

impl Producer {
    /// `settings` name no topic, and `topic` is the first that it will write to, as it was just
    /// described. `directory` is the server's own, for the files that stand for transactional ids.
    pub fn begin(
        settings: Settings,
        (name, topic): (&str, &Topic),
        directory: &Path,
        interrupt: Interrupt,
    ) -> Result<Self> {
        let for_client = adjusted(settings.clone());
        let millis = number(&for_client, "message.timeout.ms").unwrap_or(MESSAGE_MILLIS);
        // One that has seen other partitions would send keys to the wrong ones.
        let kept = pool::take(&for_client).filter(|client| client.seen.get(name).is_none_or(|seen| seen == topic));
        let is_new = kept.is_none();
        let client = match (kept, &settings.purpose) {
            (Some(kept), _) => kept,
            (None, Purpose::WritingInTransactions(prefix)) => {
                let id = identity::take(prefix, directory)
                    .map_err(|error| Error::new(ErrorKind::Other, format!("no transactional id: {error}")))?;
                Client::with_id(&for_client, Some(id))?
            }
            (None, _) => Client::new(&for_client)?,
        };
        client.deliveries().first_offsets.clear();
        let producer = Self {
            message_bytes: number(&settings, "message.max.bytes").unwrap_or(MESSAGE_BYTES),
            patience: Duration::from_millis(millis) + Duration::from_secs(2),
            client: Some(client),
            topics: Vec::new(),
            unflushed: 0,
            feeder: None,
            settings,
            interrupt,
        };
        if producer.is_transactional() {
            if is_new {
                // SAFETY: the client is live, and the call returns null or an error of ours.
                producer.insist(|handle| unsafe {
                    outcome(rd_kafka_init_transactions(handle, 10 * TICK.as_millis() as c_int))
                })?;
            }
            // SAFETY: as above.
            producer.insist(|handle| unsafe { outcome(rd_kafka_begin_transaction(handle)) })?;
        }
        Ok(producer)
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn is_transactional(&self) -> bool {
        self.settings.purpose != Purpose::Writing
    }

    fn client(&self) -> Result<&Client> {
        self.client.as_ref().ok_or_else(|| Error::new(ErrorKind::Other, "the producer has ended"))
    }

    /// Repeats `step` until it returns true. A message that could not be delivered says most about any failure.
    fn insist(&self, mut step: impl FnMut(*mut rd_kafka_t) -> Result<bool>) -> Result<()> {
        let (client, mut since, mut queued) = (self.client()?, Instant::now(), c_int::MAX);
        loop {
            let began = Instant::now();
            let result = step(client.handle());
            if let Some(undelivered) = client.undelivered() {
                return Err(with_cause(undelivered, client));
            }
            match result {
                Ok(true) => return Ok(()),
                Ok(false) => {}
                // librdkafka says only that it is in the wrong state, when an earlier failure has put it there.
                Err(error) if error.kind == ErrorKind::Other => return Err(client.trouble().unwrap_or(error)),
                Err(error) => return Err(error),
            }
            (self.interrupt)();
            // SAFETY: the client is live.
            let now_queued = unsafe { rd_kafka_outq_len(client.handle()) };
            if std::mem::replace(&mut queued, now_queued) > now_queued {
                since = Instant::now();
            }
            match client.trouble() {
                Some(error) if error.kind == ErrorKind::Authentication => return Err(error),
                _ if since.elapsed() > self.patience => {
                    return Err(with_cause(Error::new(ErrorKind::Unreachable, "no answer in time"), client));
                }
                _ if began.elapsed() < TICK / 200 && queued == 0 => std::thread::sleep(TICK),
                _ => {}
            }
        }
    }

    /// `topic` is as it was just described.
    pub fn destination(&mut self, name: &str, topic: &Topic) -> Result<Destination> {
        let c_name = c_string(name)?;
        if let Some(at) = self.topics.iter().position(|(known, _)| *known == c_name) {
            return Ok(Destination(at));
        }
        let client = self.client.as_mut().ok_or_else(|| Error::new(ErrorKind::Other, "the producer has ended"))?;
        if client.seen.insert(name.to_owned(), topic.clone()).is_some_and(|seen| seen != *topic) {
            client.refresh(&c_name)?;
        }
        self.topics.push((c_name.clone(), client.topic_named(&c_name)?));
        Ok(Destination(self.topics.len() - 1))
    }

    /// It waits only while the queue is full.
    #[inline]
    pub fn send(&mut self, destination: Destination, record: &Record) -> Result<()> {
        let (handle, topic) = (self.client()?.handle(), self.topics[destination.0].1);
        let inlet = Inlet { handle, topic, most_bytes: self.message_bytes };
        if let Some(feeder) = &mut self.feeder {
            return if feeder.add(inlet, record) { self.insist_on_feeder(Feeder::hand_over) } else { Ok(()) };
        }
        // SAFETY: the client and its topic are live.
        self.insist(|_| unsafe { inlet.offer(record) })?;
        self.unflushed += 1;
        if self.unflushed.is_multiple_of(FEED_AFTER) {
            // SAFETY: the feeder ends before the client does. If it cannot start, this thread goes on alone.
            self.feeder = unsafe { Feeder::start() }.ok();
            self.check()?;
        }
        Ok(())
    }

    /// If this fails or is interrupted, the producer must be dropped, as it has lost messages.
    fn insist_on_feeder(&mut self, step: fn(&mut Feeder) -> Result<bool>) -> Result<()> {
        let Some(mut feeder) = self.feeder.take() else { return Ok(()) };
        self.insist(|_| step(&mut feeder))?;
        self.feeder = Some(feeder);
        Ok(())
    }

    /// Takes in the brokers' answers, without waiting.
    pub fn check(&self) -> Result<()> {
        // SAFETY: the client is live.
        self.insist(|handle| Ok(unsafe { rd_kafka_poll(handle, 0) } >= 0))
    }

    /// Returns when the brokers have all messages.
    pub fn flush(&mut self) -> Result<()> {
        self.insist_on_feeder(Feeder::drain)?;
        (self.feeder, self.unflushed) = (None, 0);
        // SAFETY: the client is live.
        self.insist(|handle| Ok(unsafe { rd_kafka_flush(handle, TICK.as_millis() as c_int) } == 0))
    }

    /// Where the messages that the brokers have taken begin in each partition.
    pub fn beginnings(&self) -> Result<Vec<Beginning>> {
        let mut beginnings = Vec::new();
        for (&(handle, partition), &offset) in &self.client()?.deliveries().first_offsets {
            if let Some((name, _)) = self.topics.iter().find(|(_, known)| *known as usize == handle) {
                beginnings.push(Beginning { topic: name.to_string_lossy().into_owned(), partition, offset });
            }
        }
        Ok(beginnings)
    }

    /// After an error, or if it is interrupted, the transaction may have committed or not.
    pub fn commit(mut self) -> Result<()> {
        self.flush()?;
        if self.is_transactional() {
            // SAFETY: the client is live, and the call returns null or an error of ours.
            self.insist(|handle| unsafe {
                outcome(rd_kafka_commit_transaction(handle, 10 * TICK.as_millis() as c_int))
            })?;
        }
        if let Some(client) = self.client.take() {
            pool::keep(client);
        }
        Ok(())
    }
}

/// One that has not committed gives up its messages. It waits only a moment for the brokers to
/// hear of that, and leaves the rest to a thread.
impl Drop for Producer {
    fn drop(&mut self) {
        const MOMENT: Duration = Duration::from_millis(200);
        self.feeder = None;
        let Some(client) = self.client.take() else { return };
        // SAFETY: the client is live.
        unsafe { rd_kafka_purge(client.handle(), RD_KAFKA_PURGE_F_QUEUE | RD_KAFKA_PURGE_F_NON_BLOCKING) };
        if !self.is_transactional() {
            return;
        }
        match abort(&client, MOMENT) {
            Ok(true) if client.undelivered().is_none() => pool::keep(client),
            Ok(false) => {
                let patience = self.patience;
                let _ = crate::spawn(move || drop(abort(&client, patience)));
            }
            Ok(true) | Err(_) => {}
        }
    }
}

/// librdkafka's words for a timeout do not say what kept the brokers from answering.
fn with_cause(error: Error, client: &Client) -> Error {
    match client.trouble() {
        Some(cause) if error.kind == ErrorKind::Unreachable => Error::new(error.kind, format!("{error}; {cause}")),
        _ => error,
    }
}
