//! Reads one part of each message: its payload, its key or a header.

use kadb_decode::avro::Framing;
use kadb_decode::registry::{self, Lookup};
use kadb_decode::{Cell, Decoder, DecoderSettings, Fault, FaultKind, Row};
use kadb_kafka::Message;

use super::cells::Cells;
use super::formats::Part;
use super::problem::Problem;
use super::services::Services;
use super::text::Transcoder;
use crate::options::values::Format;

pub struct PartReader {
    pub transcoder: Transcoder,
    /// `None` for plain text.
    pub decoder: Option<Decoder>,
    role: registry::Part,
    format: Format,
    needs_schema: bool,
}

impl PartReader {
    pub fn new(part: &Part, role: registry::Part, expansion_limit: Option<usize>) -> Result<Self, Fault> {
        let mut settings = part.decoder.clone();
        if let Some(DecoderSettings::Avro(avro)) = &mut settings {
            avro.expansion_limit = expansion_limit;
        }
        let decoder = settings.map(|settings| Decoder::new(&settings, &part.wanted, part.envelope)).transpose()?;
        Ok(Self {
            transcoder: part.transcoder(),
            decoder,
            role,
            format: part.format,
            needs_schema: part.needs_schema(),
        })
    }

    /// `bytes` are not empty. Returns whether they have a record.
    #[inline(always)]
    pub fn open(&mut self, bytes: &[u8], message: Message, services: &mut dyn Services) -> Result<bool, Problem> {
        self.transcoder.open(bytes, services)?;
        let header = if self.needs_schema { self.schema_header(bytes, message)? } else { None };
        let Some(decoder) = &mut self.decoder else { return Ok(false) };
        let lookup = Lookup { schemas: services, part: self.role, header };
        decoder
            .open(self.transcoder.text(bytes), lookup)
            .map_err(|fault| explained(fault, bytes, self.role, message))?;
        Ok(decoder.has_record())
    }

    /// Bare Avro can start with any bytes, so with Apicurio's headers it must not be tried as Confluent's.
    fn schema_header<'a>(&self, bytes: &[u8], message: Message<'a>) -> Result<Option<&'a [u8]>, Fault> {
        let header = message.header(self.role.id_header());
        if header.is_none() && self.format == Format::Avro && Framing::of(bytes) != Some(Framing::Container) {
            foreign_header(self.role, message).map_or(Ok(()), Err)?;
        }
        Ok(header)
    }

    /// Takes the bytes that were opened.
    #[inline]
    pub fn read(&mut self, bytes: &[u8], message: Message, row: &mut Cells) -> Result<(), Fault> {
        let Some(decoder) = &mut self.decoder else { return Ok(()) };
        decoder.read(self.transcoder.text(bytes), row).map_err(|fault| explained(fault, bytes, self.role, message))
    }

    #[inline]
    pub fn has_record(&self) -> bool {
        self.decoder.as_ref().is_some_and(Decoder::has_record)
    }

    /// For a key or a header, which is one value.
    pub fn read_whole(
        &mut self,
        part: &Part,
        bytes: &[u8],
        message: Message,
        services: &mut dyn Services,
        row: &mut Cells,
    ) -> Result<(), Problem> {
        row.convention = part.convention;
        if self.decoder.is_none() {
            self.transcoder.open(bytes, services)?;
            for wanted in &part.wanted {
                row.put(wanted.column, Cell::Text(self.transcoder.text(bytes)));
            }
        } else if !bytes.is_empty() && self.open(bytes, message, services)? {
            self.read(bytes, message, row)?;
            if self.has_record() {
                return Err(Fault::mismatch("it holds more than one value").into());
            }
        }
        Ok(())
    }
}

fn foreign_header(role: registry::Part, message: Message) -> Option<Fault> {
    message.headers().find_map(|(name, _)| registry::foreign_header(name, role))
}

/// Another registry's framing is the better reason for a message that cannot be parsed.
#[cold]
fn explained(fault: Fault, bytes: &[u8], role: registry::Part, message: Message) -> Fault {
    if !matches!(fault.kind(), FaultKind::BadText | FaultKind::BadBinary) {
        return fault;
    }
    let foreign_header = || foreign_header(role, message).filter(|_| fault.kind() == FaultKind::BadBinary);
    registry::foreign_prefix(bytes).or_else(foreign_header).unwrap_or(fault)
}
