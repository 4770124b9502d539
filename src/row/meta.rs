//! The `k_meta` columns: what a message has besides its records.

use kadb_decode::registry::Schemas;
use kadb_decode::{Cell, Decoder, Fault, Row, Unit};
use kadb_kafka::Message;

use super::Problem;
use super::builder::Builder;
use super::target::Kind;
use super::text::Transcoder;
use crate::options::values::Meta;

pub struct Key {
    /// `None` for plain text.
    pub decoder: Option<Decoder>,
    pub transcoder: Transcoder,
    pub columns: Vec<usize>,
    pub is_avro: bool,
}

pub struct Metadata {
    pub topic: String,
    /// Of the keys, only `bytea` columns are here, which take the bytes as they are.
    pub columns: Vec<(usize, Meta)>,
    pub key: Option<Key>,
}

impl Metadata {
    pub fn has_error_column(&self) -> bool {
        self.columns.iter().any(|(_, meta)| *meta == Meta::Error)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.columns.is_empty() && self.key.is_none()
    }

    /// `text` is the payload in UTF-8.
    pub fn fill(
        &mut self,
        message: Message,
        text: &[u8],
        error: Option<&str>,
        schemas: &mut dyn Schemas,
        row: &mut Builder,
    ) -> Result<(), Problem> {
        for (column, meta) in &self.columns {
            let is_binary = row.columns[*column].target.kind == Kind::Bytea;
            let raw = |bytes| match bytes {
                None => Cell::Null,
                Some(bytes) if is_binary => Cell::Bytes(bytes),
                Some(bytes) => Cell::Text(bytes),
            };
            let headers: Vec<_>;
            let cell = match meta {
                Meta::Topic => Cell::String(self.topic.as_bytes()),
                Meta::Partition => Cell::Int(message.partition()),
                Meta::Offset => Cell::Long(message.offset()),
                Meta::Timestamp => message.timestamp().map_or(Cell::Null, |millis| Cell::Instant(millis, Unit::Millis)),
                Meta::Key => raw(message.key()),
                Meta::Value if is_binary => raw(message.payload()),
                Meta::Value => raw(Some(text).filter(|text| !text.is_empty())),
                Meta::Header(name) => raw(message
                    .headers()
                    .filter(|header| header.0 == name.as_bytes())
                    .last()
                    .and_then(|header| header.1)),
                Meta::Headers => {
                    headers = message.headers().map(|(name, value)| (name, header_value(value))).collect();
                    Cell::Object(&headers)
                }
                Meta::Tombstone => Cell::Bool(message.payload().is_none()),
                Meta::Error => error.map_or(Cell::Null, |error| Cell::String(error.as_bytes())),
            };
            row.put(*column, cell);
        }
        match (&mut self.key, message.key()) {
            (Some(key), Some(bytes)) => key.fill(bytes, schemas, row).map_err(Problem::in_key),
            _ => Ok(()),
        }
    }
}

/// Headers are often binary, which is no fault of the record.
fn header_value(value: Option<&[u8]>) -> Cell<'_> {
    match value {
        None => Cell::Null,
        Some(text) if !text.contains(&0) && std::str::from_utf8(text).is_ok() => Cell::String(text),
        Some(bytes) => Cell::Bytes(bytes),
    }
}

impl Key {
    fn fill(&mut self, key: &[u8], schemas: &mut dyn Schemas, row: &mut Builder) -> Result<(), Problem> {
        self.transcoder.open(key)?;
        let key = self.transcoder.text(key);
        let Some(decoder) = &mut self.decoder else {
            self.columns.iter().for_each(|column| row.put(*column, Cell::Text(key)));
            return Ok(());
        };
        if key.is_empty() {
            return Ok(());
        }
        row.converter.column_decides = self.is_avro;
        decoder.open(key, schemas)?;
        if decoder.has_record() {
            decoder.read(key, row)?;
        }
        if decoder.has_record() { Err(Fault::mismatch("it holds more than one value").into()) } else { Ok(()) }
    }
}
