//! The one table of options. It drives validation, hints and privileges.

use kadb_decode::{avro, protobuf};
use kadb_kafka::property::{self, Class};

use super::values;

/// Later levels override earlier ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Level {
    Wrapper,
    Server,
    Table,
    Mapping,
    Column,
}

impl Level {
    pub fn name(self) -> &'static str {
        match self {
            Self::Wrapper => "the foreign data wrapper",
            Self::Server => "a server",
            Self::Table => "a foreign table",
            Self::Mapping => "a user mapping",
            Self::Column => "a column",
        }
    }
}

#[derive(Clone, Copy)]
pub enum Kind {
    Text,
    NotEmpty,
    Boolean,
    Integer(i64, i64),
    /// In any letter case.
    Choice(&'static [&'static str]),
    Parsed(fn(&str) -> Result<(), String>),
    /// Like `Parsed`, but too slow to repeat for each statement.
    Schema(fn(&str) -> kadb_decode::Result<()>),
}

/// Whose credentials or connection an option concerns.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scope {
    Column,
    Table,
    Kafka(Class),
    Registry(Class),
    /// Stands for this librdkafka property, which beats it when both are set.
    Property(&'static str),
}

#[derive(Clone, Copy)]
pub struct Spec {
    pub name: &'static str,
    pub kind: Kind,
    pub scope: Scope,
}

const fn spec(name: &'static str, kind: Kind, scope: Scope) -> Spec {
    Spec { name, kind, scope }
}

const MILLIS: Kind = Integer(0, i32::MAX as i64);

use {Kind::*, Scope::*};

pub const OPTIONS: &[Spec] = &[
    spec("k_brokers", NotEmpty, Property("bootstrap.servers")),
    spec("k_topic", Parsed(values::check_topic), Table),
    spec("k_consumer_group", NotEmpty, Property("group.id")),
    spec("k_seg_batch", Integer(1, i64::MAX), Table),
    spec("k_timeout_ms", MILLIS, Table),
    spec("k_latency_ms", MILLIS, Table),
    spec("k_initial_offset", Integer(0, i64::MAX), Table),
    spec("k_automatic_offsets", Boolean, Table),
    spec("k_partitions", Parsed(|text| values::partitions(text).map(drop)), Table),
    spec("k_consume", Boolean, Table),
    spec(
        "k_security_protocol",
        Choice(&["plaintext", "ssl", "sasl_plaintext", "sasl_ssl"]),
        Property("security.protocol"),
    ),
    spec("kerberos_keytab", NotEmpty, Property("sasl.kerberos.keytab")),
    spec("kerberos_principal", NotEmpty, Property("sasl.kerberos.principal")),
    spec("kerberos_service_name", NotEmpty, Property("sasl.kerberos.service.name")),
    spec("kerberos_min_time_before_relogin", Integer(0, 86_400_000), Property("sasl.kerberos.min.time.before.relogin")),
    spec("mpp_execute", Choice(&["all segments"]), Table),
    spec("num_segments", Integer(1, i32::MAX as i64), Table),
    spec("format", Choice(&["avro", "csv", "text", "json", "protobuf", "binary"]), Table),
    spec("key_format", Choice(&["text", "json", "avro", "protobuf"]), Table),
    spec("reject_limit", Parsed(|text| values::RejectLimit::parse(text).map(drop)), Table),
    spec("encoding", Parsed(|text| values::Encoding::parse(text).map(drop)), Table),
    spec("invalid_text", Choice(&["error", "replace"]), Table),
    spec("column_match", Choice(&["name", "position"]), Table),
    spec("strict", Boolean, Table),
    spec("date_order", Choice(&["dmy", "mdy", "ymd"]), Table),
    spec("decimal_separator", Choice(&[".", ","]), Table),
    spec("csv_delimeter", Parsed(values::check_delimiter), Table),
    spec("csv_quote", Parsed(values::check_character), Table),
    spec("csv_escape", Parsed(values::check_character), Table),
    spec("csv_null", Text, Table),
    spec("csv_ignore_header", Boolean, Table),
    spec("csv_skip_lines", Integer(0, 1000), Table),
    spec("csv_attribute_trim_whitespace", Boolean, Table),
    spec("avro_schema", Schema(avro::check_schema), Table),
    spec("avro_framing", Choice(&["auto", "container", "confluent", "single_object", "raw"]), Table),
    spec("protobuf_schema", Schema(protobuf::check_schema), Table),
    spec("protobuf_message", NotEmpty, Table),
    spec("schema_registry_url", Parsed(|text| Ok(kadb_registry::parse_urls(text).map(drop)?)), Registry(Class::Route)),
    spec("schema_registry_ca_file", NotEmpty, Registry(Class::RouteResource)),
    spec("schema_registry_cert_file", NotEmpty, Registry(Class::SecretResource)),
    spec("schema_registry_key_file", NotEmpty, Registry(Class::SecretResource)),
    spec("schema_registry_user", NotEmpty, Registry(Class::Secret)),
    spec("schema_registry_password", Text, Registry(Class::Secret)),
    spec("schema_registry_token", Parsed(values::check_token), Registry(Class::Secret)),
    spec("field", NotEmpty, Column),
    spec("k_meta", Parsed(|text| values::Meta::parse(text).map(drop)), Column),
    spec("epoch_unit", Choice(&["s", "ms", "us", "ns"]), Column),
    spec("force_not_null", Boolean, Column),
];

/// Other spelling, the option, and whether that spelling is deprecated.
pub const ALIASES: &[(&str, &str, bool)] = &[
    ("csv_delimiter", "csv_delimeter", false),
    ("schema", "avro_schema", true),
    ("k_allow_offset_increase", "k_automatic_offsets", true),
];

impl Spec {
    /// `Err` for a property that is refused, and `None` for an unknown option.
    pub fn find(name: &str, value: &str) -> Result<Option<Self>, &'static str> {
        if let Some(name) = name.strip_prefix('#') {
            return property::lookup(name, value).map(|(name, class)| Some(spec(name, Text, Kafka(class))));
        }
        let name = ALIASES.iter().find(|alias| alias.0 == name).map_or(name, |alias| alias.1);
        Ok(OPTIONS.iter().find(|spec| spec.name == name).copied())
    }

    pub fn class(&self) -> Class {
        match self.scope {
            Column | Table => Class::Tuning,
            Kafka(class) | Registry(class) => class,
            Property(name) => property::lookup(name, "").map_or(Class::Command, |(_, class)| class),
        }
    }

    pub fn is_secret(&self) -> bool {
        matches!(self.class(), Class::Secret | Class::SecretResource)
    }

    pub fn is_allowed_at(&self, level: Level) -> bool {
        match level {
            Level::Column => self.scope == Column,
            Level::Mapping => self.is_secret(),
            _ => self.scope != Column,
        }
    }

    /// Those that name a file, a command or a URL that the server would use.
    pub fn needs_superuser(&self, level: Level) -> bool {
        matches!(self.class(), Class::RouteResource | Class::SecretResource | Class::Command)
            || (self.name == "schema_registry_url" && level != Level::Server)
    }

    /// Says what is expected. It never quotes the value, which may be a secret.
    pub fn check(&self, value: &str) -> Result<(), String> {
        match self.kind {
            NotEmpty if value.trim().is_empty() => Err("it must not be empty".into()),
            Boolean if values::boolean(value).is_none() => Err("it must be true or false".into()),
            Integer(least, most) if !value.trim().parse().is_ok_and(|number| (least..=most).contains(&number)) => {
                let upper = if most == i64::MAX { String::new() } else { format!(" to {most}") };
                Err(format!("it must be an integer from {least}{upper}"))
            }
            Choice(choices) if !choices.iter().any(|choice| choice.eq_ignore_ascii_case(value)) => {
                Err(format!("it must be '{}'", choices.join("' or '")))
            }
            Parsed(parse) => parse(value),
            _ => Ok(()),
        }
    }
}
