//! One librdkafka instance: its settings and its end.

use std::collections::{BTreeMap, HashMap};
use std::ffi::{CStr, CString};
use std::fs::File;
use std::sync::{Arc, MutexGuard};

use rdkafka_sys::*;
use serde::{Deserialize, Deserializer, Serialize};

use crate::callbacks::{self, Deliveries, Shared};
use crate::ffi::string;
use crate::kerberos::{Login, Tickets};
use crate::traffic::Traffic;
use crate::{Error, ErrorKind, Result, Topic, property};

/// Everything that tells one client from another, credentials included. It has no `Debug`, so
/// that no secret can be printed by accident.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Settings {
    /// Empty for a client that only asks questions, which may be about any topic.
    pub topic: String,
    /// By their main names, and past the allowlist.
    #[serde(deserialize_with = "allowed_properties")]
    pub properties: Properties,
    pub kerberos: Option<Login>,
    pub purpose: Purpose,
}

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    #[default]
    Reading,
    Writing,
    /// With the start of its `transactional.id`.
    WritingInTransactions(String),
}

/// A `transactional.id`, which is this client's alone as long as it has the locked file.
pub(crate) struct TransactionalId {
    pub name: String,
    pub _lock: File,
}

type Properties = BTreeMap<&'static str, String>;

fn allowed_properties<'a, D: Deserializer<'a>>(from: D) -> std::result::Result<Properties, D::Error> {
    let allowed = |(name, value): (String, String)| match property::lookup(&name, &value) {
        Ok((name, _)) => Ok((name, value)),
        Err(refusal) => Err(serde::de::Error::custom(refusal)),
    };
    BTreeMap::deserialize(from)?.into_iter().map(allowed).collect()
}

/// Users may override these.
const DEFAULTS: &[(&str, &str)] = &[
    ("client.id", "kadb_fdw"),
    ("enable.partition.eof", "true"),
    ("enable.auto.commit", "false"),
    ("enable.metrics.push", "false"),
    // Seeding would reset the process's `rand()`.
    ("enable.random.seed", "false"),
    // Keeps librdkafka from running `kinit`.
    ("sasl.kerberos.min.time.before.relogin", "0"),
    ("socket.keepalive.enable", "true"),
    // The most there is. A large message on a slow link needs it, and our own waits are shorter.
    ("socket.timeout.ms", "300000"),
    ("reconnect.backoff.ms", "20"),
    ("reconnect.backoff.max.ms", "500"),
    ("fetch.error.backoff.ms", "100"),
    // These bound the memory of a scan: a queue, and one fetch from each broker on top of it.
    ("queued.max.messages.kbytes", "8192"),
    ("fetch.max.bytes", "2097152"),
];

/// These bound the memory of an INSERT, and how long a failure can go unnoticed.
const WRITING_DEFAULTS: &[(&str, &str)] = &[
    ("queue.buffering.max.kbytes", "16384"),
    ("queue.buffering.max.messages", "50000"),
    ("message.timeout.ms", "20000"),
    ("socket.timeout.ms", "10000"),
    // A transaction that follows another at once is told to wait for it, for a millisecond or so.
    ("retry.backoff.ms", "10"),
];

struct Config(*mut rd_kafka_conf_t);

impl Config {
    fn new() -> Self {
        // SAFETY: no preconditions.
        Self(unsafe { rd_kafka_conf_new() })
    }

    fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let (c_name, c_value, mut why) = (c_string(name)?, c_string(value)?, [0; 512]);
        // SAFETY: the handle is live, the strings end in NUL, and the buffer has the given size.
        let why = unsafe {
            match rd_kafka_conf_set(self.0, c_name.as_ptr(), c_value.as_ptr(), why.as_mut_ptr(), why.len()) {
                rd_kafka_conf_res_t::RD_KAFKA_CONF_OK => return Ok(()),
                _ => string(why.as_ptr()),
            }
        };
        // librdkafka's message may quote the value.
        let is_secret = matches!(property::lookup(name, value), Ok((_, property::Class::Secret)));
        Err(Error::new(ErrorKind::Settings, if is_secret { format!("invalid value for \"{name}\"") } else { why }))
    }
}

impl Drop for Config {
    fn drop(&mut self) {
        // SAFETY: the handle is ours; a client that takes it over forgets this value.
        unsafe { rd_kafka_conf_destroy(self.0) }
    }
}

/// Whether librdkafka takes this value for an allowed property.
pub fn check_property(name: &'static str, value: &str) -> Result<()> {
    Config::new().set(name, value)
}

pub(crate) fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error::new(ErrorKind::Settings, "a setting holds a NUL"))
}

/// A queue of one client, which must outlive it.
pub(crate) struct Queue(pub *mut rd_kafka_queue_t);

impl Drop for Queue {
    fn drop(&mut self) {
        // SAFETY: the handle is ours, and its client is still alive.
        unsafe { rd_kafka_queue_destroy(self.0) }
    }
}

/// Dropping it waits for librdkafka's threads without a limit.
struct Instance {
    handle: *mut rd_kafka_t,
    topics: HashMap<CString, *mut rd_kafka_topic_t>,
    _shared: Arc<Shared>,
    _id: Option<TransactionalId>,
}

// SAFETY: librdkafka's handles may be used from any thread, and `Shared` is `Sync`.
unsafe impl Send for Instance {}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the handles are ours, and readers have released their messages, queues and
        // partitions. `_shared` is freed after the threads that use it have ended.
        unsafe {
            for topic in self.topics.values() {
                rd_kafka_topic_destroy(*topic);
            }
            rd_kafka_destroy(self.handle);
        }
    }
}

pub(crate) struct Client {
    pub settings: Settings,
    pub topic_name: CString,
    /// By name, the topics as its cached metadata describes them.
    pub seen: HashMap<String, Topic>,
    /// It has served an earlier statement, so its connections may lead to a broker that is gone.
    pub is_kept: bool,
    handle: *mut rd_kafka_t,
    shared: Arc<Shared>,
    instance: Option<Instance>,
}

// SAFETY: the handle is that of the instance, which may move between threads.
unsafe impl Send for Client {}

impl Client {
    pub fn new(settings: &Settings) -> Result<Self> {
        Self::with_id(settings, None)
    }

    pub fn with_id(settings: &Settings, id: Option<TransactionalId>) -> Result<Self> {
        let (mut config, topic_name) = (Config::new(), c_string(&settings.topic)?);
        let is_producer = settings.purpose != Purpose::Reading;
        let defaults = DEFAULTS.iter().chain(WRITING_DEFAULTS.iter().filter(|_| is_producer)).copied();
        let chosen = settings.properties.iter().map(|(name, value)| (*name, value.as_str()));
        let named = id.iter().map(|id| ("transactional.id", id.name.as_str()));
        for (name, value) in defaults.chain(chosen).chain(property::FIXED.iter().copied()).chain(named) {
            config.set(name, value)?;
        }
        // librdkafka insists on this order of the two sizes.
        if let Some(bytes) = settings
            .properties
            .get("message.max.bytes")
            .filter(|_| !settings.properties.contains_key("fetch.max.bytes"))
        {
            config.set("fetch.max.bytes", bytes)?;
        }
        let (shared, mut why) = (Arc::new(Shared::new(settings.kerberos.clone().map(Tickets::new))), [0; 512]);
        // SAFETY: the instance holds on to `shared`, and the buffer has the given size. Success
        // takes over the config.
        unsafe {
            callbacks::install(config.0, &shared);
            let mut kind = rd_kafka_type_t::RD_KAFKA_CONSUMER;
            if is_producer {
                callbacks::install_for_producer(config.0);
                kind = rd_kafka_type_t::RD_KAFKA_PRODUCER;
            }
            let handle = rd_kafka_new(kind, config.0, why.as_mut_ptr(), why.len());
            if handle.is_null() {
                return Err(Error::new(ErrorKind::Settings, string(why.as_ptr())));
            }
            std::mem::forget(config);
            let instance = Some(Instance { handle, topics: HashMap::new(), _shared: shared.clone(), _id: id });
            Ok(Self {
                settings: settings.clone(),
                topic_name,
                seen: HashMap::new(),
                is_kept: false,
                handle,
                shared,
                instance,
            })
        }
    }

    pub fn handle(&self) -> *mut rd_kafka_t {
        self.handle
    }

    pub fn queue(&self) -> Queue {
        // SAFETY: the handle is live.
        Queue(unsafe { rd_kafka_queue_new(self.handle) })
    }

    /// The handle for fetching, which lives as long as the client.
    pub fn topic(&mut self) -> Result<*mut rd_kafka_topic_t> {
        self.topic_named(&self.topic_name.clone())
    }

    pub fn topic_named(&mut self, name: &CStr) -> Result<*mut rd_kafka_topic_t> {
        let invalid = || Error::new(ErrorKind::NoTopic, "the topic name is invalid");
        let topics = &mut self.instance.as_mut().ok_or_else(invalid)?.topics;
        if let Some(topic) = topics.get(name) {
            return Ok(*topic);
        }
        // SAFETY: the handle is live and the name is a C string.
        let topic = unsafe { rd_kafka_topic_new(self.handle, name.as_ptr(), std::ptr::null_mut()) };
        if topic.is_null() { Err(invalid()) } else { Ok(*topics.entry(name.to_owned()).or_insert(topic)) }
    }

    /// Has it learn a topic's partitions and leaders anew, if a broker answers within a moment.
    pub fn refresh(&mut self, name: &CStr) -> Result<()> {
        let (topic, mut metadata) = (self.topic_named(name)?, std::ptr::null());
        // SAFETY: both handles are live, and the metadata is ours to free.
        unsafe {
            rd_kafka_metadata(self.handle, 0, topic, &mut metadata, 500);
            if !metadata.is_null() {
                rd_kafka_metadata_destroy(metadata);
            }
        }
        Ok(())
    }

    /// The first message of a producer that could not be delivered.
    pub fn undelivered(&self) -> Option<Error> {
        self.deliveries().first_failure.clone()
    }

    pub fn deliveries(&self) -> MutexGuard<'_, Deliveries> {
        self.shared.deliveries()
    }

    /// The latest trouble that any of its connections has had.
    pub fn trouble(&self) -> Option<Error> {
        self.run_callbacks();
        self.shared.last_error()
    }

    /// librdkafka's threads wait while it is held.
    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.run_callbacks();
        self.shared.traffic()
    }

    /// Errors and throttling wait in a queue until they are asked for.
    fn run_callbacks(&self) {
        // SAFETY: the handle is live.
        unsafe { rd_kafka_poll(self.handle, 0) };
    }
}

impl Drop for Client {
    /// The instance ends on another thread, so that a stuck connection holds up no statement.
    fn drop(&mut self) {
        let instance = self.instance.take();
        let _ = crate::spawn(move || drop(instance));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn librdkafka_knows_every_allowed_property() {
        for (name, _) in property::names() {
            let refusal = check_property(name, "1").err().map(|error| error.message).unwrap_or_default();
            assert!(!refusal.contains("No such") && !refusal.contains("not supported"), "{name}: {refusal}");
        }
    }
}
