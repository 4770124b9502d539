//! What a number or some bytes stand for, in the words of Avro, Kafka Connect and Debezium.

use serde_json::Value;

use crate::{Cell, Unit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Logical {
    None,
    Decimal(i32),
    BigDecimal,
    Bits(Option<u32>),
    Uuid,
    /// A string that holds JSON.
    Json,
    /// Strings in ISO 8601, with an offset.
    ZonedTimestamp,
    ZonedTime,
    Date,
    Time(Unit),
    Instant(Unit),
    LocalTimestamp(Unit),
    Span(Unit),
    Duration,
}

/// The record of a scale and an unscaled value.
pub(crate) const VARIABLE_DECIMAL: &str = "io.debezium.data.VariableScaleDecimal";

fn short(name: &str) -> &str {
    name.strip_prefix("org.apache.kafka.").or_else(|| name.strip_prefix("io.")).unwrap_or(name)
}

/// Connect writes its parameters as strings.
pub(crate) fn parameter(value: Option<&Value>) -> Option<i32> {
    match value? {
        Value::String(text) => text.parse().ok(),
        number => number.as_i64()?.try_into().ok(),
    }
}

impl Logical {
    pub(crate) fn of_integer(name: &str) -> Option<Self> {
        use Unit::*;
        Some(match short(name) {
            "date" | "connect.data.Date" | "debezium.time.Date" => Self::Date,
            "time-millis" | "connect.data.Time" | "debezium.time.Time" => Self::Time(Millis),
            "time-micros" | "debezium.time.MicroTime" => Self::Time(Micros),
            "debezium.time.NanoTime" => Self::Time(Nanos),
            "timestamp-millis" | "connect.data.Timestamp" => Self::Instant(Millis),
            "timestamp-micros" => Self::Instant(Micros),
            "timestamp-nanos" => Self::Instant(Nanos),
            "local-timestamp-millis" | "debezium.time.Timestamp" => Self::LocalTimestamp(Millis),
            "local-timestamp-micros" | "debezium.time.MicroTimestamp" => Self::LocalTimestamp(Micros),
            "local-timestamp-nanos" | "debezium.time.NanoTimestamp" => Self::LocalTimestamp(Nanos),
            "debezium.time.MicroDuration" => Self::Span(Micros),
            "debezium.time.NanoDuration" => Self::Span(Nanos),
            _ => return None,
        })
    }

    pub(crate) fn of_string(name: &str) -> Option<Self> {
        Some(match short(name) {
            "uuid" | "debezium.data.Uuid" => Self::Uuid,
            "debezium.data.Json" => Self::Json,
            "debezium.time.ZonedTimestamp" => Self::ZonedTimestamp,
            "debezium.time.ZonedTime" => Self::ZonedTime,
            _ => return None,
        })
    }

    /// `parameters` are Connect's. `scale` is that of an Avro decimal.
    pub(crate) fn of_bytes(name: &str, scale: Option<i32>, parameters: Option<&Value>) -> Option<Self> {
        let get = |name| parameter(parameters?.get(name));
        match short(name) {
            "decimal" | "connect.data.Decimal" => scale.or_else(|| get("scale")).map(Self::Decimal),
            "debezium.data.Bits" => {
                Some(Self::Bits(get("length").filter(|bits| (1..i32::MAX).contains(bits)).map(i32::unsigned_abs)))
            }
            _ => None,
        }
    }

    #[inline(always)]
    pub(crate) fn counted(self, count: i64) -> Option<Cell<'static>> {
        match self {
            Self::Date => Some(Cell::Date(count)),
            Self::Time(unit) => Some(Cell::Time(count, unit)),
            Self::Instant(unit) => Some(Cell::Instant(count, unit)),
            Self::LocalTimestamp(unit) => Some(Cell::LocalTimestamp(count, unit)),
            Self::Span(unit) => Some(Cell::Span(count, unit)),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn binary(self, bytes: &[u8]) -> Cell<'_> {
        match self {
            Self::Decimal(scale) => Cell::Decimal(bytes, scale),
            Self::Bits(length) => Cell::Bits(bytes, length),
            Self::Uuid => bytes.try_into().map_or(Cell::Bytes(bytes), Cell::Uuid),
            Self::Duration => bytes.try_into().map_or(Cell::Bytes(bytes), Cell::Duration),
            _ => Cell::Bytes(bytes),
        }
    }
}
