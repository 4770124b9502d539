//! Text on its way in: a payload's encoding to UTF-8, and a value's UTF-8 to the database's.
//!
//! What cannot be decoded becomes an invalid byte, which is found when a value is checked. So
//! it spoils only its own record, and one place refuses or replaces it.

use kadb_decode::registry;
use kadb_decode::unicode::{self, Unicode};

use super::problem::Problem;
use super::services::Services;
use crate::error::{Error, Result, State};
use crate::host::encoding::Charset;
use crate::options::values::Encoding;

/// Holds the UTF-8 form of one payload at a time.
pub struct Transcoder {
    /// `None` for a binary format.
    encoding: Option<Encoding>,
    skips_registry_prefix: bool,
    /// Where the text starts in the payload. `None` when it is in `converted`.
    start: Option<usize>,
    converted: Vec<u8>,
}

impl Transcoder {
    pub fn new(encoding: Option<Encoding>, skips_registry_prefix: bool) -> Self {
        Self { encoding, skips_registry_prefix, start: Some(0), converted: Vec::new() }
    }

    /// Until the next `open`, a payload is its own text.
    #[inline]
    pub fn reset(&mut self) {
        self.start = Some(0);
    }

    /// A byte-order mark beats the declared encoding.
    #[inline(always)]
    pub fn open(&mut self, payload: &[u8], services: &dyn Services) -> std::result::Result<(), Problem> {
        self.reset();
        let Some(mut encoding) = self.encoding else { return Ok(()) };
        let mut start = 0;
        // Big-endian UTF-16 and UTF-32 start with a zero byte too. No registry has ids that high.
        if self.skips_registry_prefix
            && registry::schema_id(payload).is_some_and(|id| !matches!(id >> 24, 0x09..=0x7b) && id >> 8 != 0xfe_ff)
        {
            start = registry::PREFIX_BYTES;
        }
        if let Some((marked, length)) = unicode::byte_order_mark(&payload[start..])? {
            (encoding, start) = (Encoding::Unicode(marked), start + length);
        }
        self.start = Some(start);
        if encoding == Encoding::UTF8 { Ok(()) } else { self.convert(&payload[start..], encoding, services) }
    }

    fn convert(
        &mut self,
        text: &[u8],
        encoding: Encoding,
        services: &dyn Services,
    ) -> std::result::Result<(), Problem> {
        self.converted.clear();
        let order = match encoding {
            Encoding::Unknown => return Ok(()),
            Encoding::Server(_) if unicode::is_plain(text) => return Ok(()),
            Encoding::Server(charset) => {
                services.transcode(text, charset, &mut self.converted)?;
                self.start = None;
                return Ok(());
            }
            Encoding::Unicode(order) => Some(order),
            Encoding::Utf16 => unicode::utf16_order(text).or(text.is_empty().then_some(Unicode::Utf16Be)),
        };
        let order = order.ok_or_else(|| {
            Error::new(State::BAD_ENCODING, "the payload has no byte-order mark, and its byte order cannot be told")
                .hint("Set the option \"encoding\" to 'UTF-16LE' or 'UTF-16BE'.")
        })?;
        unicode::from_utf16(text, order == Unicode::Utf16Be, &mut self.converted);
        self.start = None;
        Ok(())
    }

    /// Whether the payload that was opened is its own text.
    #[inline]
    pub fn changes_nothing(&self) -> bool {
        self.start == Some(0)
    }

    /// Takes the payload that was opened.
    #[inline]
    pub fn text<'a>(&'a self, payload: &'a [u8]) -> &'a [u8] {
        self.start.map_or(&self.converted, |start| payload.get(start..).unwrap_or_default())
    }
}

/// Decides which text may become a value.
#[derive(Clone, Copy)]
pub struct Gate {
    database: Charset,
    /// Any bytes but NUL pass, as in an SQL_ASCII database with no declared encoding.
    takes_any_bytes: bool,
    pub replaces: bool,
}

impl Gate {
    pub fn new(encoding_is_known: bool, replaces: bool) -> Self {
        let database = Charset::of_database();
        Self { database, takes_any_bytes: database == Charset::SQL_ASCII && !encoding_is_known, replaces }
    }

    /// Whether `text` is a value as it stands.
    #[inline(always)]
    pub fn passes(&self, text: &[u8]) -> bool {
        unicode::is_plain(text) || (self.database.takes_utf8() && self.is_valid(text))
    }

    /// As `passes`, for a string that may have been written with escapes. Only a UTF-8 database takes all of those.
    #[inline(always)]
    pub fn passes_in_jsonb(&self, text: &[u8]) -> bool {
        unicode::is_plain(text) || (self.database == Charset::UTF8 && self.is_valid(text))
    }

    fn is_valid(&self, text: &[u8]) -> bool {
        !text.contains(&0) && (self.takes_any_bytes || simdutf8::basic::from_utf8(text).is_ok())
    }

    /// Appends `text` in the database's encoding.
    pub fn append(&self, text: &[u8], out: &mut Vec<u8>) -> Result<()> {
        if self.passes(text) {
            out.extend_from_slice(text);
        } else if self.replaces {
            let replaced = String::from_utf8_lossy(text).replace('\0', "\u{fffd}");
            Charset::UTF8.convert_lossy(replaced.as_bytes(), self.database, b'?', out);
        } else if self.is_valid(text) {
            let hint = "Set invalid_text 'replace' to store a question mark for it.";
            Charset::UTF8.convert(text, self.database, out).map_err(|error| error.hint(hint))?;
        } else {
            let what = if text.contains(&0) { "a NUL character" } else { "bytes that are not valid text" };
            return Err(Error::new(State::BAD_ENCODING, format!("it holds {what}")).hint(
                "Set the option \"encoding\" to the producer's encoding, or set invalid_text 'replace', or use a bytea column.",
            ));
        }
        Ok(())
    }
}
