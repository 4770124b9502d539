//! The one place where the crates' typed errors become server errors.

use kadb_decode::{Fault, FaultKind};
use kadb_load::{Mistake, MistakeKind};

use super::message::{Error, Message, State};

/// A failure of Kafka. Until it becomes an `Error`, callers can tell it by its kind.
#[derive(Clone)]
pub struct KafkaFailure {
    /// Empty if it is about all topics.
    pub topic: String,
    pub error: kadb_kafka::Error,
}

impl KafkaFailure {
    pub fn new(topic: &str, error: kadb_kafka::Error) -> Self {
        Self { topic: topic.to_owned(), error }
    }
}

impl From<KafkaFailure> for Error {
    fn from(KafkaFailure { topic, error }: KafkaFailure) -> Self {
        use kadb_kafka::ErrorKind::*;
        let (state, what, hint) = match error.kind {
            Settings => (State::INVALID_VALUE, "invalid client settings for", "Check the \"#property\" options."),
            Unreachable => (
                State::CONNECTION_FAILURE,
                "cannot reach Kafka for",
                "Check \"k_brokers\", \"k_security_protocol\" and the certificates, and that the brokers run. \
                 On a slow network raise \"k_latency_ms\".",
            ),
            Authentication => (
                State::AUTHENTICATION,
                "authentication failed for",
                "Check the credentials in the user mapping or the server's options, and \"#sasl.mechanism\".",
            ),
            Denied => (
                State::PRIVILEGE,
                "Kafka denies access to",
                "The principal needs Describe and Read on the topic, for committed offsets on the group, and for INSERT Write on the topic.",
            ),
            NoTopic => (State::UNDEFINED_OBJECT, "Kafka does not have", "Check \"k_topic\". Topics are never created."),
            OutOfRange => (
                State::PREREQUISITE,
                "the log no longer has the offset being read in",
                "It was truncated or re-created. Compare the offsets with kadb.lag().",
            ),
            Corrupt => (
                State::CORRUPT,
                "a record batch is corrupt in",
                "Try again. To step over it for good, raise the partition's offset in kadb.offsets.",
            ),
            GroupInUse => (
                State::IN_USE,
                "the consumer group has active members, so offsets cannot be committed for",
                "Stop them, or give the table its own \"k_consumer_group\".",
            ),
            TooLarge => (
                State::LIMIT_EXCEEDED,
                "a message is too large for",
                "The limits are \"#message.max.bytes\" and the topic's max.message.bytes, within which \"#batch.size\" must stay.",
            ),
            Transaction => (
                State::PREREQUISITE,
                "Kafka has ended or refused the transaction for",
                "It must end within \"#transaction.timeout.ms\", and the principal needs Write on the transactional ids of \
                 \"k_transactional_id_prefix\". For a cluster that grants no transactions, set k_transactional 'false'.",
            ),
            Other => (State::WRAPPER, "Kafka reports an error for", "The broker's log may say more."),
        };
        let subject = if topic.is_empty() { "the list of topics".into() } else { format!("topic \"{topic}\"") };
        Self::new(state, format!("{what} {subject}: {error}")).hint(hint)
    }
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let state = match fault.kind() {
            FaultKind::BadText => State::BAD_FORMAT,
            FaultKind::BadBinary => State::BAD_BINARY,
            FaultKind::Mismatch => State::BAD_DATA,
            FaultKind::TooLarge => State::LIMIT_EXCEEDED,
            FaultKind::Setup => State::OPTION_NEEDED,
            FaultKind::Unavailable => State::CONNECTION_FAILURE,
        };
        Self(Box::new(Message { state, text: fault.to_string(), hint: fault.hint().map(Into::into) }))
    }
}

impl From<Mistake> for Error {
    fn from(Mistake { kind, text, hint }: Mistake) -> Self {
        let state = match kind {
            MistakeKind::Argument => State::INVALID_VALUE,
            MistakeKind::UnknownColumn => State::UNDEFINED_COLUMN,
            MistakeKind::Syntax => State::SYNTAX,
        };
        Self::new(state, text).hint(hint)
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(State::IO, format!("cannot use a temporary file: {error}"))
    }
}
