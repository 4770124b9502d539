//! The column that holds all the sampled values of a JSON key or a CSV field.

use std::ops::RangeInclusive;

use bumpalo::Bump;

use super::suggestion::Column;
use crate::{Cell, Envelope, Path, bytes, connect, json_text, number, time};

/// Records of one message that are looked at.
pub(super) const RECORDS: usize = 1000;

/// The names under which Avro's JSON encoding wraps the value of a union.
const BRANCHES: [&str; 9] = ["string", "int", "long", "float", "double", "boolean", "bytes", "array", "map"];

/// With how many of each make a day.
const UNITS: [(&str, i64); 5] =
    [("days", 1), ("s", 86_400), ("ms", 86_400_000), ("us", 86_400_000_000), ("ns", 86_400_000_000_000)];

/// What strings look like. The later is the weaker claim.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Look {
    /// It fits Base64, as many a word does.
    Word,
    Hex,
    Base64,
    Plain,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) enum Guess {
    #[default]
    Unknown,
    Boolean,
    /// How many there are, and how many of them would be a likely time in each of `UNITS`.
    Integer {
        count: usize,
        times: [usize; UNITS.len()],
    },
    Numeric,
    Float,
    /// The strings `NaN` and `Infinity` among floats, and `infinity` among timestamps.
    NotFinite,
    Date,
    Timestamp,
    TimestampTz,
    Uuid,
    Text(Look),
    JsonInString,
    VariableDecimal,
    Json,
    Union(&'static str, Box<Guess>),
    Array(Box<Guess>),
}

impl Guess {
    pub fn of(cell: Cell<'_>, bump: &Bump) -> Self {
        match json_text::expand(cell, bump).unwrap_or(cell) {
            Cell::Null | Cell::Text([]) => Self::Unknown,
            Cell::Bool(_) => Self::Boolean,
            Cell::Double(_) => Self::Float,
            Cell::Text(text) if text.eq_ignore_ascii_case(b"true") || text.eq_ignore_ascii_case(b"false") => {
                Self::Boolean
            }
            // Leading zeros mark a code, which a number would change.
            Cell::Text([b'0', b'0'..=b'9', ..]) => Self::Text(Look::Plain),
            Cell::Number(digits) => String::from_utf8_lossy(digits).parse().map_or(Self::Numeric, Self::of_integer),
            Cell::Text(text) if number::double(text).is_some() => Self::of(Cell::Number(text), bump),
            Cell::Text(text) | Cell::String(text) => Self::of_string(text, bump),
            Cell::List(items) => {
                match items.iter().map(|item| Self::of(*item, bump)).fold(Self::Unknown, Self::merge) {
                    Self::Json | Self::Array(_) | Self::Union(..) => Self::Json,
                    element => Self::Array(Box::new(element)),
                }
            }
            Cell::Object([(name, value)]) => match BRANCHES.into_iter().find(|branch| branch.as_bytes() == *name) {
                Some(branch) => Self::Union(branch, Box::new(Self::of(*value, bump))),
                None => Self::Json,
            },
            object if connect::variable_decimal(object, bump).is_some() => Self::VariableDecimal,
            _ => Self::Json,
        }
    }

    fn of_integer(value: i64) -> Self {
        const FROM_1980_TO_2100: RangeInclusive<i64> = 3_652..=47_482;
        Self::Integer {
            count: 1,
            times: UNITS.map(|(_, per_day)| FROM_1980_TO_2100.contains(&(value / per_day)).into()),
        }
    }

    fn of_string(text: &[u8], bump: &Bump) -> Self {
        let is_uuid = text.len() == 36
            && text.iter().enumerate().all(|(at, byte)| match at {
                8 | 13 | 18 | 23 => *byte == b'-',
                _ => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
            });
        match (time::date(text), time::has_zone(text)) {
            (Some(_), _) => Self::Date,
            (_, Some(true)) => Self::TimestampTz,
            (_, Some(false)) => Self::Timestamp,
            _ if matches!(text, b"NaN" | b"Infinity" | b"-Infinity" | b"infinity" | b"-infinity") => Self::NotFinite,
            _ if is_uuid => Self::Uuid,
            _ if matches!(json_text::within_string(Cell::String(text), bump), Cell::Json(_)) => Self::JsonInString,
            _ if text.len() >= 8
                && text.iter().any(u8::is_ascii_alphabetic)
                && bytes::from_hex(text, bump).is_some() =>
            {
                Self::Text(Look::Hex)
            }
            _ if !text.len().is_multiple_of(4) || bytes::from_base64(text, bump).is_none() => Self::Text(Look::Plain),
            _ if text.ends_with(b"=") || text.contains(&b'+') => Self::Text(Look::Base64),
            _ => Self::Text(Look::Word),
        }
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text(_) | Self::NotFinite)
    }

    pub fn merge(self, other: Self) -> Self {
        self.clone().widened(&other).or_else(|| other.clone().widened(&self)).unwrap_or_else(|| {
            let has_parts =
                |guess: &Self| matches!(guess, Self::Json | Self::Array(_) | Self::Union(..) | Self::VariableDecimal);
            if has_parts(&self) || has_parts(&other) { Self::Json } else { Self::Text(Look::Plain) }
        })
    }

    /// `None` unless it can take in the other.
    fn widened(self, other: &Self) -> Option<Self> {
        use Guess::*;
        Some(match (self, other) {
            (Integer { count, times }, Integer { count: more, times: others }) => {
                Integer { count: count + more, times: std::array::from_fn(|unit| times[unit] + others[unit]) }
            }
            (same, other) if same == *other || *other == Unknown => same,
            (Numeric, Integer { .. }) => Numeric,
            (Float, Integer { .. } | Numeric | NotFinite) | (NotFinite, Integer { .. } | Numeric) => Float,
            (Timestamp, Date) => Timestamp,
            (time @ (Date | Timestamp | TimestampTz), NotFinite) => time,
            (Text(a), Text(b)) => Text(a.max(*b)),
            (Array(a), Array(b)) => Array(Box::new(a.merge(Self::clone(b)))),
            (Union(branch, a), Union(other, b)) if branch == *other => Union(branch, Box::new(a.merge(Self::clone(b)))),
            _ => return None,
        })
    }

    /// A value whose meaning is open stays as it is, with a remark.
    pub fn column(&self, name: &str, envelope: Option<Envelope>) -> Column {
        let is_of_changes = envelope == Some(Envelope::Debezium);
        let typed = |sql_type: &str| Column::of_field(name, sql_type);
        let remarked = |sql_type, remark: &str| Column { remark: Some(remark.into()), ..typed(sql_type) };
        let encoded = |sql_type, encoded_as| Column { encoded_as: Some(encoded_as), ..typed(sql_type) };
        match self {
            Self::Unknown => remarked("text", "No sample has a value."),
            Self::Boolean => typed("boolean"),
            Self::Integer { count, times } => {
                Column { remark: time_remark(name, *count, times, is_of_changes), ..typed("bigint") }
            }
            Self::Numeric => typed("numeric"),
            Self::Float => typed("double precision"),
            Self::Date => typed("date"),
            Self::Timestamp => typed("timestamp"),
            Self::TimestampTz => typed("timestamptz"),
            Self::Uuid => typed("uuid"),
            Self::Text(Look::Base64) => remarked(
                "text",
                "Looks like Base64. For bytes make it bytea, for a decimal numeric(p,s) with its scale, and add encoded_as 'base64'.",
            ),
            Self::Text(Look::Hex) => remarked("text", "If it is bytes, make it bytea with encoded_as 'hex'."),
            Self::Text(_) | Self::NotFinite => typed("text"),
            Self::JsonInString => encoded("jsonb", "json"),
            Self::VariableDecimal if is_of_changes => typed("numeric"),
            Self::VariableDecimal => encoded("numeric", "base64"),
            // In a change event, a string in a JSON column would be taken to hold JSON.
            Self::Json if is_of_changes => encoded("jsonb", "text"),
            Self::Json => typed("jsonb"),
            Self::Union(branch, value) => {
                Column { path: Some(Path::field(name).then(branch)), ..value.column(name, envelope) }
            }
            Self::Array(element) if matches!(**element, Self::Unknown | Self::Json) => typed("jsonb"),
            Self::Array(element) => {
                let column = element.column(name, envelope);
                Column { sql_type: column.sql_type + "[]", ..column }
            }
        }
    }
}

/// A change event has no other way to write a time, so there one likely value is enough.
fn time_remark(name: &str, count: usize, times: &[usize], is_of_changes: bool) -> Option<String> {
    // Debezium never counts in seconds, but its infinite dates look as if it did.
    let units = UNITS.into_iter().zip(times).filter(|((unit, _), _)| !(is_of_changes && *unit == "s"));
    let ((unit, _), likely) = units.max_by_key(|(_, likely)| **likely)?;
    let is_likely = if is_of_changes { *likely > 0 } else { *likely * 2 > count };
    // Many an ordinary number is a likely count of days.
    let may_be_days = is_of_changes || ["date", "day"].iter().any(|word| name.to_lowercase().contains(word));
    match unit {
        "days" => (is_likely && may_be_days).then(|| "If it is a date, make it date with epoch_unit 'days'.".into()),
        _ => is_likely.then(|| format!("If it is a time, make it timestamptz or timestamp with epoch_unit '{unit}'.")),
    }
}
