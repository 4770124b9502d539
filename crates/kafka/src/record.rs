//! A message to be written, and its way into librdkafka's queue.

use std::ffi::c_int;

use rdkafka_sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__QUEUE_FULL as QUEUE_FULL;
use rdkafka_sys::rd_kafka_vtype_t::*;
use rdkafka_sys::*;

use crate::error::is_any;
use crate::thread::TICK;
use crate::{Error, ErrorKind, Result};

unsafe extern "C" {
    // Declared with an integer, as a newer broker may send a code that the bindings' enum lacks.
    fn rd_kafka_producev(handle: *mut rd_kafka_t, ...) -> c_int;
}

pub struct Record<'a> {
    pub key: Option<&'a [u8]>,
    pub payload: Option<&'a [u8]>,
    pub partition: Option<i32>,
    /// In milliseconds since 1970, from 1.
    pub timestamp: Option<i64>,
    pub headers: &'a [(&'a [u8], Option<&'a [u8]>)],
}

/// A producer and one of its topics.
#[derive(Clone, Copy)]
pub(crate) struct Inlet {
    pub handle: *mut rd_kafka_t,
    pub topic: *mut rd_kafka_topic_t,
    /// The producer's `message.max.bytes`.
    pub most_bytes: u64,
}

// SAFETY: librdkafka's handles may be used from any thread.
unsafe impl Send for Inlet {}

impl Inlet {
    /// If the queue is full, it waits a moment for room, and returns false.
    ///
    /// # Safety
    /// Both handles are live.
    #[inline]
    pub unsafe fn offer(self, record: &Record) -> Result<bool> {
        // SAFETY: the caller's promise.
        match unsafe { enqueue(self.handle, self.topic, record) } {
            0 => Ok(true),
            code if is_any(code, &[QUEUE_FULL]) => {
                // SAFETY: as above.
                unsafe { rd_kafka_poll(self.handle, TICK.as_millis() as c_int) };
                Ok(false)
            }
            code => Error::check(code, String::new).map(|()| true).map_err(|error| self.with_sizes(error, record)),
        }
    }

    fn with_sizes(self, error: Error, record: &Record) -> Error {
        if error.kind != ErrorKind::TooLarge {
            return error;
        }
        let (size, most) =
            ([record.key, record.payload].into_iter().flatten().map(<[u8]>::len).sum::<usize>(), self.most_bytes);
        Error::new(
            error.kind,
            format!("a message of {size} bytes and its headers exceeds message.max.bytes, which is {most}"),
        )
    }
}

/// Returns librdkafka's code.
///
/// # Safety
/// `handle` is a live producer, and `topic` is one of its topics.
#[inline]
unsafe fn enqueue(handle: *mut rd_kafka_t, topic: *mut rd_kafka_topic_t, record: &Record) -> c_int {
    const ANY_PARTITION: i32 = -1;
    const NOW: i64 = 0;
    let parts = |bytes: Option<&[u8]>| bytes.map_or((std::ptr::null(), 0), |bytes| (bytes.as_ptr(), bytes.len()));
    let ((key, key_length), (payload, length)) = (parts(record.key), parts(record.payload));
    // SAFETY: the caller's promise. Each tag is followed by the arguments that it stands for, and
    // all bytes are copied. Only a call that succeeds takes over the list of headers.
    unsafe {
        let headers =
            if record.headers.is_empty() { std::ptr::null_mut() } else { rd_kafka_headers_new(record.headers.len()) };
        for (name, value) in record.headers {
            let (value, value_length) = parts(*value);
            rd_kafka_header_add(
                headers,
                name.as_ptr().cast(),
                name.len() as isize,
                value.cast(),
                value_length as isize,
            );
        }
        #[rustfmt::skip]
        let code = rd_kafka_producev(
            handle,
            RD_KAFKA_VTYPE_RKT as c_int, topic,
            RD_KAFKA_VTYPE_PARTITION as c_int, record.partition.unwrap_or(ANY_PARTITION),
            RD_KAFKA_VTYPE_MSGFLAGS as c_int, RD_KAFKA_MSG_F_COPY,
            RD_KAFKA_VTYPE_KEY as c_int, key, key_length,
            RD_KAFKA_VTYPE_VALUE as c_int, payload, length,
            RD_KAFKA_VTYPE_TIMESTAMP as c_int, record.timestamp.unwrap_or(NOW),
            RD_KAFKA_VTYPE_HEADERS as c_int, headers,
            RD_KAFKA_VTYPE_END as c_int,
        );
        if code != 0 && !headers.is_null() {
            rd_kafka_headers_destroy(headers);
        }
        code
    }
}
