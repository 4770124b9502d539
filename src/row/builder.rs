//! The one way from a message to the drafts of its rows. It runs on either thread.

use std::sync::Arc;

use kadb_decode::{Cell, Decoder, DecoderSettings, Fault, Row, limits};
use kadb_kafka::Message;

use super::cells::Cells;
use super::draft::Drafts;
use super::formats::Part;
use super::layout::Layout;
use super::meta;
use super::problem::Problem;
use super::services::Services;
use super::text::Transcoder;

/// What differs between the two threads, besides their `Services`.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// Called now and then during long work.
    pub interrupt: fn(),
    /// For an Avro container, if it is to be below the usual one.
    pub expansion_limit: Option<usize>,
}

/// Reads a payload or a key.
struct PartReader {
    transcoder: Transcoder,
    decoder: Option<Decoder>,
}

impl PartReader {
    fn new(part: &Part, bounds: Bounds) -> Result<Self, Fault> {
        let mut settings = part.decoder.clone();
        if let Some(DecoderSettings::Avro(avro)) = &mut settings {
            avro.expansion_limit = bounds.expansion_limit;
        }
        let decoder = settings.map(|settings| Decoder::new(&settings, &part.wanted)).transpose()?;
        Ok(Self { transcoder: part.transcoder(), decoder })
    }
}

/// What the open message has left to give.
enum Next {
    Nothing,
    /// A record of the decoder's.
    Record,
    /// The row of a null or empty payload.
    EmptyRow,
    /// It could not be opened.
    Problem(Problem),
}

/// Each call takes the message that was opened.
pub struct Builder {
    layout: Arc<Layout>,
    payload: PartReader,
    key: Option<PartReader>,
    interrupt: fn(),
    next: Next,
}

impl Builder {
    pub fn new(layout: Arc<Layout>, bounds: Bounds) -> Result<Self, Fault> {
        Ok(Self {
            key: layout.key.as_ref().map(|key| PartReader::new(key, bounds)).transpose()?,
            payload: PartReader::new(&layout.payload, bounds)?,
            interrupt: bounds.interrupt,
            next: Next::Nothing,
            layout,
        })
    }

    #[inline]
    pub fn open(&mut self, message: Message, services: &mut dyn Services) {
        self.next = self.open_payload(message, services).unwrap_or_else(Next::Problem);
    }

    #[inline]
    fn open_payload(&mut self, message: Message, services: &mut dyn Services) -> Result<Next, Problem> {
        let (payload, key) = (message.payload().unwrap_or_default(), message.key().unwrap_or_default());
        let PartReader { transcoder, decoder } = &mut self.payload;
        if payload.len().max(key.len()) > limits::MESSAGE_BYTES {
            transcoder.reset();
            return Err(Fault::too_large("the message", limits::MESSAGE_BYTES, "bytes").into());
        }
        let Some(decoder) = decoder.as_mut().filter(|_| !payload.is_empty()) else {
            transcoder.reset();
            return Ok(if self.layout.keeps_empty_payloads { Next::EmptyRow } else { Next::Nothing });
        };
        transcoder.open(payload, services)?;
        decoder.open(transcoder.text(payload), services)?;
        Ok(if decoder.has_record() { Next::Record } else { Next::Nothing })
    }

    /// Whether `build` has something to give: a row or a problem.
    #[inline]
    pub fn has_record(&self) -> bool {
        !matches!(self.next, Next::Nothing)
    }

    /// Adds the next record's row to `drafts`. After a problem that row is of no use.
    #[inline]
    pub fn build(&mut self, message: Message, services: &mut dyn Services, drafts: &mut Drafts) -> Result<(), Problem> {
        let layout = &*self.layout;
        let mut row =
            Cells { layout, row: drafts.add_row(), convention: layout.payload.convention(), interrupt: self.interrupt };
        let text = self.payload.transcoder.text(message.payload().unwrap_or_default());
        match (std::mem::replace(&mut self.next, Next::Nothing), &mut self.payload.decoder) {
            (Next::Record, Some(decoder)) => {
                let result = decoder.read(text, &mut row);
                if decoder.has_record() {
                    self.next = Next::Record;
                }
                result?;
            }
            (Next::Problem(problem), _) => return Err(problem),
            _ => {}
        }
        meta::fill(message, text, None, &mut row);
        if let Some(key) = &mut self.key {
            fill_key(key, message, services, &mut row).map_err(Problem::in_key)?;
        }
        row.check_nulls();
        Ok(())
    }

    /// For `build_error_row`, when the message was opened by another builder.
    pub fn open_text(&mut self, message: Message, services: &dyn Services) -> Result<(), Problem> {
        self.payload.transcoder.open(message.payload().unwrap_or_default(), services)
    }

    /// Adds the row that stands for a bad record. It has only the metadata and the key.
    pub fn build_error_row(
        &mut self,
        message: Message,
        error: &str,
        services: &mut dyn Services,
        drafts: &mut Drafts,
    ) -> Result<(), Problem> {
        let layout = &*self.layout;
        let mut row =
            Cells { layout, row: drafts.add_row(), convention: layout.payload.convention(), interrupt: self.interrupt };
        meta::fill(message, self.payload.transcoder.text(message.payload().unwrap_or_default()), Some(error), &mut row);
        match &mut self.key {
            Some(key) => fill_key(key, message, services, &mut row),
            None => Ok(()),
        }
    }
}

fn fill_key(
    reader: &mut PartReader,
    message: Message,
    services: &mut dyn Services,
    row: &mut Cells,
) -> Result<(), Problem> {
    let (Some(key), Some(part)) = (message.key(), &row.layout.key) else { return Ok(()) };
    reader.transcoder.open(key, services)?;
    let key = reader.transcoder.text(key);
    row.convention = part.convention();
    let Some(decoder) = &mut reader.decoder else {
        for wanted in &part.wanted {
            row.put(wanted.column, Cell::Text(key));
        }
        return Ok(());
    };
    if key.is_empty() {
        return Ok(());
    }
    decoder.open(key, services)?;
    if decoder.has_record() {
        decoder.read(key, row)?;
    }
    if decoder.has_record() {
        return Err(Fault::mismatch("it holds more than one value").into());
    }
    Ok(())
}
