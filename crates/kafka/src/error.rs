//! What can go wrong with Kafka, sorted by what the user can do about it.

use std::ffi::{c_char, c_int};
use std::fmt;

use rdkafka_sys::rd_kafka_resp_err_t as Code;
use serde::{Deserialize, Serialize};

use crate::ffi::string;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ErrorKind {
    /// librdkafka refuses the properties.
    Settings,
    /// No answer in time, or one that says to ask again.
    Unreachable,
    Authentication,
    Denied,
    NoTopic,
    /// The log does not hold the offset, and not because of retention.
    OutOfRange,
    /// A record batch fails its checksum or cannot be decompressed.
    Corrupt,
    /// The consumer group has members, so others may not commit for it.
    GroupInUse,
    /// The client or the broker takes no message of this size.
    TooLarge,
    /// The broker has ended the transaction, or grants none.
    Transaction,
    Other,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    pub kind: ErrorKind,
    /// `None` if it is not about one partition.
    pub partition: Option<i32>,
    pub message: String,
}

unsafe extern "C" {
    // Declared with an integer, as a newer broker may send a code that the bindings' enum lacks.
    safe fn rd_kafka_err2str(code: c_int) -> *const c_char;
}

pub(crate) fn is_any(code: c_int, known: &[Code]) -> bool {
    known.iter().any(|known| *known as c_int == code)
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, partition: None, message: message.into() }
    }

    pub(crate) fn in_partition(self, partition: i32) -> Self {
        Self { partition: Some(partition), ..self }
    }

    /// Zero is no error. Without a `message`, librdkafka's words for the code are used.
    pub(crate) fn check(code: c_int, message: impl FnOnce() -> String) -> Result<()> {
        if code == 0 {
            return Ok(());
        }
        let message = Some(message()).filter(|message| !message.is_empty());
        // SAFETY: librdkafka returns a C string for every code.
        Err(Self::new(kind(code), message.unwrap_or_else(|| unsafe { string(rd_kafka_err2str(code)) })))
    }
}

const KINDS: [(ErrorKind, &[Code]); 9] = {
    use Code::*;
    [
        (ErrorKind::TooLarge, &[RD_KAFKA_RESP_ERR_MSG_SIZE_TOO_LARGE, RD_KAFKA_RESP_ERR_RECORD_LIST_TOO_LARGE]),
        (
            ErrorKind::Transaction,
            &[
                RD_KAFKA_RESP_ERR_TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
                RD_KAFKA_RESP_ERR_INVALID_TRANSACTION_TIMEOUT,
                RD_KAFKA_RESP_ERR_INVALID_PRODUCER_EPOCH,
                RD_KAFKA_RESP_ERR_INVALID_TXN_STATE,
                RD_KAFKA_RESP_ERR_PRODUCER_FENCED,
                RD_KAFKA_RESP_ERR__FENCED,
            ],
        ),
        (ErrorKind::Authentication, &[RD_KAFKA_RESP_ERR__AUTHENTICATION, RD_KAFKA_RESP_ERR_SASL_AUTHENTICATION_FAILED]),
        (
            ErrorKind::Denied,
            &[
                RD_KAFKA_RESP_ERR_TOPIC_AUTHORIZATION_FAILED,
                RD_KAFKA_RESP_ERR_GROUP_AUTHORIZATION_FAILED,
                RD_KAFKA_RESP_ERR_CLUSTER_AUTHORIZATION_FAILED,
            ],
        ),
        (
            ErrorKind::NoTopic,
            &[
                RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_OR_PART,
                RD_KAFKA_RESP_ERR_UNKNOWN_TOPIC_ID,
                RD_KAFKA_RESP_ERR_TOPIC_EXCEPTION,
                RD_KAFKA_RESP_ERR__UNKNOWN_TOPIC,
                RD_KAFKA_RESP_ERR__UNKNOWN_PARTITION,
            ],
        ),
        (
            ErrorKind::OutOfRange,
            &[
                RD_KAFKA_RESP_ERR__AUTO_OFFSET_RESET,
                RD_KAFKA_RESP_ERR__LOG_TRUNCATION,
                RD_KAFKA_RESP_ERR_OFFSET_OUT_OF_RANGE,
            ],
        ),
        (
            ErrorKind::Corrupt,
            &[RD_KAFKA_RESP_ERR__BAD_MSG, RD_KAFKA_RESP_ERR__BAD_COMPRESSION, RD_KAFKA_RESP_ERR_INVALID_MSG],
        ),
        (
            ErrorKind::GroupInUse,
            &[
                RD_KAFKA_RESP_ERR_UNKNOWN_MEMBER_ID,
                RD_KAFKA_RESP_ERR_ILLEGAL_GENERATION,
                RD_KAFKA_RESP_ERR_REBALANCE_IN_PROGRESS,
            ],
        ),
        (
            ErrorKind::Unreachable,
            &[
                RD_KAFKA_RESP_ERR__TRANSPORT,
                RD_KAFKA_RESP_ERR__SSL,
                RD_KAFKA_RESP_ERR__RESOLVE,
                RD_KAFKA_RESP_ERR__TIMED_OUT,
                RD_KAFKA_RESP_ERR__TIMED_OUT_QUEUE,
                RD_KAFKA_RESP_ERR__MSG_TIMED_OUT,
                RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN,
                RD_KAFKA_RESP_ERR__DESTROY_BROKER,
                RD_KAFKA_RESP_ERR__WAIT_COORD,
                // No partition has a leader.
                RD_KAFKA_RESP_ERR__NOENT,
                RD_KAFKA_RESP_ERR_REQUEST_TIMED_OUT,
                RD_KAFKA_RESP_ERR_NETWORK_EXCEPTION,
                RD_KAFKA_RESP_ERR_BROKER_NOT_AVAILABLE,
                RD_KAFKA_RESP_ERR_REPLICA_NOT_AVAILABLE,
                RD_KAFKA_RESP_ERR_LEADER_NOT_AVAILABLE,
                RD_KAFKA_RESP_ERR_NOT_LEADER_FOR_PARTITION,
                RD_KAFKA_RESP_ERR_FENCED_LEADER_EPOCH,
                RD_KAFKA_RESP_ERR_UNKNOWN_LEADER_EPOCH,
                RD_KAFKA_RESP_ERR_OFFSET_NOT_AVAILABLE,
                RD_KAFKA_RESP_ERR_KAFKA_STORAGE_ERROR,
                RD_KAFKA_RESP_ERR_NOT_COORDINATOR,
                RD_KAFKA_RESP_ERR_COORDINATOR_NOT_AVAILABLE,
                RD_KAFKA_RESP_ERR_COORDINATOR_LOAD_IN_PROGRESS,
            ],
        ),
    ]
};

fn kind(code: c_int) -> ErrorKind {
    KINDS.iter().find(|(_, codes)| is_any(code, codes)).map_or(ErrorKind::Other, |(kind, _)| *kind)
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(partition) = self.partition {
            write!(f, "partition {partition}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
