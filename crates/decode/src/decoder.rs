//! All formats behind one type.

use crate::elements::Elements;
use crate::registry::Lookup;
use crate::{Cell, Envelope, Result, Row, Wanted, avro, csv, json, protobuf};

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

/// Reads the rows of one message after another. A record is one row, unless a path has `[*]`.
///
/// It keeps positions rather than borrows, so every call takes the payload that was opened.
pub struct Decoder {
    format: Format,
    elements: Option<Box<Elements>>,
}

impl Decoder {
    pub fn new(settings: &DecoderSettings, wanted: &[Wanted], envelope: Option<Envelope>) -> Result<Self> {
        let format = match settings {
            DecoderSettings::Avro(settings) => Format::Avro(avro::Decoder::new(settings, wanted, envelope)?.into()),
            DecoderSettings::Csv(settings) => Format::Csv(csv::Decoder::new(settings.clone(), wanted).into()),
            DecoderSettings::Json { splits_arrays } => {
                Format::Json(json::Decoder::new(wanted, envelope, *splits_arrays).into())
            }
            DecoderSettings::Protobuf(settings) => {
                Format::Protobuf(protobuf::Decoder::new(settings, wanted, envelope)?.into())
            }
            DecoderSettings::Whole { binary } => {
                Format::Whole { column: wanted.first().map(|wanted| wanted.column), binary: *binary, unread: false }
            }
        };
        let makes_rows = wanted.iter().filter_map(|wanted| wanted.path.as_ref()).any(|path| path.makes_rows());
        Ok(Self { format, elements: makes_rows.then(Box::default) })
    }

    /// Starts on a message. After a fault it has no rows.
    #[inline(always)]
    pub fn open(&mut self, payload: &[u8], lookup: Lookup) -> Result<()> {
        if let Some(elements) = &mut self.elements {
            elements.clear();
        }
        self.format.open(payload, lookup)
    }

    /// Whether `read` has something to give: a row or a fault.
    #[inline]
    pub fn has_record(&self) -> bool {
        self.format.has_record() || self.elements.as_ref().is_some_and(|elements| elements.has_row())
    }

    /// Reads one row. After a fault the decoder stands at the next record if it can tell
    /// where that starts, and otherwise at the end of the message.
    #[inline(always)]
    pub fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
        match &mut self.elements {
            None => self.format.read(payload, row),
            Some(elements) => read_element(&mut self.format, elements, payload, row),
        }
    }
}

#[inline(never)]
fn read_element(format: &mut Format, elements: &mut Elements, payload: &[u8], row: &mut impl Row) -> Result<()> {
    if !elements.has_row() {
        elements.keep(|recorder| format.read(payload, recorder))?;
    }
    elements.give_row(row);
    Ok(())
}

enum Format {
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

impl Format {
    #[inline(always)]
    fn open(&mut self, payload: &[u8], lookup: Lookup) -> Result<()> {
        match self {
            Self::Avro(decoder) => decoder.open(payload, lookup),
            Self::Csv(decoder) => decoder.open(payload),
            Self::Json(decoder) => decoder.open(payload),
            Self::Protobuf(decoder) => decoder.open(payload, lookup),
            Self::Whole { unread, .. } => {
                *unread = true;
                Ok(())
            }
        }
    }

    #[inline]
    fn has_record(&self) -> bool {
        match self {
            Self::Avro(decoder) => decoder.has_record(),
            Self::Csv(decoder) => decoder.has_record(),
            Self::Json(decoder) => decoder.has_record(),
            Self::Protobuf(decoder) => decoder.has_record(),
            Self::Whole { unread, .. } => *unread,
        }
    }

    #[inline(always)]
    fn read(&mut self, payload: &[u8], row: &mut impl Row) -> Result<()> {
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
