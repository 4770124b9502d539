//! Turns a Kafka payload into records of typed cells. It knows neither the server nor Kafka.
//!
//! A [`Decoder`] is built once per scan from the table's columns. For each message the caller
//! opens the payload and reads records into a [`Row`] while there are more.
#![forbid(unsafe_code)]

pub mod avro;
mod cache;
mod cell;
pub mod csv;
mod fault;
pub mod infer;
pub mod json;
pub mod limits;
mod matcher;
pub mod number;
mod path;
pub mod protobuf;
pub mod registry;
pub mod render;
mod search;
pub mod time;
pub mod unicode;

pub use cell::{Cell, Member, Row, Unit};
pub use fault::{Fault, FaultKind, Result, excerpt};
pub use matcher::{ColumnMatch, Wanted};
pub use path::Path;

use registry::Schemas;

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
