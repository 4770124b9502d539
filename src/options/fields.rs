//! The options in force, parsed. Each field is named after its option, which `docs/options.md` explains.

use std::collections::BTreeMap;
use std::time::Duration;

use kadb_decode::{ColumnMatch, Envelope, avro};
use kadb_kafka::property::Class;

use super::level::Level;
use super::values::{
    DecimalSeparator, EncodedAs, Encoding, EpochUnit, Format, InitialOffset, InvalidText, Meta, Partitions, RejectLimit,
};
use crate::error::{Error, Result, State};
use crate::host::Oid;
use crate::host::types::FieldOrder;

#[derive(Default)]
pub struct Options {
    pub reading: ReadingOptions,
    pub writing: WritingOptions,
    pub decoding: DecodingOptions,
    pub csv: CsvOptions,
    pub avro: AvroOptions,
    pub protobuf: kadb_decode::protobuf::Settings,
    pub kafka: KafkaOptions,
    /// Without `urls` there is no registry. The timeout is not set.
    pub registry: kadb_registry::Settings,
    /// Who set each option of the two clients, by its main name.
    pub(super) grants: BTreeMap<&'static str, Grant>,
}

pub struct ReadingOptions {
    pub topic: Option<String>,
    pub batch: u64,
    pub timeout: Duration,
    /// The time allowed for one request.
    pub latency: Duration,
    pub initial_offset: InitialOffset,
    pub automatic_offsets: bool,
    pub partitions: Option<Partitions>,
    pub consume: bool,
}

impl Default for ReadingOptions {
    fn default() -> Self {
        Self {
            topic: None,
            batch: 100_000,
            timeout: Duration::ZERO,
            latency: Duration::from_secs(2),
            initial_offset: InitialOffset::Number(0),
            automatic_offsets: true,
            partitions: None,
            consume: true,
        }
    }
}

pub struct WritingOptions {
    pub produce: bool,
    pub transactional: bool,
    pub transactional_id_prefix: String,
}

impl Default for WritingOptions {
    fn default() -> Self {
        Self { produce: false, transactional: true, transactional_id_prefix: "kadb_fdw-".into() }
    }
}

#[derive(Default)]
pub struct DecodingOptions {
    pub format: Option<Format>,
    pub key_format: Option<Format>,
    pub envelope: Option<Envelope>,
    pub null_if: Option<String>,
    pub reject_limit: RejectLimit,
    pub encoding: Option<Encoding>,
    pub invalid_text: InvalidText,
    pub column_match: Option<ColumnMatch>,
    pub strict: bool,
    pub date_order: Option<FieldOrder>,
    pub decimal_separator: DecimalSeparator,
}

pub struct CsvOptions {
    pub delimiter: Option<String>,
    pub quote: Option<u8>,
    pub quoted_null: bool,
    pub escape: Option<u8>,
    pub null: Option<String>,
    pub has_header: Option<bool>,
    pub skip_lines: usize,
    pub trim: bool,
}

impl Default for CsvOptions {
    fn default() -> Self {
        Self {
            delimiter: None,
            quote: Some(b'"'),
            quoted_null: true,
            escape: None,
            null: None,
            has_header: None,
            skip_lines: 0,
            trim: true,
        }
    }
}

#[derive(Default)]
pub struct AvroOptions {
    pub schema: Option<String>,
    pub framing: avro::Framing,
}

/// librdkafka's properties, by their main names.
#[derive(Default)]
pub struct KafkaOptions {
    /// Those written as `"#name"`.
    pub(super) explicit: BTreeMap<&'static str, String>,
    /// Those that options such as `k_brokers` stand for. An explicit one beats them, at any level.
    pub(super) implied: BTreeMap<&'static str, String>,
}

impl KafkaOptions {
    pub(super) const BROKERS: &str = "bootstrap.servers";
    pub(super) const GROUP: &str = "group.id";

    fn get(&self, property: &str) -> Option<&str> {
        self.explicit.get(property).or_else(|| self.implied.get(property)).map(String::as_str)
    }

    pub fn brokers(&self) -> Result<&str> {
        required("k_brokers", self.get(Self::BROKERS))
    }

    pub fn consumer_group(&self) -> Result<&str> {
        required("k_consumer_group", self.get(Self::GROUP))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Client {
    Kafka,
    Registry,
}

pub(super) struct Grant {
    pub client: Client,
    pub class: Class,
    pub level: Level,
    /// Who answers for it: the owner of its object, and for a user mapping that of the server.
    pub owner: Oid,
}

#[derive(Default)]
pub struct ColumnOptions {
    /// How it is read depends on the table's format.
    pub field: Option<String>,
    pub meta: Option<Meta>,
    pub encoded_as: Option<EncodedAs>,
    pub epoch_unit: Option<EpochUnit>,
    pub null_if: Option<String>,
    pub force_not_null: bool,
}

pub fn required<T>(name: &str, value: Option<T>) -> Result<T> {
    value.ok_or_else(|| {
        Error::new(State::OPTION_NEEDED, format!("option \"{name}\" is required"))
            .hint(format!("Add it to the server or the table: ALTER FOREIGN TABLE ... OPTIONS (ADD {name} '...')."))
    })
}
