//! What librdkafka's threads tell a client.

use std::collections::BTreeMap;
use std::ffi::{CStr, c_char, c_int, c_void};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use rdkafka_sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR as NO_ERROR;
use rdkafka_sys::*;

use crate::error::is_any;
use crate::ffi::string;
use crate::kerberos::Tickets;
use crate::traffic::Traffic;
use crate::{Error, ErrorKind};

const NAME: &CStr = c"kadb_fdw";

/// Kafka's numbers for requests.
const FETCH: i16 = 1;
const SASL_HANDSHAKE: i16 = 17;

/// What librdkafka's threads leave for the client's owner to read.
pub(crate) struct Shared {
    last_error: Mutex<Option<Error>>,
    deliveries: Mutex<Deliveries>,
    traffic: Mutex<Traffic>,
    tickets: Option<Tickets>,
}

/// What has become of a producer's messages.
#[derive(Default)]
pub(crate) struct Deliveries {
    pub first_failure: Option<Error>,
    /// By the address of the topic's handle, and by partition.
    pub first_offsets: BTreeMap<(usize, i32), i64>,
}

impl Shared {
    pub fn deliveries(&self) -> MutexGuard<'_, Deliveries> {
        self.deliveries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn new(tickets: Option<Tickets>) -> Self {
        Self { last_error: Mutex::default(), deliveries: Mutex::default(), traffic: Mutex::default(), tickets }
    }

    /// A failed authentication is followed by disconnects, which say less.
    fn record(&self, error: Error) {
        if let Ok(mut last) = self.last_error.lock()
            && last.as_ref().is_none_or(|last| last.kind != ErrorKind::Authentication)
        {
            *last = Some(error);
        }
    }

    pub fn last_error(&self) -> Option<Error> {
        self.last_error.lock().ok()?.clone()
    }

    pub fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// # Safety
/// `config` is live, and `shared` outlives the instance that is made from it.
pub(crate) unsafe fn install(config: *mut rd_kafka_conf_t, shared: &Shared) {
    let opaque = (&raw const *shared).cast_mut().cast();
    // SAFETY: the caller's promise, and the callbacks have the declared types.
    unsafe {
        rd_kafka_conf_set_opaque(config, opaque);
        rd_kafka_conf_set_error_cb(config, Some(on_error));
        rd_kafka_conf_set_log_cb(config, Some(on_log));
        rd_kafka_conf_set_throttle_cb(config, Some(on_throttle));
        rd_kafka_conf_set_closesocket_cb(config, Some(on_close));
        rd_kafka_conf_interceptor_add_on_new(config, NAME.as_ptr(), Some(on_new), opaque);
    }
}

/// # Safety
/// `install` has been called on `config`, which is a producer's.
pub(crate) unsafe fn install_for_producer(config: *mut rd_kafka_conf_t) {
    // SAFETY: the caller's promise, and the callback has the declared type.
    unsafe { rd_kafka_conf_set_dr_msg_cb(config, Some(on_delivery)) }
}

unsafe extern "C" fn on_delivery(_: *mut rd_kafka_t, message: *const rd_kafka_message_t, opaque: *mut c_void) {
    // SAFETY: the message is live, and `opaque` is the instance's `Shared`. The code is read as the integer that it is in C.
    unsafe {
        let mut deliveries = (*opaque.cast::<Shared>()).deliveries();
        if let Err(error) = Error::check(*(&raw const (*message).err).cast::<c_int>(), String::new) {
            deliveries.first_failure.get_or_insert(error);
        } else {
            let place = ((*message).rkt as usize, (*message).partition);
            let first = deliveries.first_offsets.entry(place).or_insert(i64::MAX);
            *first = (*message).offset.min(*first);
        }
    }
}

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

unsafe extern "C" fn on_throttle(_: *mut rd_kafka_t, _: *const c_char, _: i32, millis: c_int, opaque: *mut c_void) {
    // SAFETY: `opaque` is the instance's `Shared`.
    unsafe { &*opaque.cast::<Shared>() }.traffic().throttled(Duration::from_millis(millis.max(0) as u64));
}

unsafe extern "C" fn on_close(socket: c_int, opaque: *mut c_void) -> c_int {
    // SAFETY: `opaque` is the instance's `Shared`, and librdkafka leaves it to us to close its socket.
    unsafe {
        (*opaque.cast::<Shared>()).traffic().closed(socket);
        libc::close(socket)
    }
}

unsafe extern "C" fn on_request(
    _: *mut rd_kafka_t,
    socket: c_int,
    _: *const c_char,
    _: i32,
    api: i16,
    _: i16,
    _: i32,
    _: usize,
    opaque: *mut c_void,
) -> rd_kafka_resp_err_t {
    // SAFETY: `opaque` is the instance's `Shared`.
    let shared = unsafe { &*opaque.cast::<Shared>() };
    if api == FETCH {
        shared.traffic().fetch_sent(socket);
    } else if api == SASL_HANDSHAKE
        && let Some(Err(why)) = shared.tickets.as_ref().map(Tickets::prepare)
    {
        shared.record(Error::new(ErrorKind::Authentication, why));
    }
    NO_ERROR
}

unsafe extern "C" fn on_response(
    _: *mut rd_kafka_t,
    socket: c_int,
    _: *const c_char,
    _: i32,
    api: i16,
    _: i16,
    _: i32,
    size: usize,
    micros: i64,
    _: rd_kafka_resp_err_t,
    opaque: *mut c_void,
) -> rd_kafka_resp_err_t {
    // SAFETY: `opaque` is the instance's `Shared`.
    let mut traffic = unsafe { &*opaque.cast::<Shared>() }.traffic();
    if api == FETCH {
        traffic.fetch_ended(socket, size);
    }
    // A request that has failed without an answer has no size.
    if size > 0 && micros > 0 {
        traffic.answered_in(Duration::from_micros(micros as u64));
    }
    NO_ERROR
}
