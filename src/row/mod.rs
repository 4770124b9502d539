//! From a message to rows: its payload is transcoded and decoded, and each record's cells and
//! the message's metadata become datums.

mod ahead;
mod builder;
mod convert;
mod layout;
mod meta;
mod target;
mod text;

use kadb_decode::registry::Schemas;
use kadb_decode::{Decoder, Fault, FaultKind, infer, limits};
use kadb_kafka::Message;

use crate::error::{Error, Result};
use crate::host::datum::Datum;
use crate::options::values::Meta;
pub use ahead::Ahead;
use builder::Builder;
use meta::Metadata;
use text::Transcoder;

/// Why a record gave no row.
pub enum Problem {
    /// A fault of the data, which `reject_limit` can tolerate.
    Bad(Error),
    /// Anything else. It fails the statement.
    Fatal(Error),
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        Self::Bad(error)
    }
}

impl From<Fault> for Problem {
    fn from(fault: Fault) -> Self {
        if matches!(fault.kind(), FaultKind::Unavailable | FaultKind::Setup) {
            Self::Fatal(fault.into())
        } else {
            Self::Bad(fault.into())
        }
    }
}

impl Problem {
    fn in_key(self) -> Self {
        match self {
            Self::Bad(error) => Self::Bad(error.at("in the key").hint("Check the option \"key_format\".")),
            fatal => fatal,
        }
    }
}

/// What a null or empty payload gives.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Empty {
    Nothing,
    Row,
}

/// The one outcome of a message that has no records to decode.
enum Pending {
    EmptyRow,
    Problem(Problem),
}

/// The rows of one message after another. Each call takes the message that was opened.
pub struct Rows {
    transcoder: Transcoder,
    decoder: Decoder,
    /// For the reader to take.
    pub ahead: Option<Ahead>,
    schemas: Box<dyn Schemas>,
    metadata: Metadata,
    builder: Builder,
    is_avro: bool,
    empty: Empty,
    /// The decoder has the message. If not, `pending` says what it gives.
    is_decoding: bool,
    pending: Option<Pending>,
    /// Of the latest record within its message, from 1.
    pub record_no: i32,
}

impl Rows {
    pub fn needs_headers(&self) -> bool {
        self.metadata.columns.iter().any(|(_, meta)| matches!(meta, Meta::Headers | Meta::Header(_)))
    }

    /// Returns whether the message has anything for `read`.
    #[inline]
    pub fn open(&mut self, message: Message) -> bool {
        self.record_no = 0;
        let opened = self.open_payload(message);
        self.is_decoding = matches!(opened, Ok(true));
        self.pending = match opened {
            Ok(true) => None,
            Ok(false) => (self.empty == Empty::Row).then_some(Pending::EmptyRow),
            Err(problem) => Some(Pending::Problem(problem)),
        };
        self.pending.is_some() || self.has_record()
    }

    /// Returns whether there is a payload.
    #[inline]
    fn open_payload(&mut self, message: Message) -> std::result::Result<bool, Problem> {
        let payload = message.payload().unwrap_or_default();
        self.transcoder.reset();
        if payload.len().max(message.key().map_or(0, <[u8]>::len)) > limits::MESSAGE_BYTES {
            return Err(Fault::too_large("the message", limits::MESSAGE_BYTES, "bytes").into());
        } else if payload.is_empty() {
            return Ok(false);
        }
        self.transcoder.open(payload)?;
        self.decoder.open(self.transcoder.text(payload), &mut *self.schemas)?;
        Ok(true)
    }

    /// Whether the message has more after the latest `read`.
    #[inline]
    pub fn has_record(&self) -> bool {
        self.is_decoding && self.decoder.has_record()
    }

    /// Builds the next record's row.
    #[inline]
    pub fn read(&mut self, message: Message) -> std::result::Result<(), Problem> {
        self.record_no += 1;
        self.builder.start();
        self.builder.converter.column_decides = self.is_avro;
        let text = self.transcoder.text(message.payload().unwrap_or_default());
        match self.pending.take() {
            None => self.decoder.read(text, &mut self.builder)?,
            Some(Pending::EmptyRow) => {}
            Some(Pending::Problem(problem)) => return Err(problem),
        }
        if !self.metadata.is_empty() {
            self.metadata.fill(message, text, None, &mut *self.schemas, &mut self.builder)?;
        }
        self.builder.finish().map_err(|error| Problem::Bad(self.advise(error)))
    }

    #[cold]
    fn advise(&self, error: Error) -> Error {
        match &self.decoder {
            Decoder::Csv(decoder) if self.builder.saw_column_name => error.hint(decoder.first_record_hint()),
            _ => error,
        }
    }

    /// Advice on a bad record misleads when the whole format is wrong.
    #[cold]
    pub fn advise_on_format(&self, message: Message, error: Error) -> Error {
        let own = match self.decoder {
            Decoder::Avro(_) => "avro",
            Decoder::Csv(_) => "csv",
            Decoder::Json(_) => "json",
            Decoder::Protobuf(_) => "protobuf",
            Decoder::Whole { .. } => return error,
        };
        match message.payload().and_then(infer::evident_formats).filter(|formats| !formats.contains(&own)) {
            Some(formats) => error.hint(format!("The message seems to need format '{}'.", formats.join("' or '"))),
            None => error,
        }
    }

    /// Builds the row that stands for a bad record, if the table has an error column. Metadata
    /// that is itself the trouble is NULL in it.
    pub fn read_error(&mut self, message: Message, error: &Error) -> Result<bool> {
        if !self.metadata.has_error_column() {
            return Ok(false);
        }
        self.builder.start();
        let replaces = std::mem::replace(&mut self.builder.converter.gate.replaces, true);
        let text = self.transcoder.text(message.payload().unwrap_or_default());
        let filled = self.metadata.fill(message, text, Some(&error.0.text), &mut *self.schemas, &mut self.builder);
        self.builder.converter.gate.replaces = replaces;
        if let Err(Problem::Fatal(error)) = filled { Err(error) } else { Ok(true) }
    }

    #[inline]
    pub fn row(&self) -> (&[Datum], &[bool]) {
        (&self.builder.values, &self.builder.nulls)
    }
}
