//! All formats behind one type.

use crate::registry::Schemas;
use crate::{Cell, Result, Row, Wanted, avro, csv, json, protobuf};

/// A format with its settings.
#[derive(Clone, Debug)]
pub enum DecoderSettings {
    Avro(avro::Settings),
    Csv(csv::Settings),
    Json {
        /// A key is one value, so its array is not a list of records.
        splits_arrays: bool,
    },
    Protobuf(protobuf::Settings),
    Whole {
        binary: bool,
    },
}

/// Reads the records of one message after another.
///
/// It keeps positions rather than borrows, so every call takes the payload that was opened.
pub enum Decoder {
    Avro(Box<avro::Decoder>),
    Csv(Box<csv::Decoder>),
    Json(Box<json::Decoder>),
    Protobuf(Box<protobuf::Decoder>),
    /// The whole payload is the value of one column, if the table has one.
    Whole {
        column: Option<usize>,
        binary: bool,
        unread: bool,
    },
}

impl Decoder {
    pub fn new(settings: &DecoderSettings, wanted: &[Wanted]) -> Result<Self> {
        Ok(match settings {
            DecoderSettings::Avro(settings) => Self::Avro(avro::Decoder::new(settings, wanted)?.into()),
            DecoderSettings::Csv(settings) => Self::Csv(csv::Decoder::new(settings.clone(), wanted).into()),
            DecoderSettings::Json { splits_arrays } => Self::Json(json::Decoder::new(wanted, *splits_arrays).into()),
            DecoderSettings::Protobuf(settings) => Self::Protobuf(protobuf::Decoder::new(settings, wanted)?.into()),
            DecoderSettings::Whole { binary } => {
                Self::Whole { column: wanted.first().map(|wanted| wanted.column), binary: *binary, unread: false }
            }
        })
    }

    /// Starts on a message. After a fault it has no records.
    #[inline]
    pub fn open(&mut self, payload: &[u8], schemas: &mut dyn Schemas) -> Result<()> {
        match self {
            Self::Avro(decoder) => decoder.open(payload, schemas),
            Self::Csv(decoder) => decoder.open(payload),
            Self::Json(decoder) => decoder.open(payload),
            Self::Protobuf(decoder) => decoder.open(payload, schemas),
            Self::Whole { unread, .. } => {
                *unread = true;
                Ok(())
            }
        }
    }

    /// Whether `read` has something to give: a record or a fault.
    #[inline]
    pub fn has_record(&self) -> bool {
        match self {
            Self::Avro(decoder) => decoder.has_record(),
            Self::Csv(decoder) => decoder.has_record(),
            Self::Json(decoder) => decoder.has_record(),
            Self::Protobuf(decoder) => decoder.has_record(),
            Self::Whole { unread, .. } => *unread,
        }
    }

    /// Reads one record. After a fault the decoder stands at the next record if it can tell
    /// where that starts, and otherwise at the end of the message.
    #[inline]
    pub fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        match self {
            Self::Avro(decoder) => decoder.read(payload, row),
            Self::Csv(decoder) => decoder.read(payload, row),
            Self::Json(decoder) => decoder.read(payload, row),
            Self::Protobuf(decoder) => decoder.read(payload, row),
            Self::Whole { column, binary, unread } => {
                *unread = false;
                if let Some(column) = column.filter(|_| !payload.is_empty()) {
                    row.put(column, if *binary { Cell::Bytes(payload) } else { Cell::Text(payload) });
                }
                Ok(())
            }
        }
    }
}
