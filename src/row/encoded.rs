//! Undoes the source's spelling of a value: `null_if`, `encoded_as`, and Debezium's defaults.

use bumpalo::Bump;
use kadb_decode::{Cell, bytes, json_text, number, variable_decimal};

use super::direct::Kind;
use super::target::{Convention, Target};
use crate::error::{Error, Result, State};
use crate::host::oid;
use crate::options::values::{EncodedAs, EpochUnit};

pub const BIG_ENDIAN_HINT: &str =
    "If one of Java's serializers for numbers wrote it, give the column the option encoded_as 'big_endian'.";

/// Debezium's scale for `money`, unless it is told otherwise.
const MONEY_SCALE: i32 = 2;

pub fn means_null(target: &Target, cell: Cell<'_>) -> bool {
    let Some(null) = target.null_if.as_ref().map(String::as_bytes) else { return false };
    match cell {
        Cell::Text(text) | Cell::String(text) | Cell::Number(text) | Cell::Bytes(text) => text == null,
        Cell::Int(value) => number::integer(null) == Some(value.into()),
        Cell::Long(count) | Cell::Date(count) | Cell::Instant(count, _) | Cell::LocalTimestamp(count, _) => {
            number::integer(null) == Some(count)
        }
        Cell::Float(value) => number::float(null) == Some(value) || (value.is_nan() && null == b"NaN"),
        Cell::Double(value) => number::double(null) == Some(value) || (value.is_nan() && null == b"NaN"),
        _ => false,
    }
}

/// An array's elements come here one by one, so the array itself is left alone unless it is a string.
pub fn decode<'a>(target: &Target, cell: Cell<'a>, spelling: EncodedAs, bump: &'a Bump) -> Result<Cell<'a>> {
    let (Cell::Text(text) | Cell::String(text) | Cell::Bytes(text)) = cell else {
        return Ok(match (spelling, cell) {
            (EncodedAs::Text, Cell::Number(digits)) if target.is_temporal() => Cell::Text(digits),
            (EncodedAs::Text, Cell::Int(digits)) if target.is_temporal() => as_text(digits, bump),
            (EncodedAs::Text, Cell::Long(digits)) if target.is_temporal() => as_text(digits, bump),
            _ if target.kind.is_number() => variable_decimal(cell, bump).unwrap_or(cell),
            _ => cell,
        });
    };
    let misspelt =
        |name| Error::new(State::BAD_DATA, format!("it is not {name}")).hint("Check the option \"encoded_as\".");
    match spelling {
        EncodedAs::Text => Ok(cell),
        EncodedAs::Base64 => of_bytes(target, bytes::from_base64(text, bump).ok_or_else(|| misspelt("Base64"))?),
        EncodedAs::Hex => of_bytes(target, bytes::from_hex(text, bump).ok_or_else(|| misspelt("hexadecimal"))?),
        EncodedAs::Json => of_json(target, text, bump),
        EncodedAs::BigEndian => big_endian(target, text),
    }
}

fn as_text(digits: impl ToString, bump: &Bump) -> Cell<'_> {
    Cell::Text(bump.alloc_str(&digits.to_string()).as_bytes())
}

fn of_bytes<'a>(target: &Target, bytes: &'a [u8]) -> Result<Cell<'a>> {
    Ok(match target.kind {
        Kind::Numeric(Some(limits)) => Cell::Decimal(bytes, limits.scale),
        Kind::Numeric(None) | Kind::Real | Kind::Double => {
            return Err(target
                .unfit("a binary decimal of unknown scale")
                .hint("Declare the column as numeric(p,s), with the scale s that it has in the source."));
        }
        Kind::Integer(_) => Cell::Decimal(bytes, 0),
        Kind::Json => Cell::Text(bytes),
        _ if target.base == oid::MONEY => Cell::Decimal(bytes, MONEY_SCALE),
        _ if matches!(target.base, oid::BIT | oid::VARBIT) => Cell::Bits(bytes, None),
        _ => Cell::Bytes(bytes),
    })
}

/// In a JSON column, JSON's null stays what it is.
fn of_json<'a>(target: &Target, text: &'a [u8], bump: &'a Bump) -> Result<Cell<'a>> {
    match json_text::parse(text, bump)? {
        Cell::Null if target.kind == Kind::Json => Ok(Cell::Text(text)),
        value => Ok(value),
    }
}

fn big_endian<'a>(target: &Target, bytes: &'a [u8]) -> Result<Cell<'a>> {
    let is_float = matches!(target.kind, Kind::Real | Kind::Double);
    Ok(match (bytes.len(), bytes.first_chunk(), bytes.first_chunk()) {
        (0, ..) => Cell::Null,
        (4, Some(four), _) if is_float => Cell::Float(f32::from_be_bytes(*four)),
        (8, _, Some(eight)) if is_float => Cell::Double(f64::from_be_bytes(*eight)),
        (1 | 2 | 4 | 8, ..) if !is_float => Cell::Long(number::twos_complement(bytes).unwrap_or_default() as i64),
        (16, ..) if target.kind == Kind::Uuid => Cell::Bytes(bytes),
        (length, ..) => {
            return Err(target
                .unfit(&format!("a big-endian number of {length} bytes"))
                .hint("Check the option \"encoded_as\"."));
        }
    })
}

/// What Debezium writes unless it is told otherwise, where the column's type leaves no doubt.
pub fn by_convention<'a>(target: &Target, cell: Cell<'a>, convention: Convention, bump: &'a Bump) -> Result<Cell<'a>> {
    if convention != Convention::Debezium {
        return Ok(cell);
    }
    let is_binary = target.kind == Kind::Bytea || matches!(target.base, oid::BIT | oid::VARBIT);
    match (target.kind, cell) {
        (_, Cell::String(_)) if is_binary => decode(target, cell, EncodedAs::Base64, bump),
        (_, Cell::Bytes(bytes)) if is_binary => of_bytes(target, bytes),
        (_, Cell::String(text)) if target.base == oid::MONEY && !text.contains(&b'.') => {
            decode(target, cell, EncodedAs::Base64, bump)
        }
        (Kind::Json, Cell::String(text)) => of_json(target, text, bump)
            .map_err(|error| error.hint("If the source's column holds plain text, set encoded_as 'text'.")),
        (kind, Cell::String(text)) if kind.is_number() && could_be_decimal(kind, text) => {
            Err(target.unfit("a string of unknown spelling").hint(
                "Give the column the option encoded_as 'base64', and the scale of the source's column, for Debezium's \
                 default. With decimal.handling.mode=string, give it encoded_as 'text'.",
            ))
        }
        (kind, Cell::Json(_) | Cell::Object(_)) if kind.is_number() => Ok(variable_decimal(cell, bump).unwrap_or(cell)),
        _ => Ok(cell),
    }
}

fn could_be_decimal(kind: Kind, text: &[u8]) -> bool {
    !matches!(text, b"NaN" | b"Infinity" | b"-Infinity")
        && (matches!(kind, Kind::Numeric(_)) || bytes::looks_like_base64(text))
}

/// The unit of a bare number that the column's type settles.
pub fn unit_by_convention(target: &Target, cell: Cell<'_>, convention: Convention) -> Option<EpochUnit> {
    use kadb_decode::Unit::{Micros, Millis};
    let unit = match (convention, target.kind, cell) {
        (Convention::Avro, Kind::Date, Cell::Int(_)) | (Convention::Debezium, Kind::Date, _) => {
            return Some(EpochUnit::Days);
        }
        (Convention::Debezium, Kind::Interval, _) => Micros,
        (Convention::Avro, Kind::Time, Cell::Int(_)) => Millis,
        (Convention::Avro, Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) if (0..=3).contains(&target.typmod) => {
            Millis
        }
        (Convention::Avro, Kind::Time | Kind::Timestamp | Kind::TimestampTz, Cell::Long(_)) => Micros,
        _ => return None,
    };
    Some(EpochUnit::Of(unit))
}
