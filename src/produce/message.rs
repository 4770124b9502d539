//! From a row's values to its message.

use bumpalo::Bump;
use kadb_decode::unicode::Unicode;
use kadb_encode::headers::{self, Header};
use kadb_encode::{Column, Value, Written};
use kadb_kafka::Record;

use super::layout::Parts;
use super::parts::Part;
use crate::error::{Error, Result, State};
use crate::host::encoding::Charset;
use crate::host::types::EPOCH_DAYS;
use crate::options::values::{Encoding, Meta};

/// They are used again for each row.
#[derive(Default)]
pub struct Buffers {
    payload: Vec<u8>,
    key: Vec<u8>,
}

/// What the `k_meta` columns of a row say.
#[derive(Default)]
struct Said<'a> {
    partition: Option<i32>,
    timestamp: Option<i64>,
    /// `None` if no column says.
    is_tombstone: Option<bool>,
    headers: Vec<Header<'a>>,
}

#[cold]
fn refused(column: &Column, why: &str) -> Error {
    Error::new(State::INVALID_VALUE, format!("column \"{}\" cannot be written: {why}", column.name))
}

impl<'a> Said<'a> {
    fn add(&mut self, meta: &Meta, column: &Column, value: Value<'a>, topic: &str, bump: &'a Bump) -> Result<()> {
        match (meta, value) {
            (Meta::Tombstone, Value::Null) => self.is_tombstone = Some(false),
            (_, Value::Null) => {}
            (Meta::Tombstone, Value::Bool(is_tombstone)) => self.is_tombstone = Some(is_tombstone),
            (Meta::Partition, Value::Integer(number @ 0..0x8000_0000)) => self.partition = Some(number as i32),
            (Meta::Partition, _) => return Err(refused(column, "it is no number of a partition")),
            (Meta::Timestamp, _) => {
                self.timestamp = Some(millis(value).ok_or_else(|| refused(column, "it is no time after 1970"))?);
            }
            (Meta::Headers, Value::Json(text) | Value::Text(text)) => {
                self.headers.extend(headers::of_json(text, bump).map_err(|fault| column.blame(fault))?);
            }
            (Meta::Topic, Value::Text(name)) if name == topic.as_bytes() => {}
            (Meta::Topic, _) => return Err(refused(column, "it must be NULL or the table's own topic")),
            (Meta::Offset, _) => {
                return Err(refused(column, "Kafka gives each message its offset, so it must be NULL"));
            }
            (Meta::Value, _) => return Err(refused(column, "the other columns make the payload, so it must be NULL")),
            (Meta::Error, _) => return Err(refused(column, "it must be NULL")),
            _ => return Err(refused(column, "its type does not fit its k_meta")),
        }
        Ok(())
    }
}

/// Kafka keeps no more than milliseconds.
fn millis(value: Value) -> Option<i64> {
    let millis = match value {
        Value::Integer(millis) => millis,
        Value::Timestamp { micros, .. } if micros < i64::MAX => micros.div_euclid(1000) + EPOCH_DAYS * 86_400_000,
        _ => return None,
    };
    (millis > 0).then_some(millis)
}

#[inline]
fn encode<'a>(part: &Part, values: &[Value], bump: &Bump, out: &'a mut Vec<u8>) -> Result<Option<&'a [u8]>> {
    if part.encoder.encode(values, bump, out)? == Written::Nothing {
        return Ok(None);
    }
    if let Some(encoding) = part.encoding {
        transcode(out, encoding).map_err(|error| error.at("the row cannot be written in the table's \"encoding\""))?;
    }
    Ok(Some(out))
}

/// A key or a header is absent if all its columns are NULL.
fn encode_if_any<'a>(part: &Part, values: &[Value], bump: &Bump, out: &'a mut Vec<u8>) -> Result<Option<&'a [u8]>> {
    if part.indexes.iter().all(|index| values[*index] == Value::Null) {
        Ok(None)
    } else {
        encode(part, values, bump, out)
    }
}

/// From UTF-8. UTF-16 of no given byte order gets a mark.
fn transcode(text: &mut Vec<u8>, encoding: Encoding) -> Result<()> {
    let is_big_endian = match encoding {
        Encoding::Server(_) if text.is_ascii() => return Ok(()),
        Encoding::Server(charset) => return Charset::UTF8.convert(&std::mem::take(text), charset, text),
        Encoding::Utf16 | Encoding::Unicode(Unicode::Utf16Be) => true,
        Encoding::Unicode(Unicode::Utf16Le) => false,
        Encoding::Unicode(_) | Encoding::Unknown => return Ok(()),
    };
    let mark = (encoding == Encoding::Utf16).then_some(0xfeff);
    let bytes = if is_big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    let valid = std::str::from_utf8(text).map_err(|_| Error::new(State::BAD_ENCODING, "it is not valid UTF-8"))?;
    *text = mark.into_iter().chain(valid.encode_utf16()).flat_map(bytes).collect();
    Ok(())
}

impl Buffers {
    #[inline]
    pub fn fill<'a>(&'a mut self, parts: &'a Parts, values: &[Value<'a>], bump: &'a Bump) -> Result<Record<'a>> {
        let mut said = Said::default();
        for (meta, column) in &parts.meta {
            said.add(meta, column, values[column.index], &parts.topic, bump)?;
        }
        for (name, part) in &parts.headers {
            let value = encode_if_any(part, values, bump, &mut self.key)?.map(|value| &*bump.alloc_slice_copy(value));
            // A table that is read and written may have a header both in its own column and among all.
            let last = said.headers.iter().rfind(|(other, _)| *other == name.as_bytes());
            if value.is_some() && last.is_none_or(|(_, known)| *known != value) {
                said.headers.push((name.as_bytes(), value));
            }
        }
        let key =
            parts.key.as_ref().map(|part| encode_if_any(part, values, bump, &mut self.key)).transpose()?.flatten();
        let payload = match (&parts.payload, said.is_tombstone) {
            (_, Some(true)) => None,
            (Some(part), None) => encode(part, values, bump, &mut self.payload)?,
            (Some(part), Some(false)) => encode(part, values, bump, &mut self.payload)?.or(Some(&[])),
            (None, _) => Some(&[][..]),
        };
        let headers = if said.headers.is_empty() { &[][..] } else { bump.alloc_slice_copy(&said.headers) };
        Ok(Record { key, payload, partition: said.partition, timestamp: said.timestamp, headers })
    }
}
