//! The one table of options. It drives parsing, validation, hints and privileges.

use kadb_decode::avro::{self, Framing};
use kadb_decode::{ColumnMatch, Envelope, protobuf};
use kadb_kafka::property::{self, Class, Refusal};

use super::fields::{Client, ColumnOptions, KafkaOptions, Options};
use super::level::Level;
use super::values::{self, DecimalSeparator, EncodedAs, Encoding, EpochUnit, Format, InitialOffset, InvalidText, Meta};
use super::values::{Parsed, Partitions, RejectLimit, any_text, boolean, choice, integer, millis, not_empty};
use crate::host::types::FieldOrder;

/// Parses a value into its field.
type Setter<T> = fn(&mut T, &str) -> Parsed<()>;
type Check = fn(&str) -> Parsed<()>;

/// What an option is about, and what becomes of its value.
#[derive(Clone, Copy)]
pub enum Scope {
    Column(Setter<ColumnOptions>),
    Table(Setter<Options>),
    /// It grants a right, so only the server can have it.
    OnlyServer(Setter<Options>),
    /// A column's value beats the table's.
    Either(Setter<Options>, Setter<ColumnOptions>),
    /// With a check that is too slow to repeat for each statement.
    Schema(Setter<Options>, fn(&str) -> kadb_decode::Result<()>),
    Registry(Class, Setter<Options>),
    /// A librdkafka property, written as `"#name"`.
    Kafka(Class),
    /// Stands for this librdkafka property.
    Property(&'static str, Check),
    /// The server reads it itself.
    Server(Check),
}

use Scope::{Column, Either, Kafka, OnlyServer, Property, Registry, Schema, Server, Table};

#[derive(Clone, Copy)]
pub struct Spec {
    pub name: &'static str,
    pub scope: Scope,
}

const fn spec(name: &'static str, scope: Scope) -> Spec {
    Spec { name, scope }
}

/// The field may be optional.
fn set<T, Field: From<T>>(field: &mut Field, value: Parsed<T>) -> Parsed<()> {
    *field = value?.into();
    Ok(())
}

fn has_text(text: &str) -> Parsed<()> {
    not_empty(text).map(drop)
}

const PROTOCOLS: &[(&str, ())] = &[("plaintext", ()), ("ssl", ()), ("sasl_plaintext", ()), ("sasl_ssl", ())];
const KEY_FORMATS: &[(&str, Format)] =
    &[("text", Format::Text), ("json", Format::Json), ("avro", Format::Avro), ("protobuf", Format::Protobuf)];
const INVALID_TEXT: &[(&str, InvalidText)] = &[("error", InvalidText::Error), ("replace", InvalidText::Replace)];
const MATCHES: &[(&str, ColumnMatch)] = &[("name", ColumnMatch::Name), ("position", ColumnMatch::Position)];
const ORDERS: &[(&str, FieldOrder)] = &[("dmy", FieldOrder::Dmy), ("mdy", FieldOrder::Mdy), ("ymd", FieldOrder::Ymd)];
const SEPARATORS: &[(&str, DecimalSeparator)] = &[(".", DecimalSeparator::Point), (",", DecimalSeparator::Comma)];
const ENVELOPES: &[(&str, Envelope)] = &[("connect", Envelope::Connect), ("debezium", Envelope::Debezium)];
const SPELLINGS: &[(&str, EncodedAs)] = &[
    ("base64", EncodedAs::Base64),
    ("hex", EncodedAs::Hex),
    ("json", EncodedAs::Json),
    ("big_endian", EncodedAs::BigEndian),
    ("text", EncodedAs::Text),
];
const FRAMINGS: &[(&str, Framing)] = &[
    ("auto", Framing::Auto),
    ("container", Framing::Container),
    ("confluent", Framing::Confluent),
    ("single_object", Framing::SingleObject),
    ("raw", Framing::Raw),
];

pub const OPTIONS: &[Spec] = &[
    spec("k_brokers", Property(KafkaOptions::BROKERS, has_text)),
    spec("k_topic", Table(|to, text| set(&mut to.reading.topic, values::topic(text)))),
    spec("k_consumer_group", Property(KafkaOptions::GROUP, has_text)),
    spec("k_seg_batch", Table(|to, text| set(&mut to.reading.batch, integer::<u64>(text, 1..=i64::MAX)))),
    spec("k_timeout_ms", Table(|to, text| set(&mut to.reading.timeout, millis(text)))),
    spec("k_latency_ms", Table(|to, text| set(&mut to.reading.latency, millis(text)))),
    spec("k_initial_offset", Table(|to, text| set(&mut to.reading.initial_offset, InitialOffset::parse(text)))),
    spec("k_automatic_offsets", Table(|to, text| set(&mut to.reading.automatic_offsets, boolean(text)))),
    spec("k_partitions", Table(|to, text| set(&mut to.reading.partitions, Partitions::parse(text)))),
    spec("k_consume", Table(|to, text| set(&mut to.reading.consume, boolean(text)))),
    spec("k_produce", OnlyServer(|to, text| set(&mut to.writing.produce, boolean(text)))),
    spec("k_transactional", Table(|to, text| set(&mut to.writing.transactional, boolean(text)))),
    spec(
        "k_transactional_id_prefix",
        Table(|to, text| set(&mut to.writing.transactional_id_prefix, values::id_prefix(text))),
    ),
    spec("k_security_protocol", Property("security.protocol", |text| choice(text, PROTOCOLS))),
    spec("kerberos_keytab", Property("sasl.kerberos.keytab", has_text)),
    spec("kerberos_principal", Property("sasl.kerberos.principal", has_text)),
    spec("kerberos_service_name", Property("sasl.kerberos.service.name", has_text)),
    spec(
        "kerberos_min_time_before_relogin",
        Property("sasl.kerberos.min.time.before.relogin", |text| integer::<u32>(text, 0..=86_400_000).map(drop)),
    ),
    spec("mpp_execute", Server(|text| choice(text, &[("all segments", ())]))),
    spec("num_segments", Server(|text| integer::<u32>(text, 1..=i32::MAX.into()).map(drop))),
    spec("format", Table(|to, text| set(&mut to.decoding.format, choice(text, Format::NAMES)))),
    spec("key_format", Table(|to, text| set(&mut to.decoding.key_format, choice(text, KEY_FORMATS)))),
    spec("envelope", Table(|to, text| set(&mut to.decoding.envelope, choice(text, ENVELOPES)))),
    spec(
        "null_if",
        Either(
            |to, text| set(&mut to.decoding.null_if, any_text(text)),
            |to, text| set(&mut to.null_if, any_text(text)),
        ),
    ),
    spec("reject_limit", Table(|to, text| set(&mut to.decoding.reject_limit, RejectLimit::parse(text)))),
    spec("encoding", Table(|to, text| set(&mut to.decoding.encoding, Encoding::parse(text)))),
    spec("invalid_text", Table(|to, text| set(&mut to.decoding.invalid_text, choice(text, INVALID_TEXT)))),
    spec("column_match", Table(|to, text| set(&mut to.decoding.column_match, choice(text, MATCHES)))),
    spec("strict", Table(|to, text| set(&mut to.decoding.strict, boolean(text)))),
    spec("date_order", Table(|to, text| set(&mut to.decoding.date_order, choice(text, ORDERS)))),
    spec("decimal_separator", Table(|to, text| set(&mut to.decoding.decimal_separator, choice(text, SEPARATORS)))),
    spec("csv_delimeter", Table(|to, text| set(&mut to.csv.delimiter, values::delimiter(text)))),
    spec("csv_quote", Table(|to, text| set(&mut to.csv.quote, values::quote(text)))),
    spec("csv_quoted_null", Table(|to, text| set(&mut to.csv.quoted_null, boolean(text)))),
    spec("csv_escape", Table(|to, text| set(&mut to.csv.escape, values::character(text)))),
    spec("csv_null", Table(|to, text| set(&mut to.csv.null, any_text(text)))),
    spec("csv_ignore_header", Table(|to, text| set(&mut to.csv.has_header, boolean(text)))),
    spec("csv_skip_lines", Table(|to, text| set(&mut to.csv.skip_lines, integer::<usize>(text, 0..=1000)))),
    spec("csv_attribute_trim_whitespace", Table(|to, text| set(&mut to.csv.trim, boolean(text)))),
    spec("avro_schema", Schema(|to, text| set(&mut to.avro.schema, any_text(text)), avro::check_schema)),
    spec("avro_framing", Table(|to, text| set(&mut to.avro.framing, choice(text, FRAMINGS)))),
    spec("protobuf_schema", Schema(|to, text| set(&mut to.protobuf.schema, any_text(text)), protobuf::check_schema)),
    spec("protobuf_message", Table(|to, text| set(&mut to.protobuf.message, not_empty(text)))),
    spec("schema_registry_url", Registry(Class::Route, |to, text| set(&mut to.registry.urls, values::urls(text)))),
    spec(
        "schema_registry_ca_file",
        Registry(Class::RouteResource, |to, text| set(&mut to.registry.ca_file, not_empty(text))),
    ),
    spec(
        "schema_registry_cert_file",
        Registry(Class::SecretResource, |to, text| set(&mut to.registry.cert_file, not_empty(text))),
    ),
    spec(
        "schema_registry_key_file",
        Registry(Class::SecretResource, |to, text| set(&mut to.registry.key_file, not_empty(text))),
    ),
    spec("schema_registry_user", Registry(Class::Secret, |to, text| set(&mut to.registry.user, not_empty(text)))),
    spec(
        "schema_registry_password",
        Registry(Class::Secret, |to, text| set(&mut to.registry.password, any_text(text))),
    ),
    spec("schema_registry_token", Registry(Class::Secret, |to, text| set(&mut to.registry.token, values::token(text)))),
    spec(
        "schema_registry_logical_cluster",
        Registry(Class::Secret, |to, text| set(&mut to.registry.logical_cluster, values::token(text))),
    ),
    spec(
        "schema_registry_identity_pool",
        Registry(Class::Secret, |to, text| set(&mut to.registry.identity_pool, values::token(text))),
    ),
    spec("field", Column(|to, text| set(&mut to.field, not_empty(text)))),
    spec("k_meta", Column(|to, text| set(&mut to.meta, Meta::parse(text)))),
    spec("encoded_as", Column(|to, text| set(&mut to.encoded_as, choice(text, SPELLINGS)))),
    spec("epoch_unit", Column(|to, text| set(&mut to.epoch_unit, choice(text, EpochUnit::NAMES)))),
    spec("force_not_null", Column(|to, text| set(&mut to.force_not_null, boolean(text)))),
];

/// Another spelling of an option.
pub struct Alias {
    pub name: &'static str,
    option: &'static str,
    pub is_deprecated: bool,
}

pub const ALIASES: &[Alias] = &[
    Alias { name: "csv_delimiter", option: "csv_delimeter", is_deprecated: false },
    Alias { name: "schema", option: "avro_schema", is_deprecated: true },
    Alias { name: "k_allow_offset_increase", option: "k_automatic_offsets", is_deprecated: true },
];

impl Spec {
    /// `None` for an unknown option.
    pub fn find(name: &str, value: &str) -> Result<Option<Self>, Refusal> {
        if let Some(name) = name.strip_prefix('#') {
            let (name, class) = property::lookup(name, value)?;
            return Ok(Some(spec(name, Kafka(class))));
        }
        let name = ALIASES.iter().find(|alias| alias.name == name).map_or(name, |alias| alias.option);
        Ok(OPTIONS.iter().find(|spec| spec.name == name).copied())
    }

    /// The error says what is expected. It never quotes the value, which may be a secret.
    pub fn parse(&self, text: &str, table: &mut Options, column: &mut ColumnOptions) -> Parsed<()> {
        match self.scope {
            Column(set) => set(column, text)?,
            Table(set) | OnlyServer(set) | Schema(set, _) | Registry(_, set) => set(table, text)?,
            Either(of_table, of_column) => of_table(table, text).and(of_column(column, text))?,
            Kafka(_) => {
                table.kafka.explicit.insert(self.name, text.to_owned());
            }
            Property(name, check) => {
                check(text)?;
                table.kafka.implied.insert(name, text.trim().to_owned());
            }
            Server(check) => check(text)?,
        }
        Ok(())
    }

    /// Whose credentials or connection it concerns.
    pub(super) fn client(&self) -> Option<Client> {
        match self.scope {
            Kafka(_) | Property(..) => Some(Client::Kafka),
            Registry(..) => Some(Client::Registry),
            Column(_) | Either(..) | Table(_) | OnlyServer(_) | Schema(..) | Server(_) => None,
        }
    }

    pub fn class(&self) -> Class {
        match self.scope {
            Kafka(class) | Registry(class, _) => class,
            Property(name, _) => property::lookup(name, "").map_or(Class::Command, |(_, class)| class),
            Column(_) | Either(..) | Table(_) | OnlyServer(_) | Schema(..) | Server(_) => Class::Tuning,
        }
    }

    pub fn is_allowed_at(&self, level: Level) -> bool {
        match level {
            Level::Column => matches!(self.scope, Column(_) | Either(..)),
            Level::Mapping => matches!(self.class(), Class::Secret | Class::SecretResource),
            Level::Server => !matches!(self.scope, Column(_)),
            Level::Wrapper | Level::Table => !matches!(self.scope, Column(_) | OnlyServer(_)),
        }
    }

    /// Those that name a file, a command or a URL that the server would use.
    pub fn needs_superuser(&self, level: Level) -> bool {
        let is_registry_url = matches!(self.scope, Registry(Class::Route, _));
        matches!(self.class(), Class::RouteResource | Class::SecretResource | Class::Command)
            || (is_registry_url && level != Level::Server)
    }
}
