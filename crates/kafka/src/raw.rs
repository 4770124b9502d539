//! A message in librdkafka's own buffer.

use std::ffi::{CStr, c_int};
use std::ptr::{NonNull, null, null_mut};

use rdkafka_sys::rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR_NO_ERROR as NO_ERROR;
use rdkafka_sys::*;

use crate::ffi::{slice, string};
use crate::{Error, Result};

/// The code of the event that says where a partition's log ends for now.
pub(crate) const END_OF_PARTITION: c_int = rd_kafka_resp_err_t::RD_KAFKA_RESP_ERR__PARTITION_EOF as c_int;

/// Only a `Fetch` owns these, and it frees them before its client.
#[repr(transparent)]
pub(crate) struct Raw(pub NonNull<rd_kafka_message_t>);

/// What a `Raw` is, and where it is from.
#[derive(Clone, Copy)]
pub(crate) struct Label {
    pub code: c_int,
    pub partition: i32,
    pub offset: i64,
    pub broker: i32,
}

macro_rules! field {
    ($message:expr, $field:ident) => {
        // SAFETY: the message is live. No reference is made, as `err` may hold any integer.
        unsafe { (*$message.0.as_ptr()).$field }
    };
}

impl Raw {
    #[inline]
    pub fn label(&self) -> Label {
        // SAFETY: the message is live.
        let broker = unsafe { rd_kafka_message_broker_id(self.0.as_ptr()) };
        Label { code: self.code(), partition: self.partition(), offset: self.offset(), broker }
    }

    #[inline]
    pub fn partition(&self) -> i32 {
        field!(self, partition)
    }

    #[inline]
    pub fn offset(&self) -> i64 {
        field!(self, offset)
    }

    /// That of the leader that wrote it. Negative in the message formats before Kafka 0.11.
    #[inline]
    pub fn epoch(&self) -> i32 {
        // SAFETY: the message is live.
        unsafe { rd_kafka_message_leader_epoch(self.0.as_ptr()) }
    }

    /// `None` for a tombstone.
    #[inline]
    pub fn payload(&self) -> Option<&[u8]> {
        let (start, length) = (field!(self, payload), field!(self, len));
        // SAFETY: the bytes live as long as the message.
        (!start.is_null()).then(|| unsafe { slice(start.cast(), length) })
    }

    #[inline]
    pub fn key(&self) -> Option<&[u8]> {
        let (start, length) = (field!(self, key), field!(self, key_len));
        // SAFETY: the bytes live as long as the message.
        (!start.is_null()).then(|| unsafe { slice(start.cast(), length) })
    }

    /// Milliseconds since 1970, or -1 for none.
    #[inline]
    pub fn timestamp(&self) -> i64 {
        // SAFETY: the message is live, and the type of the timestamp need not be asked for.
        unsafe { rd_kafka_message_timestamp(self.0.as_ptr(), null_mut()) }
    }

    /// Names and values in the producer's order. A name may repeat.
    pub fn headers(&self) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
        let mut headers = null_mut();
        // SAFETY: the message is live.
        let found = unsafe { rd_kafka_message_headers(self.0.as_ptr(), &mut headers) } == NO_ERROR;
        (0..).map_while(move |at| {
            let (mut name, mut value, mut length) = (null(), null(), 0);
            // SAFETY: the headers and their bytes live as long as the message.
            unsafe {
                (found && rd_kafka_header_get_all(headers, at, &mut name, &mut value, &mut length) == NO_ERROR)
                    .then(|| (CStr::from_ptr(name).to_bytes(), (!value.is_null()).then(|| slice(value.cast(), length))))
            }
        })
    }

    /// librdkafka also delivers events and errors as messages. Zero marks a real one.
    #[inline]
    pub(crate) fn code(&self) -> c_int {
        // SAFETY: the message is live, and the field is an integer in C.
        unsafe { *(&raw const (*self.0.as_ptr()).err).cast::<c_int>() }
    }

    pub(crate) fn check(&self) -> Result<()> {
        // SAFETY: the message is live, and the call returns null or a C string.
        Error::check(self.code(), || unsafe { string(rd_kafka_message_errstr(self.0.as_ptr())) })
    }
}

impl Drop for Raw {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the message is ours, and its client is still alive.
        unsafe { rd_kafka_message_destroy(self.0.as_ptr()) }
    }
}
