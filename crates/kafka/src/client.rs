//! One librdkafka instance: its settings, what its threads report, and its end.

use std::collections::BTreeMap;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rdkafka_sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR as NO_ERROR;
use rdkafka_sys::*;

use crate::error::is_any;
use crate::ffi::string;
use crate::kerberos::{Login, Tickets};
use crate::{Error, ErrorKind, Result, Topic, property};

/// Everything that tells one client from another, credentials included. It has no `Debug`, so
/// that no secret can be printed by accident.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    pub topic: String,
    /// By their main names, and past the allowlist.
    pub properties: BTreeMap<&'static str, String>,
    pub kerberos: Option<Login>,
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
    ("reconnect.backoff.ms", "20"),
    ("reconnect.backoff.max.ms", "500"),
    ("fetch.error.backoff.ms", "100"),
    // These bound the memory of a scan: a queue, and one fetch from each broker on top of it.
    ("queued.max.messages.kbytes", "8192"),
    ("fetch.max.bytes", "2097152"),
];

/// What librdkafka's threads leave for the server's thread to read.
#[derive(Default)]
struct Shared {
    last_error: Mutex<Option<Error>>,
    largest_fetch: AtomicUsize,
    tickets: Option<Tickets>,
}

impl Shared {
    /// A failed authentication is followed by disconnects, which say less.
    fn record(&self, error: Error) {
        if let Ok(mut last) = self.last_error.lock()
            && last.as_ref().is_none_or(|last| last.kind != ErrorKind::Authentication)
        {
            *last = Some(error);
        }
    }
}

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
    topic: *mut rd_kafka_topic_t,
    shared: Box<Shared>,
}

// SAFETY: librdkafka's handles may be used from any thread, and `Shared` is `Sync`.
unsafe impl Send for Instance {}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: the handles are ours, and readers have released their messages, queues and
        // partitions. `shared` is freed after the threads that use it have ended.
        unsafe {
            if !self.topic.is_null() {
                rd_kafka_topic_destroy(self.topic);
            }
            rd_kafka_destroy(self.handle);
        }
    }
}

pub(crate) struct Client {
    pub settings: Settings,
    pub topic_name: CString,
    /// The topic that its cached metadata describes.
    pub seen: Option<Topic>,
    handle: *mut rd_kafka_t,
    instance: Option<Instance>,
}

// SAFETY: the handle is that of the instance, which may move between threads.
unsafe impl Send for Client {}

impl Client {
    pub fn new(settings: &Settings) -> Result<Self> {
        let (mut config, topic_name) = (Config::new(), c_string(&settings.topic)?);
        let chosen = settings.properties.iter().map(|(name, value)| (*name, value.as_str()));
        for (name, value) in DEFAULTS.iter().copied().chain(chosen).chain(property::FIXED.iter().copied()) {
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
        let shared = Box::new(Shared { tickets: settings.kerberos.clone().map(Tickets::new), ..Shared::default() });
        let (opaque, mut why) = ((&raw const *shared).cast_mut().cast(), [0; 512]);
        // SAFETY: `shared` is on the heap and outlives the instance, the callbacks have the
        // declared types, and the buffer has the given size. Success takes over the config.
        unsafe {
            rd_kafka_conf_set_opaque(config.0, opaque);
            rd_kafka_conf_set_error_cb(config.0, Some(on_error));
            rd_kafka_conf_set_log_cb(config.0, Some(on_log));
            rd_kafka_conf_interceptor_add_on_new(config.0, NAME.as_ptr(), Some(on_new), opaque);
            let handle = rd_kafka_new(rd_kafka_type_t::RD_KAFKA_CONSUMER, config.0, why.as_mut_ptr(), why.len());
            if handle.is_null() {
                return Err(Error::new(ErrorKind::Settings, string(why.as_ptr())));
            }
            std::mem::forget(config);
            let instance = Some(Instance { handle, topic: std::ptr::null_mut(), shared });
            Ok(Self { settings: settings.clone(), topic_name, seen: None, handle, instance })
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
        let topic = self.instance.as_mut().map(|instance| {
            if instance.topic.is_null() {
                // SAFETY: the handle is live and the name is a C string.
                instance.topic =
                    unsafe { rd_kafka_topic_new(self.handle, self.topic_name.as_ptr(), std::ptr::null_mut()) };
            }
            instance.topic
        });
        topic
            .filter(|topic| !topic.is_null())
            .ok_or_else(|| Error::new(ErrorKind::NoTopic, "the topic name is invalid"))
    }

    /// The latest trouble with a connection since the previous call.
    pub fn take_error(&self) -> Option<Error> {
        // SAFETY: the handle is live. This runs `on_error` for the errors that have queued up.
        unsafe { rd_kafka_poll(self.handle, 0) };
        self.instance.as_ref()?.shared.last_error.lock().ok()?.take()
    }

    /// The bytes of the largest fetch response since the previous call.
    pub fn take_largest_fetch(&self) -> usize {
        self.instance.as_ref().map_or(0, |instance| instance.shared.largest_fetch.swap(0, Ordering::Relaxed))
    }
}

impl Drop for Client {
    /// The instance ends on another thread, so that a stuck connection holds up no statement.
    fn drop(&mut self) {
        let instance = self.instance.take();
        let _ = crate::spawn(move || drop(instance));
    }
}

const NAME: &CStr = c"kadb_fdw";

unsafe extern "C" fn on_error(_: *mut rd_kafka_t, code: c_int, reason: *const c_char, opaque: *mut c_void) {
    // This one only sums up errors that were reported one by one.
    if is_any(code, &[rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN]) {
        return;
    }
    // SAFETY: `opaque` is the instance's `Shared`, and `reason` is a C string.
    unsafe { Error::check(code, || string(reason)).unwrap_or_else(|error| (*opaque.cast::<Shared>()).record(error)) }
}

/// Keeps the log off the server's standard error. Some disconnects, and addresses that cannot be
/// parsed, are only logged.
unsafe extern "C" fn on_log(handle: *const rd_kafka_t, level: c_int, facility: *const c_char, line: *const c_char) {
    // SAFETY: the strings are C strings, and a handle's opaque is its `Shared`.
    unsafe {
        if !handle.is_null()
            && (libc::LOG_WARNING..libc::LOG_DEBUG).contains(&level)
            && [c"FAIL", c"BROKER"].contains(&CStr::from_ptr(facility))
        {
            let line = string(line);
            let message = line.split_once("]: ").map_or(&*line, |(_thread, message)| message);
            (*rd_kafka_opaque(handle).cast::<Shared>()).record(Error::new(ErrorKind::Unreachable, message));
        }
    }
}

unsafe extern "C" fn on_new(
    handle: *mut rd_kafka_t,
    _: *const rd_kafka_conf_t,
    opaque: *mut c_void,
    _: *mut c_char,
    _: usize,
) -> rd_kafka_resp_err_t {
    // SAFETY: this is the moment at which librdkafka takes interceptors.
    unsafe {
        rd_kafka_interceptor_add_on_request_sent(handle, NAME.as_ptr(), Some(on_request), opaque);
        rd_kafka_interceptor_add_on_response_received(handle, NAME.as_ptr(), Some(on_response), opaque)
    }
}

unsafe extern "C" fn on_request(
    _: *mut rd_kafka_t,
    _: c_int,
    _: *const c_char,
    _: i32,
    api: i16,
    _: i16,
    _: i32,
    _: usize,
    opaque: *mut c_void,
) -> rd_kafka_resp_err_t {
    const SASL_HANDSHAKE: i16 = 17;
    // SAFETY: `opaque` is the instance's `Shared`.
    let shared = unsafe { &*opaque.cast::<Shared>() };
    if let Some(Err(why)) = shared.tickets.as_ref().filter(|_| api == SASL_HANDSHAKE).map(Tickets::prepare) {
        shared.record(Error::new(ErrorKind::Authentication, why));
    }
    NO_ERROR
}

unsafe extern "C" fn on_response(
    _: *mut rd_kafka_t,
    _: c_int,
    _: *const c_char,
    _: i32,
    api: i16,
    _: i16,
    _: i32,
    size: usize,
    _: i64,
    _: rd_kafka_resp_err_t,
    opaque: *mut c_void,
) -> rd_kafka_resp_err_t {
    const FETCH: i16 = 1;
    if api == FETCH {
        // SAFETY: `opaque` is the instance's `Shared`.
        unsafe { &*opaque.cast::<Shared>() }.largest_fetch.fetch_max(size, Ordering::Relaxed);
    }
    NO_ERROR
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
